"""Text: a list of values, or a table with any delimiter."""

import csv
import re
from dataclasses import replace

import numpy as np

from sweep import limits
from sweep.errors import InputError
from sweep.recordings.model import Options, Recording, Signal
from sweep.recordings.signals import check_rate
from sweep.recordings.source import Source
from sweep.recordings.tables import read as tables
from sweep.recordings.tables.choice import resembles_ecg
from sweep.recordings.tables.columns import Column, columns_of_rows, sample_of
from sweep.recordings.tables.numbers import is_number

_COMMENT = re.compile(r"#(?!N/A|VALUE|DIV|REF|NUM)|%|//|;\s*[^\W\d_][^;]*$")
_LINE_END_COMMENT = re.compile(r"\s+#\s.*|\s+#[a-z].*")
_BARE_UNIT = re.compile(r"[\[(]?(in )?(ms|msec|s|sec|(milli)?seconds)[\])]?", re.IGNORECASE)
# The usual file, one number a line, needs no search for its layout.
_PLAIN_LIST = re.compile(r"(?!0\d{5})(?:[\d.]++\n)*+[\d.]*+\n*+(?<=[\d\n])", re.ASCII)
_CELL_WITH_BREAKS = re.compile(r'(?<=[,;\t])"[^\W\d][^"\n]*(?:\n[^\W\d][^"\n]*)+"[^"\n]*')
# As Python, JSON, R or MATLAB print a vector.
_BRACKETED_LIST = re.compile(
    r"\s*(?:(\w+)\s*(?:=|<-)\s*)?(?:c|(?:np\.)?array)?[\[(]+(\s*[-+.\d][^\[\]()]*)[\])]+;?\s*"
)
_STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|fs|abtast(?:rate|frequenz))"
    r"(?: ?[\[(]hz[\])])?[ \t\"]*[ \t:=,;][ \t:=\"]*(\d+(?:[.,]\d+)?)(?![\d.,]* ?khz)",
    re.IGNORECASE,
)
_HEADER_LENGTH = 4000
_WHITESPACE, _NONE = " ", ""


def claims(source: Source) -> bool:
    return True


def read(source: Source, options: Options) -> Recording | Signal:
    return read_text(source.text, options)


def read_text(text: str, options: Options) -> Recording | Signal:
    separated, stated = options.column is not None, _STATED_RATE.search(text, 0, _HEADER_LENGTH)
    if stated and (rate := float(stated[1].replace(",", "."))) > 0:
        # Files of intervals state the rate of their ECG too, so the values decide.
        if options.sampling_rate is None and options.unit is None:
            columns = columns_of_text(text, limits.ECG_SAMPLES, separated)
            if any(resembles_ecg(column.numbers()) for column in columns):
                options = replace(options, sampling_rate=rate)
        elif tables.is_waveform(options):
            check_rate(rate, options, tolerance=0.01)
    keeps_empty = tables.is_waveform(options)
    return tables.read_table(
        columns_of_text(text, tables.most_rows(options), separated, keeps_empty), options
    )


def columns_of_text(
    text: str, most_rows: int, separated: bool = False, keeps_empty: bool = False
) -> list[Column]:
    """With `separated`, the user named a column, so a lone comma is no decimal mark."""
    if (
        max(text.count(mark) for mark in "\n,;\t ") > 20 * most_rows
        or text.count("\n") > 2 * most_rows
    ):
        raise InputError(f"it has too many values; the limit is {most_rows:,}.")
    if listed := _BRACKETED_LIST.fullmatch(text):
        # Within brackets a comma is never a decimal mark.
        cells = re.findall(r"[^\s,;]+", listed[2])
        return [Column(listed[1] or "", cells, range(1, len(cells) + 1), "value")]
    if _PLAIN_LIST.fullmatch(text):
        cells = text.split()
        return [Column("", cells, range(1, len(cells) + 1))]
    if '"' in text:
        text = _CELL_WITH_BREAKS.sub(_on_one_line, text)
    lines: list[tuple[int, str]] = []
    comment, declared = "", None
    for number, line in enumerate(text.split("\n"), 1):
        stripped = line.strip()
        if not stripped:
            continue
        if not stripped[0].isdigit():
            if mark := _COMMENT.match(stripped.lstrip('"')):
                if not (lines and is_number(lines[-1][1].strip())):
                    comment = comment if len(lines) > 1 else stripped.lstrip(f'"{mark[0][0]} ')
                continue
            if not lines and (found := re.fullmatch(r'"?sep=(.)"?', line)):
                declared = found[1]
                continue
        lines.append((number, _LINE_END_COMMENT.sub("", line) if "#" in line else line))
    delimiter = declared or _delimiter([line for _, line in lines], separated)
    rows = [(number, _split(line, delimiter, number)) for number, line in lines]
    return columns_of_rows(
        rows, _split(comment, delimiter, 1) if comment else [], "line", keeps_empty
    )


def _on_one_line(cell: re.Match[str]) -> str:
    """A note's line breaks move to its row's end, which keeps the line numbers true."""
    return cell[0].replace("\n", " ") + "\n" * cell[0].count("\n")


def _split(line: str, delimiter: str, number: int) -> list[str]:
    if delimiter == _NONE:
        return [line.strip().strip('"').strip()]
    if delimiter == _WHITESPACE and '"' not in line:
        # A unit in brackets belongs to the name before it.
        return re.split(r"\s+(?![\s\[(])", line.strip())
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        text = line.strip() if delimiter == _WHITESPACE else line
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except (csv.Error, ValueError) as error:
        raise InputError(f"line {number}: {error}.") from None
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str], separated: bool) -> str:
    """Judged by the lines with values, since titles hold any punctuation."""
    sample = sample_of(lines)
    unquoted = [re.sub(r'"[^"]*"', lambda m: re.sub(r'[\s,;|"]', "", m[0]), x) for x in sample]
    body = [line.strip(" \xa0") for line in unquoted if re.search(r"(^|[\s,;|])[-+.]?\d", line)]
    if not body:
        return _NONE
    if len(re.findall(r"\d+", body[-1])) > 20 * (len(body) - 1):
        body = body[-1:]  # all values on one line
    body = body[len(body) // 2 :] if len(body) < 8 else body

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in body) > len(body)

    for delimiter in ";|":
        if mostly(re.escape(delimiter)):
            return delimiter
    if mostly(r"\S[ ]*\t\s*\S"):
        return "\t"
    body = [line.strip() for line in body]
    if mostly(r"^-?\d+,\d+$"):
        return "," if separated or _comma_separates(lines) else _NONE
    tokens = [token for line in body for token in line.split() if "," in token]
    if mostly(",") and 2 * sum(
        is_number(t) and t.count(",") == 1 and t[-1] != "," and "." not in t for t in tokens
    ) <= len(tokens):
        return ","
    grouped_thousands = mostly(r"^[1-9][ \xa0\u202f][0-2]\d\d([.,]\d+)?$") and not _counts_up(body)
    return _WHITESPACE if mostly(r"\S\s+\S") and not grouped_thousands else _NONE


def _counts_up(lines: list[str]) -> bool:
    return [line.split()[0] for line in lines[-2:]] == [str(len(lines) - 1), str(len(lines))]


def _comma_separates(lines: list[str]) -> bool:
    """Whether lines such as 812,5 hold two numbers rather than one."""
    found = [re.fullmatch(r"\s*(-?\d{1,18}),(\d{1,18})\s*", line) for line in lines]
    first = next((index for index, match in enumerate(found) if match), 0)
    names = lines[first - 1].split(",") if first else []
    fractions = [match[2] for match in found if match]
    if not fractions or any(len(part) > 1 and part[0] == "0" for part in fractions):
        return False
    left = np.array([int(match[1]) for match in found if match], float)
    right = np.array(fractions, float)
    # Under a header of two short names; a sentence with a comma is a title.
    is_header = len(names) == 2 and all(len(name.split()) <= 3 for name in names)
    if is_header and not _BARE_UNIT.fullmatch(names[1].strip()) and np.median(left) >= 2:
        return True
    steps = np.diff(left)
    if len(left) > 2 and (
        (steps == 1).mean() > 0.9 or ((steps > 0).all() and np.median(steps) > 200)
    ):
        return True  # a beat number or a time in ms, then the interval
    if np.median(left) >= 200:
        is_heart_rate = np.median(np.abs(left * right / 60000 - 1)) < 0.05
        is_interval = np.median(np.abs(right / np.maximum(left, 1) - 1)) < 0.15 and len(left) > 2
        if is_heart_rate or is_interval or set(fractions) == {"0", "1"}:
            raise InputError(
                f"{lines[first].strip()!r} could be one number with a decimal comma, or two. Add "
                "a header line, name the `column`, or write a decimal point."
            )
    return False
