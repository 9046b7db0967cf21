"""A table as intervals, or as a waveform if it has a sampling rate."""

from collections.abc import Sequence

from sweep import limits
from sweep.recordings.model import Options, Recording, Signal
from sweep.recordings.tables.columns import Column
from sweep.recordings.tables.intervals import read_intervals
from sweep.recordings.tables.waveform import read_waveform


def most_rows(options: Options) -> int:
    return limits.ECG_SAMPLES if options.sampling_rate else limits.SERIES_LENGTH


def is_waveform(options: Options) -> bool:
    return options.sampling_rate is not None and options.unit != "samples"


def read_table(columns: Sequence[Column], options: Options) -> Recording | Signal:
    if options.sampling_rate is not None and is_waveform(options):
        return read_waveform(columns, options, options.sampling_rate)
    return read_intervals(columns, options)
