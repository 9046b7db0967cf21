"""Detrended fluctuation analysis (Peng et al. 1995, Chaos 5:82)."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Floats, Whole
from sweep.methods.core.base import Measure
from sweep.methods.core.one_series import analyse
from sweep.methods.core.scaling import LANES, scaling_method, side_by_side
from sweep.settings.keys import Values
from sweep_jit import compiled
from sweep_jit.simd import add, load, maximum, repeat, select_less, store, subtract, times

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
    for first in range(0, len(graphs), LANES):
        lengths, interleaved = side_by_side(values, bounds[first : first + LANES + 1], 0.0)
        squares = np.empty(LANES)
        for index, size in enumerate(scales):
            store(squares, 0, _squared_residuals(interleaved, lengths, size))
            for row in range(first, min(first + LANES, len(graphs))):
                boxes = (bounds[row + 1] - bounds[row]) // size
                if boxes:
                    graphs[row, index] = np.sqrt(squares[row - first] / (boxes * size))
    return graphs


@compiled
def _squared_residuals(interleaved: Floats, lengths: Floats, size: int) -> Any:
    """Their sum over all whole boxes. Each lane is a series, as each sum must wait for the last."""
    zero = squares = repeat(lengths, 0, LANES)
    middle, spread = (size - 1) / 2, size * (size * size - 1.0) / 12
    for start in range(0, len(interleaved) - size + 1, size):
        # The fit removes any line, so each box gets a profile of its own that starts flat at 0.
        # That keeps the sums small, and a straight profile exactly 0.
        first_step = load(interleaved, (start + 1) * LANES, LANES)
        height = total = total_of_totals = square = zero
        for at in range(start + 1, start + size):
            height = add(height, subtract(load(interleaved, at * LANES, LANES), first_step))
            total = add(total, height)
            total_of_totals = add(total_of_totals, total)
            square = add(square, times(height, height))
        # Σ height × (position − middle)
        moment = subtract(times(repeat(lengths, size - middle, LANES), total), total_of_totals)
        square = subtract(square, times(times(total, total), repeat(lengths, 1 / size, LANES)))
        square = subtract(square, times(times(moment, moment), repeat(lengths, 1 / spread, LANES)))
        last = repeat(lengths, start + size - 1, LANES)
        squares = add(
            squares, select_less(last, load(lengths, 0, LANES), maximum(square, zero), zero)
        )
    return squares


METHOD = scaling_method(
    "dfa",
    Measure("alpha", "DFA scaling exponent"),
    1,
    fluctuations,
    least_scale=3,
    least_boxes=LEAST_BOXES,
)
