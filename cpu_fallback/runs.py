"""The histogram of run lengths in a stream of bits.

The stream is read in words of 32 bits, one in each vector lane, and only those in which a run
starts or ends are kept. A run that reaches a word's last bit is *open*; it ends in the next word
that was kept. The others are *inner* runs. They are many but short, so each becomes a *mark*, a
word with only bit length − 1 set, and those bits are added up in vectors. The cost is linear in
the stream's length, whatever it holds.

Where vectors can count their bits, the shortest inner runs need no marks: clearing the last bit of
every run removes as many bits as there are runs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import aligned_zeros
from cpu_fallback.streams import MARGIN, Counts, Words
from sweep_jit import inlined, kernel
from sweep_jit.bits import (
    add_bit_counts,
    any_bit,
    as_words,
    bit_length,
    both,
    carry_save,
    differing,
    minus,
    plus,
    shifted_down,
    shifted_up,
    top_bit_in_all,
    total,
    without,
)
from sweep_jit.emitting import HAS_BYTE_COMPRESS, HAS_VECTOR_POPCOUNT
from sweep_jit.packing import store_packed, store_positions
from sweep_jit.simd import get, load, put, repeat, store

ShortWords = NDArray[np.uint32]

_BITS, _LOG_BITS, _LANES = 32, 5, 16
_GROUP = 4 * _LANES  # words that are skipped at once if they are empty
SPARE_WORDS = _GROUP // 2  # of 64 bits, past a stream's end, where its last group may reach
_KEPT_AT_ONCE = _GROUP if HAS_BYTE_COMPRESS else _LANES  # so that their places fill a register
_SHORTENED_BY = 3  # the steps of `_shortened`, spelt out since Numba builds no tuple in a loop
_MARKS_A_STEP = 8 * _LANES
_MARKS_AT_ONCE = 255 * _MARKS_A_STEP  # as the steps' carries are counted in bytes


class RunScratch(NamedTuple):
    kept: ShortWords  # after a vector of zeros
    places: NDArray[np.unsignedinteger]  # of the kept words in the stream
    open_lengths: ShortWords
    inner: ShortWords  # words with nothing but inner runs
    marks: ShortWords


def place_type(longest_run: int) -> np.dtype[Any]:
    """The narrowest, as keeping words is bound by its stores.

    Only the difference between two places across a run is used, so they may wrap around.
    """
    return np.dtype(np.uint8 if HAS_BYTE_COMPRESS and longest_run <= 255 * _BITS else np.uint32)


def run_scratch(words: int, places_as: np.dtype[Any]) -> RunScratch:
    """For streams of up to so many words of 64 bits."""
    room = 2 * words + 2 * _GROUP
    kept, open_lengths, inner = (aligned_zeros(room, np.uint32) for _ in range(3))
    marks = aligned_zeros(_BITS // 2 * room, np.uint32)  # every other bit may be a run
    return RunScratch(kept, aligned_zeros(room, places_as), open_lengths, inner, marks)


@kernel
def count_runs(
    stream: Words, words: int, histogram: Counts, weight: int, scratch: RunScratch
) -> bool:
    """Add the runs of a stream to `histogram`, `weight` times each. Gives whether it has any.

    The last bit of its `words` is clear. It has `SPARE_WORDS` more, whatever those hold.
    """
    kept = _keep_words_with_edges(stream.view(np.uint32), 2 * words, scratch)
    if not kept:
        return False
    open_runs, inner_words, bit_counts = _take_open_runs(kept, scratch)
    for at in range(open_runs):
        length = get(scratch.open_lengths, at)
        put(histogram, length, get(histogram, length) + weight)
    marks = _mark_inner_runs(scratch.inner, inner_words, scratch.marks)
    if HAS_VECTOR_POPCOUNT:
        _count_shortest(bit_counts, marks, histogram, weight)
    store(scratch.marks, marks, repeat(scratch.marks, 0, _MARKS_A_STEP))
    for first in range(0, marks, _MARKS_AT_ONCE):
        _count_marks(scratch.marks[first:], min(marks - first, _MARKS_AT_ONCE), histogram, weight)
    return True


@kernel
def _keep_words_with_edges(stream: ShortWords, words: int, scratch: RunScratch) -> int:
    """Those with a bit that differs from the one before. Gives their number."""
    kept, end = 0, 2 * MARGIN + words
    beyond = load(stream, end, _GROUP)  # cleared meanwhile, as the last group may reach into it
    store(stream, end, repeat(stream, 0, _GROUP))
    for first in range(2 * MARGIN, end, _GROUP):
        if not (any_bit(load(stream, first, _GROUP)) | get(stream, first - 1)):
            continue
        for at in range(first, first + _GROUP, _KEPT_AT_ONCE):
            word = load(stream, at, _KEPT_AT_ONCE)
            has_edge = differing(word, top_bit_in_all(load(stream, at - 1, _KEPT_AT_ONCE)))
            store_positions(scratch.places, kept, at, has_edge)
            kept += store_packed(scratch.kept, _LANES + kept, word, has_edge)
    store(stream, end, beyond)
    store(scratch.kept, _LANES + kept, repeat(stream, 0, _LANES))
    return kept


@kernel
def _take_open_runs(count: int, scratch: RunScratch) -> tuple[int, int, Any]:
    """Fill `open_lengths` and `inner`, and give how many each has, and `_shortened`'s counts."""
    kept, places, one = scratch.kept[_LANES:], scratch.places, repeat(scratch.kept, 1, _LANES)
    zero, log_bits = repeat(kept, 0, _LANES), repeat(kept, _LOG_BITS, _LANES)
    open_runs = inner_words = 0
    bit_counts = (zero, zero, zero, zero)
    for at in range(0, count, _LANES):
        word, following = load(kept, at, _LANES), load(kept, at + 1, _LANES)
        is_open = top_bit_in_all(word)
        start = bit_length(without(shifted_down(word, one), word))  # of the word's last run
        end = minus(bit_length(without(plus(following, one), following)), one)
        words_apart = as_words(minus(load(places, at + 1, _LANES), load(places, at, _LANES)))
        length = minus(plus(shifted_up(words_apart, log_bits), end), start)
        open_runs += store_packed(scratch.open_lengths, open_runs, length, is_open)

        # Adding 1 clears the rest of a run that was open in the word before.
        begun_here = both(word, minus(word, top_bit_in_all(load(kept, at - 1, _LANES))))
        inner = without(begun_here, shifted_up(is_open, start))
        if HAS_VECTOR_POPCOUNT:
            inner, bit_counts = _shortened(inner, one, bit_counts)
        inner_words += store_packed(scratch.inner, inner_words, inner, inner)
    return open_runs, inner_words, bit_counts


@inlined
def _shortened(words: Any, one: Any, bit_counts: Any) -> tuple[Any, Any]:
    """Without the last three bits of each run. Counts the bits before and after each step."""
    two = plus(one, one)  # so that the last two steps need not wait for each other
    once = both(words, shifted_down(words, one))
    twice = both(once, shifted_down(words, two))
    thrice = both(once, shifted_down(once, two))
    return thrice, (
        add_bit_counts(bit_counts[0], words),
        add_bit_counts(bit_counts[1], once),
        add_bit_counts(bit_counts[2], twice),
        add_bit_counts(bit_counts[3], thrice),
    )


@kernel
def _count_shortest(bit_counts: Any, longer: int, histogram: Counts, weight: int) -> None:
    """Add the inner runs that shortening has removed. `longer` ones were left."""
    bits_left = total(bit_counts[_SHORTENED_BY])
    for length in range(_SHORTENED_BY, 0, -1):
        bits = total(bit_counts[length - 1])
        at_least_as_long = bits - bits_left
        histogram[min(length, len(histogram) - 1)] += weight * (at_least_as_long - longer)
        longer, bits_left = at_least_as_long, bits


@kernel
def _mark_inner_runs(words: ShortWords, count: int, marks: ShortWords) -> int:
    """Take the first run from each word, and drop the empty words, until none is left."""
    runs, zero = 0, repeat(words, 0, _LANES)
    shortened_by = repeat(words, _SHORTENED_BY if HAS_VECTOR_POPCOUNT else 0, _LANES)
    while count:
        store(words, count, zero)
        left = 0
        for at in range(0, count, _LANES):
            word = load(words, at, _LANES)
            start = both(word, minus(zero, word))
            carried = plus(word, start)  # which clears the run, and sets the bit after it
            end, rest = shifted_up(without(carried, word), shortened_by), both(carried, word)
            store(marks, runs + at, shifted_down(end, bit_length(start)))
            left += store_packed(words, left, rest, rest)
        runs, count = runs + count, left
    return runs


@inlined
def _add_four(marks: ShortWords, at: int, ones: Any, twos: Any) -> tuple[Any, Any, Any]:
    """Add four vectors to the counts' lowest bits. Gives what is carried, and their new bits."""
    first, ones = carry_save(ones, load(marks, at, _LANES), load(marks, at + _LANES, _LANES))
    at += 2 * _LANES
    second, ones = carry_save(ones, load(marks, at, _LANES), load(marks, at + _LANES, _LANES))
    fours, twos = carry_save(twos, first, second)
    return fours, ones, twos


@kernel
def _count_marks(marks: ShortWords, count: int, histogram: Counts, weight: int) -> None:
    """Carry-save adders leave one vector of eights for eight of marks, which it replaces."""
    zero = ones = twos = fours = repeat(marks, 0, _LANES)
    for at in range(0, count, _MARKS_A_STEP):
        first, ones, twos = _add_four(marks, at, ones, twos)
        second, ones, twos = _add_four(marks, at + 4 * _LANES, ones, twos)
        eights, fours = carry_save(fours, first, second)
        store(marks, at // 8, eights)
    # Each byte of a lane counts one length.
    lowest_bits = repeat(marks, 0x0101_0101, _LANES)
    for bit in range(8):
        place, of_eights, of_rest = repeat(marks, bit, _LANES), zero, zero
        for at in range(0, count, _MARKS_A_STEP):
            eights = load(marks, at // 8, _LANES)
            of_eights = plus(of_eights, both(shifted_down(eights, place), lowest_bits))
        for lower in (fours, twos, ones):
            of_rest = plus(plus(of_rest, of_rest), both(shifted_down(lower, place), lowest_bits))
        for byte in range(2):
            counts = plus(
                shifted_up(_every_other_byte(marks, of_eights, byte), repeat(marks, 3, _LANES)),
                _every_other_byte(marks, of_rest, byte),
            )
            of_longer, of_shorter = divmod(total(counts), 2**16)
            # No run is longer than the histogram, so past its end there is only 0 to add.
            length, longest = 8 * byte + bit + 1, len(histogram) - 1
            histogram[min(length, longest)] += weight * of_shorter
            histogram[min(length + 16, longest)] += weight * of_longer


@inlined
def _every_other_byte(like: ShortWords, words: Any, first: int) -> Any:
    """As the halves of each word."""
    shifted = shifted_down(words, repeat(like, 8 * first, _LANES))
    return both(shifted, repeat(like, 0x00FF_00FF, _LANES))
