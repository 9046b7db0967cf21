"""The histogram of run lengths in a stream of bits.

The stream is read in words of 32 bits, one in each vector lane, and only those in which a run
starts or ends are kept. A run that reaches a word's last bit is *open*; it ends in the next word
that was kept. The others are *inner* runs. They are many but short, so they are measured and
counted in vectors alone. The cost is linear in the stream's length, whatever it holds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import aligned_zeros
from cpu_fallback.streams import MARGIN, Counts, Words
from sweep_jit import kernel
from sweep_jit.bits import (
    add_matches,
    bit_length,
    both,
    differing,
    low_bytes,
    minus,
    plus,
    shifted_down,
    shifted_up,
    store_packed,
    top_bit_in_all,
    total,
    without,
)
from sweep_jit.simd import get, load, put, repeat, store

ShortWords = NDArray[np.uint32]

_BITS, _LANES = 32, 16
_FIRST_PLACES = _BITS * np.arange(_LANES, dtype=np.uint32)
_MOST_IN_BYTES = 255 * 64  # lengths that a vector of byte-sized counters can count


class RunScratch(NamedTuple):
    kept: ShortWords  # after a vector of zeros
    places: ShortWords  # of their first bits in the stream
    open_lengths: ShortWords
    inner: ShortWords  # words with nothing but inner runs
    inner_lengths: NDArray[np.uint8]


def run_scratch(words: int) -> RunScratch:
    """For streams of up to so many words of 64 bits."""
    room = 2 * words + 3 * _LANES
    kept, places, open_lengths, inner = (aligned_zeros(room, np.uint32) for _ in range(4))
    return RunScratch(kept, places, open_lengths, inner, aligned_zeros(_BITS // 2 * room, np.uint8))


@kernel
def count_runs(
    stream: Words, words: int, histogram: Counts, weight: int, scratch: RunScratch
) -> bool:
    """Add the runs of a stream to `histogram`, `weight` times each. Gives whether it has any.

    `words` is a multiple of 8, and the last bit of those is clear.
    """
    kept = _keep_words_with_edges(stream.view(np.uint32), 2 * words, scratch)
    if not kept:
        return False
    open_runs, inner_words = _take_open_runs(kept, scratch)
    for at in range(open_runs):
        length = get(scratch.open_lengths, at)
        put(histogram, length, get(histogram, length) + weight)
    inner_runs = _measure_inner_runs(scratch.inner, inner_words, scratch.inner_lengths)
    store(scratch.inner_lengths, inner_runs, repeat(scratch.inner_lengths, 0, 64))
    for first in range(0, inner_runs, _MOST_IN_BYTES):
        count = min(inner_runs - first, _MOST_IN_BYTES)
        _count_lengths(scratch.inner_lengths[first:], count, histogram, weight)
    return True


@kernel
def _keep_words_with_edges(stream: ShortWords, words: int, scratch: RunScratch) -> int:
    """Those with a bit that differs from the one before. Gives their number."""
    kept, places, step = 0, load(_FIRST_PLACES, 0, _LANES), repeat(stream, _BITS * _LANES, _LANES)
    for at in range(2 * MARGIN, 2 * MARGIN + words, _LANES):
        word = load(stream, at, _LANES)
        has_edge = differing(word, top_bit_in_all(load(stream, at - 1, _LANES)))
        store_packed(scratch.places, kept, places, has_edge)
        kept += store_packed(scratch.kept, _LANES + kept, word, has_edge)
        places = plus(places, step)
    store(scratch.kept, _LANES + kept, repeat(stream, 0, _LANES))
    return kept


@kernel
def _take_open_runs(count: int, scratch: RunScratch) -> tuple[int, int]:
    """Fill `open_lengths` and `inner`, and give how many each has."""
    kept, places, one = scratch.kept[_LANES:], scratch.places, repeat(scratch.kept, 1, _LANES)
    open_runs = inner_words = 0
    for at in range(0, count, _LANES):
        word, following = load(kept, at, _LANES), load(kept, at + 1, _LANES)
        is_open = top_bit_in_all(word)
        start = bit_length(without(shifted_down(word, one), word))  # of the word's last run
        end = minus(bit_length(without(plus(following, one), following)), one)
        between = minus(load(places, at + 1, _LANES), load(places, at, _LANES))
        length = minus(plus(between, end), start)
        open_runs += store_packed(scratch.open_lengths, open_runs, length, is_open)

        closed = without(word, shifted_up(is_open, start))
        # Adding 1 clears the rest of a run that was open in the word before.
        inner = both(closed, minus(closed, top_bit_in_all(load(kept, at - 1, _LANES))))
        inner_words += store_packed(scratch.inner, inner_words, inner, inner)
    return open_runs, inner_words


@kernel
def _measure_inner_runs(words: ShortWords, count: int, lengths: NDArray[np.uint8]) -> int:
    """Take the first run from each word, and drop the empty words, until none is left."""
    runs, zero = 0, repeat(words, 0, _LANES)
    while count:
        store(words, count, zero)
        left = 0
        for at in range(0, count, _LANES):
            word = load(words, at, _LANES)
            start = both(word, minus(zero, word))
            carried = plus(word, start)  # which clears the run, and sets the bit after it
            end, rest = without(carried, word), both(carried, word)
            store(lengths, runs + at, low_bytes(minus(bit_length(end), bit_length(start))))
            left += store_packed(words, left, rest, rest)
        runs, count = runs + count, left
    return runs


@kernel
def _count_lengths(lengths: NDArray[np.uint8], count: int, histogram: Counts, weight: int) -> None:
    """Look for each length in turn, two at a time. Zeros follow the last."""
    length, left = 1, count
    while left:
        shorter, longer = repeat(lengths, length, 64), repeat(lengths, length + 1, 64)
        of_shorter = of_longer = repeat(lengths, 0, 64)
        for at in range(0, count, 64):
            some = load(lengths, at, 64)
            of_shorter = add_matches(of_shorter, some, shorter)
            of_longer = add_matches(of_longer, some, longer)
        for found in (total(of_shorter), total(of_longer)):
            if found:  # and so the histogram reaches this far
                put(histogram, length, get(histogram, length) + weight * found)
            length, left = length + 1, left - found
