"""Least squares for many cells at once, each on its own defined units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Flags, Floats, Indices

# What is left of a vector counts as nothing below this share of its length.
_NEGLIGIBLE = 1e-9


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)[..., None]


def residual(vector: Floats, basis: Sequence[Floats]) -> Floats:
    """What the orthonormal basis leaves of each row; exactly 0 if that is only rounding."""
    left = vector
    for direction in basis:
        left = left - dot(left, direction) * direction
    return left * (dot(left, left) > _NEGLIGIBLE**2 * dot(vector, vector)) if basis else left


def normalised(vector: Floats) -> Floats:
    length = np.sqrt(dot(vector, vector))
    return vector / np.where(length > 0, length, 1)


def orthonormal_basis(defined: Flags, covariates: Floats, intercept: bool) -> list[Floats]:
    """For each cell, a basis of its covariates (cell, covariate, unit) on its defined units.

    A covariate that adds nothing in a cell has a row of zeros there.
    """
    basis = [normalised(defined.astype(np.float64))] if intercept else []
    for index in range(covariates.shape[1]):
        basis.append(normalised(residual(np.where(defined, covariates[:, index], 0), basis)))
    return basis


def rank_of(basis: Sequence[Floats]) -> Floats | int:
    return np.sum([direction.any(axis=-1) for direction in basis], axis=0)


def distinct_rows(*arrays: NDArray[Any]) -> tuple[Indices, Indices]:
    """Of arrays side by side: each distinct row's first place, and each row's number among them."""
    numbers: dict[bytes, int] = {}
    rows = (b"".join(part.tobytes() for part in parts) for parts in zip(*arrays, strict=True))
    which = np.array([numbers.setdefault(row, len(numbers)) for row in rows], np.intp)
    return np.unique(which, return_index=True)[1], which
