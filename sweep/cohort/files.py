"""Reading many recordings: each once, on all cores, and not at all if a store has it already."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

from sweep.cohort.model import Origin
from sweep.cohort.spool import Spool, SpooledRecording
from sweep.errors import InputError
from sweep.progress import SILENT, Reporter
from sweep.recordings.beats import check_detectable, holds_former_beats
from sweep.recordings.formats import wfdb_record
from sweep.recordings.model import Notes, Options, Recording
from sweep.recordings.read import check_length, open_recording, read_recording
from sweep.recordings.source import Source
from sweep.sources import source_digest

# Parsing text and detecting beats hold the GIL. Past this many bytes, processes repay their start.
_BYTES_FOR_PROCESSES = 2**23
# What `_readers_digest` gave in the releases of formats 2 and 3, which had earlier detectors.
_READERS_OF_FORMAT_2 = "9db2b6d9b8ec483e51305d2e2cd467fbad76ab61f667d134f239b2056392779a"
_READERS_OF_FORMAT_3 = "fc7f73cdb5ed8faa598875a66954b1c1a201c0821923e028aba8e30a6ca5b81e"

# The recordings that are known already, for those of some keys that are.
Recall = Callable[[Sequence[str]], dict[str, SpooledRecording]]


@dataclass(frozen=True)
class Request:
    source: Any  # a Path or an array
    options: Options
    wants_waveform: bool = False

    def whole(self) -> "Request":
        """Without what only cuts the result, so that rows which share a file share its reading."""
        options = replace(self.options, onset=None)
        if not self.wants_waveform:
            options = replace(options, start_seconds=None, stop_seconds=None)
        return replace(self, options=options)


@dataclass(frozen=True)
class Reading:
    recording: SpooledRecording
    origin: Origin


@dataclass(frozen=True)
class Glance:
    hours: float
    is_ecg: bool
    warnings: tuple[str, ...]
    notes: Notes


@dataclass(frozen=True)
class _Inspection:
    origin: Origin
    slow_bytes: int
    former_keys: Sequence[str] = ()  # the origin's, in stores with an earlier detector's beats


def read_all(
    requests: Sequence[Request],
    recall: Recall | None = None,
    reporter: Reporter = SILENT,
    cores: int | None = None,
) -> list[Reading | InputError]:
    """A reading or its problem for each request. Requests for the same share one object."""
    wholes = [request.whole() for request in requests]
    names = [r if isinstance(r.source, Path) else index for index, r in enumerate(wholes)]
    distinct = dict(zip(names, wholes, strict=True))
    reporter.start("Checking the files", len(distinct))
    inspected = _each(_inspect, list(distinct.values()), "threading", reporter, cores)
    found: dict[Any, Any] = dict(zip(distinct, inspected, strict=True))
    usable = {name: one for name, one in found.items() if isinstance(one, _Inspection)}
    known = _recalled(usable, recall) if recall else {}
    new = [name for name in usable if name not in known]
    reporter.start(f"Reading {len(new):,} recordings", len(new))
    backend = _backend_for([usable[name].slow_bytes for name in new])
    read = _each(_read, [distinct[name] for name in new], backend, reporter, cores)
    spool = Spool()
    for name, one in zip(new, read, strict=True):
        is_read = isinstance(one, Recording)
        found[name] = Reading(spool.add(one), usable[name].origin) if is_read else one
    found |= known
    return [found[name] for name in names]


def glance_at_all(paths: Sequence[Path], reporter: Reporter = SILENT) -> list[Glance | InputError]:
    """What each file holds, or its problem. No beats are detected."""
    reporter.start(f"Looking at {len(paths):,} files", len(paths))
    slow_bytes = [0 if wfdb_record.record_of(path) else _size_of(path) for path in paths]
    requests = [Request(path, Options()) for path in paths]
    return list(_each(_glance, requests, _backend_for(slow_bytes), reporter, None))


def _size_of(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _recalled(inspections: dict[Any, _Inspection], recall: Recall) -> dict[Any, Reading]:
    """Beats of an earlier detector are recalled too, since stored results rest on them."""
    known = recall(
        [key for one in inspections.values() for key in (one.origin.key, *one.former_keys)]
    )
    readings = {}
    for name, one in inspections.items():
        former = next((key for key in one.former_keys if key in known), None)
        if one.origin.key in known:
            readings[name] = Reading(known[one.origin.key], one.origin)
        elif former is not None and holds_former_beats(known[former].read_as):
            readings[name] = Reading(known[former], replace(one.origin, key=former))
    return readings


def _backend_for(slow_bytes: list[int]) -> str:
    """Of joblib's. Threads that only take turns with the GIL are a third slower than one."""
    if sum(slow_bytes) > _BYTES_FOR_PROCESSES:
        return "loky"
    return "sequential" if all(slow_bytes) else "threading"


def _each(
    work: Callable[[Request], Any],
    requests: list[Request],
    backend: str,
    reporter: Reporter,
    cores: int | None,
) -> Iterator[Any]:
    from joblib import Parallel, cpu_count, delayed, parallel_config

    jobs = max(1, min(cores or cpu_count(), len(requests)))
    options = {"idle_worker_timeout": 1} if backend == "loky" else {}
    attempt = delayed(partial(_attempt, work))
    # Readers silence their libraries, and threads that do so at once would leave all warnings off.
    with parallel_config(backend, **options), warnings.catch_warnings(action="ignore"):
        for result in Parallel(jobs, return_as="generator")(map(attempt, requests)):
            yield result
            reporter.advance()


def _attempt(work: Callable[[Request], Any], request: Request) -> Any:
    try:
        return work(request)
    except (InputError, OSError) as error:
        return InputError(str(error))


def _read(request: Request) -> Recording:
    return read_recording(request.source, request.options, request.wants_waveform)


def _glance(request: Request) -> Glance:
    found = open_recording(request.source, request.options)
    if isinstance(found, Recording):
        check_length(found)
        return Glance(found.values.sum() / 3.6e6, False, found.warnings, found.notes)
    check_detectable(found)
    found.read(max(found.length - 1, 0), found.length)  # fails if the file is cut short
    return Glance(found.length / found.rate / 3600, True, found.warnings, found.notes)


def _inspect(request: Request) -> _Inspection:
    if not isinstance(path := request.source, Path):
        return _Inspection(Origin(), 0)
    source, files, is_annotation = Source(path, request.wants_waveform), [path], False
    notes = []
    if wfdb_record.claims(source):
        files = wfdb_record.files_read(source, request.options)
        notes = [_digest_of(file) for file in wfdb_record.notes_file(source)]
        is_annotation = wfdb_record.part_meant(source, request.options)[1] is not None
    if not files or not files[0].is_file():
        return _Inspection(Origin(), 0)  # reading it says what is wrong
    digests = [_digest_of(file) for file in files]
    how = (digests, files[0].suffix, request.options, request.wants_waveform)
    size = sum(file.stat().st_size for file in files)
    readers = (_readers_digest(), notes), (_READERS_OF_FORMAT_3, notes), _READERS_OF_FORMAT_2
    key, *former_keys = (sha256(repr((one, *how)).encode()).hexdigest() for one in readers)
    return _Inspection(Origin(digests[0], key), 0 if is_annotation else size, former_keys)


def _digest_of(file: Path) -> str:
    with file.open("rb") as stream:
        return file_digest(stream, "sha256").hexdigest()


def _readers_digest() -> str:
    """Changes with the code that reads, so that a corrected reader meets every file again."""
    return source_digest("sweep/recordings", "sweep/series")
