"""Tiles of the distance matrix, and their streams of bits.

A *tile* is a few whole lines of the matrix (diagonals, or rows, which by symmetry are the
columns), laid end to end with a too-far lane after each. Its distances grow by one term for each
dimension; each radius turns them into one stream of bits, whose runs are the lines.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import EUCLIDEAN, extend
from cpu_fallback.run_lengths import MARGIN, Words
from sweep_jit import inlined, kernel
from sweep_jit.bits import differing
from sweep_jit.simd import (
    coarse_keys,
    get,
    high_word,
    less_bits,
    load,
    maximum,
    minimum,
    put_less_bits,
    repeat,
    store,
)

# A block of a tile stays in the first cache while it meets every limit.
BLOCK_WORDS = 32


@inlined
def _extend_line(
    tile: NDArray[Any],
    start: int,
    length: int,
    x: NDArray[Any],
    line: int,
    offsets: tuple[int, int, int],
    rows: bool,
    norm: int,
) -> None:
    begin, end, delay = offsets
    lane = 0
    if begin and begin + delay == end:  # the usual step of one dimension, without an inner loop
        row_value = repeat(x, get(x, line + begin), 64)
        while lane < length:
            other = row_value if rows else load(x, line + lane + begin, 64)
            distance = extend(load(tile, start + lane, 64), load(x, lane + begin, 64), other, norm)
            store(tile, start + lane, distance)
            lane += 64
    while lane < length:
        distance = load(tile, start + lane, 64) if begin else repeat(x, 0, 64)
        offset = begin
        while offset < end:
            other = (
                repeat(x, get(x, line + offset), 64) if rows else load(x, line + lane + offset, 64)
            )
            distance = extend(distance, load(x, lane + offset, 64), other, norm)
            offset += delay
        store(tile, start + lane, distance)
        lane += 64


@kernel
def extend_tile(
    tile: NDArray[Any],
    starts: NDArray[np.int64],
    first_line: int,
    rows: bool,
    x: NDArray[Any],
    points: int,
    offsets: tuple[int, int, int],
    norm: int,
    padding: NDArray[Any],
) -> None:
    """Add the coordinates at range(*offsets) to the distances of lines with `points` points."""
    too_far = load(padding, 64, 64)
    for slot in range(len(starts) - 1):
        line = first_line + slot
        length = 0 if line >= points else points if rows else points - line
        start = get(starts, slot) * 64
        # Constant arguments give the usual norm loops without branches.
        if norm != EUCLIDEAN:
            _extend_line(tile, start, length, x, line, offsets, rows, norm)
        elif rows:
            _extend_line(tile, start, length, x, line, offsets, True, EUCLIDEAN)
        else:
            _extend_line(tile, start, length, x, line, offsets, False, EUCLIDEAN)
        last = start + length - length % 64
        store(tile, last, maximum(load(tile, last, 64), load(padding, 64 - length % 64, 64)))
        for lane in range(last + 64, get(starts, slot + 1) * 64, 64):
            store(tile, lane, too_far)


@inlined
def _compare_block(lanes: NDArray[Any], first: int, limit: Any, streams: Words, start: int) -> None:
    for word in range(BLOCK_WORDS):
        put_less_bits(streams, start + word, load(lanes, 64 * (first + word), 64), limit)


@kernel
def compare(
    tile: NDArray[Any], words: int, limits: NDArray[Any], streams: Words, keys: NDArray[np.uint16]
) -> None:
    """One stream for each limit. `keys` has room for a block."""
    if tile.itemsize > 2 and len(limits) > 2:
        _compare_by_keys(tile, words, limits, streams, keys)
    else:
        for first in range(0, words, BLOCK_WORDS):
            for r in range(len(limits)):
                start = r * streams.shape[1] + MARGIN + first
                _compare_block(tile, first, repeat(tile, get(limits, r), 64), streams, start)
    for r in range(len(limits)):
        streams[r, MARGIN + words] = 0


@kernel
def _compare_by_keys(
    tile: NDArray[Any], words: int, limits: NDArray[Any], streams: Words, keys: NDArray[np.uint16]
) -> None:
    """Floats are few to a vector, so compare 16-bit keys that keep their order.

    Only a distance with the very key of a limit is in doubt, and then its block is done exactly.
    """
    lowest = highest = high_word(get(limits, 0))
    for limit in limits:
        lowest, highest = min(lowest, high_word(limit)), max(highest, high_word(limit))
    shift = 0
    while (highest - lowest) >> shift >= 2**16 - 2:
        shift += 1
    base, one = lowest - (1 << shift), repeat(keys, 1, 64)
    for first in range(0, words, BLOCK_WORDS):
        for word in range(BLOCK_WORDS):
            store(keys, 64 * word, coarse_keys(load(tile, 64 * (first + word), 64), base, shift))
        for r in range(len(limits)):
            start = r * streams.shape[1] + MARGIN + first
            key, nearest = repeat(keys, (high_word(get(limits, r)) - base) >> shift, 64), one
            for word in range(BLOCK_WORDS):
                word_keys = load(keys, 64 * word, 64)
                put_less_bits(streams, start + word, word_keys, key)
                nearest = minimum(nearest, differing(word_keys, key))
            if less_bits(nearest, one):
                _compare_block(tile, first, repeat(tile, get(limits, r), 64), streams, start)
