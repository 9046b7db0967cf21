"""Westfall and Young's step-down correction, for any test and for cells in any order.

Under a relabelling, a cell with the observed p-value P and the relabelled one p makes every
threshold from p to P *as extreme*. A cell's corrected p-value is the share of relabellings in which
its own P is covered so. The union of those intervals is a few numbers for each relabelling, however
many cells there are, so parts of a family are examined apart and then joined.

Cells differ in how many values they have, so their statistics are not comparable; their p-values
are. A p-value is dear, so each test gives a cheap *size* for every cell and relabelling, and the
p-value is computed only where bounds say that it could be a new least.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, chdtri, ndtri, stdtr, stdtrit

from sweep.arrays import Floats, Indices, Whole
from sweep_jit import compiled

ALPHA = 0.05
_TILE_VALUES, _MOST_TILE_CELLS = 2**19, 1024
# Relabellings that tie with the observed one must count, whatever their rounding.
_TIE = 1e-10
_LEAST_P = 1e-300
_CRITICAL_T = -stdtrit(1 / np.linspace(1e-9, 1, 4097), ALPHA / 2)  # at even steps of 1/df


@dataclass(frozen=True, eq=False)
class Sizes:
    """Statistics (cell, relabelling), as r, as t or as χ². 0 where undefined."""

    size: Floats
    scale: Literal["r", "t", "chi2"]
    df: Floats  # (cell,), or for t (cell, relabelling). For χ² it is alike in all cells
    # The least p-value that a cell's values could show by permutation, and its largest in each
    # cell.
    floor: Callable[[Indices, Indices], Floats] | None = None
    highest_floor: Floats | None = None

    def p_values(self, rows: Indices, columns: Indices, slack: float = 0) -> Floats:
        """Two-sided."""
        size = np.abs(self.size[rows, columns])
        size = np.maximum(size - slack * np.maximum(size, 1), 0)
        df = self.df[rows] if self.df.ndim == 1 else self.df[rows, columns]
        if self.scale == "r":
            size = size * np.sqrt(df / np.maximum((1 - size) * (1 + size), 1e-13))
        p = chdtrc(df, size) if self.scale == "chi2" else 2 * stdtr(df, -size)
        if self.floor is not None:
            return np.maximum(p, self.floor(rows, columns))
        return np.maximum(p, _LEAST_P if self.highest_floor is None else self.highest_floor[rows])


@dataclass(frozen=True, eq=False)
class Extremes:
    """What the correction needs to know of some cells."""

    relabelling: Indices  # of each interval; those of one relabelling do not overlap
    low: Floats
    high: Floats
    least: Floats  # for each relabelling, the least p-value
    counts: Whole  # and the cells with p < ALPHA

    @classmethod
    def of_nothing(cls, count: int) -> "Extremes":
        no_intervals = np.empty(0, np.intp), np.empty(0), np.empty(0)
        return cls(*no_intervals, np.ones(count), np.zeros(count, np.int64))

    def joined(self, other: "Extremes") -> "Extremes":
        intervals = [
            np.concatenate([getattr(one, name) for one in (self, other)])
            for name in ("relabelling", "low", "high")
        ]
        union = _union(*intervals)
        return Extremes(*union, np.minimum(self.least, other.least), self.counts + other.counts)

    def corrected(self, observed: Floats) -> Floats:
        """For all the cells' thresholds as `find_extremes` gave them, NaN for those not tested."""
        order = np.argsort(observed)[: np.count_nonzero(~np.isnan(observed))]
        begun = np.searchsorted(np.sort(self.low), observed[order], "right")
        ended = np.searchsorted(np.sort(self.high), observed[order], "left")
        corrected = np.full(len(observed), np.nan)
        corrected[order] = np.maximum.accumulate((begun - ended) / len(self.least))
        return corrected


# The sizes of these cells under these relabellings, of which the first is the observed one.
Test = Callable[[Indices, slice], Sizes]


def find_extremes(
    test: Test, cells: Indices, copies: Whole, relabellings: int, least_p: Floats | None = None
) -> tuple[Floats, Floats, Extremes]:
    """Each cell's observed size and p-value, the latter with room for ties; and the extremes.

    Each of the `cells` counts as so many `copies`. `least_p` raises observed p-values and no
    relabelled ones, which can only make fewer survive.
    """
    found = Extremes.of_nothing(relabellings)
    if not len(cells):
        return np.empty(0), np.empty(0), found
    first, every = test(cells, slice(1)), np.arange(len(cells))
    observed = first.p_values(every, 0 * every, _TIE) * (1 + _TIE)
    is_raised = least_p is not None and (least_p > observed).any()
    if least_p is not None:
        observed = np.maximum(observed, least_p)
    order, best = np.argsort(-observed, kind="stable"), np.full(relabellings, -1.0)
    tile_size = max(1, min(_MOST_TILE_CELLS, _TILE_VALUES // relabellings))
    intervals = []
    for tile in np.split(order, range(tile_size, len(order), tile_size)):
        sizes = test(cells[tile], slice(None))
        first_rows, rows, columns = _candidates(
            sizes, observed[tile], copies[tile], best, found.counts
        )
        p, threshold = sizes.p_values(rows, columns), observed[tile[first_rows]]
        np.minimum.at(found.least, columns, p)
        intervals.append([values[p <= threshold] for values in (columns, p, threshold)])
    if is_raised:
        found.least[0] = min(observed.min(), 1)
    relabelling, low, high = map(np.concatenate, zip(*intervals, strict=True))
    union = _union(relabelling, low, high)
    return first.size[:, 0], observed, Extremes(*union, found.least, found.counts)


def _candidates(
    sizes: Sizes, observed: Floats, copies: Whole, best: Floats, counts: Whole
) -> Indices:
    """Where the p-value could be the least so far. Updates `best`, and adds to `counts`.

    Gives (3, candidate): the row whose observed p-value ends its interval, its row, its column.
    """
    size, df = sizes.size, sizes.df
    floor = np.full(len(size), _LEAST_P) if sizes.highest_floor is None else sizes.highest_floor
    capped = np.minimum(observed, 1)
    if sizes.scale == "chi2":
        marks = chdtri(df, np.array([np.full(len(df), ALPHA), floor, capped]))
    else:
        # With a df for each relabelling, the exact test is made only past the normal's limit.
        distinct, which = np.unique(
            df if df.ndim == 1 else np.full(len(size), 1e9), return_inverse=True
        )
        critical = -stdtrit(distinct, ALPHA / 2)[which]
        critical = critical / np.sqrt(critical**2 + df) if sizes.scale == "r" else critical
        marks = np.array([critical, ndtri(floor / 2) ** 2, ndtri(capped / 2) ** 2])
    scale = ("r", "t", "chi2").index(sizes.scale)
    return _scan(size, scale, df.reshape(len(size), -1), marks, copies, best, counts).T


@compiled
def _scan(
    size: Floats, scale: int, df: Floats, marks: Floats, copies: Whole, best: Floats, counts: Whole
) -> Indices:
    """`best` holds, for each relabelling, a squared normal deviate (or χ²) that some cell reached.

    `marks` has each cell's critical size, and the deviates of its floor and its observed p-value.
    """
    cells, width = size.shape
    places, found, has_own_df = np.empty((size.size, 3), np.intp), 0, df.shape[1] > 1
    # Of each relabelling's latest candidate: its place; its size, df and floor; and its bounds.
    latest, about = np.full(width, -1), np.empty((width, 5))
    passes = np.zeros(-(-width // 8) * 8, np.uint8)
    words = passes.view(np.uint64)
    for cell in range(cells):
        _count_significant(size[cell], df[cell], marks[0, cell], copies[cell], counts)
        _screen(size[cell], scale, df[cell, 0], best, passes)
        cap, observed = marks[1, cell], marks[2, cell]
        for word in range(len(words)):
            for i in range(8 * word, 8 * word + 8 * (words[word] > 0)):
                if not passes[i]:
                    continue
                value, its_df = abs(size[cell, i]), df[cell, i if has_own_df else 0]
                is_alike = (
                    latest[i] >= 0
                    and not has_own_df
                    and about[i, 1] == its_df
                    and about[i, 2] == cap
                )
                if is_alike and value <= about[i, 0]:
                    continue
                lower, upper = _deviate_bounds(value, scale, its_df)
                if upper < best[i]:
                    continue
                lower = min(lower, cap) * (1 - 1e-6) - 1e-12
                # A surely lower p-value whose interval surely reaches the last one's extends that.
                if not (
                    latest[i] >= 0 and (is_alike or lower > about[i, 4]) and about[i, 3] >= observed
                ):
                    latest[i], places[found, 0] = found, cell
                    found += 1
                places[latest[i], 1], places[latest[i], 2] = cell, i
                about[i, 0], about[i, 1], about[i, 2] = value, its_df, cap
                about[i, 3], about[i, 4], best[i] = lower, upper, max(best[i], lower)
    return places[:found].copy()


@compiled
def _deviate_bounds(size: float, scale: int, df: float) -> tuple[float, float]:
    """That of t lies between u·(1 − 1/(2 df)) and u = df·ln(1 + t²/df) ≤ t² (Wallace 1959)."""
    if scale == 2:
        return size, size
    upper = df * np.log1p(1 / max(1 - size * size, 1e-13) - 1 if scale == 0 else size * size / df)
    return upper * (1 - 0.5 / df), upper


@compiled
def _screen(row: Floats, scale: int, df: float, best: Floats, passes: NDArray[np.uint8]) -> None:
    """By t² alone, in loops that run in vectors. Few values pass."""
    if scale == 0:
        for i in range(len(row)):
            passes[i] = row[i] * row[i] * (df + best[i]) >= best[i]
    else:
        for i in range(len(row)):
            passes[i] = abs(row[i]) * (abs(row[i]) if scale == 1 else 1.0) >= best[i]


@compiled
def _count_significant(
    row: Floats, df: Floats, critical: float, copies: int, counts: Whole
) -> None:
    if len(df) == 1:
        for i in range(len(row)):
            counts[i] += copies * (abs(row[i]) > critical)
        return
    for i in range(len(row)):
        if abs(row[i]) > critical:
            at = min((len(_CRITICAL_T) - 1) / df[i], len(_CRITICAL_T) - 1.000001)
            below, above = _CRITICAL_T[int(at)], _CRITICAL_T[int(at) + 1]
            counts[i] += copies * (abs(row[i]) > below + (at - int(at)) * (above - below))


def _union(relabelling: Indices, low: Floats, high: Floats) -> tuple[Indices, Floats, Floats]:
    """Each relabelling's intervals, with those that overlap joined."""
    # Complex numbers sort by their real part first. A gap is where as many have ended as begun.
    begins, ends = (np.sort(relabelling + 1j * edge, kind="stable") for edge in (low, high))
    is_gap = np.ones(len(begins) + 1, bool)
    is_gap[1:-1] = begins[1:] > ends[:-1]
    begins, ends = begins[is_gap[:-1]], ends[is_gap[1:]]
    return begins.real.astype(np.intp), begins.imag.copy(), ends.imag.copy()


def corrected_by_group(least: Sequence[Floats]) -> Floats:
    """From each group's least p-value in each relabelling, one corrected p-value for the group.

    Ranking each within its own null keeps a large grid from costing a small one its finding. Every
    group has a first rank in some relabelling, so among first ranks the p-values decide.
    """
    p = np.array(least)
    ranks = np.array([np.searchsorted(np.sort(null), null * (1 + 1e-9), "right") for null in p])
    best = ranks.min(axis=0)
    counts = np.searchsorted(np.sort(best), ranks[:, 0], "right")
    p_at_best = np.where(ranks == best, p, np.inf).min(axis=0)
    for group in np.flatnonzero(ranks[:, 0] == ranks.min(axis=1)):
        counts[group] -= np.sum((best == ranks[group, 0]) & (p_at_best > p[group, 0] * (1 + 1e-9)))
    return counts / ranks.shape[1]


def holm(p: Floats) -> Floats:
    """Holm's correction over the p-values that are not NaN."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    corrected = np.full(len(p), np.nan)
    corrected[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return corrected


def benjamini_hochberg(p: Floats) -> Floats:
    """As SciPy's, whose statistics would add 60 MB to a cluster's driver."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))][::-1]
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(p[order] * (len(order) / np.arange(len(order), 0, -1)))
    return q
