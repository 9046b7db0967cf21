"""Excel workbooks, old and new."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from sweep import limits
from sweep.errors import InputError, listing, suggest
from sweep.recordings.formats.foreign import name_of
from sweep.recordings.model import Options, Recording, Signal
from sweep.recordings.source import Source
from sweep.recordings.tables.columns import Row, columns_of_rows
from sweep.recordings.tables.read import is_waveform, most_rows, read_table

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A name, whether it is visible, and the cells of each row.
_Sheets = Iterator[tuple[str, bool, Iterable[list[str]]]]


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]
    others: list[str]  # the other visible sheets that hold anything


def claims(source: Source) -> bool:
    return source.content.startswith((_XLSX, _XLS))


def read(source: Source, options: Options) -> Recording | Signal:
    sheet = read_sheet(source.content, most_rows(options), options.sheet)
    rows = sheet.rows
    if is_waveform(options):  # an empty row is a missing sample
        filled = dict(rows)
        rows = [(number, filled.get(number, [])) for number in range(1, rows[-1][0] + 1)]
    found = read_table(columns_of_rows(rows, [], "row", is_waveform(options)), options)
    if not sheet.others or options.sheet is not None:
        return found
    warning = (
        f"only its sheet {sheet.name!r} was read, not {listing(map(repr, sheet.others))}. "
        "Set `sheet` to choose"
    )
    return replace(found, warnings=(*found.warnings, warning))


def read_sheet(content: bytes, most: int, wanted: str | None = None) -> Sheet:
    """By name, or by number from 1; else the first visible one that holds anything."""
    is_old = content.startswith(_XLS)
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = list((_old_sheets if is_old else _new_sheets)(content))
            names = [name for name, _, _ in sheets]
            if wanted is None:
                shown = [(name, _filled(rows)) for name, visible, rows in sheets if visible]
            else:
                shown = [(name, _filled(rows)) for name, _, rows in [sheets[_find(names, wanted)]]]
            started = [(name, first, rest) for name, rest in shown if (first := next(rest, None))]
            if not started:
                raise InputError(
                    "the workbook is empty." if wanted is None else "that sheet is empty."
                )
            name, first, rest = started[0]
            rows = [first]
            for row in rest:
                rows.append(row)
                if len(rows) > most:
                    raise InputError(f"it has more than {most:,} rows.")
    except InputError:
        raise
    except Exception as error:  # neither library has a base class for what a damaged file raises
        if is_old:
            raise InputError(
                f"it is an old Excel workbook that cannot be read ({error}). Save it as .xlsx "
                "or .csv."
            ) from None
        raise InputError(f"it is not a readable .xlsx workbook ({error}).") from None
    return Sheet(name, rows, [other for other, _, _ in started[1:]])


def _find(names: list[str], wanted: str) -> int:
    if wanted.lower() in (lower := [name.lower() for name in names]):
        return lower.index(wanted.lower())
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"there is no sheet {wanted!r}. {suggest(wanted, names)}")


def _filled(rows: Iterable[list[str]]) -> Iterator[Row]:
    return ((number, cells) for number, cells in enumerate(rows, 1) if any(cells))


def _new_sheets(content: bytes) -> _Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError(f"it is {name_of(content)}")
        if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
            raise InputError(f"it unpacks to more than {limits.FILE_BYTES:,} bytes.")
    for sheet in openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True
    ).worksheets:
        sheet.reset_dimensions()  # some writers state too small a size, which would cut the sheet
        rows = ([_text(c.value, c.number_format) for c in cells] for cells in sheet.iter_rows())
        yield sheet.title, sheet.sheet_state == "visible", rows


def _old_sheets(content: bytes) -> _Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            days = f"{int(cell.value)} days, " if cell.value >= 1 else ""
            return f"{days}{moment.time()}" if cell.value < 60 else str(moment)
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _text(cell.value, shown and shown.format_str)

    for sheet in book.sheets():
        yield sheet.name, not sheet.visibility, ([*map(text, cells)] for cells in sheet.get_rows())


def _text(value: Any, number_format: str | None) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("0+", number_format or ""):
        return str(value).zfill(len(number_format or ""))  # an id shown with leading zeros
    return "" if value is None else str(value).strip()
