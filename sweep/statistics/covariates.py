"""Covariates: columns of the cohort or measures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pandas.api.types import is_numeric_dtype

from sweep.arrays import Flags, Floats
from sweep.errors import InputError
from sweep.statistics.cache import CACHE, version_of
from sweep.statistics.designs.where import column_of
from sweep.statistics.family import Part, choose_family
from sweep.statistics.reading import boxes_of, read_box, record_boxes, unfinished_error
from sweep.store.cube import Cube


def read_covariates(cube: Cube, names: Sequence[str]) -> Floats:
    """(preparation, covariate, episode). A measure is taken from each cell's own preparation."""
    shape = (cube.preparation.grid.size, cube.episode_count)
    columns = [np.broadcast_to(v, shape) for name in names for v in _read(cube, name)]
    return np.stack(columns, axis=1) if columns else np.empty((shape[0], 0, shape[1]))


def has_all(cube: Cube, covariates: Floats) -> Flags:
    """The episodes whose real series have every covariate, at some setting of [prepare]."""
    grid = cube.preparation.grid
    known: Any = np.reshape(~np.isnan(covariates).any(axis=1), (*grid.shape, -1))
    if "surrogate" in grid.axes:
        known = known.take(0, axis=grid.axes.index("surrogate"))
    return np.asarray(known.reshape(-1, cube.episode_count).any(axis=0))


def _read_measure(cube: Cube, part: Part) -> Floats:
    """(preparation, episode)"""
    version = version_of(cube)
    key = (version, "covariate", part.analysis, *part.measures)
    if (known := CACHE.get(key)) is not None:
        return known
    for box in record_boxes(cube, [part], surrogates=True):
        if not read_box(cube, box, version).is_finished():
            raise unfinished_error(cube, part.analysis)
    values = np.empty((cube.preparation.grid.size, cube.episode_count))
    for box in boxes_of(cube, [part], surrogates=True):
        with read_box(cube, box) as box_values:
            for _, cell_batch in box_values.cell_batches():
                values[cell_batch.preparation] = cell_batch.values
    CACHE.put(key, values)
    return values


def _read(cube: Cube, name: str) -> list[Floats]:
    if name.partition(".")[0] in cube and "." in name:
        (part,) = choose_family(cube, None, name, None)
        if axes := cube.analyses[part.analysis].grid.axes:
            raise InputError(
                f"{name} varies with {', '.join(axes)}, so it is no single covariate. Add an "
                "analysis table with single values."
            )
        return [_read_measure(cube, part)]
    if "." in name:
        cube.analysis(name.partition(".")[0])
    column = column_of(cube.table, name)
    if is_numeric_dtype(column):
        return [column.to_numpy(np.float64)]
    levels = sorted(set(column) - {""})
    if not 2 <= len(levels) <= 12:
        raise InputError(
            f"{name} holds {len(levels)} different texts; a covariate may hold 2 to 12."
        )
    return [np.where(column == "", np.nan, column == level) for level in levels[1:]]
