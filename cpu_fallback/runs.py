"""The histogram of run lengths in a stream of bits.

Short runs are many, so they are counted in bulk: a pass that clears the last bit of every run
removes as many bits as there are runs. Passes go on while they end enough runs to pay; the long
runs that remain are measured one by one. Either way the cost is linear in the stream's length, and
empty words are dropped at the start.
"""

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.run_lengths import MARGIN, WORDS_PER_RUN, WORDS_PER_STEP, Words, measure_runs
from sweep_jit import inlined, kernel
from sweep_jit.bits import (
    add_bit_counts,
    bits_ahead,
    both,
    carry_save,
    either,
    store_packed,
    top_bit,
    total,
)
from sweep_jit.emitting import HAS_VECTOR_BIT_COUNT
from sweep_jit.simd import load, repeat, store

# Of a pass: the stream's new length, its set bits before, and those left after each shortening.
Pass = tuple[int, int, tuple[int, ...]]


@inlined
def _shorten_at(stream: Words, at: int) -> object:
    words = load(stream, at, 8)
    words = both(words, bits_ahead(words, load(stream, at + 1, 8), 1))
    store(stream, at, words)
    return words


@kernel
def _shorten_once(stream: Words, words: int) -> int:
    """Clear the last bit of every run. Gives the number of bits left."""
    zero = repeat(stream, 0, 8)
    ones = twos = fours = eights = zero
    for at in range(MARGIN, MARGIN + words, WORDS_PER_STEP):
        # Carry-save adders leave one population count for eight vectors.
        two_a, ones = carry_save(ones, _shorten_at(stream, at), _shorten_at(stream, at + 8))
        two_b, ones = carry_save(ones, _shorten_at(stream, at + 16), _shorten_at(stream, at + 24))
        four_a, twos = carry_save(twos, two_a, two_b)
        two_a, ones = carry_save(ones, _shorten_at(stream, at + 32), _shorten_at(stream, at + 40))
        two_b, ones = carry_save(ones, _shorten_at(stream, at + 48), _shorten_at(stream, at + 56))
        four_b, twos = carry_save(twos, two_a, two_b)
        eight, fours = carry_save(fours, four_a, four_b)
        eights = add_bit_counts(eights, eight)
    left = 8 * total(eights) + 4 * total(add_bit_counts(zero, fours))
    return left + 2 * total(add_bit_counts(zero, twos)) + total(add_bit_counts(zero, ones))


@inlined
def _single_pass(source: Words, words: int, stream: Words, bits: int) -> Pass:
    """From `source` into `stream`. After the first pass, which has no `bits` yet, they are one."""
    if not bits:
        words = _pack_words(source, words, stream)
        bits = count_bits(stream, words)
    return words, bits, (_shorten_once(stream, words),)


@kernel
def _fourfold_pass(source: Words, words: int, stream: Words, bits: int) -> Pass:
    """Likewise, but it shortens four times, and always drops the words that become empty."""
    kept, one = MARGIN, repeat(stream, 1, 8)
    bits0 = bits1 = bits2 = bits3 = bits4 = repeat(stream, 0, 8)
    for at in range(MARGIN, MARGIN + words, 8):
        vector, following = load(source, at, 8), load(source, at + 1, 8)
        left1 = both(vector, bits_ahead(vector, following, 1))
        left2 = both(left1, bits_ahead(vector, following, 2))
        left3 = both(left2, bits_ahead(vector, following, 3))
        left4 = both(left3, bits_ahead(vector, following, 4))
        bits0 = add_bit_counts(bits0, vector)
        bits1, bits2 = add_bit_counts(bits1, left1), add_bit_counts(bits2, left2)
        bits3, bits4 = add_bit_counts(bits3, left3), add_bit_counts(bits4, left4)
        # A run that now ends with the word before had the first four bits of this one.
        kept += store_packed(stream, kept, left4, either(left4, both(left3, one)))
    store(stream, kept, repeat(stream, 0, 8))
    return kept - MARGIN, total(bits0), (total(bits1), total(bits2), total(bits3), total(bits4))


# Without an instruction that counts a vector's bits, the four counts cost more than they save.
_pass = _fourfold_pass if HAS_VECTOR_BIT_COUNT else _single_pass


@kernel
def _pack_words(stream: Words, words: int, packed: Words) -> int:
    """Copy a stream without its empty words; gives the copy's length."""
    kept, zero = MARGIN, repeat(stream, 0, 8)
    for at in range(MARGIN, MARGIN + words, 8):
        vector, ends_a_run = load(stream, at, 8), top_bit(load(stream, at - 1, 8))
        kept += store_packed(packed, kept, vector, either(vector, ends_a_run))
    for at in range(kept, kept + WORDS_PER_STEP + 8, 8):
        store(packed, at, zero)
    return kept - MARGIN + (MARGIN - kept) % WORDS_PER_STEP


@kernel
def count_bits(stream: Words, words: int) -> int:
    zero = repeat(stream, 0, 8)
    ones = twos = fours = zero
    for at in range(MARGIN, MARGIN + words, 32):
        two_a, ones = carry_save(ones, load(stream, at, 8), load(stream, at + 8, 8))
        two_b, ones = carry_save(ones, load(stream, at + 16, 8), load(stream, at + 24, 8))
        four, twos = carry_save(twos, two_a, two_b)
        fours = add_bit_counts(fours, four)
    return (
        4 * total(fours) + 2 * total(add_bit_counts(zero, twos)) + total(add_bit_counts(zero, ones))
    )


@kernel
def count_runs(
    source: Words,
    words: int,
    histogram: NDArray[np.int64],
    weight: int,
    stream: Words,
    scratch: Words,
) -> bool:
    """Add the runs of `source` to `histogram`, `weight` times each; gives whether it has any.

    It ends with a clear bit. `stream` has room for a step more, and `scratch` has `scratch_size`.
    """
    removed = 0  # from each run
    runs = 0  # of at least that length
    bits, worthwhile = 0, True
    while worthwhile:
        words, bits, bits_left = _pass(stream if removed else source, words, stream, bits)
        if not bits:
            return False
        likely_to_end = 0
        for left in bits_left:
            longer = bits - left
            if runs:
                histogram[removed] += weight * (runs - longer)
            # The next pass will end about the same share of the runs as the last.
            likely_to_end = (runs - longer) * longer // runs if runs else longer // 5
            removed, runs, bits = removed + 1, longer, left
        worthwhile = bits > 0 and likely_to_end * WORDS_PER_RUN > words
    measured = measure_runs(stream, words, histogram[removed:], weight, scratch) if bits else 0
    if runs:
        histogram[removed] += weight * (runs - measured)
    return True
