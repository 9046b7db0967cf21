"""Detrending by smoothness priors (Tarvainen et al. 2002, IEEE Trans Biomed Eng 49:172)."""

from dataclasses import replace

import numpy as np

from sweep.arrays import Floats
from sweep.methods.core.resampling import RESAMPLING_HZ, end_times, resample
from sweep.series.batch import SeriesBatch
from sweep_jit import compiled


def detrended(batch: SeriesBatch, smoothness: float) -> SeriesBatch:
    """Each series less its trend, with its own mean. The beats keep their times."""
    even = resample(batch, "cubic")
    if not len(even.values):
        return batch
    trend, ends, rows = _trend(even, smoothness), end_times(batch.values, batch.bounds), batch.rows
    # The samples start at the end of each series' first interval. A lone interval has none.
    place = (ends - ends[batch.bounds[rows]]) * RESAMPLING_HZ["cubic"]
    first, last = even.bounds[rows], even.bounds[rows + 1] - 1
    below, above = (trend[np.minimum(first + place.astype(np.int64) + k, last)] for k in (0, 1))
    at_beats = below + (above - below) * (place % 1)
    at_beats -= batch.sums(at_beats)[rows] / batch.lengths[rows]
    return replace(batch, values=batch.values - at_beats, durations=batch.values)


def _trend(even: SeriesBatch, smoothness: float) -> Floats:
    """(I + λ² DᵀD)⁻¹ y, as one banded system. No second difference in D spans two series."""
    positions = np.arange(len(even.values))
    starts_a_difference = positions + 2 < even.bounds[even.rows + 1]
    weights = np.pad(smoothness**2 * starts_a_difference, (2, 0))
    here, one_back, two_back = weights[2:], weights[1:-1], weights[:-2]
    bands = np.array([1 + here + 4 * one_back + two_back, -2 * (here + one_back), here])
    trend = np.pad(even.values, (0, 2))
    _solve(np.pad(bands, [(0, 0), (0, 2)]), trend)
    return trend[:-2]


@compiled
def _solve(bands: Floats, values: Floats) -> None:
    """In place, by Cholesky's factors of the bands. Each array ends with two zeros more.

    LAPACK's last bits depend on the processor, and a series' bits seed its surrogates.
    """
    diagonal, first, second, count = bands[0], bands[1], bands[2], len(values) - 2
    for i in range(count):
        diagonal[i] = np.sqrt(diagonal[i])
        first[i] *= 1 / diagonal[i]
        second[i] *= 1 / diagonal[i]
        diagonal[i + 1] -= first[i] * first[i]
        first[i + 1] -= first[i] * second[i]
        diagonal[i + 2] -= second[i] * second[i]
        values[i] /= diagonal[i]
        values[i + 1] -= first[i] * values[i]
        values[i + 2] -= second[i] * values[i]
    for i in range(count - 1, -1, -1):
        known = first[i] * values[i + 1] + second[i] * values[i + 2]
        values[i] = (values[i] - known) / diagonal[i]
