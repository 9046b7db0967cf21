"""A recording as it was read, and what a manifest says about reading it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.arrays import Flags, Floats, Whole
from sweep.series.lattice import Kind
from sweep.series.values import median_by_sorting

Positions = Whole


@dataclass(frozen=True)
class Notes:
    """What a file says about its own clock's times."""

    start_time: float | None = None  # the local time of day at 0, in seconds since midnight
    rhythms: tuple[tuple[float, str], ...] = ()  # the second at which each begins, and its name


@dataclass(frozen=True, eq=False)
class Recording:
    """All the intervals of a file, or the part of a waveform that was asked for."""

    values: Floats  # only an ECG may hold NaN, for a missing sample
    kind: Kind = "rr"
    sampling_rate: float | None = None  # of an ECG, in Hz
    # For each interval:
    marked: Flags | None = None  # the file marks it, or a beat at its ends, as not normal
    unreadable: Flags | None = None  # it spans a stretch in which no beat could be recorded
    skipped: Floats | None = None  # the ms by which the file's clock jumps before it
    start_seconds: float = 0.0  # where the first value starts, on the file's clock
    read_as: str = ""  # in words, with what was inferred
    warnings: tuple[str, ...] = ()
    # For each interval, and only if the beats were detected: one may be false or missing.
    doubtful: Flags | None = None
    notes: Notes = Notes()
    not_sinus: Flags | None = None  # for each interval: by the notes, it lies in another rhythm

    @cached_property
    def median(self) -> float:
        return median_by_sorting(self.values) if len(self.values) else np.nan

    def times(self) -> tuple[Floats, Floats]:
        """When each interval starts and ends, in seconds on the file's clock."""
        if self.skipped is None:
            ticks = np.cumulative_sum(self.values, include_initial=True)
            beats = self.start_seconds + ticks / 1000
            return beats[:-1], beats[1:]
        ticks = np.cumulative_sum(self.values + self.skipped, include_initial=True)
        starts, ends = ticks[:-1] + self.skipped, ticks[1:]
        return self.start_seconds + starts / 1000, self.start_seconds + ends / 1000


@dataclass(frozen=True)
class Signal:
    """A waveform that may be too long to load whole."""

    length: int
    rate: float  # Hz
    read: Callable[[int, int], Floats]  # the samples from one position up to another
    read_as: str
    warnings: tuple[str, ...] = ()
    other_leads: tuple["Signal", ...] = ()  # of the same ECG, if no channel was asked for
    notes: Notes = Notes()

    @classmethod
    def of(cls, samples: Floats, rate: float, read_as: str = "") -> "Signal":
        return cls(len(samples), rate, lambda start, stop: samples[start:stop], read_as)


@dataclass(frozen=True)
class Options:
    """What a manifest row says about how to read its file, and which part to use."""

    unit: str | None = None
    onset: int | None = None
    column: str | None = None
    sheet: str | None = None
    annotator: str | None = None
    channel: str | None = None
    sampling_rate: float | None = None
    start_seconds: float | None = None
    stop_seconds: float | None = None
