"""RR intervals, each placed at its end, as an evenly sampled curve."""

import numpy as np

from sweep.arrays import Floats, Whole
from sweep.series.batch import SeriesBatch, bounds_of
from sweep.series.lattice import TIE
from sweep_jit import compiled

RESAMPLING_HZ = {"cubic": 4, "linear": 2}


def resample(batch: SeriesBatch, interpolation: str) -> SeriesBatch:
    """Each series less its first interval, so that a constant one is exactly 0.

    One of fewer than two intervals becomes empty. Keep its last bits as they are: a detrended
    series seeds its own surrogates, so stored ones rest on them.
    """
    rate, ends = RESAMPLING_HZ[interpolation], end_times(batch.intervals, batch.bounds)
    rows = np.flatnonzero(batch.lengths >= 2)
    seconds = ends[batch.bounds[rows + 1] - 1] - ends[batch.bounds[rows]]
    counts = np.zeros(len(batch), np.int64)
    counts[rows] = np.floor(seconds * rate * (1 + TIE)) + 1
    even = SeriesBatch(np.empty(counts.sum()), bounds_of(counts))
    is_cubic = interpolation == "cubic"
    _interpolate(batch.values, ends, batch.bounds, rate, is_cubic, even.values, even.bounds)
    return even


@compiled
def end_times(intervals: Floats, bounds: Whole) -> Floats:
    """For each interval of a batch, the seconds from its series' start to its end."""
    ends = np.empty(len(intervals))
    for row in range(len(bounds) - 1):
        elapsed = 0.0
        for at in range(bounds[row], bounds[row + 1]):
            elapsed += intervals[at]
            ends[at] = elapsed / 1000
    return ends


@compiled
def _interpolate(
    intervals: Floats,
    ends: Floats,
    bounds: Whole,
    rate: int,
    is_cubic: bool,
    even: Floats,
    even_bounds: Whole,
) -> None:
    """SciPy's not-a-knot `CubicSpline`, or straight lines, which are a spline with no bends."""
    for row in range(len(bounds) - 1):
        heights, knots = intervals[bounds[row] : bounds[row + 1]], ends[bounds[row] :]
        pieces = len(heights) - 1
        if pieces < 1:
            continue
        widths, slopes, bends = np.empty(pieces), np.empty(pieces), np.zeros(pieces + 1)
        for i in range(pieces):
            widths[i] = knots[i + 1] - knots[i]
            slopes[i] = ((heights[i + 1] - heights[0]) - (heights[i] - heights[0])) / widths[i]
        if is_cubic:
            _put_second_derivatives(widths, slopes, bends)
        samples = even[even_bounds[row] : even_bounds[row + 1]]
        _put_samples(heights, knots, widths, slopes, bends, 1 / rate, samples)


@compiled
def _put_samples(
    heights: Floats,
    knots: Floats,
    widths: Floats,
    slopes: Floats,
    bends: Floats,
    step: float,
    samples: Floats,
) -> None:
    # A piece holds now more samples and now fewer, so a loop for each would be mispredicted.
    pieces_begun = np.zeros(len(samples) + 1, np.uintp)
    first_slopes, twists = np.empty(len(widths)), np.empty(len(widths))
    for i in range(len(widths)):
        first_slopes[i] = slopes[i] - widths[i] * (2 * bends[i] + bends[i + 1]) / 6
        twists[i] = (bends[i + 1] - bends[i]) / (6 * widths[i])
    for i in range(1, len(widths)):
        nearest = int((knots[i] - knots[0]) / step + 0.5)
        first = nearest + (knots[0] + nearest * step < knots[i])
        pieces_begun[min(first, len(samples))] += np.uintp(1)
    piece = np.uintp(0)
    for at in range(len(samples)):
        piece += pieces_begun[at]
        t = knots[0] + at * step - knots[piece]
        rise = t * (first_slopes[piece] + t * (bends[piece] / 2 + t * twists[piece]))
        samples[at] = heights[piece] - heights[0] + rise


@compiled
def _put_second_derivatives(widths: Floats, slopes: Floats, bends: Floats) -> None:
    inner = len(widths) - 1
    if inner < 2:  # a line or a parabola
        for i in range(len(bends)):
            bends[i] = 2 * (slopes[-1] - slopes[0]) / (widths[0] + widths[-1])
        return
    below, above = widths[:-1].copy(), widths[1:].copy()
    diagonal, wanted = np.empty(inner), np.empty(inner)
    for i in range(inner):
        diagonal[i], wanted[i] = 2 * (below[i] + above[i]), 6 * (slopes[i + 1] - slopes[i])
    # At each end the bend goes on changing as in the piece beside it.
    first, last = widths[0] / widths[1], widths[-1] / widths[-2]
    diagonal[0] += widths[0] * (1 + first)
    above[0] -= widths[0] * first
    diagonal[-1] += widths[-1] * (1 + last)
    below[-1] -= widths[-1] * last
    for i in range(1, inner):
        factor = below[i] / diagonal[i - 1]
        diagonal[i] -= factor * above[i - 1]
        wanted[i] -= factor * wanted[i - 1]
    for i in range(inner - 1, -1, -1):
        bends[i + 1] = (wanted[i] - above[i] * bends[i + 2]) / diagonal[i]
    bends[0] = bends[1] + first * (bends[1] - bends[2])
    bends[-1] = bends[-2] + last * (bends[-2] - bends[-3])
