"""Detrended fluctuation analysis (Peng et al. 1995, Chaos 5:82)."""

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

# As in PhysioNet's `dfa`. F(n) of fewer boxes scatters too much to fit a line to.
LEAST_BOXES = 4


def dfa(
    x: ArrayLike, *, band: Values, unit: str | None = None, backend: str = "auto"
) -> "xr.Dataset":
    """The DFA exponent of one series; a list of bands becomes an axis.

    A band is a range of box sizes such as "4-16", or "hf", "lf" or "vlf", whose ranges follow the
    heart rate. Boxes do not overlap, and every whole size in the band is used. The series
    must hold four boxes of the largest size.

    Args:
        x, unit, backend: As for `rqa`.

    Returns:
        The exponent `alpha`, and the `residual` of its line.

    >>> sweep.dfa(x, band=["4-16", "lf"]).alpha
    """
    return analyse(METHOD, x, unit, backend, band=band)


@compiled
def fluctuations(values: Floats, bounds: Whole, scales: Whole) -> Floats:
    """F(n): the root mean square of the profile about a straight line in each box of n."""
    graphs = np.full((len(bounds) - 1, len(scales)), np.nan)
    for row in range(len(graphs)):
        _put_fluctuations(values[bounds[row] : bounds[row + 1]], scales, graphs[row])
    return graphs


@compiled
def _put_fluctuations(values: Floats, scales: Whole, graph: Floats) -> None:
    for index, size in enumerate(scales):
        boxes = len(values) // size
        squares = 0.0
        middle, spread = (size - 1) / 2, size * (size * size - 1.0) / 12
        for box in range(boxes):
            start = np.uintp(box * size + 1)  # unsigned indices are not tested for being negative
            # The fit removes any line, so each box gets a profile of its own that starts flat at
            # 0. That keeps the sums small, and a straight profile exactly 0.
            first_step = values[start]
            height = total = total_of_totals = square = 0.0
            for at in range(start, start + np.uintp(size - 1)):
                height += values[at] - first_step
                total += height
                total_of_totals += total
                square += height * height
            moment = (size - middle) * total - total_of_totals  # Σ height × (position − middle)
            squares += max(square - total * total / size - moment * moment / spread, 0.0)
        if boxes:
            graph[index] = np.sqrt(squares / (boxes * size))


METHOD = scaling_method(
    "dfa",
    Measure("alpha", "DFA scaling exponent"),
    1,
    fluctuations,
    least_scale=3,
    least_boxes=LEAST_BOXES,
)
