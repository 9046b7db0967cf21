"""How well each cell tells subjects apart, against how much it varies within one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtri

from sweep.arrays import Flags, Floats
from sweep.errors import InputError
from sweep.statistics.designs.design import SUMMARIES, Design, check_choice, levels_of
from sweep.statistics.designs.where import column_of, select_episodes
from sweep.statistics.engine.algebra import dot
from sweep.statistics.family import Names, cell_labels, choose_family
from sweep.statistics.parallel import read_cells
from sweep.store.cube import Cube

COLUMNS = ("n", "icc", "icc_low", "icc_high")
_FEWEST_SUBJECTS = 3


@dataclass(frozen=True, eq=False)
class Repeats:
    """The repeated measurements of the subjects who have two or more."""

    of_episodes: Design | None  # a unit is a repeat; None if each episode is one
    of_repeats: Design  # a unit is a subject

    @np.errstate(divide="ignore", invalid="ignore")
    def intraclass(self, values: Floats) -> Floats:
        """From (cell, episode) to (cell, COLUMNS): the one-way ICC, for unequal counts too."""
        repeats = self.of_episodes.summaries(values) if self.of_episodes else values
        design, undefined = self.of_repeats, np.isnan(repeats)
        # Beside one of the cell's own values, so that the squares lose no digits.
        origin = np.fmax.reduce(repeats, axis=1, keepdims=True)
        centred = np.where(undefined, 0, repeats - origin)
        counts = design.sums(~undefined)
        is_repeated = counts >= 2
        counts, sums, squares = (
            array * is_repeated for array in (counts, design.sums(centred), design.sums(centred**2))
        )
        means = sums / np.maximum(counts, 1)
        subjects, total = is_repeated.sum(axis=1), counts.sum(axis=1)
        grand = sums.sum(axis=1) / total
        between = dot(counts, (means - grand[:, None]) ** 2)[:, 0]
        within = np.maximum((squares - sums * means).sum(axis=1), 0)
        varies = (subjects >= _FEWEST_SUBJECTS) & (between + within > 1e-12 * squares.sum(axis=1))
        df = subjects - 1, total - subjects
        f = np.where(varies, between / df[0] / (within / df[1]), np.nan)
        typical = (total - dot(counts, counts)[:, 0] / total) / df[0]
        ends = f, f / fdtri(*df, 0.975), f / fdtri(*df, 0.025)
        return np.column_stack([subjects, *(1 - typical / (end + typical - 1) for end in ends)])


def find_repeats(
    table: pd.DataFrame, used: Flags, across: str | None = None, summary: str = "mean"
) -> Repeats | None:
    """None if too few subjects have any."""
    subjects, of_episodes = table["subject"].where(used), None
    if across is not None:
        labels = levels_of(column_of(table, across))[0]
        keys = pd.DataFrame({"subject": subjects, "label": labels.where(labels != "")})
        unit_of = keys.groupby(list(keys)).ngroup().fillna(-1).to_numpy(np.intp)
        subjects = subjects[unit_of >= 0].groupby(unit_of[unit_of >= 0]).first()
        of_episodes = Design("subjects", unit_of, subjects.tolist(), len(subjects), [], summary)
    subject_of, names = pd.factorize(subjects.where(subjects.duplicated(keep=False)))
    if len(names) < _FEWEST_SUBJECTS:
        return None
    return Repeats(of_episodes, Design("subjects", subject_of, names.tolist(), len(names), []))


def reliability(
    cube: Cube,
    *,
    across: str | None = None,
    where: str | None = None,
    summary: str = "mean",
    analyses: Names = None,
    measures: Names = None,
    select: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """How alike a subject's episodes are in each cell: the intraclass correlation ICC(1).

    It reads no group label, so it may choose settings before a test.

    Args:
        across: A column, such as the night. A subject's episodes at each of its values are first
            made one value, by `summary`. By default, each episode is a repeat.
        where, summary, analyses, measures, select: As for `compare`.

    Returns:
        A data frame with a row for each cell: `icc`, its 95 % interval from `icc_low` to
        `icc_high`, and the `n` subjects who have two or more defined values.

    >>> results.reliability(analyses="hrv").nlargest(3, "icc")
    """
    check_choice("summary", summary, SUMMARIES)
    parts = choose_family(cube, analyses, measures, select)
    used = select_episodes(cube.table, where).to_numpy()
    if (repeats := find_repeats(cube.table, used, across, summary)) is None:
        what = f"episodes at two values of {across}" if across else "two episodes"
        raise InputError(f"too few subjects have {what}; {_FEWEST_SUBJECTS} are needed.")
    found = read_cells(
        cube, parts, lambda cell_batch: repeats.intraclass(cell_batch.values), shown=True
    )
    columns = pd.DataFrame(found, columns=list(COLUMNS)).astype({"n": int})
    return pd.concat([cell_labels(parts, list(select or ())), columns], axis=1)
