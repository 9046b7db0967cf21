"""Numbers as they are written in any locale."""

import re
from collections.abc import Sequence

import numpy as np

from sweep.arrays import Floats

_GROUPED = r"[0-9]{1,3}(?:[ '’\xa0\u202f][0-9]{3})+(?:[.,][0-9]*)?"
_BOTH_MARKS = r"[0-9]{1,3}(?:(?:,[0-9]{3})+\.|(?:\.[0-9]{3})+,)[0-9]*"
_REPEATED_MARK = r"[0-9]{1,3}(?:(?:,[0-9]{3}){2,}|(?:\.[0-9]{3}){2,})"
_PLAIN = r"(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
_NUMBER = re.compile(rf"[-+−]?(?:{_PLAIN}|{_GROUPED}|{_BOTH_MARKS}|{_REPEATED_MARK})")
_GROUPED_OR_DECIMAL = re.compile(r"[-+−]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SIMPLE_CHARACTERS = re.compile(r"[-+.eE0-9]*")
_TIME = re.compile(
    r"((?P<days>\d{1,4}) days?,? )?((?P<hours>\d{1,4}):)?(?P<minutes>[0-5]?\d):(?P<seconds>[0-5]\d)"
    r"([.,:](?P<fraction>\d{1,9}))?( ?(?P<half>[AP]M))?"
)
_DROP_SPACES = str.maketrans("−", "-", " '’\xa0\u202f")

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "."})


def is_number(cell: str) -> bool:
    return len(cell) < 64 and _NUMBER.fullmatch(cell) is not None


def parse_numbers(cells: Sequence[str], in_hundreds: bool = False) -> Floats:
    """One column's numbers, with NaN for each cell that is none.

    1,012 is a decimal, unless the column's other cells show the comma to group thousands. With
    `in_hundreds`, whole numbers in the hundreds, such as 988, show that too.
    """
    joined = "".join(cells)
    if _SIMPLE_CHARACTERS.fullmatch(joined):
        try:
            values = np.array(cells, np.float64)
        except ValueError:
            pass
        else:
            if not (in_hundreds and "." in joined and values.min() < 100 <= values.max()):
                return values
    numbers = [cell if is_number(cell) else "nan" for cell in cells]
    grouping = _grouping_mark(numbers, in_hundreds)
    return np.array([_to_float(cell, grouping) for cell in numbers], np.float64)


def _grouping_mark(numbers: list[str], in_hundreds: bool) -> str:
    unclear = {found[1] for cell in numbers if (found := _GROUPED_OR_DECIMAL.fullmatch(cell))}
    if not unclear:
        return ""
    clear = [cell for cell in numbers if cell != "nan" and not _GROUPED_OR_DECIMAL.fullmatch(cell)]
    decimal = {_decimal_mark(cell) for cell in clear}
    for mark in sorted(unclear - decimal):
        if any(mark in cell for cell in clear):
            return mark
        if in_hundreds and clear and 100 <= np.median([_to_float(c, "") for c in clear]) < 1000:
            return mark
    return ""


def _decimal_mark(cell: str) -> str:
    last = max(".,", key=cell.rfind)
    return last if cell.count(last) == 1 else ""


def _to_float(cell: str, grouping: str) -> float:
    decimal = _decimal_mark(cell)
    for mark in ".,":
        if mark != decimal or mark == grouping:
            cell = cell.replace(mark, "")
    return float(cell.translate(_DROP_SPACES).replace(",", "."))


def parse_time(text: str) -> float:
    """The seconds in 01:30:00, "1 day, 2:00:00" or 30:00.5; NaN for 05:00, which is unclear."""
    found = _TIME.fullmatch(text.strip())
    if found is None or not (found["hours"] or found["fraction"]):
        return np.nan
    hours = int(found["hours"] or 0)
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"] == "PM")
    whole = 60 * (60 * (24 * int(found["days"] or 0) + hours) + int(found["minutes"]))
    return float(f"{whole + int(found['seconds'])}.{found['fraction'] or 0}")
