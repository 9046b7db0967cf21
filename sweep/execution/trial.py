"""Timing a backend on the usual grids, with series that need no file."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from sweep.arrays import Floats
from sweep.backends.protocol import Backend
from sweep.cohort.synthetic import made_up_recording
from sweep.methods.registry import METHODS
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import Series

BEATS = 900
GRIDS: dict[str, dict[str, Any]] = {
    "rqa": {"dimension": range(1, 16), "radius": range(10, 101, 10)},
    "growth": {
        "dimension": range(3, 10),
        "delay": [1, 2, 3],
        "evolution": [1, 2, 3],
        "neighbours": [1, 3, 5],
    },
}
_LEAST_SECONDS = 0.5
_COMPARED = 2


@dataclass(frozen=True, eq=False)
class Timing:
    seconds_a_result: float
    series: int  # in the batch that was timed
    values: Floats  # of the first few

    def agrees_with(self, other: "Timing") -> bool:
        return bool(np.allclose(self.values, other.values, 1e-11, 1e-13, equal_nan=True))


def time_grid(name: str, backend: Backend) -> Timing:
    """On one thread. The batch doubles until it takes long enough."""
    method, random = METHODS[name], np.random.default_rng(0)
    grid = method.read_grid(GRIDS[name], [])
    made_up = (made_up_recording(random, 800, 14, 0, False) for _ in range(_COMPARED))
    batch = [Series(intervals[:BEATS].astype(float)) for intervals in made_up]
    method.compute(SeriesBatch.of(batch), grid, backend)  # which compiles
    while True:
        started, batch = perf_counter(), 2 * batch
        cells = method.compute(SeriesBatch.of(batch), grid, backend)
        if (seconds := perf_counter() - started) >= _LEAST_SECONDS:
            values = np.array([measure[:_COMPARED] for measure in cells.values.values()])
            return Timing(seconds / len(batch) / grid.size, len(batch), values)
