"""Cutting the beats of many episodes by count and by the clock, on which their gaps count too."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sweep.arrays import Flags, Floats, Whole
from sweep.recordings.episode import Episode
from sweep.series.batch import SeriesBatch, bounds_of, positions_between
from sweep.series.lattice import TIE
from sweep_jit import compiled


@dataclass(frozen=True, eq=False)
class BeatBatch:
    """`marked` and `lost_before` are laid out like the values of `series`."""

    series: SeriesBatch
    marked: Flags
    lost_before: Floats  # the ms of gaps before each value
    lost_after: Floats  # and after each series' last

    @classmethod
    def of(cls, episodes: Sequence[Episode], counts: Sequence[int]) -> "BeatBatch":
        """Of the first `counts` values of each episode as read, those that are no gaps."""
        bounds = bounds_of([len(episode.values) for episode in episodes])
        unmarked = np.zeros(np.diff(bounds).max(), bool)
        marks = [unmarked[: len(e.values)] if e.marked is None else e.marked for e in episodes]
        values, marked = np.concatenate([e.values for e in episodes]), np.concatenate(marks)
        lost_before, lost_after, bounds = _close_gaps(
            values,
            marked,
            np.concatenate([episode.is_gap for episode in episodes]),
            np.concatenate([episode.skipped for episode in episodes]),
            bounds,
            np.minimum(counts, np.diff(bounds)),
        )
        kept = slice(bounds[-1])
        return cls(SeriesBatch(values[kept], bounds), marked[kept], lost_before[kept], lost_after)

    @property
    def with_gaps(self) -> SeriesBatch:
        """The series, which know where their gaps lie."""
        if not self.lost_before.any():
            return self.series
        return replace(self.series, after_gap=self.lost_before > 0)

    def with_sources(self, values: Floats, sources: Whole) -> "BeatBatch":
        """Other beats. `sources` ascend, and give the position that each value comes from."""
        is_first = np.diff(sources, prepend=-1) > 0
        series = SeriesBatch(values, np.searchsorted(sources, self.series.bounds))
        lost_before = self.lost_before[sources] * is_first
        return BeatBatch(series, self.marked[sources], lost_before, self.lost_after)

    def with_values(self, values: Floats) -> "BeatBatch":
        if values is self.series.values:
            return self
        return replace(self, series=SeriesBatch(values, self.series.bounds))

    def first(self, counts: Whole) -> "BeatBatch":
        """That many values of each series."""
        starts = self.series.bounds[:-1]
        is_cut, lost_after = counts < self.series.lengths, self.lost_after.copy()
        lost_after[is_cut] = self.lost_before[(starts + counts)[is_cut]]
        return replace(self._between(starts, starts + counts), lost_after=lost_after)

    def last(self, counts: Whole | int) -> "BeatBatch":
        """That many values of each series. One that has fewer becomes empty."""
        stops = self.series.bounds[1:]
        return self._between(stops - np.where(counts <= self.series.lengths, counts, 0), stops)

    def without_last(self, seconds: float) -> "BeatBatch":
        counts, elapsed = self._count_back(seconds)
        early = self.first(np.maximum(self.series.lengths - counts, 0))
        # If that time ends within a gap, the rest of the gap is still on the clock.
        return replace(early, lost_after=np.clip(elapsed - 1000 * seconds, 0, early.lost_after))

    def without_first(self, seconds: float) -> "BeatBatch":
        series, lost_before = self.series, self.lost_before.copy()
        starts = _skip(series.values, lost_before, series.bounds, 1000.0 * seconds)
        return replace(self, lost_before=lost_before)._between(starts, series.bounds[1:])

    def last_seconds(self, seconds: float) -> "BeatBatch":
        """The fewest values that span that time. A shorter series becomes empty."""
        return self.last(self._count_back(seconds)[0])

    def _count_back(self, seconds: float) -> tuple[Whole, Floats]:
        values, bounds, wanted = self.series.values, self.series.bounds, 1000 * seconds * (1 - TIE)
        return _count_back(values, self.lost_before, self.lost_after, bounds, wanted)

    def _between(self, starts: Whole, stops: Whole) -> "BeatBatch":
        kept = positions_between(starts, stops)
        series = SeriesBatch(self.series.values[kept], bounds_of(stops - starts))
        return BeatBatch(series, self.marked[kept], self.lost_before[kept], self.lost_after)


@compiled
def _close_gaps(
    values: Floats, marked: Flags, is_gap: Flags, skipped: Floats, bounds: Whole, counts: Whole
) -> tuple[Floats, Floats, Whole]:
    """Move the beats to the front of `values` and `marked`. Gives the times lost, and new bounds.

    `skipped` has one more entry for each series, which follows its last value.
    """
    lost_before, lost_after = np.empty(len(values)), np.empty(len(counts))
    new_bounds, kept = np.zeros(len(bounds), np.int64), 0
    for row in range(len(counts)):
        lost, stop = 0.0, bounds[row] + counts[row]
        for at in range(bounds[row], stop):
            if is_gap[at]:
                lost += skipped[at + row] + values[at]
                continue
            values[kept], marked[kept] = values[at], marked[at]
            lost_before[kept] = lost + skipped[at + row]
            lost, kept = 0.0, kept + 1
        lost_after[row], new_bounds[row + 1] = lost + skipped[stop + row], kept
    return lost_before, lost_after, new_bounds


@compiled
def _count_back(
    values: Floats, lost_before: Floats, lost_after: Floats, bounds: Whole, wanted_ms: float
) -> tuple[Whole, Floats]:
    """For each series, how many of its last values reach that far back, and how far they reach.

    Where all of them fall short, the count is one more than there are.
    """
    counts, elapsed = np.zeros(len(lost_after), np.int64), lost_after.copy()
    for row in range(len(counts)):
        at = bounds[row + 1]
        while elapsed[row] < wanted_ms and at > bounds[row]:
            at -= 1
            elapsed[row] += lost_before[at] + values[at]
        counts[row] = bounds[row + 1] - at + (elapsed[row] < wanted_ms)
    return counts, elapsed


@compiled
def _skip(values: Floats, lost_before: Floats, bounds: Whole, skipped_ms: float) -> Whole:
    """The position of each series' first value to end after that time. Shortens the gap before."""
    starts = bounds[1:].copy()
    for row in range(len(starts)):
        end = 0.0
        for at in range(bounds[row], bounds[row + 1]):
            end += values[at] + lost_before[at]
            if end >= skipped_ms * (1 + TIE):
                lost_before[at] = min(max(end - values[at] - skipped_ms, 0.0), lost_before[at])
                starts[row] = at
                break
    return starts
