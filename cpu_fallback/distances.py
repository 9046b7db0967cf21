"""The largest distance of an embedding.

Of two points that are far apart, one lies at least half as far from any centre. So only the few
points far from the series' mean are measured against all others.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import EUCLIDEAN, MAXIMUM, NORMS, extend, fence, narrowed
from sweep_jit import compiled, kernel
from sweep_jit.simd import get, load, maximum, minimum, repeat, store

Floats = NDArray[np.float64]
# The series' length, the dimensions, the delay and the norm.
Embedding = tuple[int, NDArray[np.int64], int, int]

_ROOM_FOR_ROUNDING = 1 + 1e-9


def largest_distance(
    batch: Sequence[NDArray[Any]], dimensions: Sequence[int], delay: int, norm: str
) -> Floats:
    largest = np.zeros((len(batch), len(dimensions)))
    dimension_array = np.array(dimensions, np.int64)
    for index, series in enumerate(batch):
        if len(series):
            embedding = (len(series), dimension_array, delay, NORMS[norm])
            diameters, bound = _diameters(series.astype(np.float64), embedding)
            x = narrowed(series, bound)
            largest[index] = _largest(x, embedding, diameters, fence(x.dtype))
    return largest


@compiled
def _diameters(series: Floats, embedding: Embedding) -> tuple[Floats, float]:
    """(dimension, point): the distance to the point's mirror image in the mean; −1 past the end.

    Also gives a bound on them all.
    """
    length, dimensions, delay, norm = embedding
    gaps, running = 2 * np.abs(series - series.mean()) * _ROOM_FOR_ROUNDING, np.zeros(length)
    if norm == EUCLIDEAN:
        gaps *= gaps
    diameters = np.full((len(dimensions), length), -1.0)
    for d in range(len(dimensions)):
        points = length - (dimensions[d] - 1) * delay
        for coordinate in range(dimensions[d - 1] if d else 0, dimensions[d]):
            terms = gaps[coordinate * delay :]
            for i in range(points):
                running[i] = max(running[i], terms[i]) if norm == MAXIMUM else running[i] + terms[i]
        for i in range(points):
            diameters[d, i] = running[i]
    return diameters, running.max()


@compiled
def _largest(
    x: NDArray[Any], embedding: Embedding, diameters: Floats, padding: NDArray[Any]
) -> Floats:
    lanes = np.zeros((len(diameters), 64), x.dtype)
    is_outlying = np.zeros(diameters.shape[1], np.bool_)
    for d, of_points in enumerate(diameters):
        _measure_from(of_points.argmax(), x, embedding, padding, lanes)
        reached = float(lanes[d].max())
        for point in range(len(of_points)):
            is_outlying[point] |= of_points[point] >= reached
    for outlier in np.flatnonzero(is_outlying):
        _measure_from(outlier, x, embedding, padding, lanes)
    return np.array([float(of_dimension.max()) for of_dimension in lanes])


@kernel
def _measure_from(
    point: int, x: NDArray[Any], embedding: Embedding, padding: NDArray[Any], largest: NDArray[Any]
) -> None:
    """Raise `largest` (dimension, lane) to this point's distances from all others."""
    length, dimensions, delay, norm = embedding
    for lane in range(0, length, 64):
        distance, offset = repeat(x, 0, 64), 0
        for d in range(len(dimensions)):
            end = get(dimensions, d) * delay
            points = length - end + delay
            if max(point, lane) >= points:
                break
            while offset < end:
                coordinate = repeat(x, get(x, point + offset), 64)
                distance = extend(distance, load(x, lane + offset, 64), coordinate, norm)
                offset += delay
            if points - lane < 64:
                distance = minimum(distance, load(padding, 128 - (points - lane), 64))
            store(largest, 64 * d, maximum(load(largest, 64 * d, 64), distance))
