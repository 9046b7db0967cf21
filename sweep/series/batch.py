"""Many series in one array, so that a step or a method costs one call for all of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Flags, Floats, Whole
from sweep.series.lattice import Lattices, Series, find_lattices
from sweep_jit import compiled


def bounds_of(lengths: Any) -> Whole:
    """Where parts of these lengths start when they lie end to end, and where the last ends."""
    return np.cumulative_sum(np.asarray(lengths, np.int64), include_initial=True)


def positions_between(starts: Whole, stops: Whole) -> Whole:
    """The ranges from each start to its stop, end to end."""
    bounds = bounds_of(stops - starts)
    return np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], stops - starts)


@dataclass(frozen=True, eq=False)
class SeriesBatch:
    """Series i is values[bounds[i]:bounds[i + 1]]. Any may be empty."""

    values: Floats
    bounds: Whole
    sampling_rates: Floats | None = None  # of ECGs
    # Laid out like `values`, where there is anything to say:
    after_gap: Flags | None = None  # a gap lies between this value and the one before
    durations: Floats | None = None  # the ms that each takes, if detrending has changed the values

    @classmethod
    def of(cls, series: Sequence[Series]) -> "SeriesBatch":
        rates = np.array([one.sampling_rate or 0 for one in series], np.float64)
        values = np.concatenate([one.values for one in series], dtype=np.float64)
        return cls(values, bounds_of([len(one) for one in series]), rates if rates.any() else None)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __iter__(self) -> Iterator[Floats]:
        return (self.values[start:stop] for start, stop in pairwise(self.bounds.tolist()))

    def __getitem__(self, rows: slice) -> "SeriesBatch":
        """Successive series. They share its memory, and need not search for their lattices."""
        first, end, _ = rows.indices(len(self))
        if (first, end) == (0, len(self)):
            return self
        bounds, lattices = self.bounds[first : end + 1], self.lattices
        within = slice(bounds[0], bounds[-1])
        part = self._part(rows, bounds - bounds[0], itemgetter(within))
        by_series = lattices.found[rows], lattices.origins[rows], lattices.steps[rows]
        vars(part)["lattices"] = Lattices(*by_series, lattices.ticks[within])
        return part

    def take(self, rows: Whole) -> "SeriesBatch":
        """A copy of these series, in this order."""
        starts, bounds = self.bounds[rows], bounds_of(self.lengths[rows])
        return self._part(rows, bounds, partial(_gather, starts, bounds))

    def _part(
        self, rows: slice | Whole, bounds: Whole, pick: Callable[[Any], Any]
    ) -> "SeriesBatch":
        return SeriesBatch(
            pick(self.values),
            bounds,
            None if self.sampling_rates is None else self.sampling_rates[rows],
            None if self.after_gap is None else pick(self.after_gap),
            None if self.durations is None else pick(self.durations),
        )

    @cached_property
    def distinct(self) -> tuple["SeriesBatch", Whole]:
        """Without each series that repeats the one before; and for every series, its row there.

        A filter that finds nothing to replace gives such repeats. If any is dropped, the rest are
        copied from the shortest to the longest, since kernels pad the series they take at once.
        """
        is_new = _differ_from_last(self.values, self.bounds)
        for beside in (self.after_gap, self.durations):
            if beside is not None:
                is_new |= _differ_from_last(beside, self.bounds)
        if is_new.all() or self.sampling_rates is not None:
            # A new object, since one that holds itself is freed late.
            return replace(self), np.arange(len(self))
        order = np.argsort(self.lengths[is_new], kind="stable")
        return self.take(np.flatnonzero(is_new)[order]), np.argsort(order)[np.cumsum(is_new) - 1]

    @classmethod
    def joined(cls, batches: Sequence["SeriesBatch"]) -> "SeriesBatch":
        rates = [batch.sampling_rates for batch in batches if batch.sampling_rates is not None]
        is_detrended = any(batch.durations is not None for batch in batches)
        return cls(
            np.concatenate([batch.values for batch in batches]),
            bounds_of(np.concatenate([batch.lengths for batch in batches])),
            np.concatenate(rates) if rates else None,
            np.concatenate([batch.breaks for batch in batches]),
            np.concatenate([batch.intervals for batch in batches]) if is_detrended else None,
        )

    @property
    def breaks(self) -> Flags:
        """The values whose difference to the one before would reach across a gap."""
        return np.zeros(len(self.values), bool) if self.after_gap is None else self.after_gap

    @property
    def intervals(self) -> Floats:
        """The ms between the beats, which place the values in time."""
        return self.values if self.durations is None else self.durations

    @cached_property
    def lengths(self) -> Whole:
        return np.diff(self.bounds)

    @cached_property
    def longest(self) -> int:
        return int(self.lengths.max())

    @cached_property
    def rows(self) -> Whole:
        """For each value, the series that it belongs to."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def sums(self, by_value: NDArray[Any]) -> Floats:
        """For each series, the sum of an array that is laid out like `values`."""
        if by_value.dtype == bool:
            return _counts(by_value, self.bounds)
        return totals_between(np.asarray(by_value, np.float64), self.bounds[:-1], self.bounds[1:])

    @cached_property
    def means(self) -> Floats:
        """NaN for an empty series."""
        return self.sums(self.values) / np.where(self.lengths, self.lengths, np.nan)

    @cached_property
    def lattices(self) -> Lattices:
        return find_lattices(self.values, self.bounds)

    @property
    def steps(self) -> Floats:
        """For each series, one unit of its `points` in its own unit."""
        return self.lattices.steps

    @cached_property
    def highest_ticks(self) -> Whole:
        """Of each series that is on a lattice; 0 for an empty one."""
        highest, has_values = np.zeros(len(self), np.int64), self.lengths > 0
        highest[has_values] = np.maximum.reduceat(self.lattices.ticks, self.bounds[:-1][has_values])
        return highest

    @cached_property
    def points(self) -> Floats:
        """`values`, but in whole ticks for a series on a lattice, so that its ties are exact."""
        if self.lattices.found.all():
            return self.lattices.ticks.astype(np.float64)
        on_lattice = np.repeat(self.lattices.found, self.lengths)
        return np.where(on_lattice, self.lattices.ticks, self.values)

    @cached_property
    def vectors(self) -> list[NDArray[Any]]:
        """Each series' `points` as a backend takes them: ticks as int64."""
        ticks, found = self.lattices.ticks, self.lattices.found.tolist()
        return [
            ticks[start:stop] if on_lattice else self.values[start:stop]
            for (start, stop), on_lattice in zip(pairwise(self.bounds.tolist()), found, strict=True)
        ]

    @cached_property
    def spreads(self) -> Floats:
        """The standard deviation of each series' `points`; 0 for an empty one."""
        return _spreads(self.points, self.bounds)


@compiled
def _gather(starts: Whole, bounds: Whole, values: NDArray[Any]) -> NDArray[Any]:
    gathered = np.empty(bounds[-1], values.dtype)
    for row, start in enumerate(starts):
        source, target = values[start:], gathered[bounds[row] : bounds[row + 1]]
        for at in range(len(target)):
            target[at] = source[at]
    return gathered


@compiled
def _differ_from_last(values: NDArray[Any], bounds: Whole) -> Flags:
    differ = np.ones(len(bounds) - 1, np.bool_)
    for row in range(1, len(differ)):
        last, this = values[bounds[row - 1] : bounds[row]], values[bounds[row] : bounds[row + 1]]
        if len(last) == len(this):
            unequal = 0
            for at in range(len(this)):
                unequal += this[at] != last[at]
            differ[row] = unequal > 0
    return differ


@compiled
def _spreads(values: Floats, bounds: Whole) -> Floats:
    spreads = np.zeros(len(bounds) - 1)
    for row in range(len(spreads)):
        if bounds[row + 1] > bounds[row]:
            spreads[row] = deviation(values[bounds[row] : bounds[row + 1]], 0)
    return spreads


@compiled
def totals_between(values: Floats, starts: Whole, stops: Whole) -> Floats:
    sums = np.zeros(len(starts))
    for row in range(len(sums)):
        sums[row] = total(values[starts[row] : stops[row]])
    return sums


@compiled
def _counts(flags: Flags, bounds: Whole) -> Floats:
    counts = np.empty(len(bounds) - 1)
    for row in range(len(counts)):
        own, count = flags[bounds[row] : bounds[row + 1]], 0
        for at in range(len(own)):
            count += own[at]
        counts[row] = count
    return counts


@compiled
def total(values: Floats) -> float:
    """Their sum, compensated (Kahan), so that a day of beats loses no more digits than a minute."""
    result = lost = 0.0
    for value in values:
        term = value - lost
        longer = result + term
        result, lost = longer, (longer - result) - term
    return result


@compiled
def deviation(values: Floats, ddof: int) -> float:
    """Their standard deviation. It is taken about the first, so a constant series has exactly 0."""
    shift = squares = 0.0
    for value in values:
        shift += value - values[0]
    shift /= len(values)
    for value in values:
        squares += (value - values[0] - shift) ** 2
    return np.sqrt(squares / (len(values) - ddof))
