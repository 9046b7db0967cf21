"""Phases of low and high variability (Wessel et al. 2000, Phys Rev E 61:733)."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cpu_fallback.compiling import compiled
from sweep.backends.protocol import Backend
from sweep.methods.base import Cells, Measure, Method, Reason, index_of
from sweep.methods.one_series import analyse
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import TIE, Floats, Whole
from sweep.settings.grid import Grid
from sweep.settings.keys import Key, Values, real, whole

if TYPE_CHECKING:
    import xarray as xr

KEYS = (
    Key("limit", real(gt=0), "least difference that counts as a change", 10, "ms"),
    Key("word_length", whole(1), "word length", 6, "symbols"),
)
MEASURES = (
    Measure("plvar", "share of words with no change"),
    Measure("phvar", "share of words with only changes"),
)


def variability(
    x: ArrayLike,
    *,
    limit: Values = 10,
    word_length: Values = 6,
    unit: str | None = None,
    backend: str = "auto",
) -> "xr.Dataset":
    """plvar (Polvar) and phvar of one RR series; each list or range becomes an axis.

    They are the shares of `word_length` successive differences in which none, or every one,
    reaches `limit` ms in size.

    Args:
        x, unit, backend: As for `rqa`.

    Returns:
        `plvar` and `phvar`.

    >>> sweep.variability(x, limit=[10, 20]).plvar
    """
    return analyse(METHOD, x, unit, backend, limit=limit, word_length=word_length)


@compiled
def _uniform_words(
    points: Floats, bounds: Whole, steps: Floats, limit: float, length: int
) -> tuple[Whole, Whole]:
    """For each series, the count of words with no change, and of those with only changes."""
    still, changing = np.zeros(len(steps), np.int64), np.zeros(len(steps), np.int64)
    for row, step in enumerate(steps):
        still_run = changing_run = 0
        for at in range(bounds[row] + 1, bounds[row + 1]):
            is_change = abs(points[at] - points[at - 1]) * step >= limit * (1 - TIE)
            still_run = 0 if is_change else still_run + 1
            changing_run = changing_run + 1 if is_change else 0
            still[row] += still_run >= length
            changing[row] += changing_run >= length
    return still, changing


def _compute(batch: SeriesBatch, grid: Grid, backend: Backend) -> Cells:
    cells = METHOD.empty_cells(batch, grid)
    for at, (limit, length) in grid.combinations("limit", "word_length"):
        counts = _uniform_words(batch.points, batch.bounds, batch.steps, float(limit), length)
        words = np.where(batch.lengths > length, batch.lengths - length, np.nan)
        reason = np.where(np.isnan(words), Reason.TOO_SHORT, Reason.DEFINED)
        values = {"plvar": counts[0] / words, "phvar": counts[1] / words}
        cells.put(index_of(grid, slice(None), at), values, reason)
    return cells


METHOD = Method(
    "variability",
    KEYS,
    MEASURES,
    _compute,
    lambda length, grid: grid.size * 3e-9 * length,
    kinds=lambda grid: ("rr",),
)
