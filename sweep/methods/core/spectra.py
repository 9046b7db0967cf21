"""Spectra of RR intervals, each placed at its end. A sine of amplitude a has the power a²/2."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from sweep.arrays import Floats, Whole
from sweep.methods.core.fourier import squared_magnitudes
from sweep.methods.core.resampling import RESAMPLING_HZ, end_times, resample
from sweep.series.batch import SeriesBatch, bounds_of, deviation, total, totals_between
from sweep.series.lattice import TIE
from sweep_jit import compiled

_LONGEST_SEGMENT_SECONDS = 256
# Periodic cosine windows; importing scipy.signal for them would take a second.
_WINDOWS = {"periodogram": (0.35875, -0.48829, 0.14128, -0.01168), "welch": (0.5, -0.5, 0.0, 0.0)}
_LANES = 64  # partial sums, which let a loop run in vectors and still round alike everywhere


@dataclass(frozen=True, eq=False)
class Spectra:
    """For each series of a batch. One of fewer than two intervals has no frequency."""

    densities: SeriesBatch  # one-sided, in ms²/Hz, at even steps from 0 Hz
    steps: Floats  # in Hz
    scales: Floats  # the sum of such a density over all frequencies

    def powers(self, low: float, high: float) -> Floats:
        """In [low, high); NaN where no frequency lies there."""
        densities = self.densities
        first, end = (
            np.minimum(np.ceil(edge * (1 - TIE) / self.steps), densities.lengths).astype(np.int64)
            for edge in (low, high)
        )
        starts = densities.bounds[:-1]
        inside = totals_between(densities.values, starts + first, starts + end)
        # Rounding leaves dust in an empty band, which must not become a ratio's divisor.
        powers = np.where(inside > TIE**2 * self.scales, inside * self.steps, 0.0)
        return np.where((end > first) & (densities.lengths >= 2), powers, np.nan)


def estimate(batch: SeriesBatch, kind: str, interpolation: str, top_hz: float) -> Spectra:
    """They end just above `top_hz`, which may be infinite for those that resample.

    Those end at half their rate, at the latest.
    """
    if kind == "lomb":
        return _lomb_spectra(batch, top_hz)
    even, rate = resample(batch, interpolation), RESAMPLING_HZ[interpolation]
    layouts = {count: _segments(count, rate, kind) for count in set(even.lengths.tolist()) - {0}}
    sizes = np.array([layouts[count][0] if count else 0 for count in even.lengths.tolist()])
    up_to_top = np.floor(min(top_hz, rate) * sizes / rate) + 2
    frequencies = np.minimum(up_to_top, sizes // 2 + 1) * (sizes > 0)
    bounds = bounds_of(frequencies)
    densities, scales = SeriesBatch(np.empty(bounds[-1]), bounds), np.zeros(len(batch))
    # Series of one length share their window, and the tables of their transform.
    for count, (size, offsets) in layouts.items():
        rows = np.flatnonzero(even.lengths == count)
        window = _window(size, _WINDOWS[kind])
        tapered = _tapered(even.values, even.bounds[rows, None] + offsets, window)
        squares = squared_magnitudes(tapered.reshape(-1, size), densities.lengths[rows[0]])
        divisor = float(rate * len(offsets) * (np.square(window).sum() or 1))
        _put_densities(squares, size, divisor, densities.values, bounds[rows])
        scales[rows] = np.einsum("ijk,ijk->i", tapered, tapered) * size / divisor  # by Parseval
    return Spectra(densities, rate / np.maximum(sizes, 1), scales)


def _segments(count: int, rate: int, kind: str) -> tuple[int, Whole]:
    """Their size and starts. Welch's are the fewest that overlap by half and span the series.

    A fixed size would drop its end.
    """
    halves = ceil(2 * count / (_LONGEST_SEGMENT_SECONDS * rate))
    if kind == "periodogram" or halves <= 2:
        return count, np.zeros(1, np.int64)
    half = count // halves
    return 2 * half, np.arange(0, count - 2 * half + 1, half)


@compiled
def _window(size: int, weights: tuple[float, ...]) -> Floats:
    """Σ weight × cos(k × angle), by Chebyshev's recurrence. It is symmetric about size / 2."""
    window = np.zeros(size)
    for i in range(size // 2 + 1):
        cosine = np.cos(2 * np.pi / size * i)
        height, term, previous = 0.0, 1.0, cosine
        for weight in weights:
            height, term, previous = height + weight * term, 2 * cosine * term - previous, term
        window[i] = window[-i] = height
    return window


@compiled
def _tapered(values: Floats, starts: Whole, window: Floats) -> Floats:
    """(series, segment, sample): each segment less its mean, times the window."""
    tapered = np.empty((*starts.shape, len(window)))
    for row, k in np.ndindex(*starts.shape):
        segment = values[starts[row, k] : starts[row, k] + len(window)]
        mean = segment.sum() / len(window)
        for i in range(len(window)):
            tapered[row, k, i] = (segment[i] - mean) * window[i]
    return tapered


@compiled
def _put_densities(
    squares: Floats, size: int, divisor: float, densities: Floats, starts: Whole
) -> None:
    """`squares` is (segment, frequency), of `size` samples. Each series has as many segments."""
    segments = len(squares) // len(starts)
    for row, start in enumerate(starts):
        density = densities[start : start + squares.shape[1]]
        density[:] = 0
        for own in squares[row * segments : (row + 1) * segments]:
            for i in range(len(density)):
                density[i] += own[i]
        for i in range(len(density)):
            has_mirror_image = 0 < 2 * i < size
            density[i] = density[i] / divisor * (2 if has_mirror_image else 1)


def _lomb_spectra(batch: SeriesBatch, top_hz: float) -> Spectra:
    ends, rows = end_times(batch.intervals, batch.bounds), np.flatnonzero(batch.lengths >= 2)
    seconds, counts = np.ones(len(batch)), np.zeros(len(batch), np.int64)
    seconds[rows] = ends[batch.bounds[rows + 1] - 1]
    counts[rows] = np.floor(top_hz * seconds[rows]) + 2
    densities = SeriesBatch(np.zeros(counts.sum()), bounds_of(counts))
    variances = _put_lomb_densities(
        batch.values, ends, batch.bounds, densities.values, densities.bounds
    )
    return Spectra(densities, 1 / seconds, variances * seconds)


@compiled
def _put_lomb_densities(
    intervals: Floats, ends: Floats, bounds: Whole, densities: Floats, density_bounds: Whole
) -> Floats:
    """Gives each series' variance."""
    variances = np.zeros(len(bounds) - 1)
    for row in range(len(variances)):
        within = slice(bounds[row], bounds[row + 1])
        if len(intervals[within]) >= 2:
            variances[row] = deviation(intervals[within], 0) ** 2
            density = densities[density_bounds[row] : density_bounds[row + 1]]
            _put_lomb_density(ends[within], intervals[within], density)
    return variances


@compiled
def _put_lomb_density(times: Floats, intervals: Floats, density: Floats) -> None:
    """SciPy's `lombscargle`, whose table of phases would not fit for a day."""
    size, step = len(times), 2 * np.pi / times[-1]
    padded = size + -size % _LANES
    heights, turn_cos, turn_sin = np.zeros(padded), np.zeros(padded), np.zeros(padded)
    for i in range(size):
        heights[i] = intervals[i] - intervals[0]
        turn_cos[i], turn_sin[i] = np.cos(step * times[i]), np.sin(step * times[i])
    mean = total(heights) / size
    for i in range(size):
        heights[i] -= mean
    cos, sin = np.ones(padded), np.zeros(padded)
    for k in range(1, len(density)):
        for i in range(padded):
            turned = cos[i] * turn_cos[i] - sin[i] * turn_sin[i]
            cos[i], sin[i] = turned, sin[i] * turn_cos[i] + cos[i] * turn_sin[i]
        yc, ys, cc, cs = _dot(heights, cos), _dot(heights, sin), _dot(cos, cos), _dot(cos, sin)
        shift = np.arctan2(2 * cs, 2 * cc - size) / 2
        c, s, along = np.cos(shift), np.sin(shift), size / 2 + np.hypot(cc - size / 2, cs)
        across = max(size - along, 1e-12 * size)
        power = (yc * c + ys * s) ** 2 / along + (ys * c - yc * s) ** 2 / across
        density[k] = power * times[-1] / size


@compiled
def _dot(first: Floats, second: Floats) -> float:
    sums = np.zeros(_LANES)
    for start in range(0, len(first), _LANES):
        ours, theirs = first[start : start + _LANES], second[start : start + _LANES]
        for lane in range(_LANES):
            sums[lane] += ours[lane] * theirs[lane]
    return sums.sum()
