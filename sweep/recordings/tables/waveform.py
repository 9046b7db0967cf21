"""The ECG of a table, held against its time column."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweep import limits
from sweep.arrays import Floats
from sweep.errors import InputError
from sweep.recordings.leads import named_as_ecg, open_leads
from sweep.recordings.model import Notes, Options, Positions, Signal
from sweep.recordings.signals import with_missing
from sweep.recordings.tables import headers
from sweep.recordings.tables.clock import lasting_rises, scales_of, times_of
from sweep.recordings.tables.columns import Column, pick
from sweep.recordings.tables.stamps import time_of_first_stamp

_RATE_TOLERANCE = 0.01  # a device's clock and a phone's differ by less
_USUAL_RATES = (50, 20_000)


def read_waveform(columns: Sequence[Column], options: Options, rate: float) -> Signal:
    leads = _ecg_columns(columns, options)
    others = [c for c in columns if c not in leads and len(c.cells) == len(leads[0].cells)]

    def open_channel(index: int) -> Signal:
        name = f" ({leads[index].name})" if len(leads) > 1 else ""
        return Signal.of(_samples(leads[index]), rate, f"ECG samples{name} at {rate:g} Hz")

    signal = open_leads([lead.name for lead in leads], range(len(leads)), open_channel)
    if (seconds := _clock(others, rate)) is None:
        return replace(signal, warnings=signal.warnings + _blank_lines(leads[0]))
    rows, lead = _lead_over_samples(seconds, rate)
    if (backwards := np.diff(seconds) < -60).any():
        raise leads[0].fault(
            int(backwards.argmax()) + 1, "has an earlier time than the row before. Split the file."
        )
    missing = np.rint(rate * lasting_rises(lead, 0.75 / rate)[0]).astype(np.int64)
    jumps = np.flatnonzero(missing > 0)
    first, *more = (
        with_missing(one, rows[jumps - 1] + 1, missing[jumps])
        for one in (signal, *signal.other_leads)
    )
    starts = (time_of_first_stamp(column.cells) for column in others)
    notes = Notes(next((start for start in starts if start is not None), None))
    return replace(first, other_leads=tuple(more), notes=notes)


def _ecg_columns(columns: Sequence[Column], options: Options) -> list[Column]:
    if options.column is not None:
        return [pick(columns, options.column)]
    signals = list(columns)
    if len(columns) > 1:
        signals = [c for c in columns if not (np.diff(c.numbers()) > 0).all()]
    if options.channel is not None:
        if options.channel.isdecimal() and int(options.channel) < len(signals):
            return [signals[int(options.channel)]]
        return [pick(signals, options.channel, "channel")]
    if len(signals) > 1:
        signals = [c for c in signals if not headers.is_clock(c.name) and times_of(c)[0] is None]
        names = [column.name.split("(")[0].split("[")[0] for column in signals]
        # "ECG status" is no lead.
        named = [signals[i] for i in named_as_ecg(names) if not headers.is_derived(names[i])]
        if named:
            return named
    if len(signals) != 1:
        raise InputError(f"it has {len(columns)} columns. Set `column` to the ECG's.")
    return signals


def _samples(column: Column) -> Floats:
    values = column.numbers()
    rises = len(values) > 2 and bool((np.diff(values) > 0).all())
    if rises or (headers.names_intervals(column.name) and headers.counts_samples(column.name)):
        raise InputError(
            "with only a sampling_rate it would be read as an ECG, but it looks like beats. Set "
            "`unit` to samples if it counts them, and else leave sampling_rate empty."
        )
    for row in np.flatnonzero(~(np.abs(values) < limits.VALUE_SIZE)).tolist():
        if not column.is_missing(row):
            raise column.fault(row, "is not a number. Write NaN for a missing sample.")
    return values


def _blank_lines(column: Column) -> tuple[str, ...]:
    """A warning if lines were skipped among the samples, unless that is the file's layout."""
    if not len(column.cells):
        return ()
    skipped = column.lines[-1] - column.lines[0] + 1 - len(column.cells)
    if not 0 < skipped < len(column.cells) - 1:
        return ()
    return ("blank lines among its samples were skipped. Write NaN for a missing sample",)


def _clock(columns: Sequence[Column], rate: float) -> Floats | None:
    """The seconds of each row, by the first time column that runs at this rate."""
    misfit = None
    for column in columns:
        times, is_stamped = times_of(column)
        if times is None or (step := _usual_step(times)) is None:
            continue
        scales = scales_of(column, is_stamped)
        # Without a unit it may count the samples.
        for scale in scales if len(scales) == 1 else (*scales, 1 / rate):
            if abs(step * scale * rate - 1) <= _RATE_TOLERANCE:
                return (times - times[0]) * scale
        rates = [1 / (step * scale) for scale in scales]
        usual = [
            candidate for candidate in rates if _USUAL_RATES[0] <= candidate <= _USUAL_RATES[1]
        ]
        is_named = is_stamped or headers.is_clock(column.name)
        if usual and (is_named or not column.name):
            misfit = misfit or (column.name, usual[0])
    if misfit is not None:
        raise InputError(
            f"its time column{f' {misfit[0]!r}' if misfit[0] else ''} gives {misfit[1]:.4g} Hz, "
            f"but `sampling_rate` is {rate:g}. Correct that, or remove the column."
        )
    return None


def _last_of_each_stamp(times: Floats) -> Positions:
    """The rows after which the clock moves on. A packet of samples may share one stamp."""
    return np.flatnonzero(np.diff(times))


def _usual_step(times: Floats) -> float | None:
    """The clock's advance for each row, without its jumps."""
    if len(rows := _last_of_each_stamp(times)) < 10:
        return None
    advances, counts = np.diff(times[rows]), np.diff(rows)
    # A coarse clock advances by one tick or by two, and a jump by more than such a clock does.
    steps = advances / counts
    ordinary = np.abs(steps - np.median(steps)) <= 0.05 * np.median(steps)
    if ordinary.mean() < 0.95:
        ordinary = np.abs(steps) <= 2.5 * np.median(steps)
    step = advances[ordinary].sum() / max(counts[ordinary].sum(), 1)
    return float(step) if step > 0 else None


def _lead_over_samples(seconds: Floats, rate: float) -> tuple[Positions, Floats]:
    """Some rows, and by how much the clock is ahead of the count of samples at each."""
    rows = _last_of_each_stamp(seconds)
    return rows, seconds[rows] - rows / rate
