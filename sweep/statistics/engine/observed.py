"""Each cell's own test, effect size and summary, with no regard to the other cells."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr

from sweep.arrays import Flags, Floats
from sweep.statistics.engine import ranks
from sweep.statistics.engine.algebra import dot, normalised, orthonormal_basis, rank_of, residual
from sweep.statistics.engine.permuted import largest_gaps

Z_95 = float(ndtri(0.975))
# Means of equal values differ by about 1e-16 of their size; that is no difference.
_DUST = 1e-12


@dataclass(frozen=True, eq=False)
class Fit:
    """One regressor's t test in each cell; NaN where there is none."""

    t: Floats
    df: Floats
    effect: Floats  # the coefficient in residual standard deviations
    null_error: Floats  # the standard error of a small effect
    understated: Floats  # the coefficient's variance by HC2's sandwich, over that for equal spreads
    # Whether the cell could be tested under some labelling. The family must not depend on ours.
    varies: Flags

    @property
    def effect_error(self) -> Floats:
        """With the error of the deviation that the effect is measured in."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.sqrt(self.null_error**2 + self.effect**2 / (2 * self.df))

    @property
    def p(self) -> Floats:
        return 2 * stdtr(self.df, -np.abs(self.t))

    @property
    def r(self) -> Floats:
        """The (partial) correlation."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.sign(self.t) / np.sqrt(1 + self.df / self.t**2)


@np.errstate(divide="ignore", invalid="ignore")
def fit(values: Floats, regressor: Floats, covariates: Floats, intercept: bool) -> Fit:
    """Least squares of each cell's defined values on the regressor, beside the covariates."""
    defined = ~np.isnan(values)
    basis = orthonormal_basis(defined, covariates, intercept)
    y, x = (residual(np.where(defined, v, 0), basis) for v in (values, regressor))
    df = defined.sum(axis=1) - 1.0 - rank_of(basis)
    varies = (df >= 1) & y.any(axis=1)
    spread = dot(x, x)[:, 0]
    left = residual(y, [normalised(x)])
    deviation = np.sqrt(dot(left, left)[:, 0] / df)
    effect = np.where(varies & (spread > 0), dot(x, y)[:, 0] / spread / deviation, np.nan)
    weights = x * x / spread[:, None]
    leverage = weights + sum(direction * direction for direction in basis)
    sandwich = (weights * left * left / np.maximum(1 - leverage, 0.05)).sum(axis=1)
    error = np.sqrt(1 / spread)
    return Fit(effect * np.sqrt(spread), df, effect, error, sandwich / deviation**2, varies)


def differences(a: Floats, b: Floats) -> Floats:
    difference = a - b
    return np.where(np.abs(difference) <= _DUST * np.abs(a), 0, difference)


@np.errstate(divide="ignore", invalid="ignore")
def moments(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The count, mean and standard deviation of each row's defined values."""
    defined = ~np.isnan(values)
    count = defined.sum(axis=1).astype(np.float64)
    mean = np.where(defined, values, 0).sum(axis=1) / count
    centred = np.where(defined, values - mean[:, None], 0)
    variance = np.where(count > 1, dot(centred, centred)[:, 0] / (count - 1), np.nan)
    return count, mean, np.sqrt(variance)


@np.errstate(divide="ignore", invalid="ignore")
def welch(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    (n_a, mean_a, sd_a), (n_b, mean_b, sd_b) = moments(a), moments(b)
    error_a, error_b = sd_a**2 / n_a, sd_b**2 / n_b
    df = (error_a + error_b) ** 2 / (error_a**2 / (n_a - 1) + error_b**2 / (n_b - 1))
    t = (mean_a - mean_b) / np.sqrt(error_a + error_b)
    return t, 2 * stdtr(np.nan_to_num(df, nan=1), -np.abs(t))


@np.errstate(divide="ignore", invalid="ignore")
def unpooled_error(a: Floats, b: Floats) -> Floats:
    """Welch's standard error of the difference of the means, in pooled deviations."""
    (n_a, _, sd_a), (n_b, _, sd_b) = moments(a), moments(b)
    pooled = ((n_a - 1) * sd_a**2 + (n_b - 1) * sd_b**2) / (n_a + n_b - 2)
    # Groups without any spread have an infinite effect, whose error is no matter.
    ratio = np.where(pooled > 0, (sd_a**2 / n_a + sd_b**2 / n_b) / pooled, 1 / n_a + 1 / n_b)
    return np.sqrt(ratio)


def difference_fit(a: Floats, b: Floats, covariates: Floats, paired: bool) -> Fit:
    """Covariates are (cell, covariate, unit), and already differences in a paired design."""
    if paired:
        return fit(differences(a, b), np.ones(a.shape[1]), covariates, intercept=False)
    is_first = np.arange(a.shape[1] + b.shape[1]) < a.shape[1]
    return fit(np.hstack([a, b]), is_first.astype(np.float64), covariates, intercept=True)


def evaluate_cells(
    a: Floats, b: Floats, linear: Fit, paired: bool, test: str
) -> tuple[Floats, Floats]:
    """The test's statistic and p-value. "student" takes the linear fit's, and "t" is Welch's."""
    tested = ~np.isnan(linear.t) & (np.minimum(*(np.isfinite(x).sum(axis=1) for x in (a, b))) >= 2)
    statistic, p = np.full((2, len(a)), np.nan)
    if not tested.any():
        return statistic, p
    if test == "student":
        found = linear.t[tested], linear.p[tested]
    elif test == "t":
        found = welch(a[tested], b[tested])
    elif test == "rank" and paired:
        found = ranks.wilcoxon(differences(a, b)[tested])
    elif test == "rank":
        found = ranks.mann_whitney(a[tested], b[tested])
    else:
        labels = np.arange(a.shape[1] + b.shape[1])[None] < a.shape[1]
        distance = largest_gaps(np.hstack([a, b])[tested], labels.astype(np.float64))[0][:, 0]
        found = distance, ranks.kolmogorov_smirnov_p(a[tested], b[tested], distance)
    statistic[tested], p[tested] = found
    return statistic, p


def describe_groups(a: Floats, b: Floats) -> dict[str, Floats]:
    (n_a, mean_a, sd_a), (n_b, mean_b, sd_b) = moments(a), moments(b)
    return {"n_a": n_a, "n_b": n_b, "mean_a": mean_a, "mean_b": mean_b, "sd_a": sd_a, "sd_b": sd_b}


@np.errstate(divide="ignore", invalid="ignore")
def describe_difference(a: Floats, b: Floats, linear: Fit) -> dict[str, Floats]:
    n_a, n_b = (np.count_nonzero(~np.isnan(side), axis=1) for side in (a, b))
    return {
        "effect": linear.effect,
        "effect_low": linear.effect - Z_95 * linear.effect_error,
        "effect_high": linear.effect + Z_95 * linear.effect_error,
        "auc": ranks.mann_whitney_u(a, b) / (n_a * n_b),
    }
