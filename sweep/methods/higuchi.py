"""Higuchi's fractal dimension (Higuchi 1988, Physica D 31:277)."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Floats, Whole
from sweep.methods.core.base import Measure
from sweep.methods.core.one_series import analyse
from sweep.methods.core.scaling import LANES, scaling_method, side_by_side
from sweep.settings.keys import Values
from sweep_jit import compiled
from sweep_jit.simd import add, gap, load, maximum, repeat, select_less, store

if TYPE_CHECKING:
    import xarray as xr


def higuchi(
    x: ArrayLike, *, band: Values, unit: str | None = None, backend: str = "auto"
) -> "xr.Dataset":
    """The fractal dimension of one series; a list of bands becomes an axis.

    A band is a range of steps such as "1-10", or "hf", "lf" or "vlf", whose ranges follow the
    heart rate. Every whole step in the band is used.

    Args:
        x, unit, backend: As for `rqa`.

    Returns:
        The `fractal_dimension`, and the `residual` of its line.

    >>> sweep.higuchi(x, band="1-10").fractal_dimension
    """
    return analyse(METHOD, x, unit, backend, band=band)


@compiled
def curve_lengths(values: Floats, bounds: Whole, scales: Whole) -> Floats:
    """L(k): the mean normalised length of the k curves that take every k-th value."""
    graphs = np.full((len(bounds) - 1, len(scales)), np.nan)
    for first in range(0, len(graphs), LANES):
        lengths, interleaved = side_by_side(values, bounds[first : first + LANES + 1], np.nan)
        extra, longer, shorter = np.empty((3, LANES))
        for index, step in enumerate(scales):
            # The first `extra` curves have one segment more than the others.
            for lane in range(LANES):
                extra[lane] = lengths[lane] - step * np.floor(lengths[lane] / step)
            _sum_curves(interleaved, step, extra, longer, shorter)
            for lane in range(min(LANES, len(graphs) - first)):
                segments = (lengths[lane] - extra[lane]) / step - 1
                if segments >= 1:
                    mean_segment = (longer[lane] / (segments + 1) + shorter[lane] / segments) / step
                    graphs[first + lane, index] = mean_segment * (lengths[lane] - 1) / (step * step)
    return graphs


@compiled
def _sum_curves(
    interleaved: Floats, step: int, extra: Floats, longer: Floats, shorter: Floats
) -> None:
    """For each lane, the lengths of the first `extra` curves, and those of the others."""
    zero = of_longer = of_shorter = repeat(extra, 0, LANES)
    for start in range(min(step, len(interleaved))):
        length, here = zero, load(interleaved, start * LANES, LANES)
        at = start + step
        while at < len(interleaved):
            last, here = here, load(interleaved, at * LANES, LANES)
            # Past a series' end the gap is NaN, which `maximum` turns into 0.
            length = add(length, maximum(gap(here, last), zero))
            at += step
        curve, first_shorter = repeat(extra, start, LANES), load(extra, 0, LANES)
        of_longer = add(of_longer, select_less(curve, first_shorter, length, zero))
        of_shorter = add(of_shorter, select_less(curve, first_shorter, zero, length))
    store(longer, 0, of_longer)
    store(shorter, 0, of_shorter)


METHOD = scaling_method(
    "higuchi",
    Measure("fractal_dimension", "Higuchi's fractal dimension"),
    -1,
    curve_lengths,
    least_scale=1,
    least_boxes=2,
)
