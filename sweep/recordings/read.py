"""One recording from a file or an array."""

from pathlib import Path
from typing import Any

from sweep import limits
from sweep.errors import InputError
from sweep.recordings.beats import detect_beats
from sweep.recordings.formats import (
    delimited,
    edf,
    empatica,
    fit,
    foreign,
    front_matter,
    kubios,
    matlab,
    npy,
    polar,
    wfdb_record,
    workbook,
)
from sweep.recordings.leads import best_lead
from sweep.recordings.model import Options, Recording, Signal
from sweep.recordings.rhythms import with_notes
from sweep.recordings.signals import load_part
from sweep.recordings.source import Source
from sweep.recordings.tables.columns import columns_of_array
from sweep.recordings.tables.read import read_table

# Each has `claims(source)` and `read(source, options)`. The first that claims a file reads it.
FORMATS: tuple[Any, ...] = (
    *(wfdb_record, edf, npy),  # by name
    *(matlab, fit, workbook, foreign),  # by their first bytes
    *(polar, empatica, kubios, front_matter, delimited),  # text
)


def open_recording(
    given: Any, options: Options, wants_waveform: bool = False
) -> Recording | Signal:
    if not isinstance(given, Path):
        return read_table(columns_of_array(given), options)
    source = Source(given, wants_waveform)
    found: Recording | Signal = next(f for f in FORMATS if f.claims(source)).read(source, options)
    return found


def read_recording(given: Any, options: Options, wants_waveform: bool = False) -> Recording:
    """Of a waveform, the part that the options name if that is wanted, and else all its beats."""
    found = open_recording(given, options, wants_waveform)
    if isinstance(found, Signal):
        if wants_waveform:
            return load_part(found, options)
        found = with_notes(detect_beats(best_lead(found)), found.notes)
    check_length(found)
    return found


def check_length(recording: Recording) -> None:
    if (count := len(recording.values)) > limits.SERIES_LENGTH:
        raise InputError(f"it has {count:,} values; the limit is {limits.SERIES_LENGTH:,}.")
