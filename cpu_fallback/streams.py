"""Streams of bits, each a tile's part of one recurrence plot, and what is read from them."""

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import aligned_zeros
from sweep_jit import kernel
from sweep_jit.bits import add_bit_counts, bit_count, bits_ahead, both, differing, total
from sweep_jit.emitting import REGISTER_BITS
from sweep_jit.simd import get, load, put, repeat, store

Counts = NDArray[np.signedinteger]
Words = NDArray[np.uint64]

# A stream's words start at this index, after zeros, and are followed by at least one zero.
MARGIN = 8
_LANES = REGISTER_BITS // 64


@kernel
def and_ahead(stream: Words, words: int, bits: int) -> None:
    """Keep the bits that are set so many further on too. Those past the end count as clear."""
    whole, step = bits // 64, bits % 64
    end = MARGIN + max(words - whole, 0)
    end += (MARGIN - end) % 8
    for at in range(MARGIN, end, 8):
        ahead = bits_ahead(load(stream, at + whole, 8), load(stream, at + whole + 1, 8), step)
        store(stream, at, both(load(stream, at, 8), ahead))
    for at in range(end, MARGIN + words, 8):
        store(stream, at, repeat(stream, 0, 8))


@kernel
def count_bits(stream: Words, words: int) -> int:
    count = 0
    for at in range(MARGIN, MARGIN + words):
        count += bit_count(get(stream, at))
    return count


def room_for_sums(words: int) -> Words:
    """For `count_by_line`, whose last step may reach past the stream's `words`."""
    return aligned_zeros(words + 2 * _LANES, np.uint64)


@kernel
def count_by_line(stream: Words, words: int, starts: Counts, counts: Counts, sums: Words) -> bool:
    """Put each line's number of set bits into `counts`. Gives whether there is any."""
    # Running totals avoid a short loop for every line. Each lane has those of one word in each
    # vector, so a vector's worth of successive ones adds up to all the bits so far.
    running = repeat(stream, 0, _LANES)
    store(sums, 0, running)
    for at in range(0, words, _LANES):
        running = add_bit_counts(running, load(stream, MARGIN + at, _LANES))
        store(sums, _LANES + at, running)
    before = 0
    for slot in range(len(starts) - 1):
        after = total(load(sums, get(starts, slot + 1), _LANES))
        put(counts, slot, after - before)
        before = after
    return bool(before > 0)


@kernel
def invert_rows(stream: Words, starts: Counts, rows: int, points: int) -> None:
    """Set just those bits of the first `rows` lines that stand for pairs which do not recur."""
    whole, last_bits = points // 64, (np.uint64(1) << np.uint64(points % 64)) - np.uint64(1)
    ones = repeat(stream, -1, 8)
    for at in range(MARGIN, MARGIN + get(starts, rows), 8):
        store(stream, at, differing(load(stream, at, 8), ones))
    for slot in range(rows):
        last = MARGIN + get(starts, slot) + whole
        put(stream, last, get(stream, last) & last_bits)
        for at in range(last + 1, MARGIN + get(starts, slot + 1)):
            put(stream, at, 0)
    store(stream, MARGIN + get(starts, rows), repeat(stream, 0, 8))


@kernel
def copy_rows(stream: Words, starts: Counts, matrix: Counts, words_in_a_row: int) -> None:
    for slot in range(len(starts) - 1):
        first = get(starts, slot)
        for word in range(min(get(starts, slot + 1) - first, words_in_a_row)):
            matrix[slot * words_in_a_row + word] = np.int64(get(stream, MARGIN + first + word))
