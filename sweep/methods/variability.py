"""Phases of low and high variability (Wessel et al. 2000, Phys Rev E 61:733)."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Flags, Floats, Whole
from sweep.backends.protocol import Backend
from sweep.methods.core.base import Measure, Method, Reason, ResultBlock, index_of
from sweep.methods.core.one_series import analyse
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import TIE
from sweep.settings.grid import Grid
from sweep.settings.keys import Key, Values, real, whole
from sweep_jit import compiled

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
    points: Floats, breaks: Flags, bounds: Whole, steps: Floats, limit: float, length: int
) -> Whole:
    """(3, series): the counts of words with no change, with only changes, and of all words."""
    counts = np.zeros((3, len(steps)), np.int64)
    for row, step in enumerate(steps):
        x, is_broken = points[bounds[row] : bounds[row + 1]], breaks[bounds[row] :]
        still_run = changing_run = unbroken = still = changing = words = 0
        for i in range(1, len(x)):
            is_change = abs(x[i] - x[i - 1]) * step >= limit * (1 - TIE)
            # Products, since a branch on a change would be mispredicted.
            unbroken = (unbroken + 1) * (not is_broken[i])
            still_run = min(still_run + 1, unbroken) * (not is_change)
            changing_run = min(changing_run + 1, unbroken) * is_change
            still += still_run >= length
            changing += changing_run >= length
            words += unbroken >= length
        counts[0, row], counts[1, row], counts[2, row] = still, changing, words
    return counts


def _compute(batch: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    cells = METHOD.empty_cells(batch, grid)
    for at, (limit, length) in grid.combinations("limit", "word_length"):
        counts = _uniform_words(
            batch.points, batch.breaks, batch.bounds, batch.steps, float(limit), length
        )
        words = np.where(counts[2] > 0, counts[2], np.nan)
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
