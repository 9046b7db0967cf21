"""The information that a value holds about a later one (Fraser and Swinney 1986)."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Floats, Whole
from sweep.backends.protocol import Backend
from sweep.methods.core.base import Measure, Method, Reason, ResultBlock, index_of
from sweep.methods.core.one_series import analyse
from sweep.series.batch import SeriesBatch, total
from sweep.series.lattice import TIE
from sweep.settings.grid import Grid
from sweep.settings.keys import Key, Values, whole
from sweep_jit import compiled

if TYPE_CHECKING:
    import xarray as xr

KEYS = (
    Key("delay", whole(1), "delay", units="beats"),
    Key("bins", whole(2, 1024), "bins of equal width", 16),
)
MEASURES = (
    Measure("information", "mutual information", "nat"),
    Measure("autocorrelation", "autocorrelation"),
)


def mutual_information(
    x: ArrayLike,
    *,
    delay: Values,
    bins: Values = 16,
    unit: str | None = None,
    backend: str = "auto",
) -> "xr.Dataset":
    """How much each value tells of a later one. Its first minimum is a usual choice of delay.

    Args:
        delay: How much later.
        bins: How many, of equal width between the least and the greatest value.
        x, unit, backend: As for `rqa`.

    Returns:
        `information` in nats, and the `autocorrelation`.

    >>> sweep.mutual_information(x, delay=range(1, 21)).information
    """
    return analyse(METHOD, x, unit, backend, delay=delay, bins=bins)


@compiled
def _entropy(symbols: Whole, counts: Whole) -> float:
    """`counts` has a 0 for every possible symbol, before and after."""
    for symbol in symbols:
        counts[symbol] += 1
    entropy = 0.0
    for symbol in symbols:
        if counts[symbol]:
            share = counts[symbol] / len(symbols)
            entropy -= share * np.log(share)
            counts[symbol] = 0
    return entropy


@compiled
def _measures(points: Floats, bounds: Whole, delay: int, bins: int) -> Floats:
    """(measure, series), NaN where undefined."""
    found, counts = np.full((2, len(bounds) - 1), np.nan), np.zeros(bins * bins, np.int64)
    for row in range(len(bounds) - 1):
        x = points[bounds[row] : bounds[row + 1]]
        if len(x) < delay + 2:
            continue
        least, mean = x.min(), total(x) / len(x)
        span = x.max() - least
        # A value on an edge belongs to the bin above.
        per_unit = bins * (1 + TIE) / (span or 1.0)
        binned, pairs = np.empty(len(x), np.int64), np.empty(len(x) - delay, np.int64)
        products = squares = 0.0
        for i in range(len(x)):
            binned[i] = min((x[i] - least) * per_unit, bins - 1)
            squares += (x[i] - mean) ** 2
            if i >= delay:
                pairs[i - delay] = binned[i - delay] * bins + binned[i]
                products += (x[i - delay] - mean) * (x[i] - mean)
        apart = _entropy(binned[:-delay], counts) + _entropy(binned[delay:], counts)
        found[0, row] = max(apart - _entropy(pairs, counts), 0.0)
        if span:
            found[1, row] = products / squares
    return found


def _compute(batch: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    cells = METHOD.empty_cells(batch, grid)
    for at, (delay, bins) in grid.combinations("delay", "bins"):
        found = _measures(batch.points, batch.bounds, delay, bins)
        reason = np.select(np.isnan(found), [Reason.TOO_SHORT, Reason.NO_VARIATION], Reason.DEFINED)
        values = {"information": found[0], "autocorrelation": found[1]}
        cells.put(index_of(grid, slice(None), at), values, reason)
    return cells


METHOD = Method(
    "mutual_information",
    KEYS,
    MEASURES,
    _compute,
    lambda length, grid: grid.size * (3e-6 + 3e-8 * length),
)
