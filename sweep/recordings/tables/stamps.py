"""Time stamps in any country's layout, as seconds."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from sweep.recordings.model import Floats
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
