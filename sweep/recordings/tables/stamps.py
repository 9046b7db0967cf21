"""Time stamps in any country's layout, as seconds."""

import re
from collections.abc import Sequence
from datetime import datetime, time

import numpy as np

from sweep.arrays import Floats
from sweep.recordings.tables.numbers import parse_time

_STAMP = re.compile(
    r"(?P<time>(\d+ days?,? )?\d+:[\d:.,]*\d( ?[AP]M)?)"
    r"( ?(UTC|GMT)?(?P<sign>[-+])(?P<hours>[01]\d):?(?P<minutes>[0-5]\d)?\b)?",
    re.IGNORECASE,
)
DATE = re.compile(
    r"\d{1,4}([-./])\d\d?\1\d{1,4}"
    r"|\d\d?[-. /]+[a-z]{3,9}[-., /]+\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4}",
    re.IGNORECASE,
)
_DAY = 86400
_LONGEST_LEAD_IN = 600  # seconds that a stopwatch may run before the first beat


def parse_stamps(cells: Sequence[str]) -> Floats:
    """Seconds from any origin, with NaN for a cell that holds no time."""
    if re.match(r"\d{4}-\d\d-\d\d", cells[1]):
        import pandas as pd

        moments = pd.to_datetime(pd.Series(cells), format="ISO8601", utc=True, errors="coerce")
        if moments.notna().mean() > 0.9:
            return (moments - moments.min()).dt.total_seconds().to_numpy()
    times, dates = np.full(len(cells), np.nan), []
    for row, cell in enumerate(cells):
        if stamp := _STAMP.search(cell):
            offset = 3600 * int(stamp["hours"] or 0) + 60 * int(stamp["minutes"] or 0)
            times[row] = parse_time(stamp["time"].upper())
            times[row] -= -offset if stamp["sign"] == "-" else offset
            cell = cell[: stamp.start()] + cell[stamp.end() :]
        dates.append(date[0] if (date := DATE.search(cell)) else "")
    days = _days(dates)
    if np.isfinite(days).mean() > 0.9 and np.nanmax(days) > np.nanmin(days):
        return times + _DAY * (days - np.nanmin(days))
    known = np.isfinite(times)
    times[known] = np.unwrap(times[known], period=_DAY)  # past midnight
    return times


def seconds_of_day(moment: time) -> float | None:
    """Of a header's time. Exactly midnight is what recorders write that know none."""
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    return seconds or None


def parse_time_of_day(text: str) -> float | None:
    """The local seconds since midnight in 22:30, 10:30:05 PM or a whole time stamp."""
    found = re.search(r"(?<![\d:+])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)?", text.upper())
    if found is None or re.search(r"(\dZ|UTC|GMT|\+00:?00)$|\d DAY", text.upper()):
        return None
    hours, minutes = int(found[1]), int(found[2])
    if found[4]:
        hours = hours % 12 + (12 if found[4] == "PM" else 0)
    seconds = float((found[3] or "0").replace(",", "."))
    return 3600 * hours + 60 * minutes + seconds if hours < 24 and minutes < 60 else None


def time_of_first_stamp(cells: Sequence[str] | Floats) -> float | None:
    """None where they may as well count the time since the start."""
    first = str(cells[0])
    if DATE.search(first):
        return parse_time_of_day(first)
    seconds = parse_time_of_day(first) if first.count(":") >= 2 else None
    return seconds if seconds is not None and seconds >= _LONGEST_LEAD_IN else None


def _days(dates: list[str]) -> Floats:
    """Day and month are taken in the order by which the least time passes."""
    from dateutil.parser import parse

    def day(date: str, order: str) -> float:
        try:
            first = {"dayfirst": order == "day", "yearfirst": order == "year"}
            return parse(date, default=datetime(2000, 1, 1), **first).toordinal()
        except (ValueError, OverflowError):
            return np.nan

    distinct = list(dict.fromkeys(dates))
    readings = [[day(date, order) for date in distinct] for order in ("day", "month", "year")]
    best = min(readings, key=lambda days: np.nansum(np.abs(np.diff(days))))
    number = dict(zip(distinct, best, strict=True))
    return np.array([number[date] for date in dates], np.float64)
