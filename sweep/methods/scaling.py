"""What DFA and Higuchi's method share: ranges of scales, and the line through a scaling graph."""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from sweep.backends.protocol import Backend
from sweep.methods.base import Cells, Measure, Method, Reason
from sweep.methods.series import TIE, Series
from sweep.recordings.model import Kind
from sweep.study.grid import Grid
from sweep.study.keys import Key

Floats = NDArray[np.float64]
# The scaling graph of a series at ascending scales; NaN where the series is too short.
Graph = Callable[[Floats, NDArray[np.int64]], Floats]

ADAPTIVE_BANDS = ("hf", "lf", "vlf")
_LARGEST_SCALE = 100_000


def scales_of(band: str, values: Floats) -> range:
    """The scales of a band. Adaptive ones follow the mean interval (Baumert et al. 2007)."""
    if band not in ADAPTIVE_BANDS:
        first, last = map(int, band.split("-"))
        return range(first, last + 1)
    mean_seconds = float(values.mean()) / 1000
    inner = (int(1 / (hertz * mean_seconds) * (1 + TIE) + 0.5) for hertz in (0.15, 0.04))
    edges = (3, *(min(max(scale, 3), 64) for scale in inner), 64)
    position = ADAPTIVE_BANDS.index(band)
    return range(edges[position], edges[position + 1] + 1)


def scaling_method(name: str, slope: Measure, sign: int, least_scale: int, graph: Graph) -> Method:
    """A method whose measure is `sign` × the slope of log10 graph against log10 scale."""

    def check_band(band: str) -> str:
        if band in ADAPTIVE_BANDS:
            return band
        ends = re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9})", band)
        if not ends or not least_scale <= int(ends[1]) <= int(ends[2]) <= _LARGEST_SCALE:
            raise ValueError(
                "it must be 'hf', 'lf', 'vlf' or a range such as '4-16', within "
                f"{least_scale}-{_LARGEST_SCALE}"
            )
        return band

    def compute(series: Sequence[Series], grid: Grid, backend: Backend) -> Cells:
        cells = method.empty_cells(series, grid)
        for index, one in enumerate(series):
            if not len(one):
                continue
            bands = [scales_of(band, one.values) for band in grid["band"]]
            scales = np.array(sorted(set().union(*bands)))
            heights = graph(one.points.astype(np.float64), scales) * one.step
            for position, band in enumerate(bands):
                start = int(scales.searchsorted(band.start))
                part = slice(start, start + len(band))
                line, reason = _fit_line(scales[part], heights[part])
                values = {slope.name: sign * line[0], "residual": line[1]}
                cells.put((index, position), values, reason)
        return cells

    def cost(length: int, grid: Grid) -> float:
        typical = np.array([800.0])
        scales = set().union(*(scales_of(band, typical) for band in grid["band"]))
        return 1e-4 + 3e-5 * grid.size + 3e-9 * length * len(scales)

    def kinds(grid: Grid) -> tuple[Kind, ...]:
        return ("rr",) if set(grid["band"]) & set(ADAPTIVE_BANDS) else ("rr", "series")

    band_type: Any = Annotated[str, AfterValidator(check_band)]
    measures = (slope, Measure("residual", "mean squared residual of the line in log10"))
    method = Method(
        name, (Key("band", band_type, "range of scales"),), measures, compute, cost, kinds
    )
    return method


def _fit_line(scales: NDArray[np.int64], heights: Floats) -> tuple[tuple[float, float], Reason]:
    """The slope and the mean squared residual."""
    if len(scales) < 3:
        return (np.nan, np.nan), Reason.TOO_FEW_SCALES
    lowest = heights.min()
    if not lowest > 0:
        return (np.nan, np.nan), Reason.NO_VARIATION if lowest == 0 else Reason.TOO_SHORT
    x, y = np.log10(scales), np.log10(heights)
    x -= x.sum() / len(x)
    y -= y.sum() / len(y)
    slope = x @ y / (x @ x)
    residuals = y - slope * x
    return (slope, residuals @ residuals / len(x)), Reason.DEFINED
