"""Going through a grid of recurrence plots, for the methods that give one result for each plot."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sweep.arrays import Floats
from sweep.backends.protocol import Backend
from sweep.methods.core.base import Measure, Reason, ResultBlock, index_of
from sweep.methods.core.embedding import Positions, grid_parts
from sweep.methods.core.recurrence_plots import Plots, radius_bytes, recurrence_limits
from sweep.series.batch import SeriesBatch
from sweep.settings.grid import Grid

# From plots and their limits to the measures and the reasons, each (series, dimension, radius).
Quantify = Callable[[Plots, Floats], tuple[dict[str, Floats], Any]]


def quantify_plots(
    quantify: Quantify,
    measures: Sequence[Measure],
    plot_bytes: int,
    series: SeriesBatch,
    grid: Grid,
    backend: Backend,
) -> ResultBlock:
    cells = ResultBlock.undefined(measures, (len(series), *grid.full_shape), Reason.TOO_SHORT)

    def fill(
        view: ResultBlock, settings: dict[str, Any], positions: Positions, batch: slice
    ) -> None:
        dimensions = [grid["dimension"][position] for position in positions[0]]
        radii = [grid["radius"][position] for position in positions[1]]
        delay, norm, theiler = settings["delay"], settings["norm"], settings.get("theiler", 1)
        plots = Plots(series[batch], dimensions, delay, norm, theiler, backend)
        used, limits = recurrence_limits(plots, radii, settings["scaling"], settings["inclusive"])
        with np.errstate(divide="ignore", invalid="ignore"):
            values, reason = quantify(plots, limits)
        reason = np.where(np.isnan(used), Reason.RATE_NOT_REACHED, reason)
        reason = np.where(plots.pairs > 0, reason, Reason.TOO_SHORT)
        has_plot = (plots.pairs > 0) & ~np.isnan(used)
        defined = {name: np.where(has_plot, array, np.nan) for name, array in values.items()}
        view.put((batch, *np.ix_(*positions)), defined, reason)

    others = [key for key in grid.settings if key not in ("dimension", "radius")]
    for at, values in grid.combinations(*others):
        view = cells.view(index_of(grid, slice(None), at))
        work = partial(fill, view, dict(zip(others, values, strict=True)))
        size = plot_bytes + radius_bytes(grid)
        for positions, count in grid_parts(grid["dimension"], grid["radius"], size):
            backend.in_batches(partial(work, positions), len(series), count * size)
    return cells
