"""From a tile's distances to a stream of bits for each limit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import aligned_zeros
from cpu_fallback.streams import MARGIN, Counts, Words
from sweep_jit import inlined, kernel
from sweep_jit.bits import differing
from sweep_jit.emitting import HAS_AVX512
from sweep_jit.keys import high_word, in_64_lanes, put_less_bits, signed_keys
from sweep_jit.simd import get, less_bits, load, minimum, repeat, store

# A block of a tile stays in the first cache while it meets every limit.
BLOCK_WORDS = 32


@inlined
def _compare_block(lanes: NDArray[Any], first: int, limit: Any, streams: Words, start: int) -> None:
    for word in range(BLOCK_WORDS):
        put_less_bits(streams, start + word, load(lanes, 64 * (first + word), 64), limit)


@kernel
def compare(
    tile: NDArray[Any], words: int, limits: NDArray[Any], streams: Words, keys: Counts
) -> None:
    """One stream for each limit. `keys` is from `room_for_keys`."""
    if len(limits) > 2 and tile.itemsize > 2:
        _compare_by_keys(tile, words, limits, streams, keys)
    elif len(limits) > 2 and not HAS_AVX512:
        _compare_as_signed(tile, words, limits, streams, keys)
    else:
        for first in range(0, words, BLOCK_WORDS):
            for r in range(len(limits)):
                start = r * streams.shape[1] + MARGIN + first
                _compare_block(tile, first, repeat(tile, get(limits, r), 64), streams, start)
    for r in range(len(limits)):
        store(streams[r], MARGIN + words, repeat(streams, 0, 8))


def room_for_keys(lane_type: np.dtype[Any]) -> Counts:
    return aligned_zeros(64 * BLOCK_WORDS, np.int8 if lane_type == np.uint8 else np.int16)


@kernel
def _compare_as_signed(
    tile: NDArray[Any], words: int, limits: NDArray[Any], streams: Words, keys: Counts
) -> None:
    """AVX2 compares signed integers in one instruction, and unsigned ones in three."""
    for first in range(0, words, BLOCK_WORDS):
        least = load(tile, 64 * first, 64)
        for word in range(BLOCK_WORDS):
            distances = load(tile, 64 * (first + word), 64)
            least = minimum(least, distances)
            store(keys, 64 * word, signed_keys(distances, 0, 0))
        for r in range(len(limits)):
            start, limit = r * streams.shape[1] + MARGIN + first, load(limits, r, 1)
            if less_bits(least, in_64_lanes(limit)):
                _compare_block(keys, 0, in_64_lanes(signed_keys(limit, 0, 0)), streams, start)
            else:
                store(streams, start, repeat(streams, 0, BLOCK_WORDS))


@kernel
def _compare_by_keys(
    tile: NDArray[Any], words: int, limits: NDArray[Any], streams: Words, keys: Counts
) -> None:
    """Floats are few to a vector, so compare 16-bit keys that keep their order.

    Only a distance with the very key of a limit is in doubt, and then its block is done exactly.
    """
    lowest = highest = high_word(get(limits, 0))
    for limit in limits:
        lowest, highest = min(lowest, high_word(limit)), max(highest, high_word(limit))
    shift = 0
    while (highest - lowest) >> shift >= 2**15 - 2:
        shift += 1
    base, one = lowest, repeat(keys, 1, 64)
    for first in range(0, words, BLOCK_WORDS):
        for word in range(BLOCK_WORDS):
            store(keys, 64 * word, signed_keys(load(tile, 64 * (first + word), 64), base, shift))
        for r in range(len(limits)):
            start = r * streams.shape[1] + MARGIN + first
            key, nearest = in_64_lanes(signed_keys(load(limits, r, 1), base, shift)), one
            for word in range(BLOCK_WORDS):
                word_keys = load(keys, 64 * word, 64)
                put_less_bits(streams, start + word, word_keys, key)
                nearest = minimum(nearest, differing(word_keys, key))
            if less_bits(nearest, one):
                _compare_block(tile, first, repeat(tile, get(limits, r), 64), streams, start)
