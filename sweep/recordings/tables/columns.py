"""A table of a recording: its body, its header, and where each row came from."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from sweep.arrays import Floats
from sweep.errors import InputError, suggest
from sweep.recordings.tables.numbers import MISSING, is_number, parse_numbers
from sweep.series.values import as_values

_UNIT_CELL = re.compile(
    r"[\[(].*[\])]|(m|milli)?s(ec(ond)?s?)?|min|bpm|1/min|hz|[mµu]v|mmhg|samples|a\.?u\.?|h+:mm:ss\S*|[-%#]|",
    re.IGNORECASE,
)
_NUMBER_WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d)\s?(m?s|m?sec|bpm|[mµμu]V)")

Row = tuple[int, list[str]]  # a line number and the cells


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # "" without a header
    cells: Sequence[str] | Floats
    lines: Sequence[int]
    place: str = "line"

    def numbers(self, in_hundreds: bool = False) -> Floats:
        if isinstance(self.cells, np.ndarray):
            return self.cells
        return parse_numbers(self.cells, in_hundreds)

    def rows_in(self, other: "Column") -> slice:
        """Where this column's rows lie in another column of its table."""
        start = other.lines.index(self.lines[0])
        return slice(start, start + len(self.cells))

    def is_missing(self, row: int) -> bool:
        return str(self.cells[row]).lower() in MISSING

    def fault(self, row: int, problem: str) -> InputError:
        return InputError(
            f"{self.place} {self.lines[row]}: {str(self.cells[row])[:40]!r} {problem}"
        )


def pick(columns: Sequence[Column], wanted: str, key: str = "column") -> Column:
    """The column of this name, or at this position from 1."""
    named = [column for column in columns if column.name.lower() == wanted.lower()]
    if len(named) > 1:
        raise InputError(f"{len(named)} columns are named {wanted!r}. Give {key} as a number.")
    if named:
        return named[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    choices = [column.name or str(number) for number, column in enumerate(columns, 1)]
    raise InputError(f"there is no {key} {wanted!r}. {suggest(wanted, choices)}")


def columns_of_rows(
    rows: list[Row], comment: list[str], place: str = "line", keeps_empty: bool = False
) -> list[Column]:
    """Split titles and the header from the body. `comment` is the header if there is no other.

    With `keeps_empty`, a row of empty cells within the body stays, as a missing sample.
    """
    empty = [row for row in rows if not any(row[1])] if keeps_empty else []
    rows = [row for row in rows if any(row[1])]
    rows, units = _without_units(rows)
    numeric = [row for row in sample_of(rows) if any(map(is_number, row[1]))]
    if not numeric:
        raise InputError("it holds no numbers.")
    line, last = numeric[-1]
    if len(numeric) == 1 and rows[-1][0] == line and sum(map(is_number, last)) > 2:
        return [_one_line(rows, place)]
    shapes = Counter(tuple(i for i, c in enumerate(cells) if is_number(c)) for _, cells in numeric)
    # The latest of the most common shapes: titles come first.
    shape = max(reversed(shapes), key=shapes.__getitem__)
    start = next(index for index, (_, cells) in enumerate(rows) if _is_body(cells, shape))
    around = [cells for _, cells in rows[start - 2 : start + 1]] if start >= 2 else []
    if around and (_is_annotated_value(*around) or _is_damaged_row(*around)):
        start -= 1
    if empty := [row for row in empty if rows[start][0] < row[0] < rows[-1][0]]:
        rows[start:] = sorted(rows[start:] + empty)
    lines = [line for line, _ in rows[start:]]
    body = list(zip_longest(*(cells for _, cells in rows[start:]), fillvalue=""))
    names = _header([cells for _, cells in rows[:start]], comment, len(body), shape)
    for position, unit in units.items():
        names[position] = f"{names[position]} ({unit})".strip()
    columns = [Column(name, cells, lines, place) for name, cells in zip(names, body, strict=True)]
    return [column for column in columns if column.name or any(column.cells)]


def columns_of_array(data: Any) -> list[Column]:
    """Columns of an array, a list, or a pandas series or frame."""
    if hasattr(data, "columns"):
        parts = [(str(name), values) for name, values in data.items()]
    elif np.ndim(data) == 2 and min(np.shape(data)) > 1:
        array = np.asarray(data)
        parts = [("", values) for values in (array.T if len(array) >= array.shape[1] else array)]
    else:
        name = getattr(data, "name", "")
        parts = [(name if isinstance(name, str) else "", data)]
    columns = []
    for name, values in parts:
        try:
            cells: Any = as_values(values, np.size(values))
        except InputError:
            if len(parts) == 1:
                raise
            cells = [str(value).strip() for value in values]
        columns.append(Column(name, cells, range(1, len(cells) + 1), "row"))
    return columns


def sample_of(rows: list[Any]) -> list[Any]:
    """Enough evenly spread rows to judge a layout by, the last among them."""
    return rows[:: -max(1, len(rows) // 60)][::-1]


def _without_units(rows: list[Row]) -> tuple[list[Row], dict[int, str]]:
    """Cells such as "851.5 ms" as numbers, and the unit of each column that mostly has one."""
    sample = sample_of(rows)
    seen = Counter(
        (position, found[2])
        for _, cells in sample
        for position, cell in enumerate(cells)
        if (found := _NUMBER_WITH_UNIT.fullmatch(cell))
    )
    units = {position: unit for (position, unit), n in seen.items() if 2 * n > len(sample)}

    def bare(position: int, cell: str) -> str:
        found = _NUMBER_WITH_UNIT.fullmatch(cell)
        return found[1] if found and found[2] == units.get(position) else cell

    if units:
        rows = [(line, [bare(*numbered) for numbered in enumerate(cells)]) for line, cells in rows]
    return rows, units


def _one_line(rows: list[Row], place: str) -> Column:
    line, cells = rows[-1]
    while not cells[-1]:
        cells = cells[:-1]
    if not _looks_like_a_value(cells[0]) or not cells[0]:
        return Column(cells[0], cells[1:], [line] * len(cells), place)
    above = [cell for cell in rows[-2][1] if cell] if len(rows) > 1 else []
    if len(above) == len(cells):
        raise InputError("it has only one row below its header.")
    return Column(" ".join(above), cells, [line] * len(cells), place)


def _looks_like_a_value(cell: str) -> bool:
    """A number, a missing one, or a mistyped one such as 81O: none may pass for a title."""
    if is_number(cell) or cell.lower() in MISSING or re.fullmatch(r"-?[Ii]nf|#[A-Z/0]+[!?]", cell):
        return True
    is_date = re.search(r"\d[-/:.]\d+[-/:.]\d|\d:\d", cell)
    digits = sum(map(str.isdigit, cell))
    return not is_date and digits > 0 and sum(map(str.isalpha, cell)) <= min(2, digits - 1)


def _is_body(cells: list[str], shape: tuple[int, ...]) -> bool:
    expected = [cells[i] if i < len(cells) else "" for i in shape]
    if re.fullmatch(r"0[0-9]{5,}", cells[0]) and not any(cells[1:]):
        return False  # a recorder's zero-padded id
    if expected == ["", "0"]:
        return False  # the header that pandas writes for an unnamed series
    if _are_units(expected) and any(cell.lower() not in MISSING for cell in expected):
        return False
    # With several columns, one number among words is a title such as "Age: 64".
    values = sum(bool(cell) and _looks_like_a_value(cell) for cell in expected)
    first_is_word = any(expected[:1]) and not _looks_like_a_value(expected[0])
    return values > 0 and not (first_is_word and values < 2)


def _is_annotated_value(above: list[str], cells: list[str], below: list[str]) -> bool:
    """Whether "about 812" stands between a one-word header and the body of a single column."""
    numbers, following = parse_numbers(cells[0].split()), parse_numbers(below[:1])
    is_alike = ((numbers > following / 2) & (numbers < following * 2)).any()
    return bool(is_alike) and not any(below[1:]) and len(above[0].split("(")[0].split()) == 1


def _is_damaged_row(above: list[str], cells: list[str], below: list[str]) -> bool:
    """Whether a row with a number stands between a header of several names and the body."""
    is_header = len(above) == len(cells) == len(below) > 1 and all(above)
    return is_header and not any(map(is_number, above)) and any(map(is_number, cells[1:]))


def _are_units(cells: list[str]) -> bool:
    return all(_UNIT_CELL.fullmatch(cell) for cell in cells)


def _header(
    above: list[list[str]], comment: list[str], width: int, shape: tuple[int, ...]
) -> list[str]:
    # A row of units, a rule or a recorder's id may stand between the names and the body.
    above = [cells for cells in above if not re.fullmatch(r"[-=_+ ]+|0[0-9]{5,}", "".join(cells))]
    names = above[-1] if above else comment
    if len(above) > 1 and _are_units([names[i] for i in shape if i < len(names)] or names):
        names = [f"{a} {b}".strip(" -") for a, b in zip_longest(above[-2], names, fillvalue="")]
    if width == 1:
        return [" ".join(names).strip()]
    while len(names) > width and not names[-1]:
        names = names[:-1]
    if len(names) == width - 1 and shape[0] == 0 and shape[-1] == width - 1 and width > 2:
        return ["", *names]  # R leaves out the name of its row numbers
    if not shape[-1] < len(names) <= width:
        return [""] * width
    return [*names, *[""] * (width - len(names))]
