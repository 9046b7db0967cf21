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
from cpu_fallback.lanes import aligned_zeros, fence, in_one_block, narrowed
from sweep_jit import inlined, kernel
from sweep_jit.bits import pop_lowest_bit
from sweep_jit.emitting import HAS_AVX512
from sweep_jit.simd import (
    add,
    converted,
    get,
    less_bits,
    load,
    load_every,
    maximum,
    minimum,
    put,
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
Entry = tuple[Any, Any]  # of the lists: a vector of distances, and one of indices

LANES = 32 if HAS_AVX512 else 16  # one register of 16-bit distances
_CANDIDATES = 256  # whose distances stay in the first cache from one dimension to the next
_GROUP = 32  # candidates that are screened against the same lists
_TIMES = 4
_HELD = 7


def evolved_neighbours(
    batch: Sequence[NDArray[Any]],
    dimensions: Sequence[int],
    delay: int,
    evolutions: Sequence[int],
    count: int,
) -> tuple[NDArray[np.int32], Floats, Floats, Floats]:
    shape = (len(batch), len(dimensions), len(evolutions), count, 1 + max(map(len, batch)))
    before, after, indices = in_one_block(shape, np.float64, np.float64, np.int32)
    largest = largest_distance(batch, dimensions, delay, "euclidean")
    dimension_array, times = np.array(dimensions, np.int64), np.array(evolutions, np.int64)
    for index, series in enumerate(batch):
        # The lists hold indices in the lanes' own type, and need a value above every distance.
        x = narrowed(series, max(largest[index].max() + 1, len(series) + LANES, 256))
        depth = count + min(evolutions[-1] - evolutions[0], len(series))
        lists = aligned_zeros(2 * len(dimensions) * max(depth, _HELD) * LANES, x.dtype)
        stretch = aligned_zeros(_CANDIDATES * LANES, x.dtype)
        evolved = np.empty((count + 1) * LANES * _TIMES, x.dtype)
        _search(
            (x, len(series), dimension_array, delay, fence(x.dtype)),
            times,
            depth,
            lists.reshape(2, len(dimensions), -1, LANES),
            (stretch, np.empty(_GROUP + 1, np.int64), evolved),
            (indices[index], before[index], after[index]),
        )
    return indices, before, after, largest


@kernel
def _search(
    embedding: Embedding,
    times: Whole,
    depth: int,
    lists: NDArray[Any],
    scratch: tuple[NDArray[Any], Whole, NDArray[Any]],
    results: tuple[NDArray[np.int32], Floats, Floats],
) -> None:
    x, length, dimensions, delay, padding = embedding
    distances, indices = lists[0], lists[1]
    # A short list begins with entries at distance 0, which nothing displaces.
    in_use = slice(lists.shape[2] - depth, None)
    stretch, passing, evolved = scratch
    usable = length - times[0]
    for d, t in np.ndindex(len(dimensions), len(times)):
        rest = slice(max(0, length - (dimensions[d] - 1) * delay - times[t]), None)
        results[0][d, t, :, rest], results[1][d, t, :, rest], results[2][d, t, :, rest] = -1, 0, 0
    for first in range(0, usable - (dimensions[0] - 1) * delay, LANES):
        distances[:, in_use] = padding[64]
        for start in range(0, usable - (dimensions[0] - 1) * delay, _CANDIDATES):
            for d in range(len(dimensions)):
                window = (dimensions[d] - 1) * delay
                if max(first, start) + window >= usable:
                    break
                count = min(_CANDIDATES, usable - window - start)
                offsets = (dimensions[d - 1] * delay if d else 0, window + 1, delay)
                _extend_stretch(stretch, count, x, first, start, offsets)
                _exclude(stretch, count, first - start, window, padding)
                _insert(stretch, count, start, distances[d], indices[d], passing)
        for d in range(len(dimensions)):
            _evolve(
                embedding,
                d,
                times,
                first,
                distances[d][in_use],
                indices[d][in_use],
                evolved,
                results,
            )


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
def _entry(distances: NDArray[Any], indices: NDArray[Any], slot: int) -> Entry:
    return load(distances, slot * LANES, LANES), load(indices, slot * LANES, LANES)


@inlined
def _put_entry(distances: NDArray[Any], indices: NDArray[Any], slot: int, entry: Entry) -> None:
    store(distances, slot * LANES, entry[0])
    store(indices, slot * LANES, entry[1])


@inlined
def _displace(new: Any, carried: Entry, listed: Entry) -> tuple[Entry, Entry]:
    """One step of an insertion from the near end: what is listed now, and what is carried on.

    Candidates come in order, so a tie stays behind.
    """
    return (
        (minimum(carried[0], listed[0]), select_less(new, listed[0], carried[1], listed[1])),
        (maximum(carried[0], listed[0]), select_less(new, listed[0], listed[1], carried[1])),
    )


@kernel
def _insert(
    stretch: NDArray[Any],
    count: int,
    start: int,
    distances: NDArray[Any],
    indices: NDArray[Any],
    passing: Whole,
) -> None:
    """The last `_HELD` entries of the lists stay in registers."""
    held = len(distances) - _HELD
    a, b = _entry(distances, indices, held), _entry(distances, indices, held + 1)
    c, d = _entry(distances, indices, held + 2), _entry(distances, indices, held + 3)
    e, f = _entry(distances, indices, held + 4), _entry(distances, indices, held + 5)
    farthest = _entry(distances, indices, held + 6)
    for group in range(0, count, _GROUP):
        # Whether a candidate enters any list cannot be predicted, so find out without branching.
        found = 0
        for i in range(group, min(group + _GROUP, count)):
            put(passing, found, i)
            found += less_bits(load(stretch, i * LANES, LANES), farthest[0]) != 0
        for position in range(found):
            i = get(passing, position)
            new = load(stretch, i * LANES, LANES)
            carried = new, repeat(indices, start + i, LANES)
            for slot in range(held):
                listed, carried = _displace(new, carried, _entry(distances, indices, slot))
                _put_entry(distances, indices, slot, listed)
            a, carried = _displace(new, carried, a)
            b, carried = _displace(new, carried, b)
            c, carried = _displace(new, carried, c)
            d, carried = _displace(new, carried, d)
            e, carried = _displace(new, carried, e)
            f, carried = _displace(new, carried, f)
            farthest, carried = _displace(new, carried, farthest)
    for offset, entry in enumerate((a, b, c, d, e, f, farthest)):
        _put_entry(distances, indices, held + offset, entry)


@kernel
def _evolve(
    embedding: Embedding,
    d: int,
    times: Whole,
    first: int,
    distances: NDArray[Any],
    indices: NDArray[Any],
    evolved: NDArray[Any],
    results: tuple[NDArray[np.int32], Floats, Floats],
) -> None:
    """For each time, write the first listed neighbours that can be evolved that far."""
    x, length, dimensions, delay, padding = embedding
    chosen, before, after = results
    count, window, too_far = chosen.shape[2], (dimensions[d] - 1) * delay, padding[64]
    limit, zero, none = repeat(x, too_far, LANES), repeat(x, 0, LANES), repeat(chosen, -1, LANES)
    loaded = -_TIMES  # `evolved` holds the distances after this many steps and the next few
    for t in range(len(times)):
        usable = length - window - times[t]
        lanes = min(LANES, usable - first)
        if lanes <= 0:
            break
        stale = np.uint64(0)  # the lanes whose entries in `evolved` are, from this rank on
        if times[t] >= loaded + _TIMES:
            loaded, stale = times[t], ~stale
        for rank in range(count):
            stale |= _drop_beyond(usable, distances, indices, rank, too_far)
            ranked, neighbours = distances[rank], indices[rank]
            left = stale & less_bits(load(ranked, 0, LANES), limit)
            left &= ~(~np.uint64(0) << np.uint64(lanes))
            while left:
                lane, left = pop_lowest_bit(left)
                distance, at = repeat(x, 0, _TIMES), first + lane + loaded
                end, apart = at + window, np.int64(get(neighbours, lane)) - first - lane
                while at <= end:
                    term = small_squared_gap(load(x, at, _TIMES), load(x, at + apart, _TIMES))
                    distance, at = add(distance, term), at + delay
                store(evolved, (rank * LANES + lane) * _TIMES, distance)
            at = ((d * len(times) + t) * count + rank) * chosen.shape[3] + first
            step = rank * LANES * _TIMES + times[t] - loaded
            near, later = load(ranked, 0, LANES), load_every(evolved, step, _TIMES, LANES)
            found = converted(chosen, load(neighbours, 0, LANES))
            store_first(chosen, at, select_less(near, limit, found, none), lanes)
            store_first(before, at, converted(before, select_less(near, limit, near, zero)), lanes)
            store_first(after, at, converted(after, select_less(near, limit, later, zero)), lanes)


@kernel
def _drop_beyond(
    usable: int, distances: NDArray[Any], indices: NDArray[Any], rank: int, too_far: Any
) -> np.uint64:
    """Where the entry of this rank is no longer usable, move the next up. Gives those lanes."""
    dropped = less_bits(repeat(indices, usable - 1, LANES), load(indices, rank * LANES, LANES))
    left = dropped
    while left:
        lane, left = pop_lowest_bit(left)
        while indices[rank, lane] >= usable:
            for slot in range(rank, len(distances) - 1):
                distances[slot, lane] = distances[slot + 1, lane]
                indices[slot, lane] = indices[slot + 1, lane]
            distances[-1, lane], indices[-1, lane] = too_far, 0
    return dropped
