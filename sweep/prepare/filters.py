"""Replacing ectopic beats and artefacts."""

from dataclasses import dataclass

import numpy as np

from sweep.arrays import Flags, Floats, Whole
from sweep.prepare.draws import seeds_for
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import TIE
from sweep.series.values import median
from sweep_jit import compiled

_BINOMIAL = np.array([1, 6, 15, 20, 15, 6, 1]) / 64
_ADAPTATION = 0.05
_NEIGHBOURS = 3  # on each side, whose range holds a replacement


@dataclass(frozen=True, eq=False)
class Filtered:
    """`values` and `replaced` are laid out like the batch's values."""

    values: Floats
    replaced: Flags
    has_no_normal: Flags  # for each series; such a one is left as it was
    # If beats were added or removed, `values` has another length, and these say where each is from.
    sources: Whole | None = None


def no_filter(batch: SeriesBatch) -> Filtered:
    return Filtered(batch.values, np.zeros(len(batch.values), bool), np.zeros(len(batch), bool))


def adaptive_filter(batch: SeriesBatch, seed: int) -> Filtered:
    """After Wessel et al. 2000, Herzschr Elektrophys 11:159."""
    rejected, _ = find_abnormal(batch.values, batch.bounds)
    counts = batch.sums(rejected)
    rows = np.flatnonzero((counts > 0) & (counts < batch.lengths))
    draws = np.zeros(len(batch.values))
    for row in rows.tolist():
        within = slice(batch.bounds[row], batch.bounds[row + 1])
        np.random.default_rng(*seeds_for(batch.values[within], seed, [0])).random(out=draws[within])
    _draw_replacements(batch.values, batch.bounds, rows, rejected, draws)
    return _replace(batch, rejected, draws[rejected])


def label_filter(batch: SeriesBatch, marked: Flags) -> Filtered:
    """Interpolate linearly over the marked intervals."""
    normal, rows = np.flatnonzero(~marked), batch.rows[marked]
    if not len(normal):
        return _replace(batch, marked, batch.values)
    # Beyond its first and its last normal interval a series is level, whatever lies beside it.
    ends = np.searchsorted(normal, batch.bounds)
    first, last = normal.take(ends[:-1], mode="clip"), normal[ends[1:] - 1]
    positions = np.flatnonzero(marked).clip(first[rows], last[rows])
    return _replace(batch, marked, np.interp(positions, normal, batch.values[normal]))


def _replace(batch: SeriesBatch, where: Flags, replacements: Floats) -> Filtered:
    """Replacements are rounded to the recording's resolution: the device could record them."""
    has_no_normal = (batch.sums(where) == batch.lengths) & (batch.lengths > 0)
    positions, lattices = np.flatnonzero(where), batch.lattices
    rows = np.searchsorted(batch.bounds, positions, "right") - 1
    origins, steps = lattices.origins[rows], lattices.steps[rows]
    rounded = np.round(origins + steps * np.floor((replacements - origins) / steps + 0.5), 9)
    replacements = np.maximum(np.where(lattices.found[rows], rounded, replacements), origins)
    values = batch.values.copy()
    values[positions] = np.where(has_no_normal[rows], values[positions], replacements)
    return Filtered(values, where, has_no_normal)


def find_abnormal(intervals: Floats, bounds: Whole | None = None) -> tuple[Flags, Flags]:
    """The intervals that the adaptive filter rejects, and those of them that are premature.

    With `bounds` they are those of a batch, and else of one series.
    """
    rejected, premature = np.zeros((2, len(intervals)), np.bool_)
    bounds = np.array([0, len(intervals)]) if bounds is None else bounds
    _mark_abnormal(np.ascontiguousarray(intervals), bounds, rejected, premature)
    return rejected, premature


@compiled
def _mark_abnormal(values: Floats, bounds: Whole, rejected: Flags, premature: Flags) -> None:
    for row in range(len(bounds) - 1):
        within = slice(bounds[row], bounds[row + 1])
        intervals, flags = values[within], rejected[within]
        if not len(intervals):
            continue
        shortest, first_level = _shortest_possible(intervals), median(intervals[:15])
        mean, deviation = _running_moments(intervals, flags)
        # The second round judges by a deviation that the first round's finds no longer inflate.
        for _ in range(2):
            has_changed = _mark_jumps(intervals, shortest, first_level, deviation, flags)
            if not has_changed or flags.all():
                break
            mean, deviation = _running_moments(intervals, flags)
        if not flags.all():
            _mark_outliers(intervals, mean, deviation, flags, premature[within])


@compiled
def _shortest_possible(intervals: Floats) -> float:
    """200 ms; or, where the median is below 220 as a rodent's is, half of that median."""
    quick = 0
    for i in range(len(intervals)):
        quick += intervals[i] < 220
    if 2 * quick < len(intervals):  # which spares finding the median
        return 200.0
    typical = median(intervals)
    return 200.0 if typical >= 220 else typical / 2


@compiled
def _mark_jumps(
    intervals: Floats, shortest: float, first_level: float, deviations: Floats, jumped: Flags
) -> bool:
    """The impossible intervals, and those far from both the last one and the last normal one.

    Gives whether any mark has changed.
    """
    previous, last_normal, slack = first_level, first_level, 3 * deviations.mean()
    has_changed = False
    for i, value in enumerate(intervals):
        from_previous = abs(value - previous) > (0.1 * previous + slack) * (1 + TIE)
        from_normal = abs(value - last_normal) > (0.1 * last_normal + slack) * (1 + TIE)
        is_jump = value < shortest or value > 2000 or (from_previous and from_normal)
        has_changed |= is_jump != jumped[i]
        jumped[i] = is_jump
        if not is_jump:
            last_normal = value
        previous = value
    return has_changed


@compiled
def _mark_outliers(
    intervals: Floats, mean: Floats, deviation: Floats, rejected: Flags, premature: Flags
) -> None:
    """Those that are far from the running mean, and any short one before a pause."""
    accepted, k = _accepted(intervals, rejected), 0
    for i, value in enumerate(intervals):
        if not rejected[i]:
            # One in line with its neighbours is a change of rate, however far from the mean.
            between = (accepted[max(k - 1, 0)] + accepted[min(k + 1, len(accepted) - 1)]) / 2
            is_far = abs(value - mean[i]) > (3 * deviation[i] + 20) * (1 + TIE)
            rejected[i] = is_far and abs(value - between) > 20 * (1 + TIE)
            k += 1
    for i, value in enumerate(intervals):
        if i + 1 < len(intervals) and rejected[i + 1] and intervals[i + 1] > mean[i + 1]:
            rejected[i] |= value < 0.9 * mean[i] * (1 - TIE)
        premature[i] = rejected[i] and value < mean[i]


@compiled
def _accepted(intervals: Floats, rejected: Flags) -> Floats:
    """intervals[~rejected], which Numba takes a second to compile."""
    accepted, count = np.empty(len(intervals)), 0
    for i in range(len(intervals)):
        accepted[count] = intervals[i]
        count += not rejected[i]
    return accepted[:count]


@compiled
def _smoothed(values: Floats) -> Floats:
    """By the binomial filter. Beyond its ends the series stays level."""
    extended, smoothed = np.empty(len(values) + 6), np.zeros(len(values))
    for k in range(3):
        extended[k], extended[-1 - k] = values[0], values[-1]
    for k in range(len(values)):
        extended[k + 3] = values[k]
    for offset, weight in enumerate(_BINOMIAL):
        shifted = extended[offset:]
        for k in range(len(values)):
            smoothed[k] += weight * shifted[k]
    return smoothed


@compiled
def _running_moments(intervals: Floats, rejected: Flags) -> tuple[Floats, Floats]:
    """At each interval, the running mean and deviation of the smoothed accepted ones before it."""
    smoothed = _smoothed(_accepted(intervals, rejected))
    last = len(smoothed) - 1
    means, deviations = np.empty(len(intervals)), np.empty(len(intervals))
    mean, variance, k = smoothed[:7].mean(), smoothed[:7].var(), 0
    for i in range(len(intervals)):
        means[i], deviations[i] = mean, np.sqrt(variance)
        if not rejected[i] and k < last:
            step = smoothed[k] - mean
            mean += _ADAPTATION * step
            variance = (1 - _ADAPTATION) * (variance + _ADAPTATION * step * step)
            k += 1
    return means, deviations


@compiled
def _draw_replacements(
    values: Floats, bounds: Whole, rows: Whole, rejected: Flags, draws: Floats
) -> None:
    """In the series `rows`, turn each rejected interval's uniform draw into its replacement."""
    for row in rows:
        within = slice(bounds[row], bounds[row + 1])
        intervals, flags, drawn = values[within], rejected[within], draws[within]
        mean, deviation = _running_moments(intervals, flags)
        accepted, k = _accepted(intervals, flags), 0
        for i in range(len(intervals)):
            if not flags[i]:
                k += 1
                continue
            least, most = np.inf, -np.inf
            for near in accepted[max(k - _NEIGHBOURS, 0) : k + _NEIGHBOURS]:
                least, most = min(least, near), max(most, near)
            drawn[i] = min(max(mean[i] + (drawn[i] - 0.5) * deviation[i], least), most)
