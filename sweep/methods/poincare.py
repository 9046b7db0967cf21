"""The widths of the Poincaré plot."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Flags, Floats, Whole
from sweep.backends.protocol import Backend
from sweep.methods.core.base import SERIES_UNITS, Measure, Method, Reason, ResultBlock, index_of
from sweep.methods.core.embedding import DELAY
from sweep.methods.core.one_series import analyse
from sweep.series.batch import SeriesBatch, deviation
from sweep.settings.grid import Grid
from sweep.settings.keys import Values
from sweep_jit import compiled

if TYPE_CHECKING:
    import xarray as xr

MEASURES = (
    Measure("sd1", "width of the Poincaré plot across its diagonal", SERIES_UNITS),
    Measure("sd2", "its length along the diagonal", SERIES_UNITS),
    Measure("sd_ratio", "SD1 / SD2"),
)


def poincare(
    x: ArrayLike, *, delay: Values = 1, unit: str | None = None, backend: str = "auto"
) -> "xr.Dataset":
    """The spread of each value against a later one.

    Args:
        delay: How much later.
        x, unit, backend: As for `rqa`.

    Returns:
        `sd1` and `sd2`, the standard deviations of (x[i+delay] ∓ x[i])/√2, and their `sd_ratio`.

    >>> sweep.poincare(x, delay=[1, 2, 3]).sd1
    """
    return analyse(METHOD, x, unit, backend, delay=delay)


@compiled
def _deviations(points: Floats, breaks: Flags, bounds: Whole, delay: int, sign: int) -> Floats:
    """For each series, the standard deviation of x[i + delay] + sign × x[i]; NaN if too short."""
    found, combined = np.full(len(bounds) - 1, np.nan), np.empty(len(points))
    for row in range(len(found)):
        count = unbroken = 0
        for at in range(bounds[row] + 1, bounds[row + 1]):
            unbroken = 0 if breaks[at] else unbroken + 1
            combined[count] = points[at] + sign * points[max(at - delay, 0)]
            count += unbroken >= delay
        if count >= 2:
            found[row] = deviation(combined[:count], 1)
    return found


def _compute(batch: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    cells = METHOD.empty_cells(batch, grid)
    for at, (delay,) in grid.combinations("delay"):
        pairs = batch.points, batch.breaks, batch.bounds, delay
        sd1, sd2 = (_deviations(*pairs, sign) * batch.steps / np.sqrt(2) for sign in (-1, 1))
        values = {"sd1": sd1, "sd2": sd2, "sd_ratio": sd1 / np.where(sd2 > 0, sd2, np.nan)}
        reason = np.select(
            [sd2 > 0, sd2 == 0], [Reason.DEFINED, Reason.NO_VARIATION], Reason.TOO_SHORT
        )
        cells.put(index_of(grid, slice(None), at), values, reason)
    return cells


METHOD = Method(
    "poincare", (DELAY,), MEASURES, _compute, lambda length, grid: grid.size * 2e-8 * length
)
