"""Finding the abrupt drop into the fast run that ends a recording."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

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


@dataclass(frozen=True)
class Onset:
    kept: int  # intervals before the arrhythmia; all of them if there is none
    doubt: str = ""  # why the user should look at it


def find_onset(intervals: NDArray[np.float64]) -> Onset:
    """The earliest abrupt drop after which the rhythm stays fast to the end."""
    count = len(intervals)
    if count < _BEFORE + _SHORTEST_RUN:
        return Onset(count)
    final_level = np.median(intervals[-_LEVEL:])
    if final_level > _TACHYCARDIA_MS:
        return Onset(count)
    starts = np.arange(_BEFORE, count - _SHORTEST_RUN + 1)
    dropped = sliding_window_view(intervals, 3)[starts].min(axis=1)
    starts = starts[dropped <= _ABRUPT * intervals[starts - 1]]
    levels = np.sort(sliding_window_view(intervals, _BEFORE)[starts - _BEFORE])[
        :, 3 * _BEFORE // 4 - 1
    ]
    # A device may miss one beat of the run, so its second-longest interval must still be fast.
    backwards = intervals[::-1]
    second_longest = np.maximum.accumulate(
        np.minimum(backwards[1:], np.maximum.accumulate(backwards)[:-1])
    )[::-1]
    stays_fast = second_longest[starts] < _FAST_INTERVAL * levels
    for start, before in zip(starts[stays_fast], levels[stays_fast], strict=True):
        run = intervals[start:]
        slow = run >= _FAST_INTERVAL * before
        if slow[:_LEVEL].any():
            continue
        first_level = np.median(run[:_LEVEL])
        level = max(first_level, final_level) / before
        if level > _FAST_LEVEL or first_level > _TACHYCARDIA_MS:
            continue
        # Most of the run is the final arrhythmia, or a tachycardia that sped up into it: not fast
        # sinus rhythm after a stretch of pauses.
        if np.median(run) > max(_SAME_RHYTHM * final_level, _SURE_TACHYCARDIA_MS):
            continue
        doubts = {
            "the drop is shallow": level > _CLEAR_LEVEL,
            "the run is long": len(run) > 60,
            "the run has a slow interval": slow.any(),
        }
        return Onset(int(start), " and ".join(doubt for doubt, holds in doubts.items() if holds))
    return Onset(count, "it ends fast, with no abrupt drop" if final_level < 450 else "")
