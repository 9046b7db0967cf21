"""Each test's statistic under all relabellings at once, mostly as products of matrices.

Undefined values stay with their units. A cell with some may have so few others that its nominal
p-value is far too small in many relabellings, which would cost the whole family its power. Such
a cell's p-value is raised to the least that permutation could show.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from sweep.arrays import Flags, Floats, Indices, Whole
from sweep.statistics.engine.algebra import (
    distinct_rows,
    dot,
    normalised,
    orthonormal_basis,
    rank_of,
    residual,
)
from sweep.statistics.engine.ranks import ranks_of
from sweep.statistics.engine.step_down import Sizes
from sweep_jit import compiled

_NORMAL_DF = 1e9
# Of a cell's total sum of squares: keeps groups without spread from dividing by rounding dust.
_LEAST_VARIANCE = 1e-13


def paired_t(differences: Floats, covariates: Floats, signs: Floats) -> Sizes:
    """With covariates, their residuals are flipped and the model refitted (Freedman and Lane)."""
    defined = ~np.isnan(differences)
    basis = orthonormal_basis(defined, covariates, intercept=False)
    errors = normalised(residual(np.where(defined, differences, 0), basis))
    size = (errors * normalised(residual(defined.astype(np.float64), basis))) @ signs.T
    if basis:
        explained = sum(((errors * direction) @ signs.T) ** 2 for direction in basis)
        size /= np.sqrt(np.maximum(1 - explained, 1e-9))
    df = defined.sum(axis=1) - 1.0 - rank_of(basis)
    return Sizes(size, "r", np.maximum(df, 1), highest_floor=flip_floor(defined))


def signed_rank(differences: Floats, signs: Floats) -> Sizes:
    ranks = np.nan_to_num(ranks_of(np.abs(np.where(differences == 0, np.nan, differences))))
    size = normalised(ranks * np.sign(np.nan_to_num(differences))) @ signs.T
    return Sizes(size, "t", np.full(len(size), _NORMAL_DF))


def regression(values: Floats, covariates: Floats, regressors: Floats) -> Sizes:
    """The partial correlation of the values with each relabelling's regressor."""
    defined = ~np.isnan(values)
    basis = orthonormal_basis(defined, covariates, intercept=True)
    errors = normalised(residual(np.where(defined, values, 0), basis))
    squares = defined.astype(np.float64) @ (regressors**2).T
    spread = squares - sum((direction @ regressors.T) ** 2 for direction in basis)
    spread[spread <= 1e-9 * squares] = np.inf
    size = errors @ regressors.T / np.sqrt(spread)
    counts = defined.sum(axis=1)
    df = np.maximum(counts - 1.0 - rank_of(basis), 1)
    return Sizes(size, "r", df, highest_floor=_split_floor(defined, counts // 2))


def paired_t_of_pools(differences: Floats, picks: Any) -> Sizes:
    """`picks` is sparse (relabelling, column), and takes one of each subject's differences."""
    defined = ~np.isnan(differences)
    known = normalised(np.where(defined, differences, 0))
    counts, sums, squares = (
        np.ascontiguousarray((picks @ x.T).T) for x in (defined.astype(np.float64), known, known**2)
    )
    spread = np.maximum(counts * squares - sums**2, _LEAST_VARIANCE * squares + 1e-300)
    df = np.maximum(counts - 1, 1)
    subjects = picks[[0]].nnz
    floor = flip_floor(defined[:, :subjects])
    return Sizes(sums * np.sqrt(np.maximum(counts - 1, 0) / spread), "t", df, highest_floor=floor)


def welch(values: Floats, labels: Floats) -> Sizes:
    defined = ~np.isnan(values)
    errors = _standardised(values, defined)
    totals = defined.sum(axis=1).astype(np.float64)
    # Cells mostly lack the same units, or none.
    firsts, which = distinct_rows(defined)
    moments = np.vstack([errors, errors**2, defined[firsts]]) @ labels.T
    sums, squares, counts = np.split(moments, [len(values), 2 * len(values)])
    size, df = _welch_of_moments(totals, counts, which, sums, squares)

    def floor(rows: Indices, columns: Indices) -> Floats:
        least = np.exp(-_log_splits(totals[rows], counts[which[rows], columns]))
        return np.where(totals[rows] < values.shape[1], np.maximum(least, 1e-300), 1e-300)

    return Sizes(size, "t", df, floor, _split_floor(defined, np.minimum(totals, 2)))


def rank_sum(values: Floats, labels: Floats) -> Sizes:
    defined = ~np.isnan(values)
    ranks = ranks_of(values)
    totals = defined.sum(axis=1, keepdims=True)
    centred = np.where(defined, ranks - (totals + 1) / 2, 0)
    counts = defined.astype(np.float64) @ labels.T
    variance = counts * (totals - counts) * (dot(centred, centred) / (totals * (totals - 1)))
    variance[np.minimum(counts, totals - counts) < 2] = np.inf
    lead = centred @ labels.T
    size = (lead - lead.clip(-0.5, 0.5)) / np.sqrt(variance)
    return Sizes(size, "t", np.full(len(size), _NORMAL_DF))


def kolmogorov_smirnov(values: Floats, labels: Floats) -> Sizes:
    distance, first, second = largest_gaps(values, labels)
    # Hodges' (1958) approximation of the tail.
    larger, smaller = np.maximum(first, second), np.minimum(first, second)
    product, total = np.maximum(first * second, 1), first + second
    z = distance * np.sqrt(product / total)
    exponent = 2 * z * z + 2 * z * (larger + 2 * smaller) / (3 * np.sqrt(product * total))
    size = np.where(smaller >= 2, np.maximum(exponent - np.log(2), 0), 0)
    return Sizes(2 * size, "chi2", np.full(len(size), 2.0))  # whose tail is exp(−size)


def largest_gaps(values: Floats, labels: Floats) -> tuple[Floats, Floats, Floats]:
    """The distance D of the two groups' distribution functions, and the groups' sizes."""
    defined = ~np.isnan(values)
    first = defined.astype(np.float64) @ labels.T
    second = defined.sum(axis=1, keepdims=True) - first
    by_unit = np.ascontiguousarray(labels.T, np.int32)
    gaps = _scaled_gaps(values, np.argsort(values, axis=1), by_unit, first.astype(np.int32))
    return gaps / np.maximum(first * second, 1), first, second


def merged(parts: Sequence[tuple[Flags, Sizes]]) -> Sizes:
    """The sizes of a tile whose rows were computed in groups."""
    count = len(parts[0][0])
    size = np.empty((count, parts[0][1].size.shape[1]))
    df, floors = np.empty((2, count))
    for rows, sizes in parts:
        size[rows], df[rows] = sizes.size, sizes.df
        floors[rows] = sizes.highest_floor
    return Sizes(size, parts[0][1].scale, df, highest_floor=floors)


def _standardised(values: Floats, defined: Flags) -> Floats:
    return normalised(
        residual(np.where(defined, values, 0), [normalised(defined.astype(np.float64))])
    )


def _log_splits(total: Floats, first: Floats) -> Floats:
    return gammaln(total + 1) - gammaln(first + 1) - gammaln(total - first + 1)


def flip_floor(defined: Flags) -> Floats:
    least = np.clip(2.0 ** (1 - defined.sum(axis=1)), 1e-300, 1)
    return np.where(defined.all(axis=1), 1e-300, least)


def _split_floor(defined: Flags, first: Floats) -> Floats:
    least = np.exp(-_log_splits(defined.sum(axis=1), first))
    return np.where(defined.all(axis=1), 1e-300, np.maximum(least, 1e-300))


@compiled
def _welch_of_moments(
    totals: Floats, counts: Floats, which: Indices, sums: Floats, squares: Floats
) -> tuple[Floats, Floats]:
    """t and its degrees of freedom, for values with sum 0 and sum of squares 1.

    `which` has each cell's row in `counts`.
    """
    size, df = np.empty_like(sums), np.empty_like(sums)
    for cell in range(len(sums)):
        in_first = counts[which[cell]]
        for i in range(sums.shape[1]):
            a, total = in_first[i], sums[cell, i]
            b = totals[cell] - a
            error_a = max(squares[cell, i] - total * total / a, _LEAST_VARIANCE) / (a * (a - 1))
            error_b = max(1 - squares[cell, i] - total * total / b, _LEAST_VARIANCE) / (b * (b - 1))
            error = error_a + error_b
            enough = a >= 2 and b >= 2
            size[cell, i] = (total / a + total / b) / np.sqrt(error) if enough else 0.0
            df[cell, i] = (
                error**2 / (error_a**2 / (a - 1) + error_b**2 / (b - 1)) if enough else 1.0
            )
    return size, df


@compiled
def _scaled_gaps(
    values: Floats, order: Indices, labels: NDArray[np.int32], first: NDArray[np.int32]
) -> Whole:
    """D × the product of the groups' sizes. `labels` is (unit, relabelling)."""
    gaps = np.zeros(first.shape, np.int64)
    for cell in range(len(values)):
        total = np.count_nonzero(~np.isnan(values[cell]))
        seen = np.zeros(first.shape[1], np.int32)
        for position in range(total - 1):
            unit = order[cell, position]
            seen += labels[unit]
            if values[cell, unit] < values[cell, order[cell, position + 1]]:
                for i in range(len(seen)):
                    gap = abs(seen[i] * total - (position + 1) * first[cell, i])
                    gaps[cell, i] = max(gaps[cell, i], gap)
    return gaps
