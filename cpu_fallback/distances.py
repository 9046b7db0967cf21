"""The largest distance of an embedding."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import NORMS, distance_bound, exact_up_to, extend, fence, narrowed
from sweep_jit import kernel
from sweep_jit.simd import get, load, maximum, minimum, repeat, store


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
