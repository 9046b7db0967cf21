"""What defines a recurrence plot: its keys, and from a radius in any scaling to an absolute one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Whole
from sweep.backends.protocol import Backend
from sweep.methods.core.embedding import (
    DELAY,
    DIMENSION,
    from_accumulated,
    limits_for,
    point_counts,
)
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import TIE
from sweep.settings.grid import Grid
from sweep.settings.keys import FLAG, Key, real

_SCALINGS = Literal["absolute", "max_distance", "std", "rate"]
_RANK_BYTES = 2**14  # to find the radius of one rate
PLOT_KEYS = (
    DIMENSION,
    DELAY,
    Key("radius", real(ge=0), "recurrence radius"),
    Key("scaling", _SCALINGS, "meaning of the radius", "absolute", sweepable=False),
    Key("norm", Literal["euclidean", "maximum", "manhattan"], "norm", "euclidean"),
)
INCLUSIVE = Key("inclusive", FLAG, "whether a distance equal to the radius recurs", True)


def check_radii(grid: Grid) -> list[str]:
    scaling = grid.only("scaling")
    if scaling in ("max_distance", "rate") and max(grid["radius"]) > 1:
        return [f"with scaling = {scaling!r}, radius is a fraction: write 5 % as 0.05."]
    if scaling == "rate" and min(grid["radius"]) == 0:
        return ["with scaling = 'rate', radius must be above 0."]
    return []


def absolute_keys(grid: Grid) -> tuple[str, ...]:
    """Those that are in the series' own unit."""
    return ("radius",) if grid.only("scaling") == "absolute" else ()


def radius_bytes(grid: Grid) -> int:
    """What it takes to find one radius."""
    return _RANK_BYTES if grid.only("scaling") == "rate" else 0


@dataclass(frozen=True)
class Plots:
    """The recurrence plots of a batch at several dimensions, whatever the radius."""

    batch: SeriesBatch
    dimensions: Sequence[int]
    delay: int
    norm: str
    theiler: int
    backend: Backend

    @cached_property
    def first_lag(self) -> int:
        return max(self.theiler, 1)

    @cached_property
    def points(self) -> Whole:
        """(series, dimension, 1), as are the other counts here."""
        return np.maximum(point_counts(self.batch, self.dimensions, self.delay), 0)[..., None]

    @cached_property
    def pairs(self) -> Whole:
        lags = np.maximum(self.points - self.first_lag, 0)
        return lags * (lags + 1) // 2

    @cached_property
    def identity_cells(self) -> Whole:
        return self.points * (self.theiler == 0)

    @cached_property
    def kept_cells(self) -> Whole:
        return 2 * self.pairs + self.identity_cells

    @cached_property
    def kernel_arguments(self) -> tuple[list[NDArray[np.generic]], Sequence[int], int, str]:
        return self.batch.vectors, self.dimensions, self.delay, self.norm

    def largest_distance(self) -> Floats:
        return self.backend.to_host(self.backend.largest_distance(*self.kernel_arguments))[
            ..., None
        ]

    def count_pairs(self, limits: Floats) -> Whole:
        counts = self.backend.count_pairs(*self.kernel_arguments, limits, self.first_lag)
        return self.backend.to_host(counts)


def recurrence_limits(
    plots: Plots, radii: Sequence[float], scaling: str, inclusive: bool
) -> tuple[Floats, Floats]:
    """The absolute radii (series, dimension, radius), and the kernels' limits for them."""
    used = _absolute_radii(plots, np.array(radii), scaling, inclusive)
    in_points = np.where(np.isnan(used), 0, used) / plots.batch.steps[:, None, None]
    return used, limits_for(in_points, plots.batch, plots.norm, inclusive)


def _absolute_radii(plots: Plots, radii: Floats, scaling: str, inclusive: bool) -> Floats:
    """(series, dimension, radius) in each series' own unit; NaN where a rate cannot be reached."""
    shape = (len(plots.batch), len(plots.dimensions), len(radii))
    steps = plots.batch.steps[:, None, None]
    if scaling == "rate":
        return _radii_at_rates(plots, radii, inclusive) * steps
    if scaling == "max_distance":
        return radii * from_accumulated(plots.largest_distance(), plots.norm) * steps
    if scaling == "std":
        return radii * plots.batch.spreads[:, None, None] * steps * np.ones(shape)
    return radii * np.ones(shape)


def _radii_at_rates(plots: Plots, rates: Floats, inclusive: bool) -> Floats:
    cells = np.ceil(rates * plots.kept_cells * (1 - TIE)).astype(np.int64)
    ranks = (cells - plots.identity_cells + 1) // 2
    radii = _ranked_distance(plots, ranks)
    if inclusive:
        return radii
    # With <, those pairs recur only from the next larger distance on.
    within = plots.count_pairs(limits_for(radii, plots.batch, plots.norm, inclusive=True))
    return np.where(within < plots.pairs, _ranked_distance(plots, within + 1), np.nan)


def _ranked_distance(plots: Plots, ranks: Whole) -> Floats:
    """The rank-th smallest distance of the kept pairs; 0 for a rank below 1."""
    possible = np.clip(ranks, 1, np.maximum(plots.pairs, 1))
    found = plots.backend.ranked_distances(*plots.kernel_arguments, possible, plots.first_lag)
    return from_accumulated(np.where((ranks > 0) & (plots.pairs > 0), found, 0), plots.norm)
