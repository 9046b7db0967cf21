"""Nearest neighbours, and their distances after some steps.

Each vector lane is one base point with a sorted list of its nearest candidates so far. One pass
over the candidates serves every dimension, and one list serves every evolution time: it is
longer by the number of points that a longer time can rule out.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.distances import largest_distance
from cpu_fallback.lanes import aligned_zeros, narrowed
from cpu_fallback.simd import (
    add,
    gap,
    get,
    kernel,
    less_bits,
    load,
    maximum,
    minimum,
    put,
    repeat,
    select_less,
    squared_gap,
    store,
)

Floats = NDArray[np.float64]
Whole = NDArray[np.int64]

LANES = 32


def evolved_neighbours(
    batch: Sequence[NDArray[Any]],
    dimensions: Sequence[int],
    delay: int,
    evolutions: Sequence[int],
    count: int,
) -> tuple[NDArray[np.int32], Floats, Floats, Floats]:
    shape = (len(batch), len(dimensions), len(evolutions), count, 1 + max(map(len, batch)))
    indices, before, after = np.full(shape, -1, np.int32), np.zeros(shape), np.zeros(shape)
    largest = largest_distance(batch, dimensions, delay, "euclidean")
    dimension_array, times = np.array(dimensions, np.int64), np.array(evolutions, np.int64)
    for index, series in enumerate(batch):
        # Floats at least: the lists need infinity, and hold indices in the same type.
        x = narrowed(series, max(largest[index].max() + 1, 2**16))
        depth = max(1, min(count + evolutions[-1] - evolutions[0], len(series)))
        lists = aligned_zeros(2 * len(dimensions) * depth * LANES, x.dtype)
        _search(
            (x, len(series), dimension_array, delay),
            times,
            lists.reshape(2, len(dimensions), depth, LANES),
            (indices[index], before[index], after[index]),
        )
    return indices, before, after, largest


@kernel
def _search(
    embedding: tuple[NDArray[Any], int, Whole, int],
    times: Whole,
    lists: NDArray[Any],
    results: tuple[NDArray[np.int32], Floats, Floats],
) -> None:
    x, length, dimensions, delay = embedding
    most_points = length - (dimensions[0] - 1) * delay - times[0]
    lane_numbers = np.arange(LANES).astype(x.dtype)
    for first in range(0, most_points, LANES):
        lists[0] = np.inf
        _fill_lists(embedding, times[0], first, lane_numbers, lists[0], lists[1])
        _evolve(embedding, times, first, lists[0], lists[1], results)


@kernel
def _fill_lists(
    embedding: tuple[NDArray[Any], int, Whole, int],
    tail: int,
    first: int,
    lane_numbers: NDArray[Any],
    distances: NDArray[Any],
    indices: NDArray[Any],
) -> None:
    """The nearest candidates of the points from `first`, leaving out the last `tail` points."""
    x, length, dimensions, delay = embedding
    depth = distances.shape[1]
    bases = add(load(lane_numbers, 0, LANES), repeat(x, first, LANES))
    too_far = repeat(x, np.inf, LANES)
    for candidate in range(length - (dimensions[0] - 1) * delay - tail):
        distance = repeat(x, 0, LANES)
        offset = 0
        for d in range(len(dimensions)):
            window = (get(dimensions, d) - 1) * delay
            if max(candidate, first) >= length - window - tail:
                break
            while offset <= window:
                own = repeat(x, get(x, candidate + offset), LANES)
                distance = add(distance, squared_gap(load(x, first + offset, LANES), own))
                offset += delay
            new = distance
            if first - window <= candidate < first + LANES + window:
                apart = gap(bases, repeat(x, candidate, LANES))
                new = select_less(repeat(x, window, LANES), apart, distance, too_far)
            at = ((d + 1) * depth - 1) * LANES
            later = load(distances, at, LANES)
            if not less_bits(new, later):
                continue
            # Insert from the far end. Candidates come in order, so a tie stays behind.
            new_index, later_index = repeat(x, candidate, LANES), load(indices, at, LANES)
            for _ in range(depth - 1):
                earlier = load(distances, at - LANES, LANES)
                earlier_index = load(indices, at - LANES, LANES)
                entering = select_less(new, earlier, earlier_index, new_index)
                store(indices, at, select_less(new, later, entering, later_index))
                store(distances, at, minimum(later, maximum(earlier, new)))
                later, later_index = earlier, earlier_index
                at -= LANES
            store(indices, at, select_less(new, later, new_index, later_index))
            store(distances, at, minimum(later, new))


@kernel
def _evolve(
    embedding: tuple[NDArray[Any], int, Whole, int],
    times: Whole,
    first: int,
    distances: NDArray[Any],
    indices: NDArray[Any],
    results: tuple[NDArray[np.int32], Floats, Floats],
) -> None:
    """For each time, write the first listed neighbours that can be evolved that far."""
    x, length, dimensions, delay = embedding
    chosen, before, after = results
    depth, count, width = distances.shape[1], chosen.shape[2], chosen.shape[3]
    nearby = np.empty(8, x.dtype)
    found = np.empty(len(times), np.int64)
    for d in range(len(dimensions)):
        window = (dimensions[d] - 1) * delay
        points = length - window
        for base in range(first, min(first + LANES, points - times[0])):
            found[:] = 0
            for rank in range(depth):
                listed = (d * depth + rank) * LANES + base - first
                if get(distances, listed) == np.inf or get(found, len(times) - 1) == count:
                    break
                neighbour = np.int64(get(indices, listed))
                loaded = -8  # `nearby` holds the distances after eight times from this one
                for t in range(len(times)):
                    time = get(times, t)
                    if max(base, neighbour) + time >= points:
                        break
                    if get(found, t) == count:
                        continue
                    if time >= loaded + 8:
                        loaded = time
                        distance = repeat(x, 0, 8)
                        offset = time
                        while offset <= time + window:
                            own, other = load(x, base + offset, 8), load(x, neighbour + offset, 8)
                            distance = add(distance, squared_gap(own, other))
                            offset += delay
                        store(nearby, 0, distance)
                    at = ((d * len(times) + t) * count + get(found, t)) * width + base
                    put(chosen, at, neighbour)
                    put(before, at, get(distances, listed))
                    put(after, at, get(nearby, time - loaded))
                    put(found, t, get(found, t) + 1)
