"""A series ready for analysis, and the lattice that its values lie on."""

from dataclasses import dataclass
from functools import cached_property
from math import gcd
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Flags, Floats, Whole
from sweep_jit import compiled

# "rr": intervals in ms. "ecg": a waveform. "series": any real values, with no time scale.
Kind = Literal["rr", "ecg", "series"]

# A value within this relative distance of a threshold equals it.
TIE = 1e-9

# Sums of 512 squared differences of this size are still exact in float64.
_MOST_TICKS = 2**22
_DECIMAL_STEPS = (1.0, 1e-3, 1e-6)
_MOST_PARTS = 32  # into which the least gap is divided
_CHECKED_AT_ONCE = 64  # in vectors, which a test after each value would prevent


@dataclass(frozen=True, eq=False)
class Series:
    values: Floats
    kind: Kind = "rr"
    sampling_rate: float | None = None

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def points(self) -> NDArray[Any]:
        """What kernels get: whole ticks where there is a lattice, so that ties are exact."""
        lattices = find_lattices(self.values, np.array([0, len(self)]))
        return lattices.ticks if lattices.found[0] else self.values


@dataclass(frozen=True, eq=False)
class Lattices:
    """For each series where one is `found`, values = origin + step × ticks; the least tick is 0."""

    found: Flags
    origins: Floats  # the least value, with or without a lattice
    steps: Floats  # 1 without one
    ticks: Whole  # of all series, end to end


def find_lattices(values: Floats, bounds: Whole) -> Lattices:
    """For each series, values[bounds[i]:bounds[i + 1]], the coarsest even spacing that holds it."""
    count = len(bounds) - 1
    lattices = Lattices(
        np.zeros(count, bool), np.zeros(count), np.ones(count), np.zeros(len(values), np.int64)
    )
    results = (lattices.found, lattices.origins, lattices.steps, lattices.ticks)
    _search(values, values, 0, bounds, *results)
    # Mostly some successive values are one tick apart, which spares the sorting.
    _search(values, values, 1, bounds, *results)
    if not lattices.found.all():
        ordered = values.copy()
        for row in np.flatnonzero(~lattices.found).tolist():
            ordered[bounds[row] : bounds[row + 1]].sort()
        _search(values, ordered, _MOST_PARTS, bounds, *results)
    return lattices


@compiled
def _search(
    values: Floats,
    ordered: Floats,
    most_parts: int,
    bounds: Whole,
    found: Flags,
    origins: Floats,
    steps: Floats,
    ticks: Whole,
) -> None:
    """Try fractions of the least gap between successive values of `ordered`, as a clock leaves
    them. With `most_parts` 0, try decimal steps.
    """
    for row in range(len(found)):
        start, stop = bounds[row], bounds[row + 1]
        found[row] |= start == stop
        if found[row]:
            continue
        origin = top = values[start]
        for value in values[start:stop]:
            origin, top = min(origin, value), max(top, value)
        span = top - origin
        origins[row], found[row] = origin, span == 0
        if span == 0:
            continue
        noise = min(1e-11 * max(abs(origin), abs(top)), TIE * span)
        least_gap = _least_gap(ordered[start:stop], 2 * noise) if most_parts else span
        for attempt in range(most_parts or len(_DECIMAL_STEPS)):
            if most_parts:
                if span * (attempt + 1) / least_gap > _MOST_TICKS:
                    break
                step = span / np.rint(span * (attempt + 1) / least_gap)
            else:
                step = _DECIMAL_STEPS[attempt]
            if not 0.5 < span / step <= _MOST_TICKS:
                continue
            tolerance = min(noise, 1e-6 * step)
            divisor = _count_steps(values[start:stop], origin, step, tolerance, ticks[start:stop])
            if divisor:
                found[row], steps[row] = True, step * divisor
                break


@compiled
def _least_gap(ordered: Floats, noise: float) -> float:
    least = np.inf
    for i in range(1, len(ordered)):
        gap = abs((ordered[i] - ordered[0]) - (ordered[i - 1] - ordered[0]))
        least = min(least, gap if gap > noise else np.inf)
    return least


@compiled
def _count_steps(values: Floats, origin: float, step: float, tolerance: float, ticks: Whole) -> int:
    """Fill `ticks`, divided by their greatest common divisor. Gives that, or 0 if one is off."""
    for first in range(0, len(values), _CHECKED_AT_ONCE):
        some, their_ticks, fitting = values[first : first + _CHECKED_AT_ONCE], ticks[first:], 0
        for i in range(len(some)):
            count = np.rint((some[i] - origin) / step)
            fitting += abs(some[i] - origin - count * step) <= tolerance
            their_ticks[i] = np.int32(count)
        if fitting < len(some):
            return 0
    divisor = 0
    for tick in ticks:
        if not divisor or np.rint(tick * (1 / divisor)) * divisor != tick:
            divisor = gcd(divisor, tick)
        if divisor == 1:
            return 1
    for i in range(len(ticks)):
        ticks[i] = np.rint(ticks[i] * (1 / divisor))
    return divisor
