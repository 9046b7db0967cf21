"""A table's time column: where the recording starts, where it has gaps, and whether it fits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sweep.arrays import Floats
from sweep.errors import InputError
from sweep.recordings.model import Notes, Recording
from sweep.recordings.tables import headers
from sweep.recordings.tables.choice import is_counter
from sweep.recordings.tables.columns import Column
from sweep.recordings.tables.stamps import DATE, parse_stamps, time_of_first_stamp

# Seconds in a unit: s, ms, µs, ns, minutes, hours and a spreadsheet's days.
_SCALES = (1, 1e-3, 1e-6, 1e-9, 60, 3600, 86400)
_LATEST_START = 1e8  # a later one is a date
_LOOKAHEAD = 30  # rows, among which a phone stamps at least one without delay


@dataclass(frozen=True, eq=False)
class Clock:
    name: str  # for messages
    seconds: Floats  # one for each interval
    has_origin: bool  # whether 0 is the recording's start; else its first beat is
    resolution: float = 0  # in seconds, if the values do not show it
    time_of_day: float | None = None  # at its 0


def with_clock(
    recording: Recording, columns: Sequence[Column], column: Column, unit_is_stated: bool
) -> Recording:
    """`column` holds the recording's intervals, and `columns` are the table's others."""
    intervals, misfit, warning = recording.values / 1000, None, ""
    for other in sorted(columns, key=lambda other: not headers.is_clock(other.name)):
        dated, rows = _with_dates(other, columns), column.rows_in(other)
        times, is_stamped = times_of(dated, rows)
        name = f"the time column {other.name!r}" if other.name else "the time column"
        if times is None:
            if headers.is_clock(other.name) and len(intervals) > 2:
                warning = (
                    warning or f"{name} holds no rising times, so gaps in it were not looked for"
                )
            continue
        scales = scales_of(other, is_stamped)
        for scale in scales:
            if _fits(seconds := (times - times[0]) * scale, intervals):
                has_origin = not is_stamped and times[0] * scale < _LATEST_START
                clock = Clock(name, seconds + has_origin * times[0] * scale, has_origin)
                if is_stamped:
                    clock = replace(clock, time_of_day=time_of_first_stamp(dated.cells[rows]))
                return follow_clock(recording, clock)
        if misfit is None and (is_stamped or headers.is_clock(other.name)):
            misfit = name, times, scales
    if misfit is not None:
        warning = _explain(*misfit, intervals, unit_is_stated)
    return replace(recording, warnings=(*recording.warnings, warning)) if warning else recording


def follow_clock(recording: Recording, clock: Clock) -> Recording:
    """The recording with its start, and with the clock's jumps as gaps."""
    intervals, steps = recording.values / 1000, np.diff(clock.seconds)
    misses = [np.median(np.abs(steps - part)) for part in (intervals[1:], intervals[:-1])]
    ends = clock.seconds + intervals * (misses[1] < misses[0] / 2)  # a row may give its start
    lead = ends - np.cumsum(intervals)
    resolution = max(clock.resolution, _resolution(clock.seconds))
    skipped, drift, slack = lasting_rises(lead, max(np.median(intervals) / 4, 1.01 * resolution))
    total = intervals.sum()
    warnings = recording.warnings
    if abs(drift) > max(2 * slack, 0.01 * total):
        warnings += (
            f"its intervals add up to {total:,.0f} s, but {clock.name} gives "
            f"{total + drift:,.0f} s "
            "without the gaps. Check their unit",
        )
    return replace(
        recording,
        skipped=np.round(1000 * skipped, 3) if skipped.any() else None,
        start_seconds=max(round(float(lead[0]), 6), 0.0) if clock.has_origin else 0.0,
        warnings=warnings,
        notes=Notes(None if clock.time_of_day is None else clock.time_of_day + float(lead[0])),
    )


def lasting_rises(lead: Floats, least: float) -> tuple[Floats, float, float]:
    """The jump before each row, the drift that is left, and the least rise that counted as a jump.

    `lead` is how far a clock is ahead of what the rows add up to, in seconds. A phone stamps rows
    late by a varying time, and some clocks show only whole seconds. The largest step backwards
    shows how much; only a rise beyond that which lasts is a jump.
    """
    from scipy.ndimage import minimum_filter1d

    backwards = -np.diff(lead)
    slack = max(least, 1.5 * backwards[backwards < 60].max(initial=0))
    floor = minimum_filter1d(lead, _LOOKAHEAD, mode="nearest", origin=-(_LOOKAHEAD // 2))
    jumps, since = np.zeros(len(lead)), 0
    for row in np.flatnonzero(np.diff(floor, prepend=floor[0]) > slack).tolist():
        jumps[row], since = floor[row] - lead[max(since, row - _LOOKAHEAD) : row].min(), row
    return jumps, floor[-1] - floor[0] - jumps.sum(), slack


def scales_of(column: Column, is_stamped: bool) -> Sequence[float]:
    """The seconds in each unit that a time column may have."""
    unit = "s" if is_stamped else headers.unit_in_name(column.name)
    return [1e-3 if unit == "ms" else 1] if unit else _SCALES


def _with_dates(column: Column, columns: Sequence[Column]) -> Column:
    """Times of day, joined to the dates of another column."""

    def second_cell(candidate: Column) -> str:
        return str(candidate.cells[1]) if len(candidate.cells) > 1 else ""

    dates = next((other for other in columns if DATE.fullmatch(second_cell(other))), None)
    if dates is None or not re.match(r"\d\d?:\d\d", second_cell(column)):
        return column
    joined = [f"{date} {time}" for date, time in zip(dates.cells, column.cells, strict=True)]
    return replace(column, cells=joined)


def times_of(column: Column, rows: slice = slice(None)) -> tuple[Floats | None, bool]:
    """Its values if they could be a clock's, and whether they were written as 10:30:01."""
    cells = column.cells[rows]
    if len(cells) < 3:
        return None, False
    is_stamped = not isinstance(cells, np.ndarray) and bool(re.search(r"\d:\d\d", cells[1]))
    times = parse_stamps(list(cells)) if is_stamped else column.numbers()[rows]
    known = np.isfinite(times)
    if known.mean() < 0.9:
        return None, False
    steady = np.median(np.diff(times[known])) * np.arange(
        len(times)
    )  # stands in where one is missing
    filled = steady + np.interp(
        np.arange(len(times)), np.flatnonzero(known), (times - steady)[known]
    )
    times = np.where(known, times, filled)
    is_named = is_stamped or headers.is_clock(column.name)
    rises = np.mean(np.diff(times) >= 0) > 0.9 and times[-1] > times[0]
    return (times if rises and (is_named or not is_counter(times)) else None), is_stamped


def _resolution(seconds: Floats) -> float:
    steps = np.diff(seconds)
    return next((r for r in (60, 1) if np.allclose(steps / r, np.rint(steps / r), 0, 1e-4)), 0)


def _fits(seconds: Floats, intervals: Floats) -> bool:
    steps = np.diff(seconds)
    if np.ptp(steps) <= 1e-3 * steps.max():  # rows at a fixed rate
        return bool(np.ptp(seconds - np.cumsum(intervals)) <= 1.5 * min(steps[0], 1))
    exact = max(
        np.mean(np.abs(steps / part - 1) < 0.01) for part in (intervals[1:], intervals[:-1])
    )
    return bool(exact > 0.25) or any(abs(r - 1) < 0.1 for r in _ratios(seconds, intervals))


def _ratios(times: Floats, intervals: Floats) -> tuple[float, float]:
    """The clock's advance over that of the intervals: in a typical row, and in all without gaps."""
    steps = np.diff(times)
    ordinary = np.abs(steps) <= 4 * np.median(steps[steps > 0])
    return float(np.median(steps / intervals[1:])), steps[ordinary].sum() / intervals[1:][
        ordinary
    ].sum()


def _explain(
    name: str, times: Floats, scales: Sequence[float], intervals: Floats, unit_is_stated: bool
) -> str:
    """Refuse a table whose clock shows its values to be no intervals; else give a warning."""
    ratio = _ratios(times, intervals)[1]
    scale = min(scales, key=lambda scale: abs(np.log(max(ratio * scale, 1e-300))))
    steps = np.diff(times) * scale
    step = float(np.median(steps))
    if step > 0 and np.mean(np.abs(steps - step) <= 0.02 * step) > 0.9 and np.ptp(intervals) > 0:
        raise InputError(
            f"by {name} its rows are {step:g} s apart, so its values are resampled or averaged, "
            "not beats. Export the beats; set `unit` to none to analyse it as a plain series."
        )
    problem = f"{name} advances {ratio * scale:.3g} times as fast as its intervals add up"
    if unit_is_stated and len(scales) > 1:
        return f"{problem}, and was not used. Name its unit in the header, as in: time (s)"
    raise InputError(
        f"{problem}. If they count samples, set `unit` to samples, and `sampling_rate`. If they "
        "are right, correct or remove that column."
    )
