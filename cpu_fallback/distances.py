"""The largest distance of an embedding, and the recurrence matrix itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import NORMS, distance_bound, exact_up_to, extend, fence, narrowed
from sweep_jit import kernel
from sweep_jit.simd import get, load, maximum, minimum, repeat, select_less, store


def largest_distance(
    batch: Sequence[NDArray[Any]], dimensions: Sequence[int], delay: int, norm: str
) -> NDArray[np.float64]:
    largest = np.zeros((len(batch), len(dimensions)))
    embedding = (np.array(dimensions, np.int64), delay, NORMS[norm])
    for index, series in enumerate(batch):
        # Most embeddings are far below the worst case, so try narrow lanes and check.
        worst = distance_bound(series, dimensions[-1], norm)
        for bound in (worst / 8, worst):
            x = narrowed(series, bound)
            lanes = np.zeros((len(dimensions), 64), x.dtype)
            _largest(x, len(series), *embedding, fence(x.dtype), lanes)
            largest[index] = lanes.max(axis=1)
            if largest[index].max() < exact_up_to(x):
                break
    return largest


def recurrence_matrix(
    series: NDArray[Any], dimension: int, delay: int, norm: str, limit: float
) -> NDArray[np.bool_]:
    points = len(series) - (dimension - 1) * delay
    matrix = np.empty((points, points + -points % 64), np.uint8)
    _fill_matrix(narrowed(series, np.inf), dimension, delay, NORMS[norm], float(limit), matrix)
    return matrix[:, :points].view(np.bool_)


@kernel
def _largest(
    x: NDArray[Any],
    length: int,
    dimensions: NDArray[np.int64],
    delay: int,
    norm: int,
    padding: NDArray[Any],
    largest: NDArray[Any],
) -> None:
    most_points = length - (dimensions[0] - 1) * delay
    for lag in range(1, most_points):
        for lane in range(0, most_points - lag, 64):
            distance = repeat(x, 0, 64)
            offset = 0
            for d in range(len(dimensions)):
                end = get(dimensions, d) * delay
                valid = length - end + delay - lag - lane
                if valid <= 0:
                    break
                while offset < end:
                    at = lane + offset
                    distance = extend(distance, load(x, at, 64), load(x, at + lag, 64), norm)
                    offset += delay
                if valid < 64:
                    distance = minimum(distance, load(padding, 128 - valid, 64))
                store(largest, 64 * d, maximum(load(largest, 64 * d, 64), distance))


@kernel
def _fill_matrix(
    x: NDArray[Any], dimension: int, delay: int, norm: int, limit: float, matrix: NDArray[np.uint8]
) -> None:
    limits, yes, no = repeat(x, limit, 64), repeat(matrix, 1, 64), repeat(matrix, 0, 64)
    for row in range(matrix.shape[0]):
        for lane in range(0, matrix.shape[1], 64):
            distance = repeat(x, 0, 64)
            for offset in range(0, dimension * delay, delay):
                row_value = repeat(x, get(x, row + offset), 64)
                distance = extend(distance, load(x, lane + offset, 64), row_value, norm)
            store(matrix, row * matrix.shape[1] + lane, select_less(distance, limits, yes, no))
