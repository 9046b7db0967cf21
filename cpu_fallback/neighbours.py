"""Nearest neighbours, and their distances after some steps.

One pass over the candidates serves every dimension, and one list of neighbours serves every
evolution time: it is made for the longest, and each shorter one offers a few more candidates.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.distances import largest_distance
from cpu_fallback.lanes import aligned_zeros, fence, in_one_block, lane_type_for, padded
from cpu_fallback.neighbour_lists import HELD, LANES, insert
from sweep_jit import inlined, kernel
from sweep_jit.simd import (
    add,
    converted,
    get,
    load,
    load_every,
    maximum,
    minimum,
    repeat,
    select_less,
    small_squared_gap,
    store,
    store_first,
)

Floats = NDArray[np.float64]
Whole = NDArray[np.int64]

# The series, its length, the dimensions, the delay, and the `fence` of its type.
Embedding = tuple[NDArray[Any], int, Whole, int, NDArray[Any]]
Lists = tuple[NDArray[Any], NDArray[Any]]  # distances and indices, as (rank, lane)
Results = tuple[NDArray[np.int32], NDArray[Any], NDArray[Any]]
Scratch = tuple[NDArray[Any], NDArray[Any]]  # stretch, evolved

# So many candidates' distances stay in the first cache from one dimension to the next.
_CANDIDATES = 2**14 // LANES
_TIMES = 4  # steps whose evolved distances are found at once


def evolved_neighbours(
    batch: Sequence[NDArray[Any]],
    dimensions: Sequence[int],
    delay: int,
    evolutions: Sequence[int],
    count: int,
) -> tuple[NDArray[np.int32], NDArray[Any], NDArray[Any], Floats]:
    """The distances stay in the lanes' type: as float64 they would overflow the second cache."""
    largest, longest = largest_distance(batch, dimensions, delay, "euclidean"), max(map(len, batch))
    # The lists hold indices in the lanes' own type, and need a value above every distance.
    bound = max(largest.max() + 1, longest + LANES, 256)
    lane_type = np.result_type(*{lane_type_for(series, bound) for series in batch})
    shape = (len(batch), len(dimensions), len(evolutions), count, 1 + longest)
    indices, before, after = in_one_block(shape, np.int32, lane_type, lane_type)
    dimension_array, times = np.array(dimensions, np.int64), np.array(evolutions, np.int64)
    depth = max(count, HELD)
    lists = aligned_zeros(2 * len(dimensions) * depth * LANES, lane_type)
    stretch = aligned_zeros(min(_CANDIDATES, longest + 16) * LANES, lane_type)
    evolved = np.empty((count + HELD) * LANES * _TIMES, lane_type)
    for index, series in enumerate(batch):
        _search(
            (padded(series, lane_type), len(series), dimension_array, delay, fence(lane_type)),
            times,
            lists.reshape(2, len(dimensions), depth, LANES),
            (stretch, evolved),
            (indices[index], before[index], after[index]),
        )
    return indices, before, after, largest


@kernel
def _search(
    embedding: Embedding,
    times: Whole,
    lists: NDArray[Any],
    scratch: Scratch,
    results: Results,
) -> None:
    x, length, dimensions, delay, padding = embedding
    distances, indices = lists[0], lists[1]
    stretch, _ = scratch
    depth, wanted = lists.shape[2], results[0].shape[2]
    for d, t in np.ndindex(len(dimensions), len(times)):
        rest = slice(max(0, length - (dimensions[d] - 1) * delay - times[t]), None)
        results[0][d, t, :, rest], results[1][d, t, :, rest], results[2][d, t, :, rest] = -1, 0, 0
    for first in range(0, length - times[0] - (dimensions[0] - 1) * delay, LANES):
        for d in range(len(dimensions)):
            for rank in range(depth - wanted, depth):
                store(distances[d], rank * LANES, load(padding, 64, LANES))
                store(indices[d], rank * LANES, load(padding, 0, LANES))
        for start in range(0, length - times[-1] - (dimensions[0] - 1) * delay, _CANDIDATES):
            for d in range(len(dimensions)):
                window = (dimensions[d] - 1) * delay
                count = min(_CANDIDATES, length - times[-1] - window - start)
                if count <= 0 or first + window + times[0] >= length:
                    break
                offsets = (dimensions[d - 1] * delay if d else 0, window + 1, delay)
                _extend_stretch(stretch, count, x, first, start, offsets)
                _exclude(stretch, count, first - start, window, padding)
                insert(stretch, count, start, (distances[d], indices[d]), padding[64])
        for d in range(len(dimensions)):
            _follow(embedding, d, times, first, (distances[d], indices[d]), scratch, results)


@kernel
def _follow(
    embedding: Embedding,
    d: int,
    times: Whole,
    first: int,
    lists: Lists,
    scratch: Scratch,
    results: Results,
) -> None:
    """Write the results of the bases from `first`, for the longest time first."""
    x, length, dimensions, delay, padding = embedding
    stretch, evolved = scratch
    window, unused = (dimensions[d] - 1) * delay, len(lists[0]) - results[0].shape[2]
    wanted = lists[0][unused:], lists[1][unused:]
    offered = max(length - window - times[-1], 0)
    first_step = times[-1] + 1  # `evolved` is for this step and the next few
    for t in range(len(times) - 1, -1, -1):
        usable = length - window - times[t]
        if first >= usable:
            continue
        has_changed = False
        while offered < usable:
            count = min(usable - offered, _CANDIDATES)
            _extend_stretch(stretch, count, x, first, offered, (0, window + 1, delay))
            _exclude(stretch, count, first - offered, window, padding)
            has_changed |= insert(stretch, count, offered, lists, padding[64])
            offered += count
        if has_changed or times[t] < first_step:
            first_step = max(times[t] - _TIMES + 1, 0)
            bases = min(LANES, length - window - times[0] - first)
            _evolve(x, first, bases, wanted[1], (first_step, window, delay), evolved)
        place = d, t, first, min(LANES, usable - first)
        _write(wanted, evolved[times[t] - first_step :], padding[64], place, results)


@kernel
def _extend_stretch(
    stretch: NDArray[Any],
    count: int,
    x: NDArray[Any],
    first: int,
    start: int,
    offsets: tuple[int, int, int],
) -> None:
    """Add coordinates to the distances of the bases from `first` and candidates from `start`."""
    for offset in range(*offsets):
        bases = load(x, first + offset, LANES)
        for i in range(count):
            term = small_squared_gap(bases, repeat(x, get(x, start + offset + i), LANES))
            store(
                stretch, i * LANES, add(load(stretch, i * LANES, LANES), term) if offset else term
            )


@kernel
def _exclude(
    stretch: NDArray[Any], count: int, first: int, window: int, padding: NDArray[Any]
) -> None:
    """The window only widens with the dimension, so what is excluded may stay too far."""
    for i in range(max(0, first - window), min(count, first + LANES + window)):
        low, high = max(0, i - first - window), min(LANES, i - first + window + 1)
        near = minimum(load(padding, 64 - low, LANES), load(padding, 128 - high, LANES))
        store(stretch, i * LANES, maximum(load(stretch, i * LANES, LANES), near))


@inlined
def _add_term(distance: Any, base: Any, x: NDArray[Any], at: int) -> Any:
    return add(distance, small_squared_gap(base, load(x, at, _TIMES)))


@kernel
def _evolve(
    x: NDArray[Any],
    first: int,
    bases: int,
    indices: NDArray[Any],
    steps: tuple[int, int, int],
    evolved: NDArray[Any],
) -> None:
    """Fill `evolved` (rank, lane, step). Five ranks at a time share the loads of their base."""
    first_step, window, delay = steps
    last = len(indices) - 1
    for rank in range(0, len(indices), 5):
        for lane in range(bases):
            i = np.int64(get(indices, rank * LANES + lane))
            j = np.int64(get(indices, min(rank + 1, last) * LANES + lane))
            k = np.int64(get(indices, min(rank + 2, last) * LANES + lane))
            m = np.int64(get(indices, min(rank + 3, last) * LANES + lane))
            n = np.int64(get(indices, min(rank + 4, last) * LANES + lane))
            a = b = c = d = e = repeat(x, 0, _TIMES)
            offset = first_step
            while offset <= first_step + window:
                base = load(x, first + lane + offset, _TIMES)
                a, b = _add_term(a, base, x, i + offset), _add_term(b, base, x, j + offset)
                c, d = _add_term(c, base, x, k + offset), _add_term(d, base, x, m + offset)
                e = _add_term(e, base, x, n + offset)
                offset += delay
            for later, distance in enumerate((a, b, c, d, e)):
                store(evolved, ((rank + later) * LANES + lane) * _TIMES, distance)


@kernel
def _write(
    lists: Lists,
    evolved: NDArray[Any],
    too_far: Any,
    place: tuple[int, int, int, int],
    results: Results,
) -> None:
    """`evolved` starts at the step that is wanted."""
    (distances, indices), (chosen, before, after), (d, t, first, lanes) = lists, results, place
    _, times, count, width = chosen.shape
    limit, zero = repeat(distances, too_far, LANES), repeat(distances, 0, LANES)
    for rank in range(count):
        at = ((d * times + t) * count + rank) * width + first
        near = load(distances, rank * LANES, LANES)
        later = load_every(evolved, rank * LANES * _TIMES, _TIMES, LANES)
        found, none = (
            converted(chosen, load(indices, rank * LANES, LANES)),
            repeat(chosen, -1, LANES),
        )
        store_first(chosen, at, select_less(near, limit, found, none), lanes)
        store_first(before, at, select_less(near, limit, near, zero), lanes)
        store_first(after, at, select_less(near, limit, later, zero), lanes)
