"""Cutting the beats of many episodes by count and by the clock, on which their gaps count too."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sweep.arrays import Flags, Floats, Whole
from sweep.recordings.episode import Beats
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
    def of(cls, beats: Sequence[Beats]) -> "BeatBatch":
        lengths = [len(one.values) for one in beats]
        unmarked = np.zeros(max(lengths), bool)
        marked = [unmarked[: len(b.values)] if b.marked is None else b.marked for b in beats]
        return cls(
            SeriesBatch(np.concatenate([one.values for one in beats]), bounds_of(lengths)),
            np.concatenate(marked),
            np.concatenate([one.lost[:-1] for one in beats]),
            np.array([one.lost[-1] for one in beats], np.float64),
        )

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
