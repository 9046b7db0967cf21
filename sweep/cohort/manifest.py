"""Reading a manifest into rows of text, whatever saved it."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from sweep import limits
from sweep.errors import InputError, listing
from sweep.recordings.formats import foreign, workbook
from sweep.recordings.model import Options
from sweep.recordings.source import Source
from sweep.recordings.tables.columns import Row
from sweep.recordings.tables.numbers import MISSING, is_number, parse_numbers, parse_time
from sweep.recordings.text import from_spreadsheet_text, guess_code_page
from sweep.series.units import read_unit

OPTION_COLUMNS = tuple(option.name for option in fields(Options))
KNOWN_COLUMNS = ("path", "episode", "subject", *OPTION_COLUMNS)
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Entry:
    """One row: its cells by column, and its recording if that was given as an array."""

    place: str
    cells: dict[str, str]
    array: Any = field(default=None, compare=False)

    def options(self) -> Options:
        given: dict[str, Any] = {
            name: self.cells[name]
            for name in OPTION_COLUMNS
            if self.cells.get(name, "").lower()
            not in (MISSING - {"none"} if name == "unit" else MISSING)
        }
        if "unit" in given:
            given["unit"] = read_unit(given["unit"], ("ms", "s", "samples", "none"))
        if re.fullmatch(r"[1-9][.,][0-9]{3}", given.get("onset", "")):
            given["onset"] = re.sub("[.,]", "", given["onset"])  # a count has no decimals
        for name in ("onset", "sampling_rate", "start_seconds", "stop_seconds"):
            if name in given:
                text, given[name] = given[name], float(parse_numbers([given[name]])[0])
                if name.endswith("_seconds") and ":" in text:
                    given[name] = parse_time(text)
                    if np.isnan(given[name]):
                        raise InputError(
                            f"{name} is {text!r}. Write seconds, or a time as 01:30:00."
                        )
                if not 0 <= given[name] < 1e12 or (name == "sampling_rate" and not given[name]):
                    raise InputError(f"{name} is {text!r}; it must be a positive number.")
        if "onset" in given:
            if not given["onset"].is_integer():
                raise InputError("onset must be a whole number of intervals.")
            given["onset"] = int(given["onset"])
        if "annotator" in given:
            given["annotator"] = given["annotator"].lstrip(".")
            if not re.fullmatch(r"\w+", given["annotator"]):
                raise InputError("annotator must be a file extension, such as atr.")
        return Options(**given)


def column_name(header: str) -> str:
    """Headers differ in case and spaces, and must serve as names in a store."""
    return re.sub(r"\W+", "_", header.strip().lower()).strip("_")


def read_manifest(
    path: Path, warnings: list[str], header: Sequence[str] = ("path", "subject", "group")
) -> list[Entry]:
    """Or another table, whose header is known by the first of these names."""
    source = Source(path)
    if is_workbook := workbook.claims(source):
        sheet = workbook.read_sheet(source.content, limits.EPISODES)
        rows = sheet.rows
        if sheet.others:
            warnings.append(
                f"only the manifest's sheet {sheet.name!r} was read, not "
                f"{listing(map(repr, sheet.others))}."
            )
    elif what := foreign.name_of(source.content):
        raise InputError(
            f"it is {what.partition('. ')[0].rstrip('.')}. A manifest is .csv or .xlsx."
        )
    else:
        rows = _rows_of_text(source.text, header[0])
        if code_page := guess_code_page(source.content):
            example = next(
                (cell for _, cells in rows[::-1] for cell in cells if not cell.isascii()), ""
            )
            warnings.append(
                f"the manifest is not Unicode, so its encoding was guessed: {code_page}, which "
                f"gives {example!r:.60}. If that is wrong, save it as CSV UTF-8."
            )
    start = next(
        (i for i, (_, cells) in enumerate(rows) if header[0] in map(column_name, cells)), None
    )
    if start is None:
        raise InputError(f"no header names a `{header[0]}` column. Start with: {','.join(header)}")
    header = _names(rows[start][1])
    entries = []
    for line, cells in rows[start + 1 :]:
        place = f"{'row' if is_workbook else 'line'} {line}"
        if any(cells[len(header) :]):
            raise InputError(f"{place} has more cells than the header. Quote a cell with a comma.")
        if any(cells) and cells != rows[start][1]:
            texts = [normalize("NFC", from_spreadsheet_text(cell)) for cell in cells]
            texts += [""] * len(header)
            entries.append(Entry(place, {n: t for n, t in zip(header, texts, strict=False) if n}))
    return entries


def entries_of_python(cohort: Any) -> list[Entry]:
    """From a mapping of names to arrays, or a data frame with `path` or `values`."""
    if isinstance(cohort, Mapping):
        return [Entry(f"episode {k!r}", {"episode": str(k)}, array) for k, array in cohort.items()]
    if not isinstance(cohort, pd.DataFrame):
        raise InputError("it must be a manifest's path, a data frame, or arrays by episode name.")
    if cohort.index.name == "episode" and "episode" not in cohort:
        cohort = cohort.reset_index()
    header = _names([str(name) for name in cohort.columns])
    if "path" not in header and "values" not in header:
        raise InputError("the data frame needs a `path` column, or arrays in a `values` column.")
    return entries_of_frame(cohort)


def entries_of_frame(frame: pd.DataFrame) -> list[Entry]:
    header, entries = _names([str(name) for name in frame.columns]), []
    for number, row in enumerate(frame.itertuples(index=False), 1):
        given = dict(zip(header, row, strict=True))
        array = given.pop("values", None)
        cells = {name: _text(value) for name, value in given.items() if name}
        if np.ndim(array) == 0:
            entries.append(Entry(f"row {number}", cells))
        else:
            cells["episode"] = cells.get("episode") or str(number)
            entries.append(Entry(f"row {number}", cells, array))
    return entries


def typed_column(name: str, cells: list[str]) -> Any:
    """Numbers where every cell is one; ids, and anything with a leading zero, stay text."""
    present = [cell for cell in cells if cell.lower() not in MISSING]
    is_text = name in ("path", "subject", "group") or not present
    if is_text or not all(
        is_number(cell) and not re.match(r"0\d|\d{16}", cell) for cell in present
    ):
        return cells
    return parse_numbers(cells)


def _text(value: Any) -> str:
    if np.ndim(value) == 0 and pd.isna(value):
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def _names(headers: list[str]) -> list[str]:
    names = [column_name(header) for header in headers]
    for name in names:
        if name and names.count(name) > 1:
            raise InputError(f"two columns are named {name!r}. Rename one.")
    return names


def _rows_of_text(text: str, known_column: str) -> list[Row]:
    lines = text.split("\n")
    if len(lines) > 2 * limits.EPISODES:
        raise InputError(f"it has more than {limits.EPISODES:,} rows.")
    headers = (
        (number, delimiter)
        for number, line in enumerate(lines)
        for delimiter in _DELIMITERS
        if known_column in map(column_name, line.split(delimiter)) and not line.startswith("# ")
    )
    number, delimiter = next(headers, (0, ","))
    if delimiter not in lines[number]:
        delimiter = "\t"  # one column, whose paths may hold commas
    body = io.StringIO("\n".join(lines[number:]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(number + reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {number + reader.line_num}: {error}. Check its quotes.") from None
    return [(line, cells) for line, cells in rows if not (cells and re.match("#( |$)", cells[0]))]
