"""How measures relate to each other, and to an axis."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sweep.errors import InputError, suggest
from sweep.statistics.design_test import single_group
from sweep.statistics.designs.design import Design, check_choice
from sweep.statistics.designs.where import select_episodes
from sweep.statistics.family import Part, choose_family
from sweep.statistics.parallel import read_cells
from sweep.store.cube import Cube

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS = 100_000


def correlate_measures(
    cube: Cube,
    measures: Sequence[str],
    *,
    method: str = "pearson",
    where: str | None = None,
    design: str = "subjects",
    select: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The correlation of each pair of measures, with Holm's correction over all rows.

    An axis that both have is matched value by value, as the bands of "dfa.alpha" and
    "higuchi.fractal_dimension"; other axes are crossed.

    Args:
        measures: Two or more names.
        method: "pearson" or "spearman".
        where, select: As for `compare`.
        design: "subjects" (one mean each) or "episodes".

    Returns:
        A data frame with a row for each pair at each setting.

    >>> results.correlate_measures(["hrv.rmssd", "plvar"], select={"filter": "adaptive"})
    """
    import xarray as xr

    from sweep.statistics.engine.observed import fit
    from sweep.statistics.engine.ranks import ranks_of
    from sweep.statistics.engine.step_down import holm

    check_choice("method", method, ("pearson", "spearman"))
    units = single_group(cube, select_episodes(cube.table, where), design, 4)
    arrays = _unit_means(cube, choose_family(cube, None, measures, select), units)
    if len(arrays) < 2:
        raise InputError("name at least two measures.")
    frames = []
    for names in combinations(arrays, 2):
        pair = xr.align(*(arrays[name] for name in names), join="inner")
        _check_size(prod({**pair[0].sizes, **pair[1].sizes, "unit": 1}.values()))
        pair = tuple(array.transpose(..., "unit") for array in xr.broadcast(*pair))
        y, x = (array.values.reshape(-1, len(units.subjects)) for array in pair)
        y, x = np.where(np.isnan(x), np.nan, y), np.where(np.isnan(y), np.nan, x)
        y, x = (ranks_of(y), ranks_of(x)) if method == "spearman" else (y, x)
        linear = fit(y, x, np.empty((len(y), 0, 1)), intercept=True)
        columns = {"n": np.isfinite(y).sum(axis=1), "r": linear.r, "p": linear.p}
        frames.append(_labels(pair[0]).assign(measure_a=names[0], measure_b=names[1], **columns))
    frame = pd.concat(frames, ignore_index=True)
    first, last = ["measure_a", "measure_b"], ["n", "r", "p"]
    frame = frame[[*first, *(c for c in frame if c not in first + last), *last]]
    return frame.assign(p_holm=holm(frame["p"].to_numpy()))


def anova(
    cube: Cube,
    measure: str,
    axis: str,
    *,
    where: str | None = None,
    design: str = "subjects",
    select: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Whether a measure's mean differs along an axis, at each setting of the other axes.

    `statistic` and `p` are the one-way ANOVA's, which takes the axis's values for independent
    samples. They are not: `p_repeated` is the repeated-measures ANOVA's, after Greenhouse and
    Geisser, and `p_holm` corrects that over all rows. Subjects with a gap are left out.

    Args:
        measure, axis: A measure's name, and one of its keys that has several values.
        where, select: As for `compare`.
        design: "subjects" (one mean each) or "episodes".

    Returns:
        A data frame with a row for each setting of the other axes.

    >>> results.anova("fwshannon", "threshold", where="group == 'event'")
    """
    from sweep.statistics.engine.step_down import holm

    units = single_group(cube, select_episodes(cube.table, where), design, 3)
    frames = []
    for name, array in _unit_means(cube, choose_family(cube, None, measure, select), units).items():
        if axis not in array.dims or array.sizes[axis] < 2:
            axes = [d for d in array.dims[:-1] if array.sizes[d] > 1]
            raise InputError(f"{name} has no axis {axis!r} with two values. {suggest(axis, axes)}")
        array = array.transpose(..., axis, "unit")
        _check_size(array.size // array.shape[-1] // array.shape[-2])
        rows = [_analyse_variance(table) for table in array.values.reshape(-1, *array.shape[-2:])]
        labels = _labels(array.isel({axis: 0}, drop=True))
        labels.insert(0, "measure", name)
        frames.append(
            labels.join(pd.DataFrame(rows, columns=["n", "statistic", "p", "p_repeated"]))
        )
    frame = pd.concat(frames, ignore_index=True)
    return frame.assign(p_holm=holm(frame["p_repeated"].to_numpy()))


def _analyse_variance(table: Any) -> tuple[int, float, float, float]:
    from scipy import stats

    table = table[:, ~np.isnan(table).any(axis=0)]
    count = table.shape[1]
    if count < 3 or not np.ptp(table, axis=1).any():
        return count, np.nan, np.nan, np.nan
    one_way = stats.f_oneway(*table)
    within = table - table.mean(axis=0)
    covariance = np.cov(within)
    if np.trace(covariance) <= 1e-20 * table.var():
        return count, one_way.statistic, one_way.pvalue, np.nan
    statistic = count * (within.mean(axis=1) ** 2).sum() / np.trace(covariance)
    df = np.trace(covariance) ** 2 / (covariance**2).sum()  # (levels − 1) × epsilon
    return count, one_way.statistic, one_way.pvalue, stats.f.sf(statistic, df, df * (count - 1))


def _unit_means(cube: Cube, parts: list[Part], units: Design) -> dict[str, "xr.DataArray"]:
    import xarray as xr

    arrays = {}
    for part in parts:
        means = read_cells(cube, [part], lambda cell_batch: units.means(cell_batch.values))
        for measure, values in zip(part.measures, means.reshape(*part.shape, -1), strict=True):
            arrays[f"{part.analysis}.{measure}"] = xr.DataArray(
                values, part.axes, [*part.axes, "unit"]
            )
    return arrays


def _labels(array: "xr.DataArray") -> pd.DataFrame:
    axes = [str(axis) for axis in array.dims[:-1]]
    if not axes:
        return pd.DataFrame(index=[0])
    return pd.MultiIndex.from_product([array[a].values for a in axes], names=axes).to_frame(
        index=False
    )


def _check_size(rows: int) -> None:
    if rows > _MOST_ROWS:
        raise InputError(
            f"that gives {rows:,} rows; the limit is {_MOST_ROWS:,}. Narrow it with select."
        )
