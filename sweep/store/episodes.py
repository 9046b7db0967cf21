"""The cohort inside a store: its table, and the recordings as they were read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import zarr
from numpy.typing import NDArray

from sweep.prepare.steps import DESCRIPTIONS
from sweep.recordings.cohort import READING_COLUMNS
from sweep.recordings.model import Cohort, Kind, Recording
from sweep.store.layout import write_array

_EPISODE_CHUNK, _VALUE_CHUNK = 1024, 2**16


@dataclass(frozen=True)
class Shelfmark:
    """Where a recording's values lie in the store, and the rest of what it is."""

    start: int
    stop: int
    kind: Kind
    sampling_rate: float | None
    onset: int | None
    has_marks: bool


def put_table(group: zarr.Group, table: pd.DataFrame, kept: int) -> None:
    """Write the table's rows from `kept` on, as coordinates along `episode`."""
    for name, column in table.reset_index().items():
        long_name, units = DESCRIPTIONS.get(str(name), (READING_COLUMNS.get(str(name), name), None))
        attributes = {"long_name": long_name, **({"units": units} if units else {})}
        _append(group, str(name), "episode", column.to_numpy(), kept, attributes)


def put_recordings(group: zarr.Group, cohort: Cohort, kept: int) -> None:
    recordings = cohort.recordings
    stops = np.cumsum([len(recording.values) for recording in recordings])
    by_episode = {
        "stop": stops,
        "kind": [r.kind for r in recordings],
        "sampling_rate": [r.sampling_rate or np.nan for r in recordings],
        "onset": [-1 if r.onset is None else r.onset for r in recordings],
        "has_marks": [r.marked is not None for r in recordings],
        "checksum": [r.checksum() for r in recordings],
        "file_checksum": [cohort.file_checksums.get(name, "") for name in cohort.table.index],
    }
    for name, column in by_episode.items():
        _append(group, name, "episode", np.array(column), kept, {})
    marks = [np.zeros(len(r.values), bool) if r.marked is None else r.marked for r in recordings]
    kept_values = int(stops[kept - 1]) if kept else 0
    for name, parts in (("values", [r.values for r in recordings]), ("marked", marks)):
        _append(group, name, "position", np.concatenate(parts), kept_values, {})


def read_table(group: Any, columns: Sequence[str], count: int) -> pd.DataFrame:
    data = {name: plain(group[name][:count]) for name in ("episode", *columns)}
    return pd.DataFrame(data).set_index("episode")


def read_shelfmarks(group: Any, count: int) -> list[Shelfmark]:
    names = ("stop", "kind", "sampling_rate", "onset", "has_marks")
    stops, *rest = (group[name][:count].tolist() for name in names)
    return [
        Shelfmark(
            start, stop, kind, rate if rate > 0 else None, onset if onset >= 0 else None, marks
        )
        for start, stop, kind, rate, onset, marks in zip(
            [0, *stops[:-1]], stops, *rest, strict=True
        )
    ]


def read_recordings(group: Any, shelfmarks: Sequence[Shelfmark]) -> list[Recording]:
    """In one read, so the shelfmarks should lie close together, in order."""
    whole = slice(shelfmarks[0].start, shelfmarks[-1].stop)
    values = group["values"][whole]
    marked = group["marked"][whole] if any(s.has_marks for s in shelfmarks) else values
    parts = (slice(s.start - whole.start, s.stop - whole.start) for s in shelfmarks)
    return [
        Recording(
            values[part], s.kind, s.sampling_rate, s.onset, marked[part] if s.has_marks else None
        )
        for s, part in zip(shelfmarks, parts, strict=True)
    ]


def plain(values: NDArray[Any]) -> NDArray[Any]:
    """Text as Python strings, which pandas and xarray handle best."""
    return values.astype(object) if values.dtype.kind in "TU" else values


def _append(
    group: Any,
    name: str,
    dimension: str,
    values: NDArray[Any],
    kept: int,
    attributes: Mapping[str, Any],
) -> None:
    if not kept:
        chunk = _EPISODE_CHUNK if dimension == "episode" else _VALUE_CHUNK
        write_array(group, name, [dimension], values, attributes, (chunk,))
        return
    array = group[name]
    array.resize(values.shape)
    if len(values) > kept:
        array[kept:] = values[kept:].astype(array.dtype)
