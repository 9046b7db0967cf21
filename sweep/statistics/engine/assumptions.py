"""The cells in which the data are not as a test's relabelling assumes."""

import numpy as np

from sweep.arrays import Flags, Floats
from sweep.statistics.engine.observed import Fit, moments

# These limits were set on simulated cohorts, so that a family-wise error above 0.08 is flagged.
# A false survivor hides the very skew or spread that made it, so the other cells must show it.
DOUBTFUL_SHARE = 0.25
_VARIANCE_RATIO = 1.25
_SPREAD_RATIO = 1.5
_SKEWNESS = 0.9
_SCORE_SKEWNESS = 0.1


def regression(fit: Fit) -> Flags:
    """Where the units that weigh most also scatter most, equal spreads understate the error."""
    # With few units the sandwich itself scatters more.
    return fit.understated > np.maximum(_VARIANCE_RATIO, 1 + 2 / np.sqrt(np.maximum(fit.df, 1)))


@np.errstate(divide="ignore", invalid="ignore")
def two_groups(a: Floats, b: Floats, pools_variances: bool) -> Flags:
    """Unequal spreads mislead a pooled test, and together with skewness any other."""
    (n_a, mean_a, sd_a), (n_b, mean_b, sd_b) = moments(a), moments(b)
    pooled = ((n_a - 1) * sd_a**2 + (n_b - 1) * sd_b**2) / (n_a + n_b - 2) * (1 / n_a + 1 / n_b)
    understated = sd_a**2 / n_a + sd_b**2 / n_b > _VARIANCE_RATIO * pooled
    standard = np.hstack(
        [(a - mean_a[:, None]) / sd_a[:, None], (b - mean_b[:, None]) / sd_b[:, None]]
    )
    differ = np.maximum(sd_a / sd_b, sd_b / sd_a) > _SPREAD_RATIO
    return (understated & pools_variances) | (is_skewed(standard) & differ)


@np.errstate(divide="ignore", invalid="ignore")
def is_skewed(values: Floats, limit: float = _SKEWNESS) -> Flags:
    count, mean, deviation = moments(values)
    centred = values - mean[:, None]
    return np.abs(np.nansum(centred * centred * centred, axis=1)) > limit * count * deviation**3


def flipped_scores(residuals: Floats, columns: Floats, counts: Floats) -> Flags:
    """Skewed values in an unbalanced design give skewed scores, whose signs may not flip.

    Both arrays have unit length along the rows; `columns` is (cell, column of the term, row).
    """
    skewness = (residuals * residuals * residuals).sum(axis=1) * np.sqrt(counts)
    imbalance = np.abs((columns * columns * columns).sum(axis=2)).max(axis=1)
    return (np.abs(skewness) > _SKEWNESS) & (np.abs(skewness) * imbalance > _SCORE_SKEWNESS)
