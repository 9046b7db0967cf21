"""The correction of artefacts of Lipponen and Tarvainen 2019 (J Med Eng Technol 43:173).

It classifies intervals as the paper does. Each run of intervals at fault is then divided evenly,
into one more for a missed beat and one fewer for an extra one, so the total time stays.
"""

import numpy as np

from sweep.arrays import Flags, Floats, Whole
from sweep.prepare.filters import Filtered
from sweep.series.batch import SeriesBatch, total
from sweep_jit import compiled

SOUND, ECTOPIC, LONG_OR_SHORT, MISSED, EXTRA = range(5)
_QUARTILE_DEVIATIONS = 5.2  # in a threshold
_THRESHOLD_REACH, _MEDIAN_REACH = 45, 5  # intervals to each side
_SLOPE, _OFFSET = 0.13, 0.17  # of the boundary of ectopic beats


def lipponen_filter(batch: SeriesBatch) -> Filtered:
    # A coarse clock can make both quartiles equal, and its own rounding is no artefact.
    steps = np.where(batch.lattices.found, batch.steps, 0.0)
    values, sources = np.empty(2 * len(batch.values)), np.empty(2 * len(batch.values), np.int64)
    replaced = np.zeros(len(batch.values), bool)
    count = _correct(batch.values, batch.breaks, batch.bounds, steps, replaced, values, sources)
    return Filtered(values[:count], replaced, np.zeros(len(batch), bool), sources[:count])


@compiled
def _correct(
    intervals: Floats,
    breaks: Flags,
    bounds: Whole,
    steps: Floats,
    replaced: Flags,
    values: Floats,
    sources: Whole,
) -> int:
    """Fills the last three, and gives the count of values. No run reaches across a gap."""
    count = 0
    for row in range(len(steps)):
        start = bounds[row]
        for stop in range(start + 1, bounds[row + 1] + 1):
            if stop < bounds[row + 1] and not breaks[stop]:
                continue
            part = intervals[start:stop]
            kinds, excess = classify(part, max(2 * steps[row], 1e-6))
            is_joined, first = _join_into_runs(kinds, excess), 0
            for end in range(1, len(part) + 1):
                if end < len(part) and is_joined[end]:
                    continue
                parts = end - first
                for kind in kinds[first:end]:
                    parts += (kind == MISSED) - (kind == EXTRA)
                replaced[start + first : start + end] = parts > 1 or end - first > 1
                _divide(total(part[first:end]), steps[row], values[count : count + parts])
                sources[count : count + parts] = start + first
                count, first = count + parts, end
            start = stop
    return count


@compiled
def _divide(time: float, step: float, parts: Floats) -> None:
    """Evenly, but at ticks of the recording's clock where it has a `step`."""
    since = 0.0
    for k in range(len(parts) - 1):
        until = time * (k + 1) / len(parts)
        if step:
            until = np.floor(until / step + 0.5) * step
        parts[k], since = until - since, until
    parts[-1] = time - since


@compiled
def _join_into_runs(kinds: Whole, excess: Floats) -> Flags:
    """For each interval, whether the beat that starts it is to be moved or removed."""
    last = len(kinds) - 1
    is_joined = np.zeros(len(kinds) + 1, np.bool_)
    for j in range(len(kinds)):
        is_joined[j] |= kinds[j] == ECTOPIC
        is_joined[j + 1] |= kinds[j] == EXTRA
    for j in range(len(kinds)):
        if kinds[j] == LONG_OR_SHORT and not (is_joined[j] or is_joined[j + 1]):
            # It shares its time with the neighbour that best makes up for it.
            before = abs(excess[j] + excess[j - 1]) if j else np.inf
            after = abs(excess[j] + excess[j + 1]) if j < last else np.inf
            is_joined[j + (after <= before)] = True
    return is_joined


@compiled
def classify(intervals: Floats, least_threshold: float) -> tuple[Whole, Floats]:
    """Each interval's kind, and by how much it exceeds the median around it."""
    count, kinds = len(intervals), np.zeros(len(intervals), np.int64)
    medians = _running_quartiles(intervals, _MEDIAN_REACH)[1]
    excess, changes, distances = np.zeros(count), np.zeros(count + 3), np.zeros(count)
    for j in range(count):
        excess[j] = intervals[j] - medians[j]
        distances[j] = excess[j] if excess[j] > 0 else 2 * excess[j]
        changes[j] = intervals[j] - intervals[max(j - 1, 0)]
    change_limits = _thresholds(changes[:count], least_threshold)
    limits = _thresholds(distances, least_threshold)
    for j in range(count):
        changes[j] /= change_limits[j]
    for j in range(count if count > 2 * _MEDIAN_REACH else 0):
        # The series ends in zeros, which is also what `changes[-1]` finds.
        before, change, after, later = changes[j - 1], changes[j], changes[j + 1], changes[j + 2]
        is_long = change > 1 and min(after, later) < -1
        is_short = change < -1 and max(after, later) > 1
        if (change > 1 and max(before, after) < -_SLOPE * change - _OFFSET) or (
            change < -1 and min(before, after) > -_SLOPE * change + _OFFSET
        ):
            kinds[j] = ECTOPIC
        elif j and kinds[j - 1] == EXTRA:
            continue
        elif is_long and abs(intervals[j] / 2 - medians[j]) < limits[j]:
            kinds[j] = MISSED
        elif is_short and abs(intervals[j] + intervals[j + 1] - medians[j]) < limits[j]:
            kinds[j] = EXTRA
        elif is_long or is_short or abs(distances[j]) > 3 * limits[j]:
            kinds[j] = LONG_OR_SHORT
    return kinds, excess


@compiled
def _thresholds(values: Floats, least: float) -> Floats:
    quartiles = _running_quartiles(np.abs(values), _THRESHOLD_REACH)
    thresholds = np.empty(len(values))
    for j in range(len(values)):
        thresholds[j] = max(_QUARTILE_DEVIATIONS * (quartiles[2, j] - quartiles[0, j]) / 2, least)
    return thresholds


@compiled
def _running_quartiles(values: Floats, reach: int) -> Floats:
    """(3, value): of those within `reach` of each, which are kept in order as the window moves."""
    quartiles, window, size = np.empty((3, len(values))), np.empty(2 * reach + 2), 0
    for j in range(-reach, len(values)):
        if j + reach < len(values):
            at, size = size, size + 1
            while at and window[at - 1] > values[j + reach]:
                window[at], at = window[at - 1], at - 1
            window[at] = values[j + reach]
        if j > reach:
            size -= 1
            for at in range(size):
                if window[at] >= values[j - reach - 1]:
                    window[at] = window[at + 1]
        for quarter in range(3 if j >= 0 else 0):
            place = (size - 1) * (quarter + 1) / 4
            below, above = window[int(place)], window[min(int(place) + 1, size - 1)]
            quartiles[quarter, j] = below + (above - below) * (place - int(place))
    return quartiles
