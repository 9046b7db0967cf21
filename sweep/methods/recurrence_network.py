"""Recurrence networks (Donner et al. 2010, New J Phys 12:033025)."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sweep import limits
from sweep.arrays import Floats
from sweep.backends.protocol import Backend
from sweep.errors import InputError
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
from sweep.settings.keys import Key, Values, whole

if TYPE_CHECKING:
    import xarray as xr

KEYS = (*PLOT_KEYS, Key("theiler", whole(0), "Theiler window", 1, "beats"), INCLUSIVE)
MEASURES = (
    Measure("transitivity", "transitivity of the recurrence network"),
    Measure("clustering", "mean clustering coefficient of its nodes"),
)


def recurrence_network(
    x: ArrayLike,
    *,
    dimension: Values,
    radius: Values,
    delay: Values = 1,
    scaling: str = "absolute",
    norm: Values = "euclidean",
    theiler: Values = 1,
    inclusive: Values = True,
    unit: str | None = None,
    backend: str = "auto",
) -> "xr.Dataset":
    """The network that links a series' recurrent states; each list or range becomes an axis.

    Node i has kᵢ links, and so pᵢ = kᵢ(kᵢ − 1)/2 pairs of them, of which tᵢ close a triangle.

    Args:
        theiler: Vectors nearer in time than this are not linked. None is linked to itself.
        x, dimension, delay, radius, scaling, norm, inclusive, unit, backend: As for `rqa`.

    Returns:
        `transitivity`, Σ tᵢ / Σ pᵢ; and `clustering`, the mean of tᵢ / pᵢ with 0 where kᵢ < 2.

    >>> sweep.recurrence_network(x, dimension=[2, 4], radius=[20, 40]).transitivity
    """
    plot = {"dimension": dimension, "delay": delay, "radius": radius, "scaling": scaling}
    return analyse(
        METHOD, x, unit, backend, **plot, norm=norm, theiler=theiler, inclusive=inclusive
    )


def _quantify(plots: Plots, radius_limits: Floats) -> tuple[dict[str, Floats], Any]:
    counts = plots.backend.count_triangles(*plots.kernel_arguments, radius_limits, plots.first_lag)
    triangles, pairs_of_links, shares = plots.backend.network_totals(*counts)
    values = {"transitivity": triangles / pairs_of_links, "clustering": shares / plots.points}
    return values, np.where(pairs_of_links > 0, Reason.DEFINED, Reason.NO_RECURRENCE)


def _compute(series: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    if problem := METHOD.length_problem(series.longest):
        raise InputError(f"recurrence_network {problem}")
    plot_bytes = (1 + series.longest) * (series.longest // 8 + 80)
    return quantify_plots(_quantify, MEASURES, plot_bytes, series, grid, backend)


METHOD = Method(
    "recurrence_network",
    KEYS,
    MEASURES,
    _compute,
    lambda length, grid: 2e-4 + grid.size * length**2 * (2e-10 + 3e-13 * length),
    check=check_radii,
    in_series_units=absolute_keys,
    uses_backend=True,
    most_values=limits.MATRIX_POINTS,
)
