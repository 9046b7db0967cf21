"""WFDB records: their beat annotations, or a waveform."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep.arrays import Flags, Floats
from sweep.errors import InputError
from sweep.recordings.formats.wfdb_annotations import SYMBOLS, Annotations, decode_annotations
from sweep.recordings.leads import likely_leads, open_leads
from sweep.recordings.model import Notes, Options, Recording, Signal
from sweep.recordings.rhythms import with_notes
from sweep.recordings.signals import check_rate, pick_channel, reading
from sweep.recordings.source import Source
from sweep.recordings.tables.labels import BEATS, NORMAL_BEATS
from sweep.recordings.tables.stamps import seconds_of_day
from sweep.recordings.text import check_file, read_bytes
from sweep.series.units import to_milliseconds

_USUAL_ANNOTATORS = ("atr", "qrs", "ecg", "ari", "wqrs", "gqrs")
_OTHER_SUFFIXES = set(
    ".txt .csv .tsv .xlsx .xls .npy .hrm .rr .ibi .edf .bdf .fit .gz .bz2 .xz".split()
)
_SIGNAL_SUFFIXES = ("dat", "mat")
LABEL_SUFFIXES = ("apn", "st")  # of apnea-ecg and slpdb
_LONGEST_BEAT_SECONDS = 10  # marks that are usually further apart label stretches
_BOTH_SIGNALS_UNREADABLE = 0x30  # in a noise mark's subtype, where -1 has every bit


def beside(record: Path, extension: str) -> Path:
    return record.with_name(f"{record.name}.{extension}")


def annotators_of(record: Path) -> list[str]:
    """Those of its beats. A record's `atr` may hold only notes of its rhythms."""
    found = [name for name in _USUAL_ANNOTATORS if beside(record, name).is_file()]
    with suppress(InputError):  # reading it will say what is wrong
        has_another_source = len(found) > 1 or _has_signal(record)
        if "atr" in found and has_another_source and not _marks(record, "atr").are(BEATS).any():
            found.remove("atr")
    return found


def _has_signal(record: Path) -> bool:
    has_file = any(beside(record, suffix).is_file() for suffix in _SIGNAL_SUFFIXES)
    return has_file or bool(segments_of(record))


def segments_of(record: Path) -> list[Path]:
    """The records that a multi-segment record is joined from; none for any other."""
    with suppress(InputError):
        lines = read_bytes(beside(record, "hea")).decode("latin-1").splitlines()
        names = [line.split()[0] for line in lines if line.strip() and line.strip()[0] != "#"]
        if names and "/" in names[0]:
            return [record.parent / name for name in names[1:]]
    return []


def record_of(path: Path) -> Path | None:
    """The WFDB record that a path names, itself or through one of its files."""
    if not path.is_file():
        return path if beside(path, "hea").is_file() else None
    if path.suffix.lower() in (*_OTHER_SUFFIXES, ""):
        return None
    record = path.with_suffix("")
    return record if beside(record, "hea").is_file() or path.suffix in (".atr", ".qrs") else None


def claims(source: Source) -> bool:
    return record_of(source.path) is not None


def read(source: Source, options: Options) -> Recording | Signal:
    record, annotator = part_meant(source, options)
    if annotator is None:
        signal = _signal(record, options)
        return replace(signal, notes=_notes(record, _sound_header(record), None, options))
    return _beats(record, annotator, options)


def notes_file(source: Source) -> list[Path]:
    """The one that may give the rhythms, whichever file gives the beats."""
    file = beside(record_of(source.path) or source.path, "atr")
    return [file] if file.is_file() else []


def read_labels(path: Path) -> list[tuple[float, float, str]]:
    """From a file of labels: the seconds at which each starts and stops, and its text."""
    record, marks = path.with_suffix(""), _marks(path.with_suffix(""), path.suffix[1:])
    if not (labelled := np.flatnonzero(~marks.are(" ") & ~_is_comment(marks)).tolist())[1:]:
        raise InputError("it holds fewer than two labels.")
    starts = marks.samples[labelled] / _rate_of(record, _sound_header(record), marks, Options())
    # A label that is missing leaves its time without one.
    stops = np.minimum(starts + np.median(np.diff(starts)), np.append(starts[1:], np.inf))
    words = (marks.note(index).strip("\0 ").split() for index in labelled)
    symbols = (SYMBOLS[code : code + 1] for code in marks.codes[labelled].tolist())
    texts = [note[0] if note else symbol for note, symbol in zip(words, symbols, strict=True)]
    return list(zip(starts.tolist(), stops.tolist(), texts, strict=True))


def _is_comment(marks: Annotations) -> Flags:
    """The notes at the start that describe the file itself."""
    found = np.zeros(len(marks.codes), bool)
    for index in np.flatnonzero(marks.samples == 0).tolist():
        found[index] = marks.note(index).startswith("##")
    return found


def files_read(source: Source, options: Options) -> list[Path]:
    """Those that decide what `read` gives."""
    record, annotator = part_meant(source, options)
    if annotator is not None:
        files = [beside(record, annotator), beside(record, "hea")]
    else:
        with reading("the WFDB record"):
            header = _header(record)
        segments = [s for s in getattr(header, "segments", None) or [header] if s is not None]
        names = [name for s in segments for name in (*(s.file_name or ()), f"{s.record_name}.hea")]
        files = [*(record.with_name(name) for name in names), beside(record, "hea")]
    return [file for file in dict.fromkeys(files) if file.is_file()]


def header_facts(record: Path) -> dict[str, str]:
    """A manifest's cells from the header's comments, as PhysioNet's databases write them."""
    header = beside(record, "hea")
    lines = read_bytes(header).decode("latin-1").splitlines() if header.is_file() else []
    comments = "\n".join(line[1:].strip() for line in lines if line.startswith("#"))
    if bare := re.match(r"(?:(\d{1,3})|\?|-1) ([MF])\b", comments):
        found = {"age": bare[1], "sex": bare[2]}
    else:
        age = re.search(r"\bage>?\s*[:=]\s*(\d{1,3}(?:\.\d+)?)\b", comments, re.IGNORECASE)
        sex = re.search(r"\b(?:sex|gender)>?\s*[:=]\s*(m|f)(?:e?male|ale)?\b", comments, re.I)
        found = {"age": age and age[1], "sex": sex and sex[1].upper()}
    # sddb gives the time from the start to the onset of ventricular fibrillation.
    onset = re.search(r"^vfon: *(\d+:\d\d:\d\d)", comments, re.MULTILINE)
    found["stop_seconds"] = onset and onset[1]
    return {name: value for name, value in found.items() if value}


def part_meant(source: Source, options: Options) -> tuple[Path, str | None]:
    """The record, and the annotator unless the waveform is meant."""
    record = record_of(source.path) or source.path
    named = "" if record == source.path else source.path.suffix[1:]
    if source.wants_waveform:
        return record, None
    if named not in ("", "hea", *_SIGNAL_SUFFIXES):
        return record, named
    if options.annotator is not None:
        return record, options.annotator
    found = annotators_of(record)
    if (
        named in _SIGNAL_SUFFIXES
        or options.channel is not None
        or (not found and _has_signal(record))
    ):
        return record, None
    if not found or (len(found) > 1 and "atr" not in found):
        raise InputError(
            "set `annotator` to the extension of its beat annotations "
            f"(found: {', '.join(found) or 'none'})."
        )
    return record, found[0]


def _header(record: Path, segments: bool = True) -> Any:
    import wfdb

    return wfdb.rdheader(str(record.absolute()), rd_segments=segments)


def _sound_header(record: Path) -> Any:
    """None if it is missing or damaged, which only leaves the rate and the time of day unknown."""
    with suppress(Exception):
        return _header(record, segments=False)
    return None


def _marks(record: Path, annotator: str) -> Annotations:
    file = beside(record, annotator)
    with reading(f"the annotation file {file.name}"):
        check_file(file)
        return decode_annotations(file.read_bytes())


def _rate_of(record: Path, header: Any, marks: Annotations, options: Options) -> float:
    if not (rate := marks.rate or (header and header.fs) or options.sampling_rate):
        raise InputError(f"its sampling rate is unknown. Put {record.name}.hea beside it.")
    return float(rate)


def _notes(record: Path, header: Any, of_beats: Annotations | None, options: Options) -> Notes:
    """The rhythms are those in the file of the beats, or else those in the record's `atr`."""
    marks, rhythms = of_beats, []
    if not (marks and marks.rhythms) and beside(record, "atr").is_file():
        marks = _marks(record, "atr")
    if marks and marks.rhythms:
        rate = _rate_of(record, header, marks, options)
        rhythms = [(sample / rate, name) for sample, name in marks.rhythms]
    has_time = header is not None and header.base_time is not None
    return Notes(seconds_of_day(header.base_time) if has_time else None, tuple(rhythms))


def _beats(record: Path, annotator: str, options: Options) -> Recording:
    file, marks = beside(record, annotator), _marks(record, annotator)
    header = _sound_header(record)
    rate = _rate_of(record, header, marks, options)
    check_rate(rate, options)
    places = np.flatnonzero(marks.are(BEATS))
    beats = marks.samples[places]
    steps = np.diff(beats)
    if len(beats) < 2:
        raise InputError(f"{file.name} marks fewer than two beats.")
    if (repeated := steps <= 0).any():
        raise InputError(f"{file.name} has two beats at sample {beats[repeated.argmax() + 1]}.")
    if (step := np.quantile(steps, 0.25, method="lower") / rate) >= _LONGEST_BEAT_SECONDS:
        raise InputError(
            f"its marks are {step:g} s apart, so they label stretches and are no beats. Give it as "
            "[cohort] stretches."
        )

    def spanning(flags: Flags) -> Flags:
        """The intervals with a flag on their first beat or on a mark within."""
        by_beats_passed = np.zeros(len(beats) + 1, bool)
        by_beats_passed[np.searchsorted(places, np.flatnonzero(flags), "right")] = True
        return by_beats_passed[1:-1]

    abnormal, flutter = ~marks.are(NORMAL_BEATS)[places], marks.are("[!]")
    recording = Recording(
        to_milliseconds(steps / rate, "s"),
        marked=abnormal[1:] | abnormal[:-1] | spanning(flutter),
        unreadable=spanning(flutter | _within_lost_stretch(marks)),
        start_seconds=float(beats[0] / rate),
        read_as=f"WFDB beats ({annotator}) at {rate:g} Hz",
    )
    return with_notes(recording, _notes(record, header, marks, options))


def _within_lost_stretch(marks: Annotations) -> Flags:
    """The marks after which the signal is unreadable, or the ventricles flutter or fibrillate."""
    noise = marks.are("~")
    unreadable = noise & (marks.subtypes & _BOTH_SIGNALS_UNREADABLE == _BOTH_SIGNALS_UNREADABLE)
    rhythm, fibrillating = np.zeros((2, len(noise)), bool)
    for index in np.flatnonzero(marks.are("+~") & (marks.note_sizes > 0)).tolist():
        note = marks.note(index)
        rhythm[index], fibrillating[index] = note.startswith("("), note.startswith("(VF")
    within = np.zeros(len(noise), bool)
    closing = marks.are("]")
    for opens, changes in (
        (unreadable, noise),
        (marks.are("["), marks.are("[]")),
        (fibrillating, rhythm | closing),
    ):
        places = np.flatnonzero(changes)
        # A stretch that is never closed ends at the next beat.
        ends = np.append(places[1:], places[-1:] + 1)
        for start, end in zip(places[opens[places]], ends[opens[places]], strict=True):
            within[start:end] = True
    return within


def _signal(record: Path, options: Options) -> Signal:
    import wfdb

    def open_channel(channel: int) -> Signal:
        each = described.samps_per_frame[channel] or 1  # a signal may have several in a frame

        def samples(start: int, stop: int) -> Floats:
            first, end = start // each, -(-stop // each)
            with reading("the WFDB record"):
                part = wfdb.rdrecord(
                    str(record.absolute()), first, end, channels=[channel], smooth_frames=False
                )
            skipped = first * each
            return np.asarray(part.e_p_signal[0][start - skipped : stop - skipped], np.float64)

        rate = float(header.fs * each)
        how = f"WFDB channel {described.sig_name[channel]} at {rate:g} Hz"
        return Signal(header.sig_len * each, rate, samples, how)

    with reading("the WFDB record"):
        header = _header(record)
        if not header.n_sig:
            raise InputError("it has no waveform.")
        if not header.sig_len:
            raise InputError("its header does not give its length.")
        # Of several segments, the first describes the signals of all.
        described = next(s for s in getattr(header, "segments", None) or [header] if s is not None)
        names = [str(label or "") for label in described.sig_name]
        channels = likely_leads(names)
        if options.channel is not None:
            channels = [pick_channel(names, options)]
        signal = open_leads(names, channels, open_channel)
        if options.sampling_rate != header.fs:
            check_rate(signal.rate, options)
    return signal
