"""The relabellings that all cells share: (relabelling, unit), the observed one first.

All of them are listed where that is no more than were asked for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, islice, permutations, product
from math import comb, factorial, prod

import numpy as np

from sweep.arrays import Floats, Indices


@dataclass(frozen=True)
class Draw:
    """Which relabellings are wanted."""

    count: int  # besides the observed one
    seed: int
    one_sided: bool = False
    subjects: tuple[str, ...] = ()  # where questions share signs: all who get one

    @property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


def sign_flips(subjects: Sequence[str], draw: Draw) -> tuple[Floats, bool]:
    if not draw.subjects:
        return _signs(len(subjects), draw)
    signs, exact = _signs(len(draw.subjects), draw)
    place = {subject: index for index, subject in enumerate(draw.subjects)}
    return signs.take([place[subject] for subject in subjects], axis=1), exact


def _signs(units: int, draw: Draw) -> tuple[Floats, bool]:
    # Flipping every sign changes no two-sided statistic, so half of all flips suffice.
    free = units - (not draw.one_sided)
    if 2**free <= draw.count + 1:
        return np.array(list(islice(product((1.0, -1.0), repeat=units), 2**free))), True
    return np.vstack([np.ones(units), draw.random.choice([1.0, -1.0], (draw.count, units))]), False


def picks(firsts: Indices, ends: Indices, draw: Draw) -> tuple[Indices, bool]:
    """For each unit a number from its `firsts` up to its `ends`; the observed one is 0."""
    if not firsts.any() and prod(ends.tolist()) <= draw.count + 1:
        return np.array(list(product(*map(range, ends)))), True
    return np.vstack([0 * ends, draw.random.integers(firsts, ends, (draw.count, len(ends)))]), False


def splits(units: int, first: int, draw: Draw) -> tuple[Floats, bool]:
    """1 for the units that get the first level."""
    if comb(units, first) <= draw.count + 1:
        labels = np.zeros((comb(units, first), units))
        np.put_along_axis(labels, np.array(list(combinations(range(units), first))), 1, axis=1)
        return labels, True
    return (orders(units, draw)[0] < first).astype(np.float64), False


def orders(units: int, draw: Draw) -> tuple[Indices, bool]:
    if units < 12 and factorial(units) <= draw.count + 1:
        return np.array(list(permutations(range(units)))), True
    listed = np.tile(np.arange(units), (draw.count + 1, 1))
    listed[1:] = draw.random.permuted(listed[1:], axis=1)
    return listed, False
