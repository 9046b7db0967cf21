"""The best match of each stretch of a waveform, with one lag in each vector lane."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import fence, narrowed
from sweep_jit import compiled
from sweep_jit.simd import add, get, load, minimum, repeat, select_less, squared_gap, store

Floats = NDArray[np.float64]

LANES = 16


def best_matches(signal: NDArray[Any], sample: int, scan: int) -> tuple[Floats, NDArray[np.int32]]:
    count = len(signal) - scan - sample + 1
    least, lags = np.empty(count), np.empty(count, np.int32)
    x = narrowed(signal, np.inf)
    _match(x, sample, scan, fence(x.dtype), least, lags)
    return least, lags


@compiled
def _match(
    x: Floats, sample: int, scan: int, padding: Floats, least: Floats, lags: NDArray[np.int32]
) -> None:
    heads, best, best_lag = np.empty((3, sample, LANES))
    for first in range(0, len(least), sample):
        count = min(sample, len(least) - first)
        best[:] = np.inf
        for lag in range(sample, scan + 1, LANES):
            head = load(padding, max(0, 63 - scan + lag), LANES)  # lags past the scan are too far
            for i in range(first + sample - 1, first - 1, -1):
                head = add(head, squared_gap(repeat(x, get(x, i), LANES), load(x, i + lag, LANES)))
                store(heads, (i - first) * LANES, head)
            tail, first_lag = repeat(x, 0, LANES), repeat(x, lag, LANES)
            for row in range(count):
                at, i = row * LANES, first + sample + row
                distance, known = add(load(heads, at, LANES), tail), load(best, at, LANES)
                known_lag = load(best_lag, at, LANES)
                store(best_lag, at, select_less(distance, known, first_lag, known_lag))
                store(best, at, minimum(distance, known))
                tail = add(tail, squared_gap(repeat(x, get(x, i), LANES), load(x, i + lag, LANES)))
        for row in range(count):
            lowest, winner = best[row, 0], best_lag[row, 0]
            for lane in range(1, LANES):
                value, its_lag = best[row, lane], best_lag[row, lane] + lane
                if value < lowest or (value == lowest and its_lag < winner):
                    lowest, winner = value, its_lag
            least[first + row], lags[first + row] = lowest, winner
