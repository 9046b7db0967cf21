"""Finding the nearest neighbours of a *block* of base points, and their distances after some steps.

One pass over the candidates serves every dimension, and one list of neighbours serves every
evolution time: it is made for the longest, and each shorter one offers a few more candidates.
"""

import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import aligned_zeros, fence, narrowed
from cpu_fallback.neighbour_lists import HELD, LANES, insert
from sweep_jit import inlined, kernel
from sweep_jit.bits import pop_lowest_bit
from sweep_jit.simd import (
    add,
    get,
    less_bits,
    load,
    load_every,
    maximum,
    minimum,
    repeat,
    select_less,
    small_squared_gap,
    store,
)

Whole = NDArray[np.int64]
Lists = tuple[NDArray[Any], NDArray[Any]]  # distances and indices, as (rank, lane)

# What a block has of each neighbour. Where there is none, the index is too far and the others 0.
INDEX, BEFORE, AFTER = range(3)

# So many candidates' distances stay in the first cache from one dimension to the next.
_CANDIDATES = 2**14 // LANES
_TIMES = 4  # steps whose evolved distances are found at once


class Search(NamedTuple):
    x: NDArray[Any]  # `narrowed`
    length: int
    dimensions: Whole
    delay: int
    times: Whole
    padding: NDArray[Any]  # the `fence` of its type


class Scratch(NamedTuple):
    lists: NDArray[Any]  # (distances and indices, dimension, rank, lane)
    stretch: NDArray[Any]
    evolved: NDArray[Any]


def set_up(
    series: NDArray[Any], largest: float, dimensions: Whole, delay: int, times: Whole, count: int
) -> tuple[Search, Scratch, NDArray[Any]]:
    """Also gives room for a block: (dimension, time, rank, `INDEX` to `AFTER`, lane)."""
    # The lists hold indices in the lanes' own type, and need a value above every distance.
    x = narrowed(series, max(largest + 1, len(series) + LANES, 256))
    search = Search(x, len(series), dimensions, delay, times, fence(x.dtype))
    return search, *_room(threading.get_ident(), x.dtype, len(dimensions), len(times), count)


@lru_cache(maxsize=8)
def _room(
    thread: int, lane_type: np.dtype[Any], dimensions: int, times: int, count: int
) -> tuple[Scratch, NDArray[Any]]:
    """Each thread uses its own again, and so finds it in the cache."""
    scratch = Scratch(
        lists=aligned_zeros((2, dimensions, max(count, HELD), LANES), lane_type),
        stretch=aligned_zeros(_CANDIDATES * LANES, lane_type),
        evolved=aligned_zeros((count + HELD) * LANES * _TIMES, lane_type),
    )
    return scratch, aligned_zeros((dimensions, times, count, 3, LANES), lane_type)


@inlined
def base_count(search: Search, d: int, t: int) -> int:
    """Of the points that can be evolved, at these positions among the dimensions and times."""
    return int(search.length - (search.dimensions[d] - 1) * search.delay - search.times[t])


@kernel
def find_block(first: int, search: Search, scratch: Scratch, block: NDArray[Any]) -> None:
    """For the bases from `first`. Where `base_count` leaves none, the block stays as it was."""
    x, _, dimensions, delay, _, padding = search
    distances, indices, stretch = scratch.lists[0], scratch.lists[1], scratch.stretch
    depth, wanted = distances.shape[1], block.shape[2]
    for d in range(len(dimensions)):
        for rank in range(depth - wanted, depth):
            store(distances[d], rank * LANES, load(padding, 64, LANES))
            store(indices[d], rank * LANES, load(padding, 0, LANES))
    for start in range(0, base_count(search, 0, -1), _CANDIDATES):
        for d in range(len(dimensions)):
            window = (dimensions[d] - 1) * delay
            count = min(_CANDIDATES, base_count(search, d, -1) - start)
            if count <= 0 or first >= base_count(search, d, 0):
                break
            offsets = (dimensions[d - 1] * delay if d else 0, window + 1, delay)
            _extend_stretch(stretch, count, x, first, start, offsets)
            _exclude(stretch, count, first - start, window, padding)
            insert(stretch, count, start, (distances[d], indices[d]), padding[64])
    for d in range(len(dimensions)):
        _follow(first, d, search, scratch, block[d])


@kernel
def _follow(first: int, d: int, search: Search, scratch: Scratch, block: NDArray[Any]) -> None:
    """Fill one dimension's part of the block, for the longest time first."""
    x, _, dimensions, delay, times, padding = search
    stretch, evolved = scratch.stretch, scratch.evolved
    lists = scratch.lists[0, d], scratch.lists[1, d]
    window, unused = (dimensions[d] - 1) * delay, len(lists[0]) - block.shape[1]
    wanted = lists[0][unused:], lists[1][unused:]
    offered = max(base_count(search, d, -1), 0)
    first_step = times[-1] + 1  # `evolved` is for this step and the next few
    for t in range(len(times) - 1, -1, -1):
        usable = base_count(search, d, t)
        if first >= usable:
            continue
        first_new = offered
        while offered < usable:
            count = min(usable - offered, _CANDIDATES)
            _extend_stretch(stretch, count, x, first, offered, (0, window + 1, delay))
            _exclude(stretch, count, first - offered, window, padding)
            insert(stretch, count, offered, lists, padding[64])
            offered += count
        lanes = np.uint64((1 << min(LANES, base_count(search, d, 0) - first)) - 1)
        if times[t] < first_step:
            first_step = max(times[t] - _TIMES + 1, 0)
        else:
            lanes &= _lanes_with_new(wanted[1], first_new)
        _evolve(x, first, lanes, wanted[1], (first_step, window, delay), evolved)
        bases = min(LANES, usable - first)
        _write(wanted, evolved[times[t] - first_step :], bases, padding, block[t])


@inlined
def _lanes_with_new(indices: NDArray[Any], first_new: int) -> Any:
    """A bit for each lane whose list has a candidate from `first_new` on."""
    latest = load(indices, 0, LANES)
    for rank in range(1, len(indices)):
        latest = maximum(latest, load(indices, rank * LANES, LANES))
    return ~less_bits(latest, repeat(indices, first_new, LANES))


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
    lanes: Any,
    indices: NDArray[Any],
    steps: tuple[int, int, int],
    evolved: NDArray[Any],
) -> None:
    """Fill `evolved` (rank, lane, step) in some `lanes`. Five ranks share the loads of a base."""
    first_step, window, delay = steps
    last = len(indices) - 1
    for rank in range(0, len(indices), 5):
        left = lanes
        while left:
            lane, left = pop_lowest_bit(left)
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
    lists: Lists, evolved: NDArray[Any], bases: int, padding: NDArray[Any], block: NDArray[Any]
) -> None:
    """Fill `block` (rank, kind, lane). `evolved` starts at the step that is wanted."""
    distances, indices = lists
    too_far, zero = load(padding, 64, LANES), load(padding, 0, LANES)
    past_the_bases = load(padding, 64 - bases, LANES)
    for rank in range(len(block)):
        index = load(indices, rank * LANES, LANES)
        near = maximum(load(distances, rank * LANES, LANES), past_the_bases)
        later = load_every(evolved, rank * LANES * _TIMES, _TIMES, LANES)
        store(block[rank, INDEX], 0, select_less(near, too_far, index, too_far))
        store(block[rank, BEFORE], 0, select_less(near, too_far, near, zero))
        store(block[rank, AFTER], 0, select_less(near, too_far, later, zero))
