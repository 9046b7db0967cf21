"""The curves behind the numbers, for one series at one setting."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from cpu_fallback import recurrence_matrix
from sweep import limits
from sweep.errors import InputError
from sweep.methods import dfa, growth, higuchi, hrv, nvaev, rqa, symbolic
from sweep.methods.core.base import Method
from sweep.methods.core.one_series import as_series, read_settings
from sweep.methods.core.recurrence_plots import Plots, recurrence_limits
from sweep.methods.core.scaling import Graph, scales_of
from sweep.methods.core.spectra import estimate
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import Series
from sweep.settings.grid import Grid


def recurrence(
    x: ArrayLike, *, unit: str | None = None, backend: str = "auto", **settings: Any
) -> xr.Dataset:
    """The recurrence matrix and its line histograms. Takes the keys of `sweep.rqa`.

    Args:
        x, unit: One series, as for `sweep.rqa`.
        settings: One value for each key.

    Returns:
        A Dataset with the `matrix`, and the counts of lines by their length.

    >>> sweep.curves.recurrence(x, dimension=3, radius=20)
    """
    grid, series = _read(rqa.METHOD, x, unit, settings)
    dimension, delay, norm, theiler = map(grid.only, ("dimension", "delay", "norm", "theiler"))
    kernels = rqa.METHOD.backend_for(backend, len(series), grid)
    plots = Plots(SeriesBatch.of([series]), [dimension], delay, norm, theiler, kernels)
    if not 1 <= (points := plots.points.item()) <= limits.MATRIX_POINTS:
        raise InputError(
            f"the matrix would have {points:,} rows; it may have 1 to {limits.MATRIX_POINTS:,}."
        )
    radius, limit = recurrence_limits(
        plots, grid["radius"], grid.only("scaling"), grid.only("inclusive")
    )
    matrix = recurrence_matrix(series.points, dimension, delay, norm, limit.item())
    for row in range(points):
        matrix[row, max(0, row - theiler + 1) : row + theiler] = False
    diagonal, vertical = (
        kernels.to_host(lines)[0, 0, 0, 1 : points + 1].astype(np.int64)
        for lines in rqa.line_counts(plots, limit, grid.only("theiler_vertical"))[1:]
    )
    return xr.Dataset(
        {
            "matrix": (("i", "j"), matrix),
            "diagonal_lines": ("length", diagonal),
            "vertical_lines": ("length", vertical),
        },
        {"length": np.arange(1, points + 1), "radius_used": radius.item(), **grid.coordinates()},
    )


def growth_rates(
    x: ArrayLike, *, unit: str | None = None, backend: str = "auto", **settings: Any
) -> xr.DataArray:
    """λ_k for each base point k, NaN where undefined. Takes the keys of `sweep.growth`.

    Args:
        x, unit: One series, as for `sweep.rqa`.
        settings: One value for each key.

    Returns:
        An array over the points.

    >>> sweep.curves.growth_rates(x, dimension=9)
    """
    grid, series = _read(growth.METHOD, x, unit, settings)
    dimension, delay, time, count, _ = map(grid.only, grid.settings)
    _need(series, 3 * (dimension - 1) * delay + time + count + 1)
    rates = growth.local_rates(series, grid, growth.METHOD.backend_for(backend, len(series), grid))
    return xr.DataArray(rates, grid.coordinates(), "k", "growth_rate", {"units": "1/beat"})


def words(x: ArrayLike, *, unit: str | None = None, **settings: Any) -> xr.DataArray:
    """The share of each word, absent ones included. Takes the keys of `sweep.symbolic`.

    Args:
        x, unit: One series, as for `sweep.rqa`.
        settings: One value for each key.

    Returns:
        An array over the words.

    >>> sweep.curves.words(x, threshold=0.05)
    """
    grid, series = _read(symbolic.METHOD, x, unit, settings)
    threshold, length = map(grid.only, grid.settings)
    _need(series, length)
    if length > 8 or series.values.mean() <= 0:
        raise InputError("listing the words needs a word_length of at most 8 and a mean above 0.")
    occurring, counts = symbolic.word_counts(
        series.values, series.values.mean(), float(threshold), length
    )
    shares = np.bincount(occurring, counts / counts.sum(), 4**length)
    names = [np.base_repr(word, 4).zfill(length) for word in range(4**length)]
    return xr.DataArray(shares, {"word": names, **grid.coordinates()}, "word", "share")


def spectrum(x: ArrayLike, *, unit: str | None = None, **settings: Any) -> xr.DataArray:
    """The spectral density that `sweep.hrv` sums. Takes its keys.

    Args:
        x, unit: One series, as for `sweep.rqa`.
        settings: One value for each key.

    Returns:
        An array over `frequency`, in ms²/Hz.

    >>> sweep.curves.spectrum(x, spectrum="welch")
    """
    grid, series = _read(hrv.METHOD, x, unit, settings)
    _need(series, 2)
    kind, interpolation, edges = map(grid.only, grid.settings)
    top_hz = 1.25 * hrv.bands_of(edges)["hf"][1] if kind == "lomb" else np.inf
    found = estimate(SeriesBatch.of([series]), kind, interpolation, top_hz)
    frequencies = np.arange(len(density := found.densities.values)) * found.steps[0]
    axis = {"frequency": ("frequency", frequencies, {"units": "Hz"}), **grid.coordinates()}
    return xr.DataArray(density, axis, "frequency", "density", {"units": "ms^2/Hz"})


def fluctuation(x: ArrayLike, *, band: str = "3-64", unit: str | None = None) -> xr.DataArray:
    """DFA's F(n).

    Args:
        x, unit: One series, as for `sweep.rqa`.
        band: The box sizes n, as for `sweep.dfa`.

    Returns:
        An array over `scale`.

    >>> sweep.curves.fluctuation(x, band="4-16")
    """
    return _scaling_graph(dfa.METHOD, dfa.fluctuations, x, band, unit).rename("fluctuation")


def curve_length(x: ArrayLike, *, band: str = "3-64", unit: str | None = None) -> xr.DataArray:
    """Higuchi's L(k).

    Args:
        x, unit: One series, as for `sweep.rqa`.
        band: The steps k, as for `sweep.higuchi`.

    Returns:
        An array over `scale`.

    >>> sweep.curves.curve_length(x, band="1-10")
    """
    return _scaling_graph(higuchi.METHOD, higuchi.curve_lengths, x, band, unit).rename(
        "curve_length"
    )


def ecg_variability(
    x: ArrayLike, *, sampling_rate: float, backend: str = "auto", **settings: Any
) -> xr.Dataset:
    """I_i (`index`), τ_i (`lag`) and the trajectory (`v1`, `v2`). Takes the keys of `sweep.nvaev`.

    The trajectory at i is over the window of `average_ms` that starts there.

    Args:
        x, sampling_rate: The samples, and how many there are in a second.
        settings: One value for each key.

    Returns:
        A Dataset over `time`.

    >>> sweep.curves.ecg_variability(ecg, sampling_rate=250)
    """
    grid, wave = _single(nvaev.METHOD, settings), nvaev.Waveform.of(nvaev.as_ecg(x, sampling_rate))
    sample_ms, scan_ms, average_ms = map(grid.only, grid.settings)
    sample, scan, window = map(wave.samples, (sample_ms, scan_ms, average_ms or 6 * sample_ms))
    if min(sample, window) < 1:
        raise InputError("sample_ms and average_ms must each span at least one sample.")
    _need(wave.filled, sample + scan)
    kernels = nvaev.METHOD.backend_for(backend, len(wave.filled), grid)
    index, lags, _ = wave.instant_index(sample, scan, kernels)
    v1, v2 = np.full((2, len(index)), np.nan)
    if window <= len(index):
        moving = pd.Series(index).rolling(window, min_periods=1)
        # Running moments leave dust where a window's values are all alike.
        spread = moving.std(ddof=0).where(moving.max() != moving.min(), 0)
        means, deviations = (moment.to_numpy()[window - 1 :] for moment in (moving.mean(), spread))
        v1[: len(means)], v2[: len(means)] = means, deviations / np.where(means > 0, means, np.nan)
    lag = ("time", 1000 * lags / wave.rate, {"units": "ms"})
    return xr.Dataset(
        {"index": ("time", index), "lag": lag, "v1": ("time", v1), "v2": ("time", v2)},
        {"time": ("time", np.arange(len(index)) / wave.rate, {"units": "s"}), **grid.coordinates()},
    )


def _single(method: Method, settings: Mapping[str, Any]) -> Grid:
    grid = read_settings(method, settings)
    if grid.axes:
        raise InputError(f"a curve is for one setting; give {grid.axes[0]} a single value.")
    return grid


def _read(
    method: Method, x: ArrayLike, unit: str | None, settings: Mapping[str, Any]
) -> tuple[Grid, Series]:
    grid = _single(method, settings)
    return grid, as_series(x, unit, needs_time_scale="series" not in method.kinds(grid))


def _need(series: Series, length: int) -> None:
    if len(series) < length:
        raise InputError(f"the series has {len(series)} values; these settings need {length}.")


def _scaling_graph(
    method: Method, graph: Graph, x: ArrayLike, band: str, unit: str | None
) -> xr.DataArray:
    _, series = _read(method, x, unit, {"band": band})
    _need(series, 1)
    scales = np.array(scales_of(band, series.values))
    heights = graph(series.values, np.array([0, len(series)]), scales)[0]
    return xr.DataArray(heights, {"scale": ("scale", scales, {"units": "beats"})}, "scale")
