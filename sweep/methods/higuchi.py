"""Higuchi's fractal dimension (Higuchi 1988, Physica D 31:277)."""

from typing import TYPE_CHECKING

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from sweep.methods.base import Measure
from sweep.methods.one_series import analyse
from sweep.methods.scaling import Floats, scaling_method
from sweep.study.keys import Values

if TYPE_CHECKING:
    import xarray as xr


def higuchi(
    x: ArrayLike, *, band: Values, unit: str | None = None, backend: str = "auto"
) -> "xr.Dataset":
    """The fractal dimension of one series; a list of bands becomes an axis.

    A band is a range of steps such as "1-10", or "hf", "lf" or "vlf", whose ranges follow the
    heart rate. Every whole step in the band is used.
    """
    return analyse(METHOD, x, unit, backend, band=band)


@njit(nogil=True, cache=True, error_model="numpy")
def curve_lengths(values: Floats, scales: NDArray[np.int64]) -> Floats:
    """L(k): the mean normalised length of the k curves that take every k-th value."""
    result = np.full(len(scales), np.nan)
    for index, step in enumerate(scales):
        if len(values) < 2 * step:
            break
        # The first `extra` curves have one segment more than the others.
        segments, extra = divmod(len(values) - step, step)
        sums = np.zeros(step)
        for start in range(0, len(values) - step, step):
            later = values[start + step : start + 2 * step]
            earlier = values[start:]
            for curve in range(len(later)):
                sums[curve] += abs(later[curve] - earlier[curve])
        mean_segment = (sums[:extra].sum() / (segments + 1) + sums[extra:].sum() / segments) / step
        result[index] = mean_segment * (len(values) - 1) / (step * step)
    return result


METHOD = scaling_method(
    "higuchi", Measure("fractal_dimension", "Higuchi's fractal dimension"), -1, 1, curve_lengths
)
