"""Ranks with missing values, and the rank tests' p-values as SciPy gives them by default."""

import warnings
from functools import lru_cache
from math import prod

import numpy as np
from scipy.special import ndtr

from sweep.arrays import Floats, Indices
from sweep_jit import compiled


def ranks_of(values: Floats) -> Floats:
    """Mid-ranks along the last axis; NaN stays NaN. Importing SciPy's would take half a second."""
    rows = np.ascontiguousarray(values, np.float64).reshape(
        prod(values.shape[:-1]), values.shape[-1]
    )
    return mid_ranks(rows, sorting_order(rows)).reshape(values.shape)


def sorting_order(values: Floats) -> Indices:
    """Of each row, with NaN last. NumPy's vectorised sort would give up on a row with NaN."""
    return np.argsort(np.where(np.isnan(values), np.inf, values), axis=1)


@compiled
def mid_ranks(values: Floats, order: Indices) -> Floats:
    """Among the defined values of each row, which `order` sorts; NaN for the others."""
    ranks, defined = np.full(values.shape, np.nan), np.empty(values.shape[1], np.intp)
    for cell in range(len(values)):
        row, count = values[cell], 0
        for column in order[cell]:
            defined[count] = column
            count += not np.isnan(row[column])
        start = 0
        for stop in range(1, count + 1):
            if stop == count or row[defined[stop]] != row[defined[start]]:
                for place in range(start, stop):
                    ranks[cell, defined[place]] = (start + stop + 1) / 2
                start = stop
    return ranks


def mann_whitney_u(a: Floats, b: Floats) -> Floats:
    """The pairs in which a is above b, and half of those in which they tie."""
    ranks = ranks_of(np.hstack([a, b]))[:, : a.shape[1]]
    count = np.count_nonzero(~np.isnan(a), axis=1)
    return np.nansum(ranks, axis=1) - count * (count + 1) / 2


def mann_whitney(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """U and p, for rows with two values on each side that are not all alike."""
    from scipy import stats

    n_a, n_b = (np.count_nonzero(~np.isnan(side), axis=1) for side in (a, b))
    total, u = n_a + n_b, mann_whitney_u(a, b)
    squares = np.nansum((ranks_of(np.hstack([a, b])) - (total[:, None] + 1) / 2) ** 2, axis=1)
    z = (np.abs(u - n_a * n_b / 2) - 0.5) / np.sqrt(n_a * n_b * squares / (total * (total - 1)))
    p = np.minimum(2 * ndtr(-z), 1)
    untied = squares == total * (total**2 - 1) / 12
    known: dict[tuple[float, ...], float] = {}
    for row in np.flatnonzero(untied & (np.minimum(n_a, n_b) <= 8)):
        if (key := (n_a[row], n_b[row], u[row])) not in known:
            known[key] = stats.mannwhitneyu(_defined(a[row]), _defined(b[row])).pvalue
        p[row] = known[key]
    return u, p


def wilcoxon(differences: Floats) -> tuple[Floats, Floats]:
    """The smaller rank sum and p, for rows with a difference that is not 0."""
    count = np.count_nonzero(~np.isnan(differences), axis=1)
    ranks = np.nan_to_num(ranks_of(np.abs(np.where(differences == 0, np.nan, differences))))
    total, squares = ranks.sum(axis=1), (ranks**2).sum(axis=1)
    plus = (ranks * (differences > 0)).sum(axis=1)
    smaller = np.minimum(plus, total - plus)
    p = 2 * ndtr((smaller - total / 2) / np.sqrt(squares / 4))
    untied = squares == count * (count + 1) * (2 * count + 1) / 6
    for row in np.flatnonzero((count <= 13) | (untied & (count <= 50))):
        doubled = tuple(sorted((2 * ranks[row]).astype(int).tolist()))
        p[row] = min(2 * _signed_rank_distribution(doubled)[int(2 * smaller[row])], 1)
    return smaller, p


@lru_cache(maxsize=4096)
def _signed_rank_distribution(ranks: tuple[int, ...]) -> Floats:
    """P(the sum of a random subset ≤ each value). SciPy resamples tied cases, far more slowly."""
    chances = np.zeros(sum(ranks) + 1)
    chances[0] = 1
    for rank in ranks:
        chances = (chances + np.roll(chances, rank)) / 2
    return np.cumsum(chances)


def kolmogorov_smirnov_p(a: Floats, b: Floats, distance: Floats) -> Floats:
    from scipy import stats

    known: dict[tuple[float, ...], float] = {}
    p = np.empty(len(a))
    for row in range(len(a)):
        first, second = _defined(a[row]), _defined(b[row])
        if (key := (len(first), len(second), distance[row])) not in known:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                known[key] = stats.ks_2samp(first, second).pvalue
        p[row] = known[key]
    return p


def _defined(values: Floats) -> Floats:
    return values[~np.isnan(values)]
