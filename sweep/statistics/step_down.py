"""Westfall and Young's step-down correction, in tiles of cells, for any test.

Cells differ in how many values they have, so their statistics are not comparable; their
p-values are. A p-value is dear, so each test gives a cheap *size* for every cell and relabelling,
and the p-value is computed only where a bound says that it could be a new least.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtr, stdtrit

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

ALPHA = 0.05
_TILE_VALUES, _MOST_TILE_CELLS = 2**19, 1024
# Relabellings that tie with the observed one must count, whatever their rounding.
_TIE = 1e-10


@dataclass(frozen=True, eq=False)
class Sizes:
    """Two-sided statistics (cell, relabelling), as |r|, as |t|, or as −ln p. 0 where undefined."""

    size: Floats
    scale: Literal["r", "t", "log"]
    df: Floats  # (cell,); the most that the cell can have, if `own_df` is given
    own_df: Callable[[Indices, Indices], Floats] | None = None
    # The least p-value that a cell's values could show by permutation.
    floor: Callable[[Indices, Indices], Floats] | None = None

    def p_values(self, rows: Indices, columns: Indices, slack: float = 0) -> Floats:
        size = self.size[rows, columns]
        size = np.maximum(size - slack * np.maximum(size, 1), 0)
        if self.scale == "log":
            p = np.exp(-size)
        else:
            df = self.df[rows] if self.own_df is None else self.own_df(rows, columns)
            if self.scale == "r":
                size = size * np.sqrt(df / np.maximum((1 - size) * (1 + size), 1e-13))
            p = 2 * stdtr(df, -size)
        return np.maximum(p, 1e-300 if self.floor is None else self.floor(rows, columns))

    def count_significant(self) -> NDArray[np.int64]:
        """For each relabelling, the cells with p < ALPHA."""
        distinct, which = np.unique(self.df, return_inverse=True)
        critical = -stdtrit(distinct, ALPHA / 2)
        if self.scale != "t":
            as_r = critical / np.sqrt(critical**2 + distinct)
            critical = as_r if self.scale == "r" else np.full(len(distinct), -np.log(ALPHA))
        beyond = self.size > critical[which, None]
        if self.own_df is None:
            return beyond.sum(axis=0, dtype=np.int32).astype(np.int64)
        rows, columns = np.divmod(np.flatnonzero(beyond), beyond.shape[1])
        own_critical = np.interp(1 / self.own_df(rows, columns), _INVERSE_DF, _CRITICAL_T)
        return np.bincount(
            columns[self.size[rows, columns] > own_critical], minlength=beyond.shape[1]
        )


_INVERSE_DF = np.linspace(1e-9, 1, 4097)
_CRITICAL_T = -stdtrit(1 / _INVERSE_DF, ALPHA / 2)

# The sizes of these cells under these relabellings, of which the first is the observed one.
Test = Callable[[Indices, slice], Sizes]


class _Screen:
    """For each relabelling, a size below which no p-value can be a new least."""

    def __init__(self, least_p: Floats) -> None:
        self._least_p = np.minimum(least_p * (1 + 1e-6), 1)
        self._z_squared = ndtri(self._least_p / 2) ** 2
        self._by_df: dict[float, Floats] = {}

    def passing(self, sizes: Sizes) -> tuple[Indices, Indices]:
        passes = np.empty_like(sizes.size, bool)
        for row, df in enumerate(sizes.df.tolist()):
            if df not in self._by_df:
                self._by_df[df] = self._bound(sizes.scale, df)
            np.greater(sizes.size[row], self._by_df[df], out=passes[row])
        return np.divmod(np.flatnonzero(passes), passes.shape[1])

    def _bound(self, scale: str, df: float) -> Floats:
        if scale == "log":
            return -np.log(self._least_p)
        # The normal deviate of a t value is at most √(df·ln(1 + t²/df)) (Wallace 1959).
        exponent = np.minimum(self._z_squared / df, 25)
        return np.sqrt(-np.expm1(-exponent) if scale == "r" else df * np.expm1(exponent))


def step_down(test: Test, cells: Indices, relabellings: int) -> tuple[Floats, NDArray[np.int64]]:
    """The corrected p-value of each of `cells`; each relabelling's count of significant cells."""
    observed = np.empty(len(cells))
    for start in range(0, len(cells), 4096):
        sizes = test(cells[start : start + 4096], slice(1))
        rows = np.arange(len(sizes.df))
        observed[start : start + 4096] = sizes.p_values(rows, np.zeros_like(rows), _TIE) * (
            1 + _TIE
        )

    order = np.argsort(-observed, kind="stable")
    least = np.ones(relabellings)
    as_extreme, counts = np.empty(len(cells)), np.zeros(relabellings, np.int64)
    tile_size = max(1, min(_MOST_TILE_CELLS, _TILE_VALUES // relabellings))
    screen, screened, start = _Screen(least), 0, 0
    while start < len(cells):
        if start > 1.3 * screened:  # an older screen is still right, only less sharp
            screen, screened = _Screen(least), start
        # Tiles start small, since at first nearly every p-value is a new least.
        tile = order[start : (start := start + min(tile_size, max(4, start)))]
        sizes = test(cells[tile], slice(None))
        counts += sizes.count_significant()

        rows, columns = screen.passing(sizes)
        changed, position = np.unique(columns, return_inverse=True)
        running = np.tile(least[changed], (len(tile), 1))
        running[rows, position] = np.minimum(least[columns], sizes.p_values(rows, columns))
        running = np.minimum.accumulate(running, axis=0)
        unchanged = np.sort(np.delete(least, changed))
        as_extreme[tile] = np.searchsorted(unchanged, observed[tile], side="right")
        as_extreme[tile] += (running <= observed[tile, None]).sum(axis=1)
        least[changed] = running[-1]

    corrected = np.empty(len(cells))
    corrected[order[::-1]] = np.maximum.accumulate(as_extreme[order[::-1]] / relabellings)
    return corrected, counts


def holm(p: Floats) -> Floats:
    """Holm's correction over the p-values that are not NaN."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    corrected = np.full(len(p), np.nan)
    corrected[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return corrected


def benjamini_hochberg(p: Floats) -> Floats:
    from scipy.stats import false_discovery_control

    q, tested = np.full(len(p), np.nan), ~np.isnan(p)
    q[tested] = false_discovery_control(p[tested])
    return q
