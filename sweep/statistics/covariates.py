"""Covariates: columns of the cohort or measures, and the algebra that removes them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from pandas.api.types import is_numeric_dtype

from sweep.errors import InputError
from sweep.statistics.family import choose_family, read_slabs
from sweep.statistics.where import column_of
from sweep.store.cube import Cube

Floats = NDArray[np.float64]

# What is left of a vector counts as nothing below this share of its length.
_NEGLIGIBLE = 1e-9


def read_covariates(cube: Cube, names: Sequence[str], surrogate: int = 0) -> Floats:
    """(preparation, covariate, episode). A measure is taken from each cell's own preparation."""
    shape = (cube.preparation.grid.size, cube.episode_count)
    columns = [np.broadcast_to(v, shape) for name in names for v in _read(cube, name, surrogate)]
    return np.stack(columns, axis=1) if columns else np.empty((shape[0], 0, shape[1]))


def _read(cube: Cube, name: str, surrogate: int) -> list[Floats]:
    if name.partition(".")[0] in cube and "." in name:
        (part,) = choose_family(cube, None, name, None)
        if axes := cube.analyses[part.analysis].grid.axes:
            raise InputError(
                f"{name} varies with {', '.join(axes)}, so it is no single covariate. Add an "
                "analysis table with single values."
            )
        values = np.full((cube.preparation.grid.size, cube.episode_count), np.nan)
        for slab in read_slabs(cube, [part], surrogate):
            values[slab.preparation] = slab.values
        return [values]
    if "." in name:
        cube.analysis(name.partition(".")[0])
    column = column_of(cube.table, name)
    if is_numeric_dtype(column):
        return [column.to_numpy(np.float64)]
    levels = sorted(set(column) - {""})
    if not 2 <= len(levels) <= 12:
        raise InputError(
            f"{name} holds {len(levels)} different texts; a covariate may hold 2 to 12."
        )
    return [np.where(column == "", np.nan, column == level) for level in levels[1:]]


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


def orthonormal_basis(
    defined: NDArray[np.bool_], covariates: Floats, intercept: bool
) -> list[Floats]:
    """For each cell, a basis of its covariates (cell, covariate, unit) on its defined units.

    A covariate that adds nothing in a cell has a row of zeros there.
    """
    basis = [normalised(defined.astype(np.float64))] if intercept else []
    for index in range(covariates.shape[1]):
        basis.append(normalised(residual(np.where(defined, covariates[:, index], 0), basis)))
    return basis


def rank_of(basis: Sequence[Floats]) -> Floats | int:
    return np.sum([direction.any(axis=-1) for direction in basis], axis=0)
