"""Recurrence quantification (Marwan et al. 2007, Phys Rep 438:237)."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweep.arrays import Floats, Whole
from sweep.backends.protocol import Array, Backend
from sweep.methods.core.base import SERIES_UNITS, Measure, Method, Reason, ResultBlock, index_of
from sweep.methods.core.embedding import Positions, grid_parts
from sweep.methods.core.one_series import analyse
from sweep.methods.core.recurrence_plots import (
    INCLUSIVE,
    PLOT_KEYS,
    Plots,
    absolute_keys,
    check_radii,
    radius_bytes,
    recurrence_limits,
)
from sweep.series.batch import SeriesBatch
from sweep.settings.grid import Grid
from sweep.settings.keys import Key, Values, whole
from sweep_jit import inlined, kernel

if TYPE_CHECKING:
    import xarray as xr


# What a backend's `line_totals` gives for each kind of line.
_CELLS, _LONGEST, _LINES, _ON_LINES, _ENTROPY = range(5)

KEYS = (
    *PLOT_KEYS,
    Key("theiler", whole(0), "Theiler window", 1, "beats"),
    Key("theiler_vertical", whole(0), "Theiler window of vertical lines", None, "beats"),
    Key("min_line", whole(1), "least line length", 2, "beats"),
    INCLUSIVE,
)
MEASURES = (
    Measure("recurrence_rate", "recurrence rate"),
    Measure("determinism", "determinism"),
    Measure("mean_diagonal", "mean diagonal line length", "beats"),
    Measure("max_diagonal", "longest diagonal line", "beats"),
    Measure("diagonal_entropy", "entropy of diagonal line lengths", "nat"),
    Measure("laminarity", "laminarity"),
    Measure("trapping_time", "trapping time", "beats"),
    Measure("max_vertical", "longest vertical line", "beats"),
    Measure("vertical_entropy", "entropy of vertical line lengths", "nat"),
    Measure("trend", "trend of the recurrence rate with the lag", "1/beat"),
    Measure("radius_used", "absolute radius", SERIES_UNITS),
)


def rqa(
    x: ArrayLike,
    *,
    dimension: Values,
    radius: Values,
    delay: Values = 1,
    scaling: str = "absolute",
    norm: Values = "euclidean",
    theiler: Values = 1,
    theiler_vertical: Values = None,
    min_line: Values = 2,
    inclusive: Values = True,
    unit: str | None = None,
    backend: str = "auto",
) -> "xr.Dataset":
    """Recurrence quantification of one series; each list or range becomes an axis.

    Args:
        x: The series, as an array or a list.
        dimension, delay: How many values a vector holds, and the step between them.
        radius: The largest distance at which two vectors recur; with `inclusive=False`, the least
            at which they do not.
        scaling: What the radius is: "absolute", a share of the "max_distance", in "std", or the
            recurrence "rate" to reach.
        norm: "euclidean", "maximum" or "manhattan".
        theiler, theiler_vertical: Pairs nearer in time than this are left out, as in the CRP
            Toolbox; the second applies to vertical lines, and by default equals the first.
        min_line: The shortest line that counts.
        unit: "s" or "ms" converts to ms. Without it an absolute radius is in the unit of `x`.
        backend: "auto", "cpu" or "gpu".

    Returns:
        A Dataset of `recurrence_rate`, `determinism`, `laminarity`, and the lines' mean lengths,
        longest lengths and entropies. Where one is NaN, `undefined_reason` says why.

    >>> sweep.rqa(x, dimension=range(1, 16), radius=[10, 20]).determinism
    """
    return analyse(
        METHOD,
        x,
        unit,
        backend,
        dimension=dimension,
        delay=delay,
        radius=radius,
        scaling=scaling,
        norm=norm,
        theiler=theiler,
        theiler_vertical=theiler_vertical,
        min_line=min_line,
        inclusive=inclusive,
    )


def line_counts(
    plots: Plots, limits: Floats, theiler_vertical: int | None, some: slice = slice(None)
) -> tuple[Array, Array, Array]:
    """Recurrences by lag, and the histograms of diagonal and vertical lines, of `some` series."""
    theiler_vertical = plots.theiler if theiler_vertical is None else theiler_vertical
    vectors, dimensions, delay, norm = plots.kernel_arguments
    return plots.backend.recurrence_lines(
        vectors[some], dimensions, delay, norm, limits[some], plots.theiler, theiler_vertical
    )


def _compute(series: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    cells = METHOD.empty_cells(series, grid)
    cell_bytes = _count_bytes(series) + radius_bytes(grid)
    total_bytes = 8 * len(MEASURES) * len(grid["min_line"]) + radius_bytes(grid)
    for at, settings in grid.combinations(
        "delay", "norm", "theiler", "theiler_vertical", "inclusive"
    ):
        # A view (series, dimension, radius, min_line).
        view = cells.view(index_of(grid, slice(None), {**at, "scaling": 0}))
        fill = partial(_fill, view, series, grid, settings, backend)
        for positions, count in grid_parts(grid["dimension"], grid["radius"], cell_bytes):
            series_bytes = count * total_bytes + 8 * series.longest
            backend.in_batches(partial(fill, positions), len(series), series_bytes)
    return cells


def _count_bytes(series: SeriesBatch) -> int:
    """Of one plot's `line_counts`."""
    return 24 * (1 + series.longest)


def _fill(
    cells: ResultBlock,
    series: SeriesBatch,
    grid: Grid,
    settings: tuple[Any, ...],
    backend: Backend,
    positions: Positions,
    batch: slice,
) -> None:
    delay, norm, theiler, theiler_vertical, inclusive = settings
    dimensions = [grid["dimension"][position] for position in positions[0]]
    radii = [grid["radius"][position] for position in positions[1]]
    plots = Plots(series[batch], dimensions, delay, norm, theiler, backend)
    used, limits = recurrence_limits(plots, radii, grid.only("scaling"), inclusive)
    points = plots.points[..., 0]
    last_lags = 9 * points // 10
    lag_counts = np.maximum(last_lags - plots.first_lag + 1.0, 0)
    places, measures = tuple(map(np.array, positions)), tuple(cells.values.values())

    def count_lines(some: slice) -> None:
        """On a CPU `some` are a few series, so all else is done once for the whole batch."""
        counts = line_counts(plots, limits, theiler_vertical, some)
        lags = plots.first_lag, last_lags[some]
        _put_measures(
            backend.line_totals(counts, grid["min_line"], points[some], lags),
            used[some],
            plots.kept_cells[some, :, 0],
            lag_counts[some],
            (batch.start + some.start, *places),
            measures,
            cells.reason,
        )

    backend.in_batches(count_lines, len(limits), limits[0].size * _count_bytes(plots.batch))


@kernel
def _put_measures(
    totals: Floats,
    radii: Floats,
    kept_cells: Whole,
    lag_counts: Floats,
    places: tuple[Any, ...],
    measures: tuple[Floats, ...],
    reasons: NDArray[np.uint8],
) -> None:
    """`measures` are in the order of `MEASURES`, and NaN so far. What is undefined is 0/0."""
    first_series, dimensions, radius_places = places
    rate, trend, radius_used = measures[0], measures[9], measures[10]
    diagonal, vertical = measures[1:5], measures[5:9]
    for s, d, r, k in np.ndindex(*totals.shape[1:]):
        # Unsigned, so that no index is tested for counting from the end.
        at = np.uintp(first_series + s), np.uintp(dimensions[d]), np.uintp(radius_places[r]), k
        if not kept_cells[s, d] or np.isnan(radii[s, d, r]):
            reasons[at] = (Reason.RATE_NOT_REACHED if kept_cells[s, d] else Reason.TOO_SHORT).value
            continue
        of_diagonals, of_verticals = totals[:5, s, d, r, k], totals[5:10, s, d, r, k]
        lag_moment, lags = totals[10, s, d, r, k], lag_counts[s, d]
        rate[at], radius_used[at] = of_diagonals[_CELLS] / kept_cells[s, d], radii[s, d, r]
        trend[at] = lag_moment / (lags * (lags * lags - 1) / 12)
        _put_lines(of_diagonals, diagonal, at)
        _put_lines(of_verticals, vertical, at)
        if not (of_diagonals[_CELLS] and of_verticals[_CELLS]):
            reasons[at] = Reason.NO_RECURRENCE.value
        elif not (of_diagonals[_LINES] and of_verticals[_LINES]):
            reasons[at] = Reason.NO_LINES.value
        else:
            reasons[at] = (Reason.TOO_SHORT if np.isnan(trend[at]) else Reason.DEFINED).value


@inlined
def _put_lines(totals: Floats, measures: tuple[Floats, ...], at: tuple[Any, ...]) -> None:
    cells, lines, on_lines = totals[_CELLS], totals[_LINES], totals[_ON_LINES]
    share, mean, most, entropy = measures
    share[at], mean[at], most[at] = on_lines / cells, on_lines / lines, totals[_LONGEST]
    entropy[at] = totals[_ENTROPY] if lines else np.nan


def _cost(length: int, grid: Grid) -> float:
    plots = grid.size / len(grid["min_line"])
    terms = plots / len(grid["radius"]) / len(grid["dimension"]) * max(grid["dimension"])
    per_plot = {"absolute": 1, "std": 1.3, "max_distance": 1.5, "rate": 2}[grid.only("scaling")]
    return 5e-4 * plots / len(grid["radius"]) / len(grid["dimension"]) + length**2 * (
        1e-10 * per_plot * plots + 1.5e-10 * terms
    )


METHOD = Method(
    "rqa",
    KEYS,
    MEASURES,
    _compute,
    _cost,
    check=check_radii,
    in_series_units=absolute_keys,
    uses_backend=True,
)
