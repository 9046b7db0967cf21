"""Finite-time growth rates (Wessel et al. 2000, Phys Rev E 61:733)."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweep.arrays import Floats, Whole
from sweep.backends.protocol import Backend
from sweep.methods.core.base import SERIES_UNITS, Measure, Method, Reason, ResultBlock, index_of
from sweep.methods.core.embedding import DELAY, DIMENSION, Positions, grid_parts
from sweep.methods.core.one_series import analyse
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import TIE, Series
from sweep.settings.grid import Grid
from sweep.settings.keys import Key, Values, real, whole
from sweep_jit import kernel

if TYPE_CHECKING:
    import xarray as xr

KEYS = (
    DIMENSION,
    DELAY,
    Key("evolution", whole(1, 256), "evolution time", 1, "beats"),
    Key("neighbours", whole(1, 256), "number of neighbours", 5),
    Key("max_fraction", real(gt=0, le=1), "farthest neighbour, of the largest distance", 0.1),
)
MEASURES = (
    Measure("growth_rate", "finite-time growth rate", "1/beat"),
    Measure("growth_rate_defined", "mean of the defined growth rates", "1/beat"),
    Measure("defined_fraction", "share of points with a growth rate"),
    Measure("neighbour_distance", "mean distance to the neighbours", SERIES_UNITS),
    Measure("max_distance", "largest distance", SERIES_UNITS),
)


def growth(
    x: ArrayLike,
    *,
    dimension: Values,
    delay: Values = 1,
    evolution: Values = 1,
    neighbours: Values = 5,
    max_fraction: Values = 0.1,
    unit: str | None = None,
    backend: str = "auto",
) -> "xr.Dataset":
    """Finite-time growth rates of one series; each list or range becomes an axis.

    λ_k = ln(mean distance after T steps / mean distance before) / T, over the nearest neighbours
    of point k. `growth_rate` divides the sum of the defined λ_k by the number of all points, as
    the paper does; `growth_rate_defined` is their mean.

    Args:
        dimension, delay: The embedding.
        evolution: The number of steps T.
        neighbours: How many nearest ones each point takes.
        max_fraction: Of those, the ones beyond this share of the largest distance are dropped.
        x, unit, backend: As for `rqa`.

    Returns:
        Those two, the `defined_fraction`, `neighbour_distance` and `max_distance`.

    >>> sweep.growth(x, dimension=[3, 6, 9]).growth_rate
    """
    return analyse(
        METHOD,
        x,
        unit,
        backend,
        dimension=dimension,
        delay=delay,
        evolution=evolution,
        neighbours=neighbours,
        max_fraction=max_fraction,
    )


def _short_of(fraction: float) -> float:
    """A neighbour that is just that share of the largest distance away is dropped."""
    return fraction * (1 - TIE)


def local_rates(series: Series, grid: Grid, backend: Backend) -> Floats:
    """λ_k for each base point at a single setting, NaN where undefined."""
    dimension, delay, time, count, fraction = map(grid.only, grid.settings)
    _, *squares = backend.evolved_neighbours([series.points], [dimension], delay, [time], count)
    before, after, largest = (np.sqrt(backend.to_host(one)) for one in squares)
    near = before[0, 0, 0] < largest.item() * _short_of(fraction)
    sums = np.stack([(lengths[0, 0, 0] * near).sum(axis=0) for lengths in (after, before)])
    sums[:, (sums == 0).any(axis=0)] = np.nan
    return np.log(sums[0] / sums[1])[: len(series) - (dimension - 1) * delay - time] / time


def _compute(series: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    cells = METHOD.empty_cells(series, grid)
    total_bytes = 8 * len(MEASURES) * len(grid["neighbours"]) * len(grid["max_fraction"])
    for at, (delay,) in grid.combinations("delay"):
        # A view (series, dimension, evolution, neighbours, max_fraction).
        view = cells.view(index_of(grid, slice(None), at))
        fill = partial(_fill, view, series, grid, delay, backend)
        parts = grid_parts(grid["dimension"], grid["evolution"], _list_bytes(series, grid))
        for positions, count in parts:
            backend.in_batches(partial(fill, positions), len(series), count * total_bytes)
    return cells


def _list_bytes(series: SeriesBatch, grid: Grid) -> int:
    """Of the neighbours at one dimension and evolution time. A CPU holds at least 32 points'."""
    return int(32 * max(grid["neighbours"]) * (32 + series.longest))


def _fill(
    cells: ResultBlock,
    series: SeriesBatch,
    grid: Grid,
    delay: int,
    backend: Backend,
    positions: Positions,
    batch: slice,
) -> None:
    dimensions = [grid["dimension"][position] for position in positions[0]]
    times = [grid["evolution"][position] for position in positions[1]]
    counts, series = sorted(grid["neighbours"]), series[batch]
    fractions = [_short_of(fraction) for fraction in grid["max_fraction"]]
    totals, largest = backend.growth_totals(
        series.vectors, dimensions, delay, times, counts, fractions
    )
    neighbours = np.array(grid["neighbours"])
    _put_measures(
        totals,
        np.sqrt(largest),
        (series.lengths, series.steps),
        ((np.array(dimensions) - 1) * delay, np.array(times), neighbours),
        (batch.start, *map(np.array, positions), np.searchsorted(counts, neighbours)),
        tuple(cells.values.values()),
        cells.reason,
    )


@kernel
def _put_measures(
    totals: Floats,
    largest: Floats,
    series: tuple[Whole, Floats],
    settings: tuple[Whole, Whole, Whole],
    places: tuple[Any, ...],
    measures: tuple[Floats, ...],
    reasons: NDArray[np.uint8],
) -> None:
    """`measures` are in the order of `MEASURES`. So far they are NaN, and the reasons too short."""
    (lengths, steps), (windows, times, counts) = series, settings
    first_series, dimension_places, time_places, count_ranks = places
    rate, defined_rate, defined_fraction, neighbour_distance, max_distance = measures
    for s, d, t, c, f in np.ndindex(*totals.shape[1:]):
        bases = lengths[s] - windows[d] - times[t]
        # The point in the middle has the fewest candidates.
        if bases - (2 * windows[d] + 1) < counts[c]:
            continue
        # Unsigned, so that no index is tested for counting from the end.
        at = (
            np.uintp(first_series + s),
            np.uintp(dimension_places[d]),
            np.uintp(time_places[t]),
            c,
            f,
        )
        own = totals[:, s, d, t, np.uintp(count_ranks[c]), f]
        log_sum, defined, distance_sum = own[0], own[1], own[2]
        if defined > 0:
            rate[at], defined_rate[at] = log_sum / times[t] / bases, log_sum / times[t] / defined
        defined_fraction[at] = defined / bases
        neighbour_distance[at] = distance_sum * steps[s] / (bases * counts[c])
        max_distance[at] = largest[s, d] * steps[s]
        reasons[at] = (Reason.DEFINED if defined > 0 else Reason.NO_GROWTH_RATE).value


def _cost(length: int, grid: Grid) -> float:
    searches = len(grid["dimension"]) + max(grid["dimension"]) / 3
    lists = len(grid["dimension"]) * len(grid["evolution"]) * max(grid["neighbours"])
    per_delay = 2e-10 * searches * length**2 + 3e-8 * lists * length * len(grid["max_fraction"])
    return len(grid["delay"]) * (5e-4 + per_delay)


METHOD = Method("growth", KEYS, MEASURES, _compute, _cost, uses_backend=True)
