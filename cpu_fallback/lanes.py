"""Vector lanes: the narrowest exact type for a series, and distances in it."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sweep_jit import inlined, kernel
from sweep_jit.simd import add, gap, maximum, squared_gap

EUCLIDEAN, MAXIMUM, MANHATTAN = range(3)
NORMS = {"euclidean": EUCLIDEAN, "maximum": MAXIMUM, "manhattan": MANHATTAN}

# A type holds every whole number up to its bound, and a sum past the bound stays at or past it.
_EXACT_UP_TO: dict[type, int] = {np.uint8: 2**8 - 1, np.uint16: 255**2, np.float32: 2**24}
# Vector loads may reach this far past a series' end.
_PADDING = 128


def narrowed(series: NDArray[Any], bound: float) -> NDArray[Any]:
    """A padded copy, in the narrowest type that is exact up to distance `bound`."""
    copy: NDArray[Any] = np.zeros(len(series) + _PADDING, _lane_type(series, bound))
    copy[: len(series)] = series
    return copy


def _lane_type(series: NDArray[Any], bound: float) -> type:
    if series.dtype == np.int64:
        needed = max(bound, _highest(series))
        for candidate, exact in _EXACT_UP_TO.items():
            if needed <= exact:
                return candidate
    return np.float64


@kernel
def _highest(ticks: NDArray[np.int64]) -> int:
    """NumPy's call would take several times as long."""
    highest = 0
    for at in range(len(ticks)):
        highest = max(highest, ticks[at])
    return highest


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


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


@inlined
def extend(distance: Any, a: Any, b: Any, norm: int) -> Any:
    """Distances after one more coordinate, whose values are a and b."""
    if norm == EUCLIDEAN:
        return add(distance, squared_gap(a, b))
    if norm == MAXIMUM:
        return maximum(distance, gap(a, b))
    return add(distance, gap(a, b))
