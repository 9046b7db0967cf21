"""What the readers of waveforms share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sweep import limits
from sweep.arrays import Floats
from sweep.errors import InputError, described
from sweep.recordings.model import Options, Positions, Recording, Signal
from sweep.recordings.tables.columns import Column, pick
from sweep.series.lattice import TIE

_LONGEST_JUMPS_DAYS = 30


def first_sample(seconds: Any, rate: float) -> Any:
    """The first sample at or after each time."""
    return np.ceil(seconds * rate * (1 - TIE)).astype(np.int64)


def load_part(signal: Signal, options: Options) -> Recording:
    """The samples from `start_seconds` up to, and without, `stop_seconds`."""
    start, stop = int(first_sample(options.start_seconds or 0, signal.rate)), signal.length
    if options.stop_seconds is not None:
        stop = int(first_sample(options.stop_seconds, signal.rate))
    if stop > signal.length or start >= stop:
        raise InputError(
            "start_seconds and stop_seconds must lie within its "
            f"{signal.length / signal.rate:g} seconds."
        )
    if stop - start > limits.ECG_SAMPLES:
        raise InputError(
            f"it has {stop - start:,} samples; the limit is {limits.ECG_SAMPLES:,}. "
            "Set stop_seconds."
        )
    return Recording(
        signal.read(start, stop),
        "ecg",
        signal.rate,
        start_seconds=start / signal.rate,
        read_as=signal.read_as,
        warnings=signal.warnings,
        notes=signal.notes,
    )


def with_missing(signal: Signal, before: Positions, counts: Positions) -> Signal:
    """The signal with so many missing samples before each of these positions, which rise."""
    if not len(before):
        return signal
    if (days := counts.sum() / signal.rate / 86400) > _LONGEST_JUMPS_DAYS:
        raise InputError(f"its clock jumps by {days:,.0f} days. Split the file there.")
    # For each unbroken piece: where it starts in the file, how far it moves, and where it ends up.
    firsts, shifts = np.append(0, before), np.cumulative_sum(counts, include_initial=True)
    starts, stops = firsts + shifts, np.append(before, signal.length) + shifts

    def samples(start: int, stop: int) -> Floats:
        filled = np.full(stop - start, np.nan)
        for piece in np.flatnonzero((starts < stop) & (stops > start)).tolist():
            first, end = int(max(starts[piece], start)), int(min(stops[piece], stop))
            shift = int(shifts[piece])
            filled[first - start : end - start] = signal.read(first - shift, end - shift)
        return filled

    return replace(signal, length=int(stops[-1]), read=samples)


def pick_channel(names: Sequence[str], options: Options) -> int:
    if options.channel is None:
        return 0
    if options.channel.isdecimal() and options.channel not in names:
        if int(options.channel) >= len(names):
            raise InputError(f"channels count from 0 to {len(names) - 1}: {', '.join(names)}.")
        return int(options.channel)
    columns = [Column(name, [], []) for name in names]
    return columns.index(pick(columns, options.channel, "channel"))


def check_rate(rate: float, options: Options, tolerance: float = 1e-6) -> None:
    if options.sampling_rate is not None and abs(options.sampling_rate - rate) > tolerance * rate:
        raise InputError(f"it is sampled at {rate:g} Hz, not at the manifest's sampling_rate.")


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Around a library's reader; none has a base class for what a damaged file raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    except Exception as error:
        raise InputError(f"{what} cannot be read ({described(error)}).") from None
