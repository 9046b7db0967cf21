"""Episodes: the parts of recordings that are analysed, with their gaps."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Flags, Floats, Indices
from sweep.recordings.model import Positions, Recording
from sweep.recordings.signals import first_sample
from sweep.series.lattice import TIE, Kind
from sweep.series.values import median
from sweep_jit import compiled

PASSING_QUALITY = 0.9  # the least `beat_quality` that gets no warning

# Where an episode lies. A cohort may have a million, so they are rows of an array.
SPAN = np.dtype(
    [
        ("recording", np.int64),
        ("start", np.int64),  # positions among the recording's values
        ("stop", np.int64),
        ("onset", np.int64),  # the count of its values to keep; -1 leaves that to `trim`
        ("longest", np.float64),  # in ms; a longer interval is a gap
        ("gap_before", np.float64),  # the ms of a gap that its start, or its stop, cuts through
        ("gap_after", np.float64),
    ]
)
Spans = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Episode:
    """Everything about one episode that decides its results."""

    values: Floats  # as read
    kind: Kind
    sampling_rate: float | None
    onset: int | None
    marked: Flags | None
    is_gap: Flags
    skipped: Floats  # the ms that no interval covers, before each and after the last
    doubtful: Flags | None = None  # only of beats that were detected
    marked_by_beats: Flags | None = None  # `marked`, without the intervals of other rhythms

    @classmethod
    def of(cls, recording: Recording, span: Any, offset: int = 0) -> "Episode":
        """`recording` holds at least the span's values, from position `offset` on."""
        _, start, stop, onset, longest, gap_before, gap_after = span.item()
        part = slice(start - offset, stop - offset)
        values = recording.values[part]
        is_gap = values > longest
        if recording.unreadable is not None:
            is_gap |= recording.unreadable[part]
        skipped = np.zeros(len(values) + 1)
        if recording.skipped is not None:
            skipped[:-1] = recording.skipped[part]
        skipped[0] = gap_before
        skipped[-1] += gap_after
        marked = None if recording.marked is None else recording.marked[part]
        by_beats = marked
        if recording.not_sinus is not None and (not_sinus := recording.not_sinus[part]).any():
            marked = not_sinus if marked is None else marked | not_sinus
        kept = None if onset < 0 else onset
        doubtful = None if recording.doubtful is None else recording.doubtful[part]
        rate = recording.sampling_rate
        return cls(values, recording.kind, rate, kept, marked, is_gap, skipped, doubtful, by_beats)

    @property
    def has_rhythm_marks(self) -> bool:
        """Whether a rhythm marks intervals that the labels of its beats do not."""
        if self.marked is self.marked_by_beats or self.marked is None:
            return False
        return self.marked_by_beats is None or bool((self.marked != self.marked_by_beats).any())

    @cached_property
    def gaps(self) -> int:
        return int(np.count_nonzero(self.is_gap) + np.count_nonzero(self.skipped))

    @property
    def gap_seconds(self) -> float:
        if not self.gaps:
            return 0.0
        return float(self.values[self.is_gap].sum() + self.skipped.sum()) / 1000

    @property
    def beat_quality(self) -> float:
        """The share of its time in which detected beats can be trusted; NaN for any others."""
        if self.doubtful is None:
            return np.nan
        trusted = self.values[~(self.doubtful | self.is_gap)].sum()
        return float(trusted / (self.values.sum() + self.skipped.sum())) if trusted else 0.0

    def checksum(self, kept: int) -> str:
        """Equal for two episodes if, with `kept` values before the onset, their cells are."""
        digest = sha256(f"{self.kind} {self.sampling_rate} {kept}".encode())
        digest.update(np.ascontiguousarray(self.values, "<f8").data)
        if self.marked is not None:
            digest.update(self.marked.tobytes())
        if self.gaps:
            digest.update(self.is_gap.tobytes() + self.skipped.astype("<f8").tobytes())
        return digest.hexdigest()[:32]


def whole(recording: Recording, gap_factor: float) -> Spans:
    """One span, of all the values."""
    longest = gap_factor * recording.median * (1 + TIE) if recording.kind == "rr" else np.inf
    return np.array([(0, 0, len(recording.values), -1, longest, 0, 0)], SPAN)


def between(recording: Recording, starts: Floats, stops: Floats, gap_factor: float) -> Spans:
    """For each pair of times on the recording's clock, the values that lie wholly between them."""
    spans = np.repeat(whole(recording, gap_factor), len(starts))
    if rate := recording.sampling_rate:
        offset = round(recording.start_seconds * rate)
        for name, times in (("start", starts), ("stop", stops)):
            spans[name] = (first_sample(times, rate) - offset).clip(0, len(recording.values))
        return spans
    if not len(recording.values):
        return spans
    begins, ends = recording.times()
    first = spans["start"] = np.searchsorted(begins, starts * (1 - TIE))
    stop = spans["stop"] = np.maximum(np.searchsorted(ends, stops * (1 + TIE), "right"), first)
    # A part that is mostly dropouts has no usable median of its own, so the lower one counts.
    medians = _medians(recording.values, first, stop)
    spans["longest"] = np.minimum(spans["longest"], gap_factor * medians * (1 + TIE))

    def inside(since: Floats, until: Floats) -> Floats:
        return np.round(1000 * (np.minimum(until, stops) - np.maximum(since, starts)), 3).clip(0)

    def of_interval(index: Indices) -> Floats:
        at = index.clip(0, len(ends) - 1)
        is_gap = recording.values[at] > spans["longest"]
        if recording.unreadable is not None:
            is_gap |= recording.unreadable[at]
        return inside(begins[at], ends[at]) * (is_gap & (at == index))

    def of_jump_before(index: Indices) -> Floats:
        at = index.clip(0, len(ends) - 1)
        return inside(ends[at - 1], begins[at]) * (at == index)

    spans["gap_before"] = of_interval(first - 1) + of_jump_before(first)
    spans["gap_after"] = of_jump_before(stop) * (stop > first) + of_interval(stop)
    return spans


@compiled
def _medians(values: Floats, starts: Positions, stops: Positions) -> Floats:
    found = np.full(len(starts), np.inf)
    for row in range(len(starts)):
        if stops[row] > starts[row]:
            found[row] = median(values[starts[row] : stops[row]])
    return found
