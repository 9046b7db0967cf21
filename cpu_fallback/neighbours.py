"""Every point's neighbours, or the totals of their growth, gathered a block at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.distances import largest_distance
from cpu_fallback.lanes import aligned_zeros
from cpu_fallback.neighbour_lists import LANES
from cpu_fallback.neighbour_search import (
    AFTER,
    BEFORE,
    INDEX,
    Scratch,
    Search,
    Whole,
    base_count,
    find_block,
    set_up,
)
from sweep_jit import inlined, kernel
from sweep_jit.simd import (
    add,
    divided,
    less_bits,
    load,
    minimum,
    repeat,
    roots,
    select_less,
    store,
    sum_in_order,
    times,
)

Floats = NDArray[np.float64]

# A total is kept in eight lanes, so that it rounds alike on every processor. Logarithms are dear,
# so they are taken of products of ratios, when those near an overflow.
_LOGS, _DEFINED, _LENGTHS, _PRODUCTS = range(4)
_FLUSH_BEYOND = 1e100


def evolved_neighbours(
    batch: Sequence[NDArray[Any]],
    dimensions: Sequence[int],
    delay: int,
    evolutions: Sequence[int],
    count: int,
) -> tuple[NDArray[np.int32], Floats, Floats, Floats]:
    largest = largest_distance(batch, dimensions, delay, "euclidean")
    settings = np.array(dimensions, np.int64), delay, np.array(evolutions, np.int64), count
    shape = (len(batch), len(dimensions), len(evolutions), count, 1 + max(map(len, batch)))
    indices, before, after = np.full(shape, -1, np.int32), np.zeros(shape), np.zeros(shape)
    for s, series in enumerate(batch):
        _copy_blocks(*set_up(series, largest[s].max(), *settings), indices[s], before[s], after[s])
    return indices, before, after, largest


@kernel
def _copy_blocks(
    search: Search,
    scratch: Scratch,
    block: NDArray[Any],
    indices: NDArray[np.int32],
    before: Floats,
    after: Floats,
) -> None:
    for first in range(0, base_count(search, 0, 0), LANES):
        find_block(first, search, scratch, block)
        for d, t, rank in np.ndindex(*block.shape[:3]):
            found = block[d, t, rank]
            for lane in range(min(LANES, base_count(search, d, t) - first)):
                if found[INDEX, lane] < search.padding[64]:
                    at = d, t, rank, first + lane
                    indices[at] = found[INDEX, lane]
                    before[at], after[at] = found[BEFORE, lane], found[AFTER, lane]


def growth_totals(
    batch: Sequence[NDArray[Any]],
    dimensions: Sequence[int],
    delay: int,
    evolutions: Sequence[int],
    counts: Sequence[int],
    fractions: Sequence[float],
) -> tuple[Floats, Floats]:
    largest = largest_distance(batch, dimensions, delay, "euclidean")
    settings = np.array(dimensions, np.int64), delay, np.array(evolutions, np.int64), counts[-1]
    reaches, count_array = np.sqrt(largest)[..., None] * fractions, np.array(counts)
    shape = (len(dimensions), len(evolutions), len(counts), len(fractions))
    totals, sums = np.empty((3, len(batch), *shape)), aligned_zeros((*shape, 4, 8), np.float64)
    for s, bound in enumerate(largest.max(axis=1).tolist()):
        _total_blocks(*set_up(batch[s], bound, *settings), count_array, reaches[s], sums, totals, s)
    return totals, largest


@kernel
def _total_blocks(
    search: Search,
    scratch: Scratch,
    block: NDArray[Any],
    counts: Whole,
    reaches: Floats,
    sums: Floats,
    totals: Floats,
    series: int,
) -> None:
    for cell in np.ndindex(*sums.shape[:4]):
        for total in range(4):
            store(sums[cell], 8 * total, repeat(sums, total == _PRODUCTS, 8))
    for first in range(0, base_count(search, 0, 0), LANES):
        find_block(first, search, scratch, block)
        _add_block(first, search, block, counts, reaches, sums)
    for d, t, c, f in np.ndindex(*sums.shape[:4]):
        own = sums[d, t, c, f]
        _flush(own)
        for total in (_LOGS, _DEFINED, _LENGTHS):
            totals[total, series, d, t, c, f] = sum_in_order(load(own[total], 0, 8))


@kernel
def _add_block(
    first: int, search: Search, block: NDArray[Any], counts: Whole, reaches: Floats, sums: Floats
) -> None:
    """`sums` are (dimension, time, count, reach, total, lane)."""
    zero, one = repeat(sums, 0, 8), repeat(sums, 1, 8)
    least, most = repeat(sums, 1 / _FLUSH_BEYOND, 8), repeat(sums, _FLUSH_BEYOND, 8)
    for d, t, f in np.ndindex(block.shape[0], block.shape[1], reaches.shape[1]):
        found, reach = block[d, t], repeat(sums, reaches[d, f], 8)
        for lane in range(0, min(LANES, base_count(search, d, t) - first), 8):
            near_before = near_after = all_before = zero
            for c in range(len(counts)):
                for rank in range(counts[c - 1] if c else 0, counts[c]):
                    length = roots(load(found[rank, BEFORE], lane, 8))
                    all_before = add(all_before, length)
                    if less_bits(length, reach):  # roots take most of the time
                        later = roots(load(found[rank, AFTER], lane, 8))
                        near_before = add(near_before, select_less(length, reach, length, zero))
                        near_after = add(near_after, select_less(length, reach, later, zero))
                own, lesser = sums[d, t, c, f], minimum(near_before, near_after)
                ratios = select_less(zero, lesser, divided(near_after, near_before), one)
                products = times(load(own[_PRODUCTS], 0, 8), ratios)
                store(own[_PRODUCTS], 0, products)
                _add_to(own[_DEFINED], select_less(zero, lesser, one, zero))
                _add_to(own[_LENGTHS], all_before)
                if less_bits(products, least) | less_bits(most, products):
                    _flush(own)


@inlined
def _add_to(lanes: Floats, terms: Any) -> None:
    store(lanes, 0, add(load(lanes, 0, 8), terms))


@kernel
def _flush(sums: Floats) -> None:
    for lane in range(8):
        sums[_LOGS, lane] += np.log(sums[_PRODUCTS, lane])
        sums[_PRODUCTS, lane] = 1
