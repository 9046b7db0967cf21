"""The relabellings that all cells share: (relabelling, unit), the observed one first.

All of them are listed where that is no more than were asked for.
"""

from itertools import combinations, permutations, product
from math import comb, factorial

import numpy as np
from numpy.typing import NDArray


def sign_flips(
    units: int, wanted: int, random: np.random.Generator
) -> tuple[NDArray[np.float64], bool]:
    # Flipping every sign changes no two-sided statistic, so half of all flips suffice.
    if 2 ** (units - 1) <= wanted + 1:
        return np.array([(1.0, *rest) for rest in product((1.0, -1.0), repeat=units - 1)]), True
    return np.vstack([np.ones(units), random.choice([1.0, -1.0], (wanted, units))]), False


def splits(
    units: int, first: int, wanted: int, random: np.random.Generator
) -> tuple[NDArray[np.float64], bool]:
    """1 for the units that get the first level."""
    if comb(units, first) <= wanted + 1:
        labels = np.zeros((comb(units, first), units))
        np.put_along_axis(labels, np.array(list(combinations(range(units), first))), 1, axis=1)
        return labels, True
    return (orders(units, wanted, random)[0] < first).astype(np.float64), False


def orders(units: int, wanted: int, random: np.random.Generator) -> tuple[NDArray[np.intp], bool]:
    if units < 12 and factorial(units) <= wanted + 1:
        return np.array(list(permutations(range(units)))), True
    listed = np.tile(np.arange(units), (wanted + 1, 1))
    listed[1:] = random.permuted(listed[1:], axis=1)
    return listed, False
