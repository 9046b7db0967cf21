"""Results as tables, in memory and in files."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sweep.errors import InputError, SweepWarning, suggest
from sweep.methods.core.base import REASON_VARIABLE, Reason
from sweep.prepare.steps import prepare
from sweep.recordings.text import as_spreadsheet_text
from sweep.reporting.files import new_file
from sweep.settings.keys import as_offered
from sweep.statistics.answers import Answers
from sweep.statistics.family import Part, cell_labels
from sweep.statistics.findings import Findings
from sweep.statistics.saved import SavedTests
from sweep.statistics.staleness import why_outdated
from sweep.store.cube import Cube, UnknownName

if TYPE_CHECKING:
    import xarray as xr

_ROWS_AT_ONCE = 2**17
_REASON_NAMES = {int(reason): reason.name.lower() if reason else "" for reason in Reason}


def series(cube: Cube, episode: str, *, raw: bool = False, **settings: Any) -> pd.Series:
    """The series that was analysed for an episode; with `raw`, the recording as it was read.

    Give a value for each axis of [prepare], as in `filter="adaptive"`; `surrogate` defaults to 0.

    Returns:
        The values, in ms for intervals.

    >>> results.series(results.episodes.index[0], filter="adaptive")
    """
    recording, grid = cube.episode(episode), cube.preparation.grid
    if raw:
        return pd.Series(recording.values, name=episode)
    table = grid.to_table()
    for key, value in settings.items():
        if key not in table:
            raise InputError(f"[prepare] has no setting {key!r}. {suggest(key, table)}")
        settings[key] = as_offered(value, grid[key])
        if settings[key] not in grid[key]:
            raise InputError(f"the study has no {key} = {value!r}. {suggest('', grid[key])}")
    if open_axes := [
        a for a in grid.axes if a not in settings and a != "surrogate" and len(grid[a]) > 1
    ]:
        raise InputError(f"give a value for {open_axes[0]}. {suggest('', grid[open_axes[0]])}")
    positions = {axis: grid[axis].index(settings.get(axis, grid[axis][0])) for axis in grid.axes}
    (prepared,) = prepare(
        recording, cube.preparation.block({a: slice(i, i + 1) for a, i in positions.items()})
    )
    if isinstance(prepared, Reason):
        raise InputError(
            f"{episode} has no series there: {_REASON_NAMES[prepared].replace('_', ' ')}."
        )
    of_filters = {"adaptive": "adaptive_filter", "labels": "rhythm_marks"}
    definitions = ["gaps", of_filters.get(grid["filter"][positions.get("filter", 0)], "")]
    row = cube.row_of(episode)
    if any(
        row in by_definition.get(name, ())
        for by_definition in cube.outdated.values()
        for name in definitions
    ):
        warnings.warn(
            f"this is {episode} as it is prepared today; its stored results follow an earlier "
            "definition. `sweep run` with --prune computes them again.",
            SweepWarning,
            stacklevel=3,
        )
    return pd.Series(prepared.values, name=episode)


def to_frame(cube: Cube, analysis: str | None = None) -> pd.DataFrame:
    """The results as a tidy table.

    Args:
        analysis: Its name; by default, all.

    Returns:
        A data frame with a row for each episode at each setting, and a column for each measure.

    >>> results.to_frame("hrv")
    """
    return pd.concat(_frames(cube, analysis), ignore_index=True)


def export(
    cube: Cube,
    out: str | os.PathLike[str],
    *,
    analysis: str | None = None,
    test: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write `to_frame`, or the saved landscape `test`, to a .csv or .parquet file.

    In CSV, text that a spreadsheet would run as a formula gets an apostrophe before it.

    Args:
        out: The file.
        analysis: Only this one.
        test: A name among `tests`.
        overwrite: Replace a file that is there.

    Returns:
        The file's path.

    >>> results.export("hrv.csv", analysis="hrv")
    """
    suffix = Path(out).suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise InputError(f"{out}: the name must end in .csv or .parquet.")
    if test is None:
        parts = _frames(cube, analysis)
    else:
        found = SavedTests(cube)[test]
        if why := why_outdated(found.record, cube):
            raise InputError(f"the test {test!r} {why}")
        frame = landscape_frame(found)
        parts = iter(
            [frame[frame["analysis"] == cube.analysis(analysis).name] if analysis else frame]
        )
    with new_file(out, overwrite) as path:
        (_write_csv if suffix == ".csv" else _write_parquet)(parts, path)
    return Path(out)


def landscape_frame(answers: Answers) -> pd.DataFrame:
    if answers.is_lone:
        return _findings_frame(answers.first)
    every = answers.by_question
    frame = answers.stacked({name: _findings_frame(found) for name, found in every.items()})
    numbers = dict.fromkeys(name for found in every.values() for name in found.shown)
    return frame[[*(name for name in frame if name not in numbers), *numbers]]


def landscape_dataset(
    parts: Sequence[Part], columns: Mapping[str, np.ndarray], analysis: str
) -> "xr.Dataset":
    """One analysis's share of a family's columns."""
    import xarray as xr

    start = 0
    for part in parts:
        cells = slice(start, start := start + part.size)
        if part.analysis == analysis:
            variables = {
                name: (("measure", *part.axes), values[cells].reshape(part.shape).copy())
                for name, values in columns.items()
            }
            return xr.Dataset(variables, {"measure": part.measures, **part.axes, **part.fixed})
    names = [part.analysis for part in parts]
    raise UnknownName(f"the landscape has no analysis {analysis!r}. {suggest(analysis, names)}")


def _findings_frame(found: Findings) -> pd.DataFrame:
    frame = cell_labels(found.parts, list(found.settings["select"])).assign(**found.shown)
    if "sought" in found.columns:
        return frame[found.columns["sought"]].reset_index(drop=True)
    return frame


def _frames(cube: Cube, analysis: str | None) -> Iterator[pd.DataFrame]:
    """Parts of bounded size, all with the same columns and types."""
    analyses = [cube.analysis(name) for name in ([analysis] if analysis else cube)]
    settings = [cube.preparation.grid.coordinates() | a.grid.coordinates() for a in analyses]
    axes = {axis for a in analyses for axis in cube.chunking(a.name).axes}
    types = _setting_types(settings, axes)
    types |= {measure.name: "float64" for a in analyses for measure in a.method.measures}
    labels = cube.table.reset_index().drop(
        columns=["path", "read_as", "onset_doubt", "duplicate_of"], errors="ignore"
    )
    for one, table in zip(analyses, settings, strict=True):
        chunking = cube.chunking(one.name)
        cells = prod(chunking.shape)
        grid = _grid_columns(table, chunking.axes, chunking.shape, types)
        step = max(1, _ROWS_AT_ONCE // cells)
        for start in range(0, cube.episode_count, step):
            rows = slice(start, min(start + step, cube.episode_count))
            count = rows.stop - rows.start
            values = {key: np.tile(column, count) for key, column in grid.items()}
            values |= {
                measure.name: cube.array(one.name, measure.name)[rows].ravel()
                for measure in one.method.measures
            }
            frame = labels.iloc[np.arange(rows.start, rows.stop).repeat(cells)]
            measured = pd.DataFrame(values).reindex(columns=list(types)).astype(types)
            frame = frame.reset_index(drop=True).join(measured)
            reasons = cube.array(one.name, REASON_VARIABLE)[rows].ravel()
            frame[REASON_VARIABLE] = pd.Series(reasons).map(_REASON_NAMES)
            frame.insert(0, "analysis", one.name)
            yield frame


def _setting_types(settings: Sequence[Mapping[str, Any]], axes: set[str]) -> dict[str, str]:
    """Users' functions may give one name to keys of different kinds, whose column is then wider."""
    kinds: dict[str, set[str]] = {}
    for table in settings:
        for key, (_, values, _) in table.items():
            if key in axes:
                kinds.setdefault(key, set()).add(values.dtype.kind)
    types = {"i": "Int64", "b": "boolean", "f": "float64", "fi": "float64"}
    return {key: types.get("".join(sorted(found)), "string") for key, found in kinds.items()}


def _grid_columns(
    table: dict[str, Any], axes: Sequence[str], shape: tuple[int, ...], wanted: Any
) -> dict[str, Any]:
    return {
        key: np.broadcast_to(
            values.reshape([-1 if axis == key else 1 for axis in axes]), shape
        ).ravel()
        for key, (_, values, _) in table.items()
        if key in wanted
    }


def _write_csv(parts: Iterator[pd.DataFrame], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        for number, frame in enumerate(parts):
            texts = {
                name: _as_text(cells) for name, cells in frame.items() if cells.dtype.kind == "O"
            }
            frame.assign(**texts).to_csv(stream, header=not number, index=False)


def _as_text(column: pd.Series) -> pd.Series:
    values = column.dropna().unique()
    return column.map({v: as_spreadsheet_text(v) if isinstance(v, str) else v for v in values})


def _write_parquet(parts: Iterator[pd.DataFrame], path: Path) -> None:
    from pyarrow import Table, parquet

    first = Table.from_pandas(next(parts), preserve_index=False)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for frame in parts:
            writer.write_table(Table.from_pandas(frame, first.schema, preserve_index=False))
