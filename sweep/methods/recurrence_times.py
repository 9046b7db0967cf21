"""Recurrence times, as the white vertical lines of a recurrence plot."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Floats
from sweep.backends.protocol import Backend
from sweep.methods.core.base import Measure, Method, Reason, ResultBlock
from sweep.methods.core.one_series import analyse
from sweep.methods.core.plot_grid import quantify_plots
from sweep.methods.core.recurrence_plots import (
    INCLUSIVE,
    PLOT_KEYS,
    Plots,
    absolute_keys,
    check_radii,
)
from sweep.series.batch import SeriesBatch
from sweep.settings.grid import Grid
from sweep.settings.keys import Values

if TYPE_CHECKING:
    import xarray as xr

KEYS = (*PLOT_KEYS, INCLUSIVE)
MEASURES = (
    Measure("mean_time", "mean recurrence time", "beats"),
    Measure("max_time", "longest recurrence time", "beats"),
    Measure("time_entropy", "entropy of the recurrence times", "nat"),
)


def recurrence_times(
    x: ArrayLike,
    *,
    dimension: Values,
    radius: Values,
    delay: Values = 1,
    scaling: str = "absolute",
    norm: Values = "euclidean",
    inclusive: Values = True,
    unit: str | None = None,
    backend: str = "auto",
) -> "xr.Dataset":
    """How long a series takes to return to a state; each list or range becomes an axis.

    The times are the runs of cells that do not recur, in the columns of the whole plot with its
    main diagonal. Runs that touch the border count, as in pyunicorn and PyRQA.

    Args:
        x, dimension, delay, radius, scaling, norm, inclusive, unit, backend: As for `rqa`.

    Returns:
        Their `mean_time`, their `max_time`, and Shannon's entropy of them, `time_entropy`.

    >>> sweep.recurrence_times(x, dimension=[2, 4], radius=[20, 40]).mean_time
    """
    plot = {"dimension": dimension, "delay": delay, "radius": radius, "scaling": scaling}
    return analyse(METHOD, x, unit, backend, **plot, norm=norm, inclusive=inclusive)


def _quantify(plots: Plots, limits: Floats) -> tuple[dict[str, Floats], Any]:
    lines = plots.backend.white_lines(*plots.kernel_arguments, limits)
    cells, longest, count, _, entropy = plots.backend.white_totals(lines)
    values = {
        "mean_time": cells / count,
        "max_time": longest,
        "time_entropy": np.where(count > 0, entropy, np.nan),
    }
    return values, np.where(count > 0, Reason.DEFINED, Reason.NO_LINES)


def _compute(series: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    return quantify_plots(_quantify, MEASURES, 12 * (1 + series.longest), series, grid, backend)


METHOD = Method(
    "recurrence_times",
    KEYS,
    MEASURES,
    _compute,
    lambda length, grid: 2e-4 + 1e-10 * grid.size * length**2,
    check=check_radii,
    in_series_units=absolute_keys,
    uses_backend=True,
)
