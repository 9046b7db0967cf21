"""False nearest neighbours (Kennel et al. 1992, Phys Rev A 45:3403)."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweep.arrays import Flags, Floats, Whole
from sweep.backends.protocol import Backend
from sweep.methods.core.base import Measure, Method, Reason, ResultBlock, index_of
from sweep.methods.core.embedding import DELAY, DIMENSION, Positions, grid_parts
from sweep.methods.core.one_series import analyse
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import TIE
from sweep.settings.grid import Grid
from sweep.settings.keys import Key, Values, real
from sweep_jit import compiled

if TYPE_CHECKING:
    import xarray as xr

KEYS = (
    DIMENSION,
    DELAY,
    Key("tolerance", real(gt=0), "largest growth of a true neighbour's distance", 10),
    Key("size_tolerance", real(gt=0), "its largest distance, in standard deviations", 2),
)
MEASURES = (Measure("false_fraction", "share of false nearest neighbours"),)


def false_neighbours(
    x: ArrayLike,
    *,
    dimension: Values,
    delay: Values = 1,
    tolerance: Values = 10,
    size_tolerance: Values = 2,
    unit: str | None = None,
    backend: str = "auto",
) -> "xr.Dataset":
    """The share of nearest neighbours that one more coordinate parts. Enough dimensions leave few.

    Args:
        dimension, delay: The embedding.
        tolerance: A neighbour is false if the next coordinates differ by more than this many times
            its distance,
        size_tolerance: or if its distance with them exceeds this many standard deviations.
        x, unit, backend: As for `rqa`.

    Returns:
        `false_fraction`.

    >>> sweep.false_neighbours(x, dimension=range(1, 11)).false_fraction
    """
    settings = {"tolerance": tolerance, "size_tolerance": size_tolerance}
    return analyse(METHOD, x, unit, backend, dimension=dimension, delay=delay, **settings)


def _compute(series: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    cells = METHOD.empty_cells(series, grid)
    for at, (delay,) in grid.combinations("delay"):
        # A view (series, dimension, tolerance, size_tolerance).
        fill = partial(
            _fill, cells.view(index_of(grid, slice(None), at)), series, grid, delay, backend
        )
        list_bytes = 32 * (1 + series.longest)
        for positions, count in grid_parts(grid["dimension"], [1], list_bytes):
            backend.in_batches(partial(fill, positions), len(series), count * list_bytes)
    return cells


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
    series = series[batch]
    # The points of these that can be evolved by one step are those with a next coordinate.
    shortened = [x[: max(len(x) - delay + 1, 0)] for x in series.vectors]
    found = backend.evolved_neighbours(shortened, dimensions, delay, [1], 1)
    nearest, squares = (backend.to_host(array)[:, :, 0, 0] for array in found[:2])
    tolerances = np.array(grid["tolerance"]) * (1 + TIE)
    sizes = np.outer(series.spreads, np.array(grid["size_tolerance"]) * (1 + TIE))
    embedding = series.points, series.bounds, series.lattices.found, np.array(dimensions) * delay
    shares = _false_shares(embedding, nearest, squares, tolerances, sizes)
    is_constant = (series.spreads == 0)[:, None, None, None]
    reason = np.where(is_constant, Reason.NO_VARIATION, Reason.DEFINED)
    cells.put(
        (batch, positions[0]),
        {"false_fraction": np.where(is_constant, np.nan, shares)},
        np.where(np.isnan(shares), Reason.TOO_SHORT, reason),
    )


@compiled
def _false_shares(
    embedding: tuple[Floats, Whole, Flags, Whole],
    nearest: NDArray[np.int32],
    squares: Floats,
    tolerances: Floats,
    sizes: Floats,
) -> Floats:
    """(series, dimension, tolerance, size); NaN where a point has no neighbour."""
    points, bounds, on_lattice, offsets = embedding
    shares = np.zeros((len(sizes), len(offsets), len(tolerances), sizes.shape[1]))
    for row, d in np.ndindex(*shares.shape[:2]):
        following = points[bounds[row] + offsets[d] : bounds[row + 1]]
        count = len(following) if len(following) >= 2 else 0
        for k in range(count):
            if nearest[row, d, k] < 0:
                count = 0
                break
            # On a lattice, points that coincide count as one tick apart.
            distance = np.sqrt(max(squares[row, d, k], 1.0 if on_lattice[row] else 0.0))
            apart = abs(following[k] - following[nearest[row, d, k]])
            longer = np.hypot(distance, apart)
            for t, s in np.ndindex(*shares.shape[2:]):
                shares[row, d, t, s] += apart > tolerances[t] * distance or longer > sizes[row, s]
        for t, s in np.ndindex(*shares.shape[2:]):
            shares[row, d, t, s] = shares[row, d, t, s] / count if count else np.nan
    return shares


def _cost(length: int, grid: Grid) -> float:
    searches = len(grid["dimension"]) + max(grid["dimension"]) / 3
    return len(grid["delay"]) * (3e-4 + 2e-10 * searches * length**2) + grid.size * (1e-8 * length)


METHOD = Method("false_neighbours", KEYS, MEASURES, _compute, _cost, uses_backend=True)
