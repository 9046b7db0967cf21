"""Vectors of numbers: from a user's array, and their median."""

import numpy as np
from numpy.typing import ArrayLike

from sweep import limits
from sweep.arrays import Floats
from sweep.errors import InputError
from sweep_jit import compiled
from sweep_jit.selection import select


def as_values(x: ArrayLike, most: int = limits.SERIES_LENGTH) -> Floats:
    """A contiguous float64 vector from a list, a vector, or one row or column. May hold NaN."""
    try:
        given = np.ma.filled(x.astype(float), np.nan) if np.ma.isMaskedArray(x) else np.asarray(x)  # type: ignore[union-attr]
        if given.dtype.kind not in "iufO":
            raise TypeError(f"its type is {given.dtype}")
        if given.size > most:
            raise InputError(f"the series has {given.size:,} values; the limit is {most:,}.")
        if given.dtype == np.float32:
            # 0.81 in single precision means 0.81, not 0.810000002.
            given = given.astype(str)
        values = np.asarray(given, np.float64)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"the series must hold real numbers: {error}.") from None
    if values.ndim == 0 or values.size not in values.shape:
        raise InputError(f"the series must be one row or column, not of shape {values.shape}.")
    return np.ascontiguousarray(values.reshape(-1))


def median_by_sorting(values: Floats) -> float:
    """Of finite values. NumPy sorts in vectors, which is faster than its own `median`."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


@compiled
def median(values: Floats) -> float:
    """Of finite values, for compiled code."""
    rest, middle = values.copy(), len(values) // 2
    upper = select(rest, middle)
    if len(values) % 2:
        return float(upper)
    below = rest[0]
    for value in rest[:middle]:
        below = max(below, value)
    return float(below + upper) / 2
