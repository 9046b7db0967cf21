"""Episodes: the parts of recordings that are analysed, with their gaps."""

from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Flags, Floats, Indices, Whole
from sweep.recordings.model import Recording
from sweep.recordings.signals import first_sample
from sweep.series.batch import bounds_of
from sweep.series.lattice import TIE, Kind
from sweep.series.values import median_by_sorting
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


@dataclass(eq=False, slots=True)  # freezing would take longer than all else that makes one
class Episode:
    """Everything about one episode that decides its results."""

    values: Floats  # as read
    kind: Kind
    sampling_rate: float | None
    onset: int | None
    marked: Flags | None
    is_gap: Flags
    skipped: Floats  # the ms that no interval covers, before each and after the last
    gaps: int  # the count of intervals that are gaps, and of times skipped
    doubtful: Flags | None  # only of beats that were detected
    marked_by_beats: Flags | None  # `marked`, without the intervals of other rhythms

    @classmethod
    def of(cls, recording: Recording, span: Any) -> "Episode":
        return episodes_of(recording, np.array([span], SPAN))[0]

    @property
    def has_rhythm_marks(self) -> bool:
        """Whether a rhythm marks intervals that the labels of its beats do not."""
        if self.marked is self.marked_by_beats or self.marked is None:
            return False
        return self.marked_by_beats is None or bool((self.marked != self.marked_by_beats).any())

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


def episodes_of(recording: Recording, spans: Spans, offset: int = 0) -> list[Episode]:
    """`recording` holds at least the spans' values, from position `offset` on."""
    bounds = bounds_of(spans["stop"] - spans["start"])
    is_gap, skipped = np.zeros(bounds[-1], bool), np.zeros(bounds[-1] + len(spans))
    beside = recording.unreadable, recording.skipped
    gaps = _find_gaps(recording.values, *beside, spans, offset, is_gap, skipped).tolist()
    episodes, first = [], 0
    for row, (start, stop, onset) in enumerate(spans[["start", "stop", "onset"]].tolist()):
        part, end = slice(start - offset, stop - offset), first + stop - start
        marked = by_beats = None if recording.marked is None else recording.marked[part]
        if recording.not_sinus is not None and (not_sinus := recording.not_sinus[part]).any():
            marked = not_sinus if marked is None else marked | not_sinus
        episode = Episode(
            values=recording.values[part],
            kind=recording.kind,
            sampling_rate=recording.sampling_rate,
            onset=None if onset < 0 else onset,
            marked=marked,
            is_gap=is_gap[first:end],
            skipped=skipped[first + row : end + row + 1],
            gaps=gaps[row],
            doubtful=None if recording.doubtful is None else recording.doubtful[part],
            marked_by_beats=by_beats,
        )
        episodes.append(episode)
        first = end
    return episodes


@compiled
def _find_gaps(
    values: Floats,
    unreadable: Flags | None,
    jumps: Floats | None,
    spans: Spans,
    offset: int,
    is_gap: Flags,
    skipped: Floats,
) -> Whole:
    """Fill in the episodes' `is_gap` and `skipped`, end to end. Gives their `gaps`."""
    gaps, first = np.zeros(len(spans), np.int64), 0
    for row, span in enumerate(spans):
        part, longest = slice(span["start"] - offset, span["stop"] - offset), span["longest"]
        intervals, flags, lost = values[part], is_gap[first:], skipped[first + row :]
        count = len(intervals)
        for i in range(count):
            flags[i] = intervals[i] > longest
            if unreadable is not None:
                flags[i] |= unreadable[part][i]
            if jumps is not None:
                lost[i] = jumps[part][i]
        lost[0] = span["gap_before"]
        lost[count] += span["gap_after"]
        found = int(lost[count] != 0)
        for i in range(count):
            found += int(flags[i]) + int(lost[i] != 0)
        gaps[row], first = found, first + count
    return gaps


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
    parts = (recording.values[a:b] for a, b in zip(first.tolist(), stop.tolist(), strict=True))
    medians = np.array([median_by_sorting(part) if len(part) else np.inf for part in parts])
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
