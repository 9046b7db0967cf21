import math

import numpy as np


def samples(milliseconds, rate):
    return math.floor(milliseconds * rate / 1000 + 0.5)


def instant_index(x, p, scan):
    """I_i and τ_i, in samples."""
    index, best_lags = [], []
    for i in range(len(x) - scan - p + 1 if 1 <= p <= scan else 0):
        sample = x[i : i + p]
        differences = [
            np.sqrt(np.mean((sample - x[i + lag :][:p]) ** 2)) for lag in range(p, scan + 1)
        ]
        least = np.min(differences)
        missing = math.isnan(least)
        index.append(math.nan if missing or np.ptp(sample) == 0 else least / np.ptp(sample))
        tied = np.array(differences) <= least * (1 + 1e-9)
        best_lags.append(math.nan if missing else p + tied.argmax())
    return np.array(index), np.array(best_lags)


def mean_and_variation(index):
    defined = index[~np.isnan(index)]
    if not len(defined):
        return math.nan, math.nan
    return defined.mean(), defined.std() / defined.mean() if defined.mean() else math.nan


def nvaev(x, sampling_rate, sample_ms=120, scan_ms=500):
    index, _ = instant_index(x, samples(sample_ms, sampling_rate), samples(scan_ms, sampling_rate))
    return dict(zip(("v1", "v2"), mean_and_variation(index), strict=True))
