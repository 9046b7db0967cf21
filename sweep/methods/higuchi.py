"""Higuchi's fractal dimension (Higuchi 1988, Physica D 31:277)."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Floats, Whole
from sweep.methods.core.base import Measure
from sweep.methods.core.one_series import analyse
from sweep.methods.core.scaling import scaling_method
from sweep.settings.keys import Values
from sweep_jit import compiled

if TYPE_CHECKING:
    import xarray as xr

_STRIDE = 32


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
    for row in range(len(graphs)):
        _put_curve_lengths(values[bounds[row] : bounds[row + 1]], scales, graphs[row])
    return graphs


@compiled
def _put_curve_lengths(values: Floats, scales: Whole, graph: Floats) -> None:
    count, sums = len(values), np.empty(_STRIDE + scales[-1])
    for index, step in enumerate(scales):
        if count < 2 * step:
            break
        # A stride of whole steps keeps each curve in its own sums, and the loop in vectors.
        stride = step * -(-_STRIDE // step)
        for at in range(stride):
            sums[at] = 0
        for start in range(0, count - step, stride):
            # Unsigned indices are not tested for being negative.
            earlier, later = np.uintp(start), np.uintp(start + step)
            for lane in range(np.uintp(min(stride, count - step - start))):
                sums[lane] += abs(values[later + lane] - values[earlier + lane])
        # The first `extra` curves have one segment more than the others.
        segments, extra = divmod(count - step, step)
        longer = shorter = 0.0
        for start in range(0, stride, step):
            for at in range(np.uintp(start), np.uintp(start + extra)):
                longer += sums[at]
            for at in range(np.uintp(start + extra), np.uintp(start + step)):
                shorter += sums[at]
        mean_segment = (longer / (segments + 1) + shorter / segments) / step
        graph[index] = mean_segment * (count - 1) / (step * step)


METHOD = scaling_method(
    "higuchi",
    Measure("fractal_dimension", "Higuchi's fractal dimension"),
    -1,
    curve_lengths,
    least_scale=1,
    least_boxes=2,
)
