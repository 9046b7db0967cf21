"""Normalised-value analysis of ECG variability (Moskalenko et al. 2001, Biophysics 46(2))."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sweep import limits
from sweep.arrays import Floats, Whole
from sweep.backends.protocol import Backend
from sweep.errors import InputError
from sweep.methods.core.base import Measure, Method, Reason, ResultBlock, index_of
from sweep.methods.core.one_series import analyse_series, read_settings
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import TIE, Series
from sweep.series.values import as_values
from sweep.settings.grid import Grid
from sweep.settings.keys import Key, Values, real

if TYPE_CHECKING:
    import xarray as xr


KEYS = (
    Key("sample_ms", real(gt=0, le=1e7), "sample window", 120, "ms"),
    Key("scan_ms", real(gt=0, le=1e7), "scan window", 500, "ms"),
    Key("average_ms", real(gt=0, le=1e9), "moving window of the trajectory", None, "ms"),
)
MEASURES = (
    Measure("v1", "mean ECG variability index"),
    Measure("v2", "coefficient of variation of the ECG variability index"),
)
_SAMPLING_RATE = Key("sampling_rate", real(gt=0, le=1e6), "sampling rate", sweepable=False)


def nvaev(
    x: ArrayLike,
    *,
    sampling_rate: float,
    sample_ms: Values = 120,
    scan_ms: Values = 500,
    average_ms: Values = None,
    backend: str = "auto",
) -> "xr.Dataset":
    """The waveform variability of one ECG; each list or range becomes an axis.

    I_i is the least root-mean-square difference between the sample from i and a later stretch
    within the scan, over the sample's amplitude. `v1` is its mean and `v2` its coefficient of
    variation. NaN marks a missing sample. `average_ms` shapes only `curves.ecg_variability`.

    Args:
        x, sampling_rate: The samples, and how many there are in a second.
        sample_ms: The length of the stretch that is compared.
        scan_ms: How far ahead its match is sought.
        backend: As for `rqa`.

    Returns:
        `v1` and `v2`.

    >>> sweep.nvaev(ecg, sampling_rate=250, sample_ms=[80, 120]).v1
    """
    table = {"sample_ms": sample_ms, "scan_ms": scan_ms, "average_ms": average_ms}
    return analyse_series(METHOD, as_ecg(x, sampling_rate), read_settings(METHOD, table), backend)


def complex_variability(amplitudes: ArrayLike, widths: ArrayLike) -> float:
    """The paper's index V for separable complexes, from their amplitudes and widths in order.

    It is the mean over transitions of (larger/smaller amplitude) × (larger/smaller width) − 1,
    and NaN for fewer than two complexes.

    >>> sweep.complex_variability([1.0, 1.5, 1.0], [70, 180, 70])
    """
    sizes = as_values(amplitudes), as_values(widths)
    if len(sizes[0]) != len(sizes[1]):
        raise InputError(f"there are {len(sizes[0])} amplitudes but {len(sizes[1])} widths.")
    both = np.stack(sizes)
    if not (np.isfinite(both) & (both > 0)).all():
        raise InputError("every amplitude and width must be a number above 0.")
    ratios = np.maximum(both[:, 1:], both[:, :-1]) / np.minimum(both[:, 1:], both[:, :-1])
    return float(np.mean(ratios.prod(axis=0) - 1)) if ratios.size else np.nan


def as_ecg(x: ArrayLike, sampling_rate: float) -> Series:
    values = as_values(x, limits.ECG_SAMPLES)
    if np.isinf(values).any():
        raise InputError("the ECG has an infinite value. Mark a missing sample with NaN.")
    (rate,), _ = _SAMPLING_RATE.read(sampling_rate)
    return Series(values, "ecg", float(rate or 0))


@dataclass(frozen=True)
class Waveform:
    """An ECG whose missing samples are filled for the kernels, and remembered."""

    filled: Series
    missing_before: Whole  # how many samples before each position are missing
    rate: float

    @classmethod
    def of(cls, ecg: Series) -> "Waveform":
        missing = np.isnan(ecg.values)
        stand_in = 0.0 if missing.all() else ecg.values[missing.argmin()]
        filled = Series(np.where(missing, stand_in, ecg.values))
        return cls(filled, np.cumulative_sum(missing, include_initial=True), ecg.sampling_rate or 0)

    def samples(self, milliseconds: float) -> int:
        return int(milliseconds * self.rate / 1000 * (1 + TIE) + 0.5)

    def instant_index(
        self, sample: int, scan: int, backend: Backend
    ) -> tuple[Floats, Floats, Reason]:
        """I_i and τ_i in samples, NaN where undefined; and the reason, should all of them be."""
        from scipy.ndimage import maximum_filter1d, minimum_filter1d

        count = len(self.filled) - scan - sample + 1
        if not 1 <= sample <= scan:
            return np.empty(0), np.empty(0), Reason.NO_LAGS
        if count < 1:
            return np.empty(0), np.empty(0), Reason.TOO_SHORT
        points = self.filled.points
        least, lags = map(backend.to_host, backend.best_matches(points, sample, scan))
        amplitudes = maximum_filter1d(points, sample) - minimum_filter1d(points, sample)
        amplitudes = amplitudes[sample // 2 :][:count]
        complete = self.missing_before[scan + sample :] == self.missing_before[:count]
        index = np.sqrt(least / sample) / np.where(complete & (amplitudes > 0), amplitudes, np.nan)
        # A computed periodic wave repeats only to rounding.
        index[index < TIE] = 0
        reason = Reason.NO_VARIATION if complete.any() else Reason.MISSING_SAMPLES
        return index, np.where(complete, lags, np.nan), reason


def _compute(batch: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    """One ECG at a time, as each is many thousand samples."""
    assert batch.sampling_rates is not None
    cells = METHOD.empty_cells(batch, grid)
    for position, samples in enumerate(batch):
        wave = Waveform.of(Series(samples, "ecg", float(batch.sampling_rates[position])))
        for at, windows in grid.combinations("sample_ms", "scan_ms"):
            sample, scan = map(wave.samples, windows)
            index, _, reason = wave.instant_index(sample, scan, backend)
            defined = index[~np.isnan(index)]
            values = {}
            if len(defined):
                values["v1"] = mean = defined.mean()
                reason = Reason.DEFINED if mean else Reason.NO_VARIATION
                values["v2"] = defined.std() / mean if mean else np.nan
            cells.put(index_of(grid, position, at), values, reason)
    return cells


def _cost(length: int, grid: Grid) -> float:
    lags = sum(grid["scan_ms"]) / 3  # at a typical sampling rate
    return len(grid["sample_ms"]) * length * (1e-9 * lags + 1e-7 * len(grid["scan_ms"])) + 2e-4


def _check(grid: Grid) -> list[str]:
    if min(grid["sample_ms"]) > max(grid["scan_ms"]):
        return ["scan_ms must be at least sample_ms, or there is no lag to search."]
    return []


METHOD = Method(
    "nvaev", KEYS, MEASURES, _compute, _cost, lambda grid: ("ecg",), _check, uses_backend=True
)
