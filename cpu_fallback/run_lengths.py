"""Measuring every run in a stream of bits from its *edges*: the bits that differ from the last."""

import numpy as np
from numpy.typing import NDArray

from sweep_jit import kernel
from sweep_jit.simd import (
    CAN_PACK,
    bit_count,
    both,
    changed_bits,
    get,
    less_bits,
    load,
    minus,
    pack,
    plus,
    pop_lowest_bit,
    pop_lowest_bits,
    put,
    repeat,
    select_less,
    store,
    top_bit,
)

Words = NDArray[np.uint64]

# A stream's words start at this index, after zeros, and are followed by at least one zero.
MARGIN = 8
# A stream's length in words is a multiple of this.
WORDS_PER_STEP = 64
# Measuring one run costs as much as a bulk pass over this many words.

WORDS_PER_RUN = 10 if CAN_PACK else 16


def scratch_size(words: int) -> int:
    return 3 * (words + 16) if CAN_PACK else WORDS_PER_STEP + 64 * words + 4


@kernel
def _measure_one_by_one(
    stream: Words, words: int, histogram: NDArray[np.int64], weight: int, scratch: Words
) -> int:
    changes, edges = scratch, scratch[WORDS_PER_STEP:]
    zero = repeat(stream, 0, 8)
    found = 0
    for first in range(0, words, WORDS_PER_STEP):
        occupied = np.uint64(0)
        for part in range(0, WORDS_PER_STEP, 8):
            at = MARGIN + first + part
            changed = changed_bits(load(stream, at, 8), load(stream, at - 1, 8))
            store(changes, part, changed)
            occupied |= less_bits(zero, changed) << np.uint64(part)
        while occupied:
            index, occupied = pop_lowest_bit(occupied)
            word = get(changes, index)
            base = (first + index) * 64
            at = found
            found += bit_count(word)
            while True:
                # Writing past the word's last edge is cheaper than a mispredicted exit.
                for ahead in range(4):
                    position, word = pop_lowest_bit(word)
                    put(edges, at + ahead, base + position)
                at += 4
                if not word:
                    break
    for edge in range(0, found, 2):
        length = get(edges, edge + 1) - get(edges, edge)
        put(histogram, length, get(histogram, length) + weight)
    return found // 2


@kernel
def _measure_in_vectors(
    stream: Words, words: int, histogram: NDArray[np.int64], weight: int, scratch: Words
) -> int:
    """Keep a packed list of words with edges, and take one run from each in every round.

    Positions within a word count down from its top bit, as the vector instruction gives them.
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
        store(edges, listed, pack(changed, changed))
        store(places, listed, pack(plus(position, top_bit(preceding)), changed))
        listed += bit_count(less_bits(zero, changed))
        position = plus(position, step)
    store(edges, listed, zero)

    # Drop the edge that ends an entering run. Places become the end of the run that leaves.
    kept = 0
    for at in range(0, listed, 8):
        place, changed = load(places, at, 8), load(edges, at, 8)
        entered = both(place, one)
        changed = both(changed, minus(changed, entered))
        next_edge, _ = pop_lowest_bits(load(edges, at + 1, 8))
        # If a run leaves, it enters the next listed word, whose place is thus 1 too large.
        end = minus(plus(next_edge, minus(place, entered)), minus(load(places, at + 1, 8), one))
        store(edges, kept, pack(changed, changed))
        store(places, kept, pack(end, changed))
        kept += bit_count(less_bits(zero, changed))

    runs = 0
    while kept:
        listed, kept = kept, 0
        store(edges, listed, zero)
        for at in range(0, listed, 8):
            leaving_end = load(places, at, 8)
            start, changed = pop_lowest_bits(load(edges, at, 8))
            end, rest = pop_lowest_bits(changed)
            store(lengths, at, minus(start, select_less(zero, changed, end, leaving_end)))
            store(edges, kept, pack(rest, rest))
            store(places, kept, pack(leaving_end, rest))
            kept += bit_count(less_bits(zero, rest))
        for at in range(listed):
            length = get(lengths, at)
            put(histogram, length, get(histogram, length) + weight)
        runs += listed
    return runs


# Adds the stream's runs to the histogram and gives their number.
measure_runs = _measure_in_vectors if CAN_PACK else _measure_one_by_one
