"""Standard heart-rate variability in the time and frequency domains."""

import re
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator

from sweep.arrays import Flags, Floats, Whole
from sweep.backends.protocol import Backend
from sweep.methods.core.base import Measure, Method, Reason, ResultBlock, index_of
from sweep.methods.core.one_series import analyse
from sweep.methods.core.resampling import RESAMPLING_HZ
from sweep.methods.core.spectra import Spectra, estimate
from sweep.series.batch import SeriesBatch, deviation
from sweep.series.lattice import TIE
from sweep.settings.grid import Grid
from sweep.settings.keys import Key, Values
from sweep_jit import compiled

if TYPE_CHECKING:
    import xarray as xr

Bands = dict[str, tuple[float, float]]

STANDARD_EDGES = "0.0033-0.04-0.15-0.4"
# The share of a period of its lower edge that a band needs. Five minutes hold a little under 300 s
# of whole intervals, and a period of 0.0033 Hz is 303 s.
LEAST_PERIODS = 0.9


def bands_of(edges: str) -> Bands:
    return dict(zip(("vlf", "lf", "hf"), pairwise(map(float, edges.split("-"))), strict=True))


def _check_edges(edges: str) -> str:
    is_four = re.fullmatch("-".join([r"[0-9]{1,2}(\.[0-9]{1,9})?"] * 4), edges)
    if not is_four or any(low >= high for low, high in bands_of(edges).values()):
        raise ValueError(f"it must be four rising frequencies in Hz, such as {STANDARD_EDGES!r}")
    return edges


KEYS = (
    Key("spectrum", Literal["periodogram", "welch", "lomb"], "spectral estimator", "periodogram"),
    Key("interpolation", Literal["cubic", "linear"], "interpolation for the spectrum", "cubic"),
    Key(
        "band_edges",
        Annotated[str, AfterValidator(_check_edges)],
        "edges of VLF, LF and HF",
        STANDARD_EDGES,
        "Hz",
    ),
)
MEASURES = (
    Measure("mean_nn", "mean interval", "ms"),
    Measure("sdnn", "standard deviation of the intervals", "ms"),
    Measure("rmssd", "root mean square of successive differences", "ms"),
    Measure("pnn50", "share of successive differences above 50 ms"),
    Measure("vlf", "very-low-frequency power", "ms^2"),
    Measure("lf", "low-frequency power", "ms^2"),
    Measure("hf", "high-frequency power", "ms^2"),
    Measure("total_power", "total power", "ms^2"),
    Measure("vlf_p", "VLF / total power"),
    Measure("hf_p", "HF / total power"),
    Measure("lf_hf", "LF / HF"),
    Measure("lf_n", "LF / (LF + HF)"),
)


def hrv(
    x: ArrayLike,
    *,
    spectrum: Values = "periodogram",
    interpolation: Values = "cubic",
    band_edges: Values = STANDARD_EDGES,
    unit: str | None = None,
    backend: str = "auto",
) -> "xr.Dataset":
    """Time- and frequency-domain measures of one RR series; each list becomes an axis.

    `spectrum` is "periodogram" (Blackman-Harris), "welch" or "lomb". The first two resample the
    series by `interpolation`: "cubic" at 4 Hz, or "linear" at 2 Hz, which loses HF power at slow
    heart rates. `band_edges` are the limits of VLF, LF and HF in Hz.

    Args:
        x, unit, backend: As for `rqa`.

    Returns:
        `mean_nn`, `sdnn`, `rmssd`, `pnn50`, the powers `vlf`, `lf` and `hf`, and their ratios.

    >>> sweep.hrv(x, spectrum=["periodogram", "welch"]).lf_hf
    """
    return analyse(
        METHOD,
        x,
        unit,
        backend,
        spectrum=spectrum,
        interpolation=interpolation,
        band_edges=band_edges,
    )


@compiled
def _time_domain(values: Floats, breaks: Flags, bounds: Whole) -> Floats:
    """SDNN, RMSSD and pNN50, as (measure, series); NaN where there are too few intervals."""
    found = np.full((3, len(bounds) - 1), np.nan)
    for row in range(len(bounds) - 1):
        within = slice(bounds[row], bounds[row + 1])
        intervals, is_broken = values[within], breaks[within]
        count, pairs, squares, large = len(intervals), 0, 0.0, 0
        for i in range(1, count):
            if not is_broken[i]:
                pairs += 1
                squares += (intervals[i] - intervals[i - 1]) ** 2
                large += abs(intervals[i] - intervals[i - 1]) > 50 * (1 + TIE)
        if count >= 2:
            found[0, row] = deviation(intervals, 1)
        if pairs:
            found[1, row], found[2, row] = np.sqrt(squares / pairs), large / pairs
    return found


def _frequency_domain(spectra: Spectra, bands: Bands, seconds: Floats) -> dict[str, Floats]:
    powers = {}
    for name, (low, high) in bands.items():
        # An edge of 0 has no period, and counts as the standard one.
        is_long_enough = seconds * (low or 0.0033) >= LEAST_PERIODS * (1 - TIE)
        powers[name] = np.where(is_long_enough, spectra.powers(low, high), np.nan)
    vlf, lf, hf = powers.values()
    every = vlf + lf + hf
    ratios = {"vlf_p": (vlf, every), "hf_p": (hf, every), "lf_hf": (lf, hf), "lf_n": (lf, lf + hf)}
    for name, (part, whole) in ratios.items():
        powers[name] = part / np.where(whole == 0, np.nan, whole)
    return powers | {"total_power": every}


def _compute(batch: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    cells = METHOD.empty_cells(batch, grid)
    layouts = [bands_of(edges) for edges in grid["band_edges"]]
    top_hz = max(bands["hf"][1] for bands in layouts)
    names = [measure.name for measure in MEASURES]
    found = _time_domain(batch.values, batch.breaks, batch.bounds)
    in_time = dict(zip(names[:4], (batch.means, *found), strict=True))
    seconds = batch.sums(batch.intervals) / 1000
    for at, (kind, interpolation) in grid.combinations("spectrum", "interpolation"):
        if kind != "lomb" or not at["interpolation"]:
            spectra = estimate(batch, kind, interpolation, top_hz)
        for position, bands in enumerate(layouts):
            values = _frequency_domain(spectra, bands, seconds)
            reason = np.where(values["hf"] == 0, Reason.NO_VARIATION, Reason.DEFINED)
            reason[np.isnan(values["total_power"] + in_time["rmssd"])] = Reason.TOO_SHORT
            where = index_of(grid, slice(None), {**at, "band_edges": position})
            cells.put(where, in_time | values, reason)
    return cells


def _cost(length: int, grid: Grid) -> float:
    lomb = 4e-10 * length**2 if "lomb" in grid["spectrum"] else 0
    return lomb + grid.size * (1e-5 + 2e-7 * length)


def _check(grid: Grid) -> list[str]:
    top_hz = max(bands_of(edges)["hf"][1] for edges in grid["band_edges"])
    reach = min(RESAMPLING_HZ[name] for name in grid["interpolation"]) / 2
    if top_hz > reach and grid["spectrum"] != ("lomb",):
        return [f"this interpolation reaches {reach:g} Hz, not {top_hz:g}. Use spectrum = 'lomb'."]
    return []


METHOD = Method("hrv", KEYS, MEASURES, _compute, _cost, kinds=lambda grid: ("rr",), check=_check)
