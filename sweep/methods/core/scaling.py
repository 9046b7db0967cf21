"""What DFA and Higuchi's method share: ranges of scales, and the line through a scaling graph."""

import re
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from sweep.arrays import Floats, Whole
from sweep.backends.protocol import Backend
from sweep.methods.core.base import Measure, Method, Reason, ResultBlock
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import TIE, Kind
from sweep.settings.grid import Grid
from sweep.settings.keys import Key
from sweep_jit import compiled

# From a batch's values and bounds, and ascending scales, to its scaling graphs (series, scale).
# They are NaN where a series is too short.
Graph = Callable[[Floats, Whole, Whole], Floats]

ADAPTIVE_BANDS = ("hf", "lf", "vlf")
LANES = 8  # series whose graphs are computed together
_LARGEST_SCALE = 100_000
_TYPICAL_MS = 800.0
_TOO_SHORT, _NO_VARIATION, _TOO_FEW_SCALES = map(
    int, (Reason.TOO_SHORT, Reason.NO_VARIATION, Reason.TOO_FEW_SCALES)
)


def band_limits(band: str, mean_intervals: Floats) -> Whole:
    """(series, 2): the first and last scale. Adaptive bands follow Baumert et al. 2007."""
    if band not in ADAPTIVE_BANDS:
        return np.tile(np.array(band.split("-"), np.int64), (len(mean_intervals), 1))
    periods = 1 / np.outer(mean_intervals / 1000, [0.15, 0.04])  # in beats
    edges = np.tile([3, 0, 0, 64], (len(mean_intervals), 1))
    edges[:, 1:3] = np.floor(periods * (1 + TIE) + 0.5).clip(3, 64)
    position = ADAPTIVE_BANDS.index(band)
    return edges[:, position : position + 2]


def scales_of(band: str, values: Floats) -> range:
    first, last = band_limits(band, values.mean(keepdims=True))[0].tolist()
    return range(first, last + 1)


def scaling_method(
    name: str, slope: Measure, sign: int, graph: Graph, *, least_scale: int, least_boxes: int
) -> Method:
    """A method whose measure is `sign` × the slope of log10 graph against log10 scale.

    The series must be `least_boxes` times as long as a band's largest scale.
    """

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

    def compute(batch: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
        is_empty = batch.lengths == 0
        means = np.where(is_empty, _TYPICAL_MS, batch.means)
        limits = np.stack([band_limits(band, means) for band in grid["band"]], axis=1)
        widest = zip(limits[..., 0].min(axis=0), limits[..., 1].max(axis=0), strict=True)
        scales = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in widest]))
        heights = graph(batch.values, batch.bounds, scales)
        heights[least_boxes * scales > batch.lengths[:, None]] = np.nan
        slopes, residuals, reasons = fit_lines(scales, heights, np.searchsorted(scales, limits))
        reasons[is_empty] = Reason.TOO_SHORT
        return ResultBlock({slope.name: sign * slopes, "residual": residuals}, reasons)

    def cost(length: int, grid: Grid) -> float:
        typical = np.array([_TYPICAL_MS])
        scales = set().union(*(scales_of(band, typical) for band in grid["band"]))
        return 2e-6 * grid.size + 2e-9 * length * len(scales)

    def kinds(grid: Grid) -> tuple[Kind, ...]:
        return ("rr",) if set(grid["band"]) & set(ADAPTIVE_BANDS) else ("rr", "series")

    band_type: Any = Annotated[str, AfterValidator(check_band)]
    measures = (slope, Measure("residual", "mean squared residual of the line in log10"))
    return Method(
        name, (Key("band", band_type, "range of scales"),), measures, compute, cost, kinds
    )


@compiled
def side_by_side(values: Floats, bounds: Whole, padding: float) -> tuple[Floats, Floats]:
    """The lengths of up to `LANES` series, and their values as (position, lane)."""
    lengths = np.zeros(LANES)
    for lane in range(len(bounds) - 1):
        lengths[lane] = bounds[lane + 1] - bounds[lane]
    interleaved = np.full((int(lengths.max()), LANES), padding)
    for lane in range(len(bounds) - 1):
        for at, value in enumerate(values[bounds[lane] : bounds[lane + 1]]):
            interleaved[at, lane] = value
    return lengths, interleaved


@compiled
def fit_lines(
    scales: Whole, heights: Floats, parts: Whole
) -> tuple[Floats, Floats, NDArray[np.uint8]]:
    """The slopes, mean squared residuals and `Reason`s of parts of the graphs, as (series, part).

    `parts` (series, part, 2) holds the positions of their first and last scale.
    """
    slopes, residuals = np.full(parts.shape[:2], np.nan), np.full(parts.shape[:2], np.nan)
    reasons = np.zeros(parts.shape[:2], np.uint8)
    x, y = np.empty(len(scales)), np.empty(len(scales))
    for i, scale in enumerate(scales):
        x[i] = np.log10(scale)
    for row, part in np.ndindex(*slopes.shape):
        start, stop = parts[row, part, 0], parts[row, part, 1] + 1
        mean_x = mean_y = products = squares = misses = 0.0
        for i in range(start, stop):
            y[i] = np.log10(heights[row, i])
            mean_x, mean_y = mean_x + x[i] / (stop - start), mean_y + y[i] / (stop - start)
        if stop - start < 3:
            reasons[row, part] = _TOO_FEW_SCALES
        elif not np.isfinite(mean_y):
            reasons[row, part] = _TOO_SHORT if np.isnan(mean_y) else _NO_VARIATION
        else:
            for i in range(start, stop):
                products += (x[i] - mean_x) * (y[i] - mean_y)
                squares += (x[i] - mean_x) ** 2
            for i in range(start, stop):
                misses += (y[i] - mean_y - products / squares * (x[i] - mean_x)) ** 2
            slopes[row, part], residuals[row, part] = products / squares, misses / (stop - start)
    return slopes, residuals, reasons
