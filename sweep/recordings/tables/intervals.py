"""The RR intervals of a table, in ms."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweep import limits
from sweep.arrays import Floats
from sweep.errors import InputError
from sweep.recordings.model import Options, Recording
from sweep.recordings.signals import check_rate
from sweep.recordings.tables import headers
from sweep.recordings.tables.choice import choose_column, mostly_rises, resembles_ecg
from sweep.recordings.tables.clock import with_clock
from sweep.recordings.tables.columns import Column
from sweep.recordings.tables.labels import marked_intervals
from sweep.series.units import are_whole, plain_unit, settle_unit, to_milliseconds

_ASK_FOR_RATE = "Set `unit` to samples, and `sampling_rate`."
_ASK_IF_ECG = "For an ECG, set `sampling_rate`; for another kind of series, set `unit` to none."
# Whole numbers below this could as well count the samples of a resting heart at up to 500 Hz.
_LIKE_SAMPLES = 480


def read_intervals(columns: Sequence[Column], options: Options) -> Recording:
    """From a column of intervals or of beat times, with what the other columns say about them."""
    chosen = choose_column(columns, options)
    column = _without_open_ends(chosen, len(columns))
    values = _values(column, options)
    source = f"column {column.name!r}" if column.name and len(columns) > 1 else "values"
    if options.unit == "none":
        return Recording(values, "series", read_as=f"{source} with no unit")
    stated, rate = _stated_unit(column.name, options)
    first = float(values[0])
    if are_times := _are_times(column, values, stated):
        values = _differences(column, values)
    else:
        _check_intervals(column, values)
    if rate:
        unit, seconds_each = f"samples at {rate:g} Hz", 1 / rate
        milliseconds = _from_samples(values, rate)
    else:
        if stated is None and are_times:
            _check_not_sample_numbers(column.name, values)
        in_header = headers.names_intervals(column.name) or headers.unit_in_name(column.name)
        unit = settled = settle_unit(values, stated, vouched=bool(in_header))
        milliseconds, seconds_each = to_milliseconds(values, settled), 1 if unit == "s" else 1e-3

    # A MATLAB file's vectors belong together only if they are equally long.
    others = [c for c in columns if c is not chosen and len(c.cells) == len(chosen.cells)]
    marks = marked_intervals(others, column, milliseconds, are_times)
    recording = Recording(
        milliseconds,
        marked=marks.marked,
        start_seconds=first * seconds_each if are_times and first * seconds_each < 1e8 else 0.0,
        read_as=f"{source} as {'beat times' if are_times else 'intervals'} in {unit}"
        + ("" if stated else " (inferred)"),
        warnings=(*marks.warnings, *_doubts(milliseconds, stated is None and unit == "ms")),
    )
    return recording if are_times else with_clock(recording, others, column, stated is not None)


def _without_open_ends(column: Column, column_count: int) -> Column:
    """Beside other columns, the first beat has no interval and a column may end early."""
    if column_count == 1:
        return column
    start, stop = int(column.is_missing(0)) if len(column.cells) else 0, len(column.cells)
    while stop > start and column.is_missing(stop - 1):
        stop -= 1
    return replace(column, cells=column.cells[start:stop], lines=column.lines[start:stop])


def _values(column: Column, options: Options) -> Floats:
    values = column.numbers(in_hundreds=options.unit != "none")
    if not len(values):
        raise InputError("it holds no values.")
    if options.unit != "none" and _is_plainly_a_waveform(values):
        raise InputError(f"its values look like a waveform, not like intervals. {_ASK_IF_ECG}")
    if (bad := ~(np.abs(values) < limits.VALUE_SIZE)).any():
        row = int(bad.argmax())
        problem = "is a missing value" if column.is_missing(row) else "is not a number"
        raise column.fault(row, f"{problem}. Correct or remove it.")
    return values


def _is_plainly_a_waveform(values: Floats) -> bool:
    """One that could also be intervals gets only a warning."""
    if len(known := values[np.isfinite(values)]) < 200:
        return False
    could_be_intervals = known.min() > 0 and plain_unit(float(np.median(known))) is not None
    if could_be_intervals or mostly_rises(known):
        return False
    return bool(np.mean(known < 0) > 0.1) or resembles_ecg(known)


def _stated_unit(name: str, options: Options) -> tuple[str | None, float | None]:
    """The unit by the manifest or the header, and the rate if that is "samples"."""
    if rate := headers.rate_in_name(name):
        if options.unit not in (None, "samples"):
            raise InputError(
                f"{name!r} counts 1/{rate:g} s, not {options.unit}. Leave `unit` empty."
            )
        check_rate(rate, options)
        return "samples", rate
    if options.unit == "samples":
        if options.sampling_rate is None:
            raise InputError("`unit` is samples, so set `sampling_rate` too.")
        return "samples", options.sampling_rate
    if headers.counts_samples(name) and headers.unit_in_name(name) is None:
        raise InputError(f"{name!r} counts samples. {_ASK_FOR_RATE}")
    return options.unit or headers.unit_in_name(name), None


def _from_samples(counts: Floats, rate: float) -> Floats:
    milliseconds = to_milliseconds(counts / rate, "s")
    if not 60 <= (median := np.median(milliseconds)) <= 6000:
        raise InputError(
            f"at {rate:g} Hz its median interval would be {median:g} ms. Check `sampling_rate` "
            "and `unit`."
        )
    return milliseconds


def _check_not_sample_numbers(name: str, steps: Floats) -> None:
    median = float(np.median(steps))
    if not are_whole(steps) or median < 25:
        return
    if headers.is_peaks(name) and not headers.is_clock(name):
        raise InputError(
            f"{name!r} looks like sample numbers. {_ASK_FOR_RATE} At 1000 Hz they equal ms."
        )
    if plain_unit(median) is None or (median < _LIKE_SAMPLES and not headers.is_clock(name)):
        raise InputError(
            f"its values rise by about {median:g} a beat, so they look like sample numbers. "
            f"{_ASK_FOR_RATE} At 1000 Hz they equal ms."
        )


def _are_times(column: Column, values: Floats, stated: str | None) -> bool:
    if not mostly_rises(values):
        return False
    steps = np.diff(values)
    if len(values) >= 30 and np.ptp(steps) <= 1e-6 * steps.max():
        raise InputError("its values rise in equal steps, like a clock or a row number.")
    if len(values) >= 30 or headers.is_clock(column.name) or headers.is_peaks(column.name):
        return True
    # A few intervals may rise by chance.
    if headers.names_intervals(column.name):
        return False
    if stated == "samples":
        return bool(
            np.median(steps) > np.median(values) / (2 * len(values)) and values[-1] > 3 * values[0]
        )
    step_unit = plain_unit(float(np.median(steps)))
    if step_unit is None and len(values) >= 8 and values[-1] > 3 * values[0]:
        return True
    if step_unit is None or stated not in (None, step_unit):
        return False
    if plain_unit(float(np.median(values))) and (stated is None or len(values) < 4):
        raise InputError(
            "its few rising values could be intervals or beat times. Add a header: rr or time."
        )
    return True


def _differences(column: Column, times: Floats) -> Floats:
    steps = np.diff(times)
    if (backwards := steps <= 0).any():
        raise column.fault(
            int(backwards.argmax()) + 1, "is not later than the beat time before it."
        )
    if (leaps := steps > 1e5 * np.median(steps)).any():
        raise column.fault(int(leaps.argmax()) + 1, "is about a day or more after the beat before.")
    # Subtracting large times leaves rounding dust below this digit.
    return np.round(steps, int(-np.log10(8 * np.spacing(np.abs(times).max()))))


def _check_intervals(column: Column, values: Floats) -> None:
    if (bad := values <= 0).any():
        raise column.fault(
            int(bad.argmax()), "is no interval: it must be above 0. Correct or remove it."
        )
    median = np.median(values)
    # One huge value is a gap; several in a row are ms among seconds.
    huge = values > median * 300
    for row in np.flatnonzero(huge).tolist():
        if re.fullmatch(r"\d{3,}[ ,]\d{3}", str(column.cells[row])):
            raise column.fault(row, "could be two intervals. Put one on each row.")
    bad = (values < median / 300) | (values > median * 1e5) | np.append(huge[:-1] & huge[1:], False)
    if bad.any():
        raise column.fault(
            int(bad.argmax()), f"is in another unit than the rest (median {median:g})."
        )


def _doubts(milliseconds: Floats, inferred_as_ms: bool) -> list[str]:
    doubts, median = [], float(np.median(milliseconds))
    if plain_unit(median) is None:
        doubts.append(f"its median of {median:g} ms is unusual for a human")
    elif (
        inferred_as_ms
        and median < _LIKE_SAMPLES
        and are_whole(milliseconds)
        and not are_whole(milliseconds / 10)
    ):
        doubts.append(
            f"read as ms, it has {60000 / median:.0f} beats a minute. If it counts samples, set "
            "`unit` to samples, and `sampling_rate`; if not, set `unit` to ms"
        )
    # Each change follows from the last in a sampled wave, and not even in slow, deep breathing.
    changes = np.diff(milliseconds)
    if len(changes) >= 50 and changes[1:] @ changes[:-1] > 0.9 * (changes @ changes):
        doubts.append(
            "it is so smooth that it looks like a waveform or a resampled series, not like "
            "intervals. For an ECG, set `sampling_rate`"
        )
    elif resembles_ecg(milliseconds):
        doubts.append(
            "it has the spikes of an ECG's waveform, and is unlike intervals. For an ECG, set "
            "`sampling_rate`"
        )
    return doubts
