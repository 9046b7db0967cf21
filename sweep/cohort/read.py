"""Reading a whole cohort, with all its problems reported at once."""

import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sweep.arrays import Floats
from sweep.cohort import labels
from sweep.cohort.files import Reading, Recall, Request, read_all
from sweep.cohort.manifest import Entry, entries_of_python, read_manifest
from sweep.cohort.model import DERIVED_COLUMNS, YIELDING_COLUMNS, Cohort, Track
from sweep.errors import InputError, listing, raise_problems
from sweep.progress import SILENT, Reporter
from sweep.recordings.episode import SPAN, Spans, between, whole
from sweep.recordings.model import Options, Recording
from sweep.series.units import GAP_FACTOR


@dataclass(frozen=True)
class Needs:
    """What a study needs of its recordings."""

    beats: bool = True
    waveforms: bool = False
    gap_limit: float = GAP_FACTOR
    cores: int | None = None  # for reading; None takes all


@dataclass(frozen=True)
class Memory:
    """What a store knows of a cohort that it was given before."""

    names: Mapping[str, str] = field(default_factory=dict)  # by path
    recall: Recall | None = None


@dataclass(frozen=True, eq=False)
class Manifest:
    cohort: Cohort  # one episode for each row
    bounds: Floats  # (row, 2): `start_seconds` and `stop_seconds`, or 0 and infinity


def read_cohort(source: Any, needs: Needs, memory: Memory, reporter: Reporter = SILENT) -> Manifest:
    """From a manifest's Path, or from what `entries_of_python` takes."""
    is_file = isinstance(source, Path)
    where, folder = (str(source), source.parent) if is_file else ("the cohort", Path())
    warnings: list[str] = []
    try:
        entries = read_manifest(source, warnings) if is_file else entries_of_python(source)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if not entries:
        raise InputError(f"{where}: it lists no recording.")

    problems: list[str] = []
    names = labels.episode_names(entries, memory.names, problems)
    columns = labels.label_columns(entries, names, problems)
    problems += [
        f"the column name {c!r} is taken. Rename it."
        for c in columns
        if c in DERIVED_COLUMNS and c not in YIELDING_COLUMNS
    ]
    faults: dict[int, InputError] = {}
    requests = _requests(entries, folder, faults)
    tracks = [
        _read_track(requests, wants_waveform, needs, faults, memory, reporter)
        for wants_waveform in ([False] if needs.beats else []) + ([True] if needs.waveforms else [])
    ]
    for row, fault in sorted(faults.items()):
        path, place = entries[row].cells.get("path"), entries[row].place
        problems.append(f"{path} ({place}): {fault}" if path else f"{place}: {fault}")
    if problems:
        raise_problems(problems + warnings, where)

    track = tracks[0]
    if not track.lengths.any():
        why = track.recordings[0].warnings or ("no beats were found in that part of its ECG",)
        raise InputError(f"{where}: {names[0]}: {why[-1]}.")
    twins = _identical(names, track)
    first = {name: group[0] for group in twins for name in group[1:]}
    table = pd.DataFrame(columns, pd.Index(names, name="episode")).assign(
        read_as=[track.recordings[index].read_as for index in track.spans["recording"]],
        duplicate_of=[first.get(name, "") for name in names],
    )
    warnings += labels.header_warnings(list(entries[0].cells)) + labels.number_warnings(table)
    warnings += _reading_warnings(names, track) + _elapsed_time_warnings(entries, names, track)
    if twins:
        warnings.append(f"identical recordings: {listing(map(' = '.join, twins), 50)}.")
    cohort = Cohort(table, track, tracks[1] if tracks[1:] else None, tuple(warnings))
    return Manifest(cohort, np.array([_bounds(request.options) for request in requests.values()]))


def _requests(
    entries: Sequence[Entry], folder: Path, faults: dict[int, InputError]
) -> dict[int, Request]:
    requests, located = {}, {}
    for row, entry in enumerate(entries):
        path = entry.cells.get("path", "")
        try:
            if entry.array is None and path not in located:
                located[path] = _locate(folder, path)
            requests[row] = Request(
                located[path] if entry.array is None else entry.array, entry.options()
            )
        except (InputError, OSError) as error:
            faults[row] = InputError(str(error))
    return requests


def _read_track(
    requests: Mapping[int, Request],
    wants_waveform: bool,
    needs: Needs,
    faults: dict[int, InputError],
    memory: Memory,
    reporter: Reporter,
) -> Track:
    """Usable only if there are no `faults`."""
    wanted = [Request(r.source, r.options, wants_waveform) for r in requests.values()]
    readings: dict[int, Reading] = {}
    sharing = defaultdict(list)
    found = read_all(wanted, memory.recall, reporter, needs.cores)
    for row, reading in zip(requests, found, strict=True):
        if isinstance(reading, InputError):
            faults.setdefault(row, reading)
        else:
            readings[id(reading)] = reading
            sharing[id(reading)].append(row)
    spans = np.zeros(max(requests, default=-1) + 1, SPAN)
    for index, (key, rows) in enumerate(sharing.items()):
        recording = readings[key].recording.load()
        options = [requests[row].options for row in rows]
        spans[rows] = _spans(recording, options, needs.gap_limit)
        spans["recording"][rows] = index
        for row, row_options in zip(rows, options, strict=True):
            if problem := _cut_problem(recording, spans[row], row_options):
                faults.setdefault(row, InputError(problem))
    return Track(
        spans, [r.recording for r in readings.values()], [r.origin for r in readings.values()]
    )


def _bounds(options: Options) -> tuple[float, float]:
    stop = np.inf if options.stop_seconds is None else options.stop_seconds
    return options.start_seconds or 0, stop


def _is_cut(options: Options) -> bool:
    return options.start_seconds is not None or options.stop_seconds is not None


def _spans(recording: Recording, options: Sequence[Options], gap_limit: float) -> Spans:
    spans = np.repeat(whole(recording, gap_limit), len(options))
    if recording.kind == "rr" and (cut := [i for i, given in enumerate(options) if _is_cut(given)]):
        starts, stops = np.transpose([_bounds(options[index]) for index in cut])
        spans[cut] = between(recording, starts, stops, gap_limit)
    if recording.kind != "ecg":
        spans["onset"] = [-1 if given.onset is None else given.onset for given in options]
    return spans


def _cut_problem(recording: Recording, span: Spans, options: Options) -> str:
    count = span["stop"] - span["start"]
    if recording.kind == "series" and _is_cut(options):
        return "start_seconds and stop_seconds need a time scale, but `unit` is none."
    if recording.kind == "ecg" and options.onset is not None:
        return "onset counts intervals. Cut an ECG with stop_seconds."
    if not count and len(recording.values):
        begins, ends = recording.times()
        start, stop = _bounds(options)
        if recording.doubtful is not None and start < ends[-1] and stop > begins[0]:
            return ""  # the ECG shows no beats there, which `beat_quality` says
        return (
            "no interval lies between start_seconds and stop_seconds; its beats span "
            f"{begins[0]:g} to {ends[-1]:g} s."
        )
    if span["onset"] > count:
        return f"onset is {span['onset']}, but it has only {count} intervals."
    return ""


def _locate(folder: Path, written: str) -> Path:
    """Manifests travel between Windows, macOS (which decomposes accents) and Linux."""
    if not written:
        raise InputError("its path is empty.")
    if "\n" in written:
        raise InputError("the path runs over several lines. Check the manifest's quotes.")
    forward = written.replace("\\", "/")
    spellings = [forward, written]
    spellings += [unicodedata.normalize(form, forward) for form in ("NFC", "NFD")]
    paths = [folder / spelling for spelling in spellings]
    if forward.startswith("~/"):
        paths.insert(0, Path.home() / forward[2:])
    return next((path for path in paths if path.exists()), paths[0])


def _identical(names: Sequence[str], track: Track) -> list[list[str]]:
    lengths, digests = pd.Series(track.lengths), {}
    for row in np.flatnonzero(lengths.duplicated(keep=False) & (lengths > 0)).tolist():
        index, start, stop = track.spans[["recording", "start", "stop"]][row].item()
        values = track.recordings[index].load().values[start:stop]
        digests[names[row]] = sha256(values.tobytes()).digest()
    return labels.groups_of(digests, digests.get)


def _reading_warnings(names: Sequence[str], track: Track) -> list[str]:
    """Each once, with the first episode of every recording that it is about."""
    about = defaultdict(list)
    for index, row in zip(*np.unique(track.spans["recording"], return_index=True), strict=True):
        for warning in track.recordings[index].warnings:
            about[warning].append(names[row])
    return [f"{listing(episodes)}: {warning}." for warning, episodes in about.items()]


def _elapsed_time_warnings(
    entries: Sequence[Entry], names: Sequence[str], track: Track
) -> list[str]:
    """02:00:00 looks like a time of day, above all where the recording has one."""
    doubtful = [
        name
        for entry, name, index in zip(entries, names, track.spans["recording"], strict=True)
        if ":" in entry.cells.get("start_seconds", "")
        and (track.recordings[index].notes.start_time is not None or entry.cells.get("start_time"))
    ]
    if not doubtful:
        return []
    return [
        f"start_seconds of {listing(doubtful)} counts from the recording's start, and is no time "
        "of day. For that, cut windows and choose by `clock_hours`. Plain seconds get no warning."
    ]
