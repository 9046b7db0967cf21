"""Sample entropy (Richman and Moorman 2000) at several scales (Costa et al. 2002)."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Floats, Whole
from sweep.backends.protocol import Backend
from sweep.methods.core.base import Measure, Method, Reason, ResultBlock, index_of
from sweep.methods.core.embedding import DELAY, limits_for
from sweep.methods.core.one_series import analyse
from sweep.series.batch import SeriesBatch, bounds_of
from sweep.settings.grid import Grid
from sweep.settings.keys import FLAG, Key, Values, real, whole
from sweep_jit import compiled

if TYPE_CHECKING:
    import xarray as xr

KEYS = (
    Key("dimension", whole(1, 511), "template length", 2),
    DELAY,
    Key("radius", real(ge=0), "tolerance", 0.2),
    Key("scaling", Literal["std", "absolute"], "meaning of the radius", "std", sweepable=False),
    Key("scale", whole(1), "values in each mean", 1, "beats"),
    Key("inclusive", FLAG, "whether a distance equal to the radius matches", True),
)
MEASURES = (Measure("sample_entropy", "sample entropy", "nat"),)


def entropy(
    x: ArrayLike,
    *,
    dimension: Values = 2,
    delay: Values = 1,
    radius: Values = 0.2,
    scaling: str = "std",
    scale: Values = 1,
    inclusive: Values = True,
    unit: str | None = None,
    backend: str = "auto",
) -> "xr.Dataset":
    """Sample entropy of one series; a list of scales gives multiscale entropy.

    Args:
        dimension, delay: The templates' length, and the step between their values.
        radius: The largest difference that matches; with `inclusive=False`, the least that does
            not.
        scaling: "std" for a radius in standard deviations of the series, or "absolute".
        scale: How many successive values are averaged first. The radius stays as it is.
        x, unit, backend: As for `rqa`.

    Returns:
        `sample_entropy`, which is NaN if no templates match.

    >>> sweep.entropy(x, radius=0.15, scale=range(1, 6)).sample_entropy
    """
    settings = {"dimension": dimension, "delay": delay, "radius": radius, "scaling": scaling}
    return analyse(METHOD, x, unit, backend, **settings, scale=scale, inclusive=inclusive)


def _coarse_grained(batch: SeriesBatch, scale: int) -> tuple[SeriesBatch, Floats]:
    """Sums of successive `points`, and one unit of their own points in those of the batch.

    Unlike means, sums of ticks stay on a lattice.
    """
    if scale == 1:
        return batch, np.ones(len(batch))
    bounds = bounds_of(batch.lengths // scale)
    coarse = SeriesBatch(_sums(batch.points, batch.bounds, bounds, scale), bounds)
    return coarse, coarse.steps


@compiled
def _sums(points: Floats, bounds: Whole, coarse_bounds: Whole, scale: int) -> Floats:
    sums = np.zeros(coarse_bounds[-1])
    for row in range(len(bounds) - 1):
        coarse = sums[coarse_bounds[row] : coarse_bounds[row + 1]]
        for offset in range(scale):
            terms = points[bounds[row] + offset :: scale]
            for k in range(len(coarse)):
                coarse[k] += terms[k]
    return sums


@compiled
def _last_matches(
    points: Floats, bounds: Whole, dimensions: Whole, delay: int, limits: Floats
) -> Whole:
    """(series, dimension, radius): the matching pairs whose later template cannot be extended."""
    counts = np.zeros((len(limits), len(dimensions), limits.shape[1]), np.int64)
    for row, d in np.ndindex(*counts.shape[:2]):
        x = points[bounds[row] : bounds[row + 1]]
        templates = int(len(x) - (dimensions[d] - 1) * delay)
        for later in range(max(templates - delay, 0), templates):
            distances = np.zeros(later)  # to each earlier one
            for offset in range(0, dimensions[d] * delay, delay):
                earlier, own = x[offset:], x[later + offset]
                for i in range(later):
                    distances[i] = max(distances[i], abs(own - earlier[i]))
            for r, limit in enumerate(limits[row]):
                matches = 0
                for i in range(later):
                    matches += distances[i] < limit
                counts[row, d, r] += matches
    return counts


def _count_matches(
    batch: SeriesBatch, dimensions: Whole, delay: int, limits: Floats, backend: Backend
) -> tuple[Whole, Whole]:
    """B and A, as (series, dimension, radius). One pass gives both: A at m is nearly B at m + 1."""
    lengths = np.union1d(dimensions, dimensions + 1).tolist()
    pairs = np.empty((len(batch), len(lengths), limits.shape[1]), np.int64)

    def count(part: slice) -> None:
        repeated = limits[part, None].repeat(len(lengths), 1)
        found = backend.count_pairs(batch.vectors[part], lengths, delay, "maximum", repeated, 1)
        pairs[part] = backend.to_host(found)

    backend.in_batches(count, len(batch), 16 * batch.longest + 32 * pairs[0].size)
    at = np.searchsorted(lengths, dimensions)
    last = _last_matches(batch.points, batch.bounds, dimensions, delay, limits)
    return pairs[:, at] - last, pairs[:, at + 1]


@compiled
def _logs(values: Floats) -> Floats:
    """NumPy's own logarithm has other last bits with AVX-512, and a cluster's nodes must agree."""
    logs = values.flatten()
    for at in range(len(logs)):
        logs[at] = np.log(logs[at])
    return logs.reshape(values.shape)


def _compute(batch: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    cells, dimensions = METHOD.empty_cells(batch, grid), np.array(grid["dimension"])
    units = batch.spreads if grid.only("scaling") == "std" else 1 / batch.steps
    for at_scale, (scale,) in grid.combinations("scale"):
        coarse, steps = _coarse_grained(batch, scale)
        radii = np.outer(units * scale / steps, grid["radius"])
        for at, (delay, inclusive) in grid.combinations("delay", "inclusive"):
            limits = limits_for(radii, coarse, "maximum", inclusive)
            shorter, longer = _count_matches(coarse, dimensions, delay, limits, backend)
            values = _logs(shorter / np.where(longer > 0, longer, np.nan))
            is_short = coarse.lengths[:, None, None] - dimensions[:, None] * delay < 2
            reason = np.where(longer > 0, Reason.DEFINED, Reason.NO_RECURRENCE)
            where = index_of(grid, slice(None), {**at_scale, **at, "scaling": 0})
            cells.put(
                where, {"sample_entropy": values}, np.where(is_short, Reason.TOO_SHORT, reason)
            )
    return cells


def _cost(length: int, grid: Grid) -> float:
    pairs = sum((length / scale) ** 2 for scale in grid["scale"])
    passes = len(grid["delay"]) * len(grid["inclusive"])
    work = max(grid["dimension"]) + len(grid["dimension"]) * len(grid["radius"])
    return passes * (5e-5 * len(grid["scale"]) + 3e-11 * pairs * work)


METHOD = Method(
    "entropy",
    KEYS,
    MEASURES,
    _compute,
    _cost,
    in_series_units=lambda grid: ("radius",) if grid.only("scaling") == "absolute" else (),
    uses_backend=True,
)
