"""Finding the abrupt drop into the fast run that ends a recording."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from sweep.arrays import Flags, Floats, Whole
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import Series
from sweep.series.values import median
from sweep_jit import compiled

_BEFORE = 16  # intervals whose upper quartile is the level before a drop; ectopy leaves it alone
_LEVEL = 8  # intervals whose median is the run's level at its start, and at its end
_SHORTEST_RUN = 6
_TACHYCARDIA_MS = 600  # 100 beats a minute
_SURE_TACHYCARDIA_MS = 420
_SAME_RHYTHM = 1.3
# As fractions of the level before the drop:
_FAST_INTERVAL = 0.9
_FAST_LEVEL = 0.87
_CLEAR_LEVEL = 0.8
# Sinus rhythm does not shorten this much within three beats and stay there.
_ABRUPT = 0.88
_DOUBTS = (
    "the drop is shallow",
    "the run is long",
    "the run has a slow interval",
    "it ends fast, with no abrupt drop",
)


@dataclass(frozen=True)
class Onset:
    kept: int  # intervals before the arrhythmia; all of them if there is none
    doubt: str = ""  # why the user should look at it


def find_onset(intervals: Floats) -> Onset:
    kept, doubts = find_onsets(SeriesBatch.of([Series(intervals)]))
    return Onset(int(kept[0]), " and ".join(compress(_DOUBTS, doubts[0])))


def find_onsets(batch: SeriesBatch) -> tuple[Whole, Flags]:
    """For each series, the count of intervals before its onset, and which of `_DOUBTS` hold."""
    kept, doubts = batch.lengths.copy(), np.zeros((len(batch), len(_DOUBTS)), bool)
    _find_onsets(batch.values, batch.bounds, kept, doubts)
    return kept, doubts


@compiled
def _find_onsets(values: Floats, bounds: Whole, kept: Whole, doubts: Flags) -> None:
    for row in range(len(kept)):
        kept[row] = _onset(values[bounds[row] : bounds[row + 1]], doubts[row])


@compiled
def _onset(intervals: Floats, doubts: Flags) -> int:
    """The earliest abrupt drop after which the rhythm stays fast to the end."""
    count = len(intervals)
    if count < _BEFORE + _SHORTEST_RUN:
        return count
    final_level = median(intervals[-_LEVEL:])
    if final_level > _TACHYCARDIA_MS:
        return count
    levels_before = _lasting_drops(intervals)
    for start in range(count):
        before, run = levels_before[start], intervals[start:]
        if not before:
            continue
        first_slow = 0
        while first_slow < len(run) and run[first_slow] < _FAST_INTERVAL * before:
            first_slow += 1
        if first_slow < min(_LEVEL, len(run)):
            continue
        first_level = median(run[:_LEVEL])
        level = max(first_level, final_level) / before
        if level > _FAST_LEVEL or first_level > _TACHYCARDIA_MS:
            continue
        # Most of the run is the final arrhythmia, or a tachycardia that sped up into it: not fast
        # sinus rhythm after a stretch of pauses.
        if median(run) > max(_SAME_RHYTHM * final_level, _SURE_TACHYCARDIA_MS):
            continue
        doubts[0], doubts[1], doubts[2] = level > _CLEAR_LEVEL, len(run) > 60, first_slow < len(run)
        return start
    doubts[3] = final_level < 450
    return count


@compiled
def _lasting_drops(intervals: Floats) -> Floats:
    """At each abrupt drop after which it stays fast, the level before; and elsewhere 0."""
    levels, longest, second_longest = np.zeros(len(intervals)), 0.0, 0.0
    for start in range(len(intervals) - 1, _BEFORE - 1, -1):
        second_longest = max(second_longest, min(longest, intervals[start]))
        longest = max(longest, intervals[start])
        if start > len(intervals) - _SHORTEST_RUN:
            continue
        dropped = min(intervals[start], intervals[start + 1], intervals[start + 2])
        if dropped > _ABRUPT * intervals[start - 1]:
            continue
        # A device may miss one beat of the run, so its second-longest interval must still be fast.
        before = intervals[start - _BEFORE : start]
        if second_longest < _FAST_INTERVAL * before.max():  # which spares most quartiles
            level = _upper_quartile(before)
            if second_longest < _FAST_INTERVAL * level:
                levels[start] = level
    return levels


@compiled
def _upper_quartile(values: Floats) -> float:
    """By counting, since Numba's sort takes seconds to compile."""
    least = np.inf
    for candidate in values:
        count = 0
        for value in values:
            count += value <= candidate
        if 4 * count >= 3 * len(values):
            least = min(least, candidate)
    return least
