"""Rhythms by a record's notes, and the look of atrial fibrillation where there are none."""

from dataclasses import replace

import numpy as np

from sweep.arrays import Floats
from sweep.recordings.model import Notes, Recording
from sweep.series.values import median_by_sorting

# As PhysioNet's databases name sinus rhythm, also slow, fast and irregular.
SINUS = frozenset({"N", "NSR", "SR", "SB", "SBR", "ST", "STACH", "SA", "SAR"})
_FEWEST_INTERVALS = 30
_IRREGULAR = 0.08  # of the median interval


def with_notes(recording: Recording, notes: Notes) -> Recording:
    """An interval is not sinus if any part of it lies in another rhythm."""
    if not notes.rhythms or recording.kind != "rr":
        return replace(recording, notes=notes)
    seconds, names = zip(*notes.rhythms, strict=True)
    # Before each note, the count of those of other rhythms. What precedes the first is unknown.
    others = np.cumulative_sum(
        np.array([name not in SINUS for name in names]), include_initial=True
    )
    begins, ends = (np.round(times, 6) for times in recording.times())
    first = np.maximum(np.searchsorted(np.round(seconds, 6), begins, "right") - 1, 0)
    not_sinus = others[np.searchsorted(np.round(seconds, 6), ends)] > others[first]
    return replace(recording, notes=notes, not_sinus=not_sinus)


def looks_like_fibrillation(intervals: Floats) -> bool:
    """Most intervals are unlike the last, and also unlike those of a bigeminy or a trigeminy."""
    if len(intervals) < _FEWEST_INTERVALS:
        return False
    least = _IRREGULAR * median_by_sorting(intervals)
    return all(
        2 * np.count_nonzero(np.abs(intervals[lag:] - intervals[:-lag]) > least) > len(intervals)
        for lag in (1, 2, 3, 4)
    )
