"""Sorted lists of the nearest candidates so far. Each vector lane is one base point with its list.

A *stretch* holds the distances of some candidates, a vector for each.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep_jit import inlined, kernel
from sweep_jit.any_less import any_less
from sweep_jit.bits import pop_lowest_bit
from sweep_jit.emitting import HAS_AVX512
from sweep_jit.simd import (
    just_above,
    load,
    maximum,
    minimum,
    repeat,
    select_less,
    store,
)

LANES = 32 if HAS_AVX512 else 16  # one register of 16-bit distances
# The last entries of a list stay in registers. A shorter one begins with entries at distance 0,
# which nothing displaces.
HELD = 5


Entry = tuple[Any, Any]  # of the lists: a vector of distances, and one of indices

_SHARES = 16  # into which a stretch is dealt to bound its nearest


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
        (maximum(new, listed[0]), select_less(new, listed[0], listed[1], carried[1])),
    )


@inlined
def _sort_pair(a: Any, b: Any) -> tuple[Any, Any]:
    return minimum(a, b), maximum(a, b)


@kernel
def _bound(stretch: NDArray[Any], count: int, too_far: Any) -> Any:
    """At least `HELD` candidates are this near: the nearest of as many shares of the stretch.

    Near candidates often follow each other, so the shares are dealt in turn.
    """
    a = b = c = d = e = far = repeat(stretch, too_far, LANES)
    for share in range(_SHARES):
        nearest = far
        for i in range(share, count, _SHARES):
            nearest = minimum(nearest, load(stretch, i * LANES, LANES))
        a, nearest = _sort_pair(a, nearest)
        b, nearest = _sort_pair(b, nearest)
        c, nearest = _sort_pair(c, nearest)
        d, nearest = _sort_pair(d, nearest)
        e = minimum(e, nearest)
    return e


@inlined
def _passing(stretch: NDArray[Any], first: int, count: int, limit: Any) -> Any:
    """A bit for each of up to 64 candidates from `first`: whether it is below `limit` in any lane.

    That cannot be predicted, so it is found without branching.
    """
    passing = np.uint64(0)
    for start in range(0, count, 16):
        passing |= any_less(stretch, (first + start) * LANES, limit) << np.uint64(start)
    return passing & (~np.uint64(0) >> np.uint64(64 - count))


@kernel
def insert(
    stretch: NDArray[Any],
    count: int,
    start: int,
    lists: tuple[NDArray[Any], NDArray[Any]],
    too_far: Any,
) -> None:
    """Offer the candidates from `start` on, after all earlier ones.

    The stretch has room for a multiple of 16.
    """
    distances, indices = lists
    held = len(distances) - HELD
    a, b = _entry(distances, indices, held), _entry(distances, indices, held + 1)
    c, d = _entry(distances, indices, held + 2), _entry(distances, indices, held + 3)
    farthest = _entry(distances, indices, held + 4)
    limit = farthest[0]
    if start == 0 and held == 0:  # empty lists would take almost any candidate, only to lose it
        limit = minimum(limit, just_above(_bound(stretch, count, too_far)))
    for group in range(0, count, 64):
        passing = _passing(stretch, group, min(count - group, 64), limit)
        while passing:
            position, passing = pop_lowest_bit(passing)
            i = group + position
            new = load(stretch, i * LANES, LANES)
            carried = new, repeat(indices, start + i, LANES)
            for slot in range(held):
                listed, carried = _displace(new, carried, _entry(distances, indices, slot))
                _put_entry(distances, indices, slot, listed)
            a, carried = _displace(new, carried, a)
            b, carried = _displace(new, carried, b)
            c, carried = _displace(new, carried, c)
            d, carried = _displace(new, carried, d)
            farthest, carried = _displace(new, carried, farthest)
    for offset, entry in enumerate((a, b, c, d, farthest)):
        _put_entry(distances, indices, held + offset, entry)
