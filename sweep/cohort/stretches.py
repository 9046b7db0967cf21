"""Labels for stretches of the recordings, such as sleep stages, as columns of the episodes."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep.arrays import Floats, Indices
from sweep.cohort.manifest import Entry, entries_of_frame, read_manifest, typed_column
from sweep.errors import InputError, listing
from sweep.recordings.formats import wfdb_record
from sweep.recordings.tables.numbers import MISSING

PLACE = ("recording", "start_seconds", "stop_seconds")

# When a value starts and stops, in seconds on the file's clock.
Stretch = tuple[float, float, str]
# By column, and then by the name of a manifest's row.
Stretches = dict[str, dict[str, list[Stretch]]]


def read_stretches(sources: Sequence[Any], table: pd.DataFrame, warnings: list[str]) -> Stretches:
    """For the rows of a manifest. A source is a data frame, or a path that may hold a `*`."""
    rows_of = _rows_by_name(table)
    unknown: dict[str, None] = {}
    found: Stretches = defaultdict(lambda: defaultdict(list))
    for source in _without_patterns(sources):
        try:
            for recording, start, stop, values in _read(source, warnings):
                if not (rows := rows_of.get(recording.replace("\\", "/"))):
                    unknown[recording] = None
                for column, value in values.items():
                    for row in rows or () if value.lower() not in MISSING - {"none"} else ():
                        found[column][row].append((start, stop, value))
        except InputError as error:
            where = source if isinstance(source, Path) else "the stretches"
            raise InputError(f"{where}: {error}") from None
    if sources and not found:
        raise InputError(
            f"the stretches label no recording of the manifest; they name {listing(unknown)}."
        )
    if unknown:
        warnings.append(
            f"the manifest lacks these recordings of the stretches: {listing(unknown)}."
        )
    for column, by_row in found.items():
        for row, stretches in by_row.items():
            by_row[row] = _merged(stretches, f"{column} of {row}")
    return {column: dict(by_row) for column, by_row in found.items()}


def _without_patterns(sources: Sequence[Any]) -> Iterator[Any]:
    for source in sources:
        if not isinstance(source, Path) or source.exists() or "*" not in str(source):
            yield source
        elif matches := sorted(Path(source.anchor).glob(str(source.relative_to(source.anchor)))):
            yield from matches
        else:
            raise InputError(f"{source}: no file matches it.")


def _rows_by_name(table: pd.DataFrame) -> dict[str, list[str]]:
    """A recording goes by its episode; else by its path or its file, with or without extension."""
    by_file = defaultdict(list)
    for row, written in table["path"].items() if "path" in table else ():
        path = PurePosixPath(written.replace("\\", "/"))
        for name in {str(path), str(path.parent / path.stem), path.name, path.stem}:
            by_file[name].append((row, path))
    # A name that files in several folders share could mean any of them.
    clear = {
        name: matches
        for name, matches in by_file.items()
        if len({path for _, path in matches}) == 1
    }
    rows = {name: [row for row, _ in matches] for name, matches in clear.items()}
    return rows | {row: [row] for row in table.index}


def _read(source: Any, warnings: list[str]) -> Iterator[tuple[str, float, float, dict[str, str]]]:
    if isinstance(source, Path) and wfdb_record.record_of(source):
        for start, stop, label in wfdb_record.read_labels(source):
            yield source.stem, start, stop, {source.suffix[1:].lower(): label}
        return
    if isinstance(source, Path):
        entries = read_manifest(source, warnings, header=PLACE)
    else:
        entries = entries_of_frame(source)
    if not entries or not set(PLACE) < set(entries[0].cells):
        raise InputError(f"it needs rows with {listing(PLACE)}, and a column of labels.")
    times = [cell for entry in entries for name in PLACE[1:] if "," in (cell := entry.cells[name])]
    if times and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) for cell in times):
        warnings.append(
            f"the stretches' time {times[0]!r} is read with a decimal comma. If it means "
            f"{times[0].replace(',', '')} seconds, write it so."
        )
    for entry in entries:
        labels = {name: cell for name, cell in entry.cells.items() if name not in PLACE}
        yield entry.cells["recording"], *_seconds(entry), labels


def _seconds(entry: Entry) -> tuple[float, float]:
    """An empty cell means the recording's start, or its end."""
    try:
        options = Entry(entry.place, {name: entry.cells[name] for name in PLACE}).options()
    except InputError as error:
        raise InputError(f"{entry.place}: {error}") from None
    start, stop = options.start_seconds or 0.0, options.stop_seconds
    if stop is not None and stop <= start:
        raise InputError(f"{entry.place}: stop_seconds must be above start_seconds.")
    return start, np.inf if stop is None else stop


def _merged(stretches: list[Stretch], what: str) -> list[Stretch]:
    merged: list[Stretch] = []
    for start, stop, value in sorted(stretches):
        if not merged or start >= merged[-1][1] - 1e-6:
            merged.append((start, stop, value))
        elif value == merged[-1][2]:
            merged[-1] = merged[-1][0], max(stop, merged[-1][1]), value
        else:
            raise InputError(
                f"the stretches give {what} both {merged[-1][2]!r} and {value!r} at {start:g} s. "
                "Put labels that overlap into columns of their own."
            )
    return merged


def commonest(
    stretches: Sequence[Stretch], starts: Floats, stops: Floats
) -> tuple[NDArray[np.object_], Floats]:
    """For each span, the value that covers most of it, and its share; "" and NaN if none does."""
    values, most = np.full(len(starts), "", object), np.zeros(len(starts))
    by_value = defaultdict(list)
    for start, stop, value in stretches:
        by_value[value].append((start, min(stop, max(start, np.nanmax(stops, initial=0)))))
    for value, spans in by_value.items():
        edges = np.ravel(spans)
        # The time that the value has had, up to each edge.
        so_far = np.cumulative_sum(np.diff(edges)[::2], include_initial=True).repeat(2)[1:-1]
        covered = np.round(np.interp(stops, edges, so_far) - np.interp(starts, edges, so_far), 6)
        values[covered > most], most = value, np.fmax(covered, most)
    with np.errstate(divide="ignore", invalid="ignore"):
        return values, np.where(most > 0, np.minimum(most / np.round(stops - starts, 6), 1), np.nan)


def stretch_column(
    name: str,
    by_row: Mapping[str, list[Stretch]],
    episodes_of: Mapping[str, Indices],
    starts: Floats,
    stops: Floats,
) -> Any:
    """For each episode, the value that covers more than half of its time."""
    cells = np.full(len(starts), "", object)
    for row in by_row.keys() & episodes_of.keys():
        episodes = episodes_of[row]
        values, shares = commonest(by_row[row], starts[episodes], stops[episodes])
        cells[episodes] = np.where(shares > 0.5, values, "")
    return typed_column(name, cells.tolist())
