"""The cohort inside a store: its table, and the recordings as they were read."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep.arrays import Whole
from sweep.cohort.model import WINDOW_COLUMNS, Origin, Track, derived_columns
from sweep.cohort.spool import Spool, SpooledRecording
from sweep.recordings.episode import SPAN, Episode, Spans, episodes_of, whole
from sweep.recordings.model import Notes, Recording
from sweep.series.units import GAP_FACTOR
from sweep.store.arrays import Files, LongVector, array_files

CHUNK = 2**16
# What a recording may have for each of its values, and the value that stands for none.
_BESIDE_VALUES: dict[str, Any] = {
    "marked": False,
    "unreadable": False,
    "skipped": 0.0,
    "doubtful": False,
    "not_sinus": False,
}
# These mean something even if all are False, so a column says which recordings have them.
_PRESENCE = {"marked": "has_marks", "doubtful": "has_doubts"}
_SPAN_FIELDS = SPAN.names or ()


def table_files(table: pd.DataFrame, has_windows: bool) -> Files:
    """The table's columns, as coordinates along `episode`."""
    described = derived_columns(table) | (WINDOW_COLUMNS if has_windows else {})
    files: Files = {}
    for name, column in table.reset_index().items():
        long_name, units = described.get(name, (name, None))
        attributes = {"long_name": long_name, **({"units": units} if units else {})}
        files |= array_files(name, ["episode"], column.to_numpy(), attributes, CHUNK)
    return files


def track_files(track: Track) -> Files:
    """All but its `long_vectors`."""
    recordings = track.recordings
    by_recording = {
        "stop": np.cumsum([recording.length for recording in recordings]),
        "kind": [r.kind for r in recordings],
        "sampling_rate": [r.sampling_rate or np.nan for r in recordings],
        "has_marks": ["marked" in r.arrays for r in recordings],
        "start_seconds": [float(r.start_seconds) for r in recordings],
        "reading": [json.dumps([r.read_as, *r.warnings]) for r in recordings],
        "file_checksum": [origin.file_checksum for origin in track.origins],
        "reading_key": [origin.key for origin in track.origins],
    }
    if any(detected := ["doubtful" in r.arrays for r in recordings]):
        by_recording["has_doubts"] = detected
    if any(r.notes != Notes() for r in recordings):
        by_recording["notes"] = [json.dumps(vars(r.notes)) for r in recordings]
    files: Files = {}
    for name, column in by_recording.items():
        files |= array_files(name, ["recording"], np.array(column), {}, CHUNK)
    for name in _SPAN_FIELDS:
        files |= array_files(f"episode_{name}", ["episode"], track.spans[name], {}, CHUNK)
    return files


def long_vectors(track: Track) -> Iterator[LongVector]:
    """The values of all its recordings, end to end, and what lies beside them."""
    length = sum(recording.length for recording in track.recordings)
    for name, nothing in {"values": 0.0, **_BESIDE_VALUES}.items():
        # Most cohorts have no jumps and no unreadable stretches.
        if name == "values" or any(name in recording.arrays for recording in track.recordings):
            parts = partial(_arrays_of, track.recordings, name, nothing)
            yield LongVector(name, "position", parts, length, type(nothing), CHUNK)


def _arrays_of(
    recordings: Sequence[SpooledRecording], name: str, nothing: Any
) -> Iterator[NDArray[Any]]:
    for recording in recordings:
        if name == "values" or name in recording.arrays:
            yield np.asarray(getattr(recording.load(), name))
        else:
            yield np.full(recording.length, nothing)


def plain(values: NDArray[Any]) -> NDArray[Any]:
    """Text as Python strings, which pandas and xarray handle best."""
    return values.astype(object) if values.dtype.kind in "TU" else values


class StoredTrack:
    """A `Track` in a store, whose values are read when they are asked for.

    In format 1 each episode is a recording of its own, with no clock.
    """

    def __init__(self, arrays: Mapping[str, Any], episode_count: int) -> None:
        self._arrays, self._episode_count = arrays, episode_count
        self._columns: dict[str, NDArray[Any]] = {}

    def column(self, name: str) -> NDArray[Any]:
        if name not in self._columns:
            self._columns[name] = self._arrays[name][:]
        return self._columns[name]

    @property
    def _is_format_1(self) -> bool:
        return "episode_start" not in self._arrays

    @cached_property
    def _by_position(self) -> dict[str, Any]:
        names = ("values", *_BESIDE_VALUES)
        return {name: self._arrays[name] for name in names if name in self._arrays}

    @cached_property
    def _starts(self) -> Whole:
        return np.append(0, self.column("stop"))

    @cached_property
    def spans(self) -> Spans:
        spans = np.zeros(self._episode_count, SPAN)
        if self._is_format_1:
            for row, recording in enumerate(self.recordings(range(len(spans)))):
                spans[row] = whole(recording, GAP_FACTOR)[0]
            spans["recording"] = np.arange(len(spans))
            spans["onset"] = self.column("onset")[: len(spans)]
        else:
            for name in _SPAN_FIELDS:
                spans[name] = self._arrays[f"episode_{name}"][:]
        return spans

    @property
    def lengths(self) -> Whole:
        return self.spans["stop"] - self.spans["start"]

    def episodes(self, rows: Sequence[int]) -> list[Episode]:
        spans = self.spans[list(rows)]
        parts = self._parts(spans["recording"], spans["start"], spans["stop"])
        episodes: list[Episode] = []
        for (part, offset), sharing in groupby(parts):
            own = spans[len(episodes) : len(episodes) + len(list(sharing))]
            episodes += episodes_of(part, own, offset)
        return episodes

    def recordings(self, indices: Sequence[int]) -> list[Recording]:
        chosen = np.array(indices, np.int64)
        parts = self._parts(chosen, 0 * chosen, np.diff(self._starts)[chosen])
        return [
            replace(part, **self._about(index))
            for (part, _), index in zip(parts, indices, strict=True)
        ]

    def recall(self, keys: Sequence[str]) -> dict[str, SpooledRecording]:
        """The recordings that were read under any of these keys."""
        if self._is_format_1:
            return {}
        wanted = set(keys) - {""}
        found = {key: i for i, key in enumerate(self.column("reading_key")) if key in wanted}
        return dict(zip(found, self._spooled(list(found.values())), strict=True))

    def load(self, known: Mapping[str, SpooledRecording]) -> Track:
        """If all its recordings are `known`, by their keys, it takes those."""
        count = int(self.spans["recording"].max()) + 1
        keys = [""] * count if self._is_format_1 else self.column("reading_key")
        origins = list(map(Origin, self.column("file_checksum"), keys))
        if all(key in known for key in keys):
            return Track(self.spans, [known[key] for key in keys], origins)
        return Track(self.spans, list(self._spooled(range(count))), origins)

    def _spooled(self, indices: Sequence[int]) -> Iterator[SpooledRecording]:
        spool, chosen = Spool(), np.array(indices, np.int64)
        batch = np.cumsum(np.diff(self._starts)[chosen]) // (16 * CHUNK)
        for some in np.split(chosen, np.flatnonzero(np.diff(batch)) + 1):
            yield from map(spool.add, self.recordings(some.tolist()))

    def _about(self, index: int) -> dict[str, Any]:
        if self._is_format_1:
            return {}
        read_as, *warnings = json.loads(self.column("reading")[index])
        start = float(self.column("start_seconds")[index])
        about = {"start_seconds": start, "read_as": read_as, "warnings": tuple(warnings)}
        if "notes" in self._arrays:
            notes = json.loads(self.column("notes")[index])
            about["notes"] = Notes(notes["start_time"], tuple(map(tuple, notes["rhythms"])))
        return about

    def _parts(self, indices: Whole, starts: Whole, stops: Whole) -> list[tuple[Recording, int]]:
        """For each range of a recording, a part of it that holds the range, and the part's offset.

        Ranges that lie close together are fetched in one read, and share a part.
        """
        starts, stops = (self._starts[indices] + ends for ends in (starts, stops))
        order = np.argsort(starts, kind="stable")
        apart = starts[order][1:] - np.maximum.accumulate(stops[order])[:-1] > CHUNK
        parts: dict[int, tuple[Recording, int]] = {}
        for run in np.split(order, np.flatnonzero(apart) + 1) if len(order) else ():
            first, end = int(starts[run].min()), int(stops[run].max())
            arrays = {name: array[first:end] for name, array in self._by_position.items()}
            shared = {i: self._part(i, arrays, first) for i in set(indices[run].tolist())}
            parts |= {at: shared[indices[at]] for at in run.tolist()}
        return [parts[at] for at in range(len(indices))]

    def _part(
        self, index: int, arrays: Mapping[str, NDArray[Any]], first: int
    ) -> tuple[Recording, int]:
        """What one recording has of the `arrays`, which were read from position `first` on."""
        start, stop = (self._starts[index : index + 2] - first).tolist()
        within = slice(max(start, 0), stop)
        own: dict[str, Any] = {
            name: array[within]
            for name, array in arrays.items()
            if name not in _PRESENCE or self.column(_PRESENCE[name])[index]
        }
        kind, rate = self.column("kind")[index], float(self.column("sampling_rate")[index])
        part = Recording(kind=kind, sampling_rate=rate if rate > 0 else None, **own)
        return part, within.start - start
