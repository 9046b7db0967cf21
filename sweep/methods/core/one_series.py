"""What the one-series functions share: an array in, a Dataset out."""

import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sweep import limits
from sweep.arrays import Flags, Floats
from sweep.errors import InputError, SweepWarning, raise_problems
from sweep.methods.core.base import REASON_ATTRIBUTES, REASON_VARIABLE, Method, ResultBlock
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import TIE, Kind, Series
from sweep.series.units import GAP_FACTOR, read_unit, settle_unit, to_milliseconds
from sweep.series.values import as_values
from sweep.settings.grid import Grid, Setting

if TYPE_CHECKING:
    import xarray as xr


def analyse(
    method: Method, x: ArrayLike, unit: str | None, backend: str, **table: Any
) -> "xr.Dataset":
    """Run a method on intervals or any real series."""
    grid = read_settings(method, table)
    series = as_series(x, unit, needs_time_scale="series" not in method.kinds(grid))
    return analyse_series(method, series, grid, backend)


def read_settings(method: Method, table: Mapping[str, Any]) -> Grid:
    problems: list[str] = []
    grid = method.read_grid(table, problems)
    raise_problems(problems, method.name)
    return grid


def analyse_series(method: Method, series: Series, grid: Grid, backend: str) -> "xr.Dataset":
    kernels = method.backend_for(backend, len(series), grid)
    cells = method.compute(SeriesBatch.of([series]), grid, kernels)
    return _to_dataset(method, grid, cells.reshape(grid.shape), series.kind)


def as_series(x: ArrayLike, unit: str | None, needs_time_scale: bool) -> Series:
    """Without a `unit`, values count as they are, or as ms or plain seconds where time matters."""
    values = as_values(x)
    _refuse(values, ~np.isfinite(values), "Remove or replace missing values first.")
    _refuse(values, np.abs(values) >= limits.VALUE_SIZE, "Scale the series down.")
    unit = None if unit is None else read_unit(str(unit))
    if unit == "none" and needs_time_scale:
        raise InputError("this analysis needs intervals in ms or s, but unit is 'none'.")
    if unit == "none" or (unit is None and not needs_time_scale):
        return Series(values, "series")
    _refuse(values, values <= 0, "An interval must be above 0.")
    if not len(values):
        return Series(values)
    milliseconds = to_milliseconds(values, settle_unit(values, unit))
    if gaps := np.count_nonzero(values > GAP_FACTOR * np.median(values) * (1 + TIE)):
        warnings.warn(
            f"{gaps:,} of these intervals are over {GAP_FACTOR} times the median. A study leaves "
            "them out as gaps; here they count as heartbeats.",
            SweepWarning,
            stacklevel=4,
        )
    return Series(milliseconds)


def _refuse(values: Floats, bad: Flags, mend: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        raise InputError(f"the series has {values[first]:g} at index {first}. {mend}")


def _to_dataset(method: Method, grid: Grid, cells: ResultBlock, kind: Kind) -> "xr.Dataset":
    layout = _layout(method, tuple(grid.settings.items()), kind)
    dataset = layout.copy(deep=False, data=cells.values)
    variables = dataset.variables
    variables[REASON_VARIABLE].data = cells.reason
    # An index cannot be changed in place, so it may be shared. The other settings could be.
    for key in (grid.settings.keys() - grid.axes) & variables.keys():
        variables[key].data = variables[key].data.copy()
    return dataset


@lru_cache(maxsize=16)
def _layout(method: Method, settings: tuple[tuple[str, Setting], ...], kind: Kind) -> "xr.Dataset":
    """Building the indexes takes longer than many a grid does, so a loop over series shares it."""
    import xarray as xr

    grid = Grid(dict(settings))
    nothing = np.broadcast_to(np.nan, grid.shape)
    variables = {m.name: (grid.axes, nothing, m.attributes(kind)) for m in method.measures}
    coordinates: dict[str, Any] = method.coordinates(grid, kind)
    coordinates[REASON_VARIABLE] = (grid.axes, nothing, REASON_ATTRIBUTES)
    return xr.Dataset(variables, coordinates, {"method": method.name})
