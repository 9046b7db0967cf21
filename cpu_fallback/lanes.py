"""Vector lanes: the narrowest exact type for a series, and distances in it."""

import ctypes
from functools import cache
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sweep_jit import inlined
from sweep_jit.simd import add, gap, maximum, squared_gap

EUCLIDEAN, MAXIMUM, MANHATTAN = range(3)
NORMS = {"euclidean": EUCLIDEAN, "maximum": MAXIMUM, "manhattan": MANHATTAN}

# A type holds every whole number up to its bound, and a sum past the bound stays at or past it.
_EXACT_UP_TO: dict[type, int] = {np.uint8: 2**8 - 1, np.uint16: 255**2, np.float32: 2**24}
# Vector loads may reach this far past a series' end.
_PADDING = 128


def lane_type_for(series: NDArray[Any], bound: float) -> type:
    """The narrowest that is exact up to distance `bound`."""
    if series.dtype == np.int64:
        needed = max(bound, series.max(initial=0))
        for candidate, exact in _EXACT_UP_TO.items():
            if needed <= exact:
                return candidate
    return np.float64


def narrowed(series: NDArray[Any], bound: float) -> NDArray[Any]:
    """A `padded` copy in the series' own `lane_type_for` that distance."""
    return padded(series, lane_type_for(series, bound))


def padded(series: NDArray[Any], lane_type: DTypeLike) -> NDArray[Any]:
    copy = aligned_zeros(len(series) + _PADDING, lane_type)
    copy[: len(series)] = series
    return copy


def distance_bound(series: NDArray[Any], dimension: int, norm: str) -> float:
    """No two points of a series are further apart than this."""
    span = float(series.max() - series.min()) if len(series) else 0.0
    return {"euclidean": dimension * span * span, "maximum": span}.get(norm, dimension * span)


@cache
def fence(lane_type: np.dtype[Any]) -> NDArray[Any]:
    """64 zeros, 64 lanes that are too far to recur, and 64 zeros: a load from it masks lanes."""
    lanes = np.zeros(192, lane_type)
    lanes[64:128] = np.inf if lane_type.kind == "f" else np.iinfo(lane_type).max
    return lanes


def aligned_zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line."""
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64
    return raw[start : start + size].view(dtype)


def in_one_block(shape: tuple[int, ...], *dtypes: DTypeLike) -> list[NDArray[Any]]:
    """Unfilled arrays. Apart, glibc would return them and fault them in anew."""
    sizes = (prod(shape) * np.dtype(dtype).itemsize for dtype in dtypes)
    ends = list(accumulate(size + -size % 8 for size in sizes))
    block = np.empty(ends[-1], np.uint8)
    return [
        np.ndarray(shape, dtype, block, start)
        for dtype, start in zip(dtypes, [0, *ends], strict=False)
    ]


@inlined
def extend(distance: Any, a: Any, b: Any, norm: int) -> Any:
    """Distances after one more coordinate, whose values are a and b."""
    if norm == EUCLIDEAN:
        return add(distance, squared_gap(a, b))
    if norm == MAXIMUM:
        return maximum(distance, gap(a, b))
    return add(distance, gap(a, b))
