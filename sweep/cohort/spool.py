"""Keeping recordings in a temporary file, so that a cohort need not fit in the driver's memory."""

import pickle
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import IO

from sweep.errors import RunError
from sweep.recordings.model import Notes, Recording
from sweep.series.lattice import Kind

VALUES_IN_MEMORY = 2**23  # a cohort's first; about 75 MB


@dataclass(frozen=True, eq=False)
class SpooledRecording:
    """What is known of a `Recording` without its values, and the way to get those."""

    load: Callable[[], Recording]
    length: int
    kind: Kind
    sampling_rate: float | None
    start_seconds: float
    read_as: str
    warnings: tuple[str, ...]
    notes: Notes
    # Those of its arrays beside the values, such as `marked`, that say something.
    arrays: frozenset[str]


class Spool:
    """Its file has no name, and goes with the last of its recordings."""

    def __init__(self) -> None:
        self._values = 0
        self._file: IO[bytes] | None = None
        self._load = lru_cache(maxsize=1)(self._read)  # windows come recording by recording

    def add(self, recording: Recording) -> SpooledRecording:
        self._values += len(recording.values)
        is_kept = self._values <= VALUES_IN_MEMORY
        return SpooledRecording(
            load=(lambda: recording) if is_kept else partial(self._load, self._write(recording)),
            length=len(recording.values),
            kind=recording.kind,
            sampling_rate=recording.sampling_rate,
            start_seconds=recording.start_seconds,
            read_as=recording.read_as,
            warnings=recording.warnings,
            notes=recording.notes,
            arrays=_arrays_of(recording),
        )

    def _write(self, recording: Recording) -> int:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the spool)
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, 2)
            pickle.dump(recording, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise RunError(
                f"cannot keep the recordings in {tempfile.gettempdir()}: {error}. Set TMPDIR to a "
                "folder with more room."
            ) from error
        return offset

    def _read(self, offset: int) -> Recording:
        assert self._file is not None
        self._file.seek(offset)
        recording: Recording = pickle.load(self._file)
        return recording


def _arrays_of(recording: Recording) -> frozenset[str]:
    says_something = {
        # Labels or doubts that are all False still differ from having none.
        "marked": recording.marked is not None,
        "doubtful": recording.doubtful is not None,
        "unreadable": recording.unreadable is not None and recording.unreadable.any(),
        "skipped": recording.skipped is not None and recording.skipped.any(),
        "not_sinus": recording.not_sinus is not None and recording.not_sinus.any(),
    }
    return frozenset(name for name, holds in says_something.items() if holds)
