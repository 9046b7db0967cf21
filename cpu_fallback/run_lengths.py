"""Measuring every run in a stream of bits from its *edges*: the bits that differ from the last."""

import numpy as np
from numpy.typing import NDArray

from sweep_jit import kernel
from sweep_jit.bits import (
    add_bit_counts,
    both,
    changed_bits,
    minus,
    plus,
    split_lowest_bits,
    store_packed,
    top_bit,
    trailing_zeros,
)
from sweep_jit.simd import get, load, put, repeat, select_less, store

Words = NDArray[np.uint64]

# A stream's words start at this index, after zeros, and are followed by at least one zero.
MARGIN = 8
# A stream's length in words is a multiple of this.
WORDS_PER_STEP = 64
# Measuring one run costs as much as a bulk pass over this many words.
WORDS_PER_RUN = 8


def scratch_size(words: int) -> int:
    return 3 * (words + 16)


@kernel
def measure_runs(
    stream: Words, words: int, histogram: NDArray[np.int64], weight: int, scratch: Words
) -> int:
    """Add the stream's runs to the histogram, and give their number.

    Keep a packed list of words with edges, and take one run from each in every round.
    """
    edges, places, lengths = scratch, scratch[words + 16 :], scratch[2 * (words + 16) :]
    zero, one = repeat(stream, 0, 8), repeat(stream, 1, 8)
    for lane in range(8):
        put(lengths, lane, 64 * lane)
    position, step = load(lengths, 0, 8), repeat(stream, 512, 8)

    # A word's place is its first bit's position, plus 1 if a run enters it.
    listed = 0
    for at in range(MARGIN, MARGIN + words, 8):
        preceding = load(stream, at - 1, 8)
        changed = changed_bits(load(stream, at, 8), preceding)
        store_packed(places, listed, plus(position, top_bit(preceding)), changed)
        listed += store_packed(edges, listed, changed, changed)
        position = plus(position, step)
    store(edges, listed, zero)

    # Drop the edge that ends an entering run. Each place gives way to an *overhang*: the bits that
    # a run which leaves the word has in later ones.
    overhangs, kept = places, 0
    for at in range(0, listed, 8):
        place, changed = load(places, at, 8), load(edges, at, 8)
        entered = both(place, one)
        changed = both(changed, minus(changed, entered))
        # Such a run enters the next listed word, whose place is thus 1 too large.
        word_end = plus(minus(place, entered), repeat(stream, 64, 8))
        between = minus(minus(load(places, at + 1, 8), one), word_end)
        overhang = plus(between, trailing_zeros(load(edges, at + 1, 8)))
        store_packed(overhangs, kept, overhang, changed)
        kept += store_packed(edges, kept, changed, changed)

    runs = 0
    while kept:
        listed, kept = kept, 0
        store(edges, listed, zero)
        for at in range(0, listed, 8):
            overhang = load(overhangs, at, 8)
            start, changed = split_lowest_bits(load(edges, at, 8))
            end, rest = split_lowest_bits(changed)
            # With no end in this word, the difference has all the bits from the start on.
            beyond = select_less(zero, changed, zero, overhang)
            store(lengths, at, add_bit_counts(beyond, minus(end, start)))
            store_packed(overhangs, kept, overhang, rest)
            kept += store_packed(edges, kept, rest, rest)
        for at in range(listed):
            length = get(lengths, at)
            put(histogram, length, get(histogram, length) + weight)
        runs += listed
    return runs
