"""Reading a store."""

import json
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import NDArray

from sweep.cohort.model import Cohort
from sweep.errors import InputError, suggest
from sweep.methods.core.base import REASON_VARIABLE
from sweep.recordings.episode import Episode
from sweep.settings.grid import Setting
from sweep.store.arrays import METADATA, open_array
from sweep.store.chunks import Chunking
from sweep.store.corrections import Case, Outdated, find_outdated, with_former_defaults
from sweep.store.edits import Edit
from sweep.store.inputs import StoredTrack, plain
from sweep.store.layout import (
    EPISODES,
    RUNS,
    TRACKS,
    Nodes,
    attributes_in,
    has_lost_its_root,
    lost_root,
    read_root_file,
)
from sweep.store.location import Location
from sweep.store.result_array import ResultArray
from sweep.store.stored_vector import StoredVector
from sweep.store.versions import InputStore, Snapshot, has_changed, read_marker
from sweep.study.plan import Analysis, read_plan

if TYPE_CHECKING:
    import xarray as xr

_EPISODES_AT_ONCE = 1024


class Cube(Mapping[str, "xr.Dataset"]):
    """A store as it was laid out when opened: a lazy Dataset for each analysis."""

    def __init__(self, store: Location | str | os.PathLike[str]) -> None:
        self.location = store if isinstance(store, Location) else Location.of(store)
        self._root_file = read_root_file(self.location)
        attributes = attributes_in(self._root_file, self.location)
        if attributes is None and has_lost_its_root(self.location):
            raise lost_root(self.location)
        if attributes is None:
            what = "is not a store of hrv-sweep" if self.location.children() else "holds nothing"
            raise InputError(f"{self.location} {what}.")
        if "study" not in attributes:
            raise InputError(f"{self.location} is not laid out yet. Run its study to finish it.")
        self.attributes = attributes
        self.study = read_plan(
            {**with_former_defaults(attributes["study"]), "cohort": "."}, str(self.location)
        )
        self.study = self.study.with_described_functions(attributes.get("functions", {}))
        self.analyses = self.study.analyses
        self.preparation = self.study.preparation

    def current(self) -> "Cube":
        """Itself, or the store opened anew if its study has changed since."""
        is_stale = has_changed(read_marker(self.location), self.attributes)
        return Cube(self.location) if is_stale else self

    @cached_property
    def _snapshot(self) -> Snapshot:
        return Snapshot(self.location, self._root_file)

    @cached_property
    def nodes(self) -> Nodes:
        return dict(self._snapshot.nodes)

    def input_array(self, path: str) -> Any:
        """Of labels or recordings, to be sliced. Results are read with `array`."""
        if (node := self.nodes[path])["data_type"] in ("float64", "int64", "bool"):
            return StoredVector(self._snapshot, path, node)
        return open_array(InputStore(self._snapshot), path, node)

    def array(self, name: str, variable: str) -> ResultArray:
        """A measure of an analysis, or its reasons."""
        node = self.nodes[path := f"{name}/{variable}"]
        # A change of format 1 that was cut off may have left it longer than the cohort.
        node = node | {"shape": [self.episode_count, *node["shape"][1:]]}
        return ResultArray(self.location, path, node, self._snapshot)

    def column(self, name: str) -> NDArray[Any]:
        """Of the `table`, or its index `episode`, without reading the others."""
        return plain(self.input_array(f"{EPISODES}/{name}")[: self.episode_count])

    @cached_property
    def table(self) -> pd.DataFrame:
        columns = {name: self.column(name) for name in ("episode", *self.attributes["columns"])}
        return pd.DataFrame(columns).set_index("episode")

    @property
    def episode_count(self) -> int:
        return int(self.attributes["episodes"])

    @cached_property
    def tracks(self) -> list[StoredTrack]:
        def arrays_of(group: str) -> dict[str, Any]:
            paths = (path for path in self.nodes if path.startswith(f"{group}/"))
            return {path.partition("/")[2]: self.input_array(path) for path in paths}

        present = (name for name in TRACKS if name in self.nodes)
        return [StoredTrack(arrays_of(name), self.episode_count) for name in present]

    def track_for(self, analysis: Analysis) -> StoredTrack:
        return self.tracks[-1 if "ecg" in analysis.kinds else 0]

    @cached_property
    def checksums(self) -> list[str]:
        stored = self.tracks[0].column("checksum")[: self.episode_count].tolist()
        if self.attributes["format_version"] > 1:
            return list(stored)
        return [
            f":{checksum}" if self.tracks[0].column("kind")[0] == "ecg" else f"{checksum}:"
            for checksum in stored
        ]

    @property
    def generation(self) -> int:
        return int(self.attributes.get("generation", 0))

    @property
    def edits(self) -> list[Edit]:
        return [Edit(**edit) for edit in self.attributes.get("edits", [])]

    @cached_property
    def outdated(self) -> Outdated:
        def cases() -> Iterator[tuple[int, Case]]:
            ectopy = self.table.get("ectopic_fraction", pd.Series(0, self.table.index))
            about = zip(ectopy, self.table["read_as"], strict=True)
            for start in range(0, self.episode_count, _EPISODES_AT_ONCE):
                rows = range(start, min(start + _EPISODES_AT_ONCE, self.episode_count))
                for row, episode in zip(rows, self.tracks[0].episodes(rows), strict=True):
                    yield row, Case(episode, self.preparation, *next(about))

        return find_outdated(self.attributes, self.study, cases)

    @property
    def runs(self) -> list[dict[str, Any]]:
        try:
            return list(
                json.loads(self.location.read(f"{RUNS}/{METADATA}") or b"")["attributes"]["runs"]
            )
        except (ValueError, KeyError, TypeError):
            return []  # they are only a record, and the next run starts it again

    def analysis(self, name: str) -> Analysis:
        if name not in self.analyses:
            raise UnknownName(f"there is no analysis {name!r}. {suggest(name, self.analyses)}")
        return self.analyses[name]

    def chunking(self, name: str) -> Chunking:
        array = self.array(name, REASON_VARIABLE)
        axes = self.preparation.grid.axes + self.analyses[name].grid.axes
        return Chunking(array.format.shape[0], axes, array.shape[1:], array.format.shape[1:])

    def settings(self, name: str) -> dict[str, Setting]:
        return {**self.preparation.grid.settings, **self.analyses[name].grid.settings}

    def row_of(self, episode: str) -> int:
        if episode not in self.table.index:
            raise UnknownName(
                f"there is no episode {episode!r}. {suggest(episode, self.table.index[:5000])}"
            )
        return int(self.table.index.get_loc(episode))

    def episode(self, name: str) -> Episode:
        return self.tracks[0].episodes([self.row_of(name)])[0]

    def cohort(self, read: Cohort | None = None) -> Cohort:
        """It shares the recordings of a cohort that was `read` from the same files."""
        known = {
            origin.key: recording
            for track in (read.tracks if read else ())
            for origin, recording in zip(track.origins, track.recordings, strict=True)
        }
        track, *waveforms = (stored.load(known) for stored in self.tracks)
        key = self.attributes.get("description_key", "")
        return Cohort(self.table, track, next(iter(waveforms), None), (), self.checksums, key)

    def __getitem__(self, name: str) -> "xr.Dataset":
        from sweep.store.dataset import open_dataset  # xarray takes a while to load

        return open_dataset(self, self.analysis(name).name)

    def __contains__(self, name: object) -> bool:
        return name in self.analyses

    def __iter__(self) -> Iterator[str]:
        return iter(self.analyses)

    def __len__(self) -> int:
        return len(self.analyses)


class UnknownName(InputError, KeyError):
    """A KeyError, as a mapping must raise, that prints as a sentence."""

    __str__ = InputError.__str__
