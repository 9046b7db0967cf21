"""Which column of a table holds the beats."""

import re
from collections.abc import Sequence

import numpy as np

from sweep.arrays import Floats
from sweep.errors import InputError, listing
from sweep.recordings.model import Options
from sweep.recordings.tables import headers
from sweep.recordings.tables.columns import Column, pick

_SUMMARY_LABEL = re.compile(
    r"(mean|average|avg|median|sd|std|stdev|standard deviation|min(imum)?|max(imum)?|sum|total"
    r"|count|rmssd|sdnn|pnn50|mittelwert|summe|moyenne|media)\b[^\d]*",
    re.IGNORECASE,
)
_END_ROWS = 20  # in which a summary may stand, at either end


def choose_column(columns: Sequence[Column], options: Options) -> Column:
    """The one that the user named, whatever it holds; else the one that plainly holds beats."""
    column = _guess(columns) if options.column is None else pick(columns, options.column)
    if options.unit != "none":
        _check_name(column.name, chosen=options.column is not None)
    _check_no_overflow(columns, column)
    _check_no_summary_rows(columns, column)
    return column


def mostly_rises(values: Floats) -> bool:
    return len(values) > 1 and bool(np.mean(np.diff(values) > 0) > 0.9)


def is_counter(values: Floats) -> bool:
    return len(values) > 1 and bool(np.mean(np.diff(values) == 1) > 0.9)


def resembles_ecg(values: Floats) -> bool:
    """Whether it has rare, steep spikes, each of which takes several samples.

    Intervals have spikes too, at ectopic beats, but each of those turns back at once.
    """
    changes = np.diff(values[np.abs(values) < 1e50])
    if len(changes) < 200 or not (power := changes @ changes):
        return False
    kurtosis = len(changes) * np.sum((changes**2 / power) ** 2)
    # Judged on the spikes, since noise between them has no smoothness.
    weights = changes[1:] ** 2 + changes[:-1] ** 2
    steep = weights >= np.quantile(weights, 0.9)
    smoothness = 2 * (changes[1:] * changes[:-1])[steep].sum() / weights[steep].sum()
    spikes = np.count_nonzero(np.abs(changes) > 0.4 * np.abs(changes).max())
    return bool(kurtosis > 6 and smoothness > 0.25 and spikes >= 8)


def _guess(columns: Sequence[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    parsed = {column: column.numbers(in_hundreds=True) for column in columns}
    finite = {column: values[np.isfinite(values)] for column, values in parsed.items()}
    numbers = {c: values for c, values in finite.items() if 2 * len(values) > len(c.cells)}
    for loosely in (False, True):
        named = [column for column in columns if headers.names_intervals(column.name, loosely)]
        # A column that is mostly empty may hold the second beat of some rows.
        named = [c for c in named if c in numbers or (finite[c] > 0).any()] or named
        if len(named) == 1:
            return _checked(named[0], numbers)
        if named:
            raise _which_column(named, columns, any(column not in numbers for column in named))
    if summaries := [column.name for column in columns if headers.is_summary(column.name)]:
        raise InputError(
            f"it holds summaries ({listing(summaries, 4)}), not intervals. Export the RR intervals."
        )
    others = [column for column, values in numbers.items() if not is_counter(values)]
    clocks = [column for column in others if mostly_rises(numbers[column])]
    measured = [column for column in others if column not in clocks]
    if len(others) == 1:
        return _checked(others[0], numbers)
    # An unnamed series beside a clock counts only if it is that clock's steps.
    if len(measured) == 1 and any(_are_steps(numbers[measured[0]], numbers[c]) for c in clocks):
        return _checked(measured[0], numbers)
    raise _which_column(others or columns, columns)


def _checked(column: Column, numbers: dict[Column, Floats]) -> Column:
    """Refuse a row such as "Mean; 812" under a numbered body."""
    first = next(iter(numbers), column)
    if first is not column and not isinstance(first.cells, np.ndarray):
        for row in np.flatnonzero(np.isnan(first.numbers())).tolist():
            if not first.is_missing(row):
                raise first.fault(row, "stands among numbers. Remove that row if it is no beat.")
    return column


def _which_column(
    candidates: Sequence[Column], columns: Sequence[Column], overflows: bool = False
) -> InputError:
    names = listing(repr(c.name) if c.name else columns.index(c) + 1 for c in candidates)
    if overflows:
        return InputError(
            f"its rows spread intervals over {names}. Put one interval on each row, or set "
            "`column` if one of these holds them all."
        )
    if waves := [column.name for column in candidates if headers.is_waveform(column.name)]:
        return _waveform(waves[0])
    if any(headers.is_rate(column.name) for column in candidates):
        return InputError(
            f"it has heart rates, but no column of RR intervals, among {names}. Export RR "
            "intervals, or set `column`."
        )
    return InputError(f"set `column` to the one that holds the intervals: {names}.")


def _waveform(name: str) -> InputError:
    return InputError(
        f"{name!r} is a waveform, not intervals. For an ECG, set `sampling_rate`, and its beats "
        "are detected."
    )


def _check_name(name: str, chosen: bool) -> None:
    # Above a single column there may be a title, whose words say little.
    is_name = len(name.split()) <= 3
    if is_name and headers.is_waveform(name):
        raise _waveform(name)
    if headers.is_rate(name):
        raise InputError(
            f"{name!r} holds heart rates, not intervals. Export RR intervals, or set `unit` "
            "to none."
        )
    if is_name and not chosen and (headers.is_other_measure(name) or headers.is_summary(name)):
        raise InputError(
            f"it has no column of RR intervals: {name!r} is another measure. Set `column` to it "
            "to analyse it all the same."
        )


def _check_no_overflow(columns: Sequence[Column], column: Column) -> None:
    """Loggers that write a row a second put further beats into cells that have no header."""
    for other in columns[columns.index(column) + 1 :]:
        if not other.name and not isinstance(other.cells, np.ndarray):
            values = other.numbers()
            if np.isfinite(values).any() and "" in other.cells[1:-1]:
                typical = np.nanmedian(column.numbers(in_hundreds=True))
                if (alike := (values > typical / 3) & (values < typical * 3)).any():
                    line = other.lines[int(alike.argmax())]
                    raise InputError(
                        f"{other.place} {line} has more cells than the header or the other rows. "
                        "Put one interval on each row."
                    )


def _check_no_summary_rows(columns: Sequence[Column], column: Column) -> None:
    """A spreadsheet's rows such as "Mean, 812" above or below the beats."""
    for other in columns:
        if other is column or isinstance(other.cells, np.ndarray):
            continue
        count = len(other.cells)
        holds_times = bool(re.search(r"\d:\d\d", other.cells[count // 2]))
        for row in (*range(min(_END_ROWS, count)), *range(max(count - _END_ROWS, 0), count)):
            cell = other.cells[row]
            is_word = holds_times and cell[:1].isalpha() and not re.search(r"\d:\d", cell)
            is_label = _SUMMARY_LABEL.fullmatch(cell) and other.cells.count(cell) == 1
            if (is_word or is_label) and not other.is_missing(row) and not column.is_missing(row):
                raise other.fault(row, "looks like a summary. Remove that row if it is no beat.")


def _are_steps(values: Floats, clock: Floats) -> bool:
    step, typical = np.median(np.diff(clock)), np.median(values)
    regular = np.ptp(np.diff(clock)) <= 1e-6 * step and np.ptp(values) > 0
    return not regular and any(
        abs(typical - scale * step) < 0.1 * typical for scale in (1, 1e3, 1e-3)
    )
