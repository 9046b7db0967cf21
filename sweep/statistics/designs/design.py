"""Which episodes are compared, and what counts as one observation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_numeric_dtype

from sweep.arrays import Floats, Indices
from sweep.errors import InputError, listing, suggest
from sweep.statistics.designs.where import column_of
from sweep_jit import compiled

DESIGNS = ("auto", "paired", "independent", "episodes")
SUMMARIES = ("mean", "median")
EPISODES_WARNING = (
    "Episodes count as independent, though patients contribute several. This overstates the "
    "evidence."
)
_CONTROL_WORDS = ("control", "controls", "ctrl", "con", "baseline", "healthy", "normal", "0")


class TooFew(InputError):
    """The question is sound, but this cohort is too small for it."""


@dataclass(frozen=True, eq=False)
class Design:
    """A *unit* stands for some episodes. Units of the first level come first.

    In a paired design the two halves hold the same subjects in the same order.
    """

    kind: str
    unit_of: Indices  # for each episode of the store; -1 if it is not used
    subjects: list[str]  # for each unit
    first_count: int
    left_out: list[str]  # subjects
    summary: str = "mean"  # of a unit's episodes in a cell; a covariate is always their mean
    labels: list[str] | None = None  # for pictures, each unit's group where they are not two halves

    @cached_property
    def _members(self) -> tuple[Indices, Indices]:
        order = np.argsort(self.unit_of, kind="stable")[(self.unit_of < 0).sum() :]
        return order, np.searchsorted(self.unit_of[order], np.arange(len(self.subjects)))

    @cached_property
    def _is_in_order(self) -> bool:
        return np.array_equal(self._members[0], np.arange(len(self.unit_of)))

    def members(self) -> list[Indices]:
        """Each unit's episodes."""
        order, starts = self._members
        return np.split(order, starts[1:])

    @property
    def has_two_groups(self) -> bool:
        return self.first_count < len(self.subjects)

    @cached_property
    def is_lopsided(self) -> bool:
        """Whether one group's units typically hold half as many episodes again as the other's."""
        if not self.has_two_groups:
            return False
        first, second = (half.mean() for half in self.halves(np.log(self.episode_counts)))
        return bool(abs(first - second) >= np.log(1.5))

    def sums(self, values: NDArray[Any]) -> Floats:
        """From (..., episode) to (..., unit)."""
        order, starts = self._members
        taken = values if self._is_in_order else values.take(order, axis=-1)
        if len(order) == len(starts):
            return taken.astype(np.float64)
        return np.add.reduceat(taken, starts, axis=-1, dtype=np.float64)

    def means(self, values: Floats) -> Floats:
        """Of the defined values; NaN for a unit with none."""
        rows = np.ascontiguousarray(values, np.float64).reshape(-1, len(self.unit_of))
        return _means(rows, *self._members).reshape(*values.shape[:-1], len(self.subjects))

    def summaries(self, values: Floats) -> Floats:
        """Of the defined values (cell, episode); NaN for a unit with none."""
        if self.summary == "mean":
            return self.means(values)
        medians = np.empty((len(values), len(self.subjects)))
        for unit, members in enumerate(self.members()):
            ordered = np.sort(values[:, members], axis=1)  # NaN sorts last
            count = np.count_nonzero(~np.isnan(ordered), axis=1, keepdims=True)
            middle = np.take_along_axis(ordered, np.hstack([(count - 1) // 2, count // 2]), axis=1)
            medians[:, unit] = middle.mean(axis=1)
        return medians

    @cached_property
    def episode_counts(self) -> Floats:
        return self.sums(np.ones(len(self.unit_of)))

    def in_whole_pairs(self, units: Floats) -> Floats:
        """(..., unit), with NaN where a paired unit's partner has it."""
        if self.kind != "paired":
            return units
        return np.where(np.isnan(np.roll(units, self.first_count, -1)), np.nan, units)

    def halves(self, units: Floats) -> tuple[Floats, Floats]:
        return units[..., : self.first_count], units[..., self.first_count :]


@compiled
def _means(values: Floats, order: Indices, starts: Indices) -> Floats:
    """In one pass; NumPy would take four, which is a quarter of a large store's report."""
    means, stops = np.empty((len(values), len(starts))), np.append(starts[1:], len(order))
    for cell, row in enumerate(values):
        for unit in range(len(starts)):
            total, count = 0.0, 0
            for episode in order[starts[unit] : stops[unit]]:
                value = row[np.uintp(episode)]  # unsigned, so that it is not tested for its sign
                total += 0.0 if np.isnan(value) else value
                count += 0 if np.isnan(value) else 1
            means[cell, unit] = total / count
    return means


def group_episodes(
    table: pd.DataFrame, by: str, levels: Sequence[Any] | None, cut: float | None
) -> tuple[Indices, tuple[str, str]]:
    """For each episode 0 or 1, or -1 for neither; and the two levels' names."""
    column = column_of(table, by)
    if cut is not None:
        if levels is not None or not is_numeric_dtype(column) or not isinstance(cut, int | float):
            raise InputError("cut needs a number, a column of numbers, and no levels.")
        # A mean of intervals that equals the cut but for rounding is not above it.
        edge = cut + 1e-9 * abs(cut)
        names_of_sides = f"{by} > {cut:g}", f"{by} <= {cut:g}"
        return np.select([column > edge, column <= edge], [0, 1], -1), names_of_sides
    labels, present = levels_of(column)
    if levels is None:
        if len(present) != 2:
            raise InputError(
                f"{by} has {len(present)} levels ({listing(present) or 'it is empty'}). Name two "
                "levels, or give a cut."
            )
        levels = present
    names = [] if isinstance(levels, str) else [_label(level) for level in levels]
    if len(set(names)) != 2 or len(names) != 2:
        raise InputError(f"levels must be two different values of {by}: {listing(present)}.")
    for name in names:
        if name not in present:
            raise InputError(f"{by} has no level {name!r}. {suggest(name, present)}")
    return np.select([labels == name for name in names], [0, 1], -1), (names[0], names[1])


def levels_of(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """The column as text, and its values in order, with one named like "control" last."""
    labels = column.map(_label)
    present = sorted(set(labels) - {""})
    return labels, sorted(present, key=lambda label: label.lower() in _CONTROL_WORDS)


def _label(value: Any) -> str:
    return "" if pd.isna(value) else f"{value:.15g}" if isinstance(value, float) else str(value)


def make_design(subjects: pd.Series, group: Indices, kind: str, summary: str = "mean") -> Design:
    """`kind` may also be "subjects": one unit for each subject in each group, for any use."""
    ids = subjects.index if kind == "episodes" else subjects
    members = [list(dict.fromkeys(ids[group == level])) for level in (0, 1)]
    in_both = set(members[0]) & set(members[1])
    in_one = set(members[0]) ^ set(members[1])
    if kind == "auto":
        kind = "paired" if len(in_both) >= len(in_one) else "independent"
    left_out = {"paired": in_one, "independent": in_both}.get(kind, set())
    members = [[name for name in names if name not in left_out] for names in members]
    if kind == "paired":
        members[1] = members[0]
    keys = [(name, level) for level in (0, 1) for name in members[level]]
    position = {key: unit for unit, key in enumerate(keys)}
    unit_of = np.array([position.get(key, -1) for key in zip(ids, group.tolist(), strict=True)])
    return Design(
        kind, unit_of, [name for name, _ in keys], len(members[0]), sorted(left_out), summary
    )


def check_group_sizes(design: Design, levels: tuple[str, str]) -> None:
    sizes = design.first_count, len(design.subjects) - design.first_count
    if design.kind == "paired" and sizes[0] < 3:
        raise TooFew(
            f"too few subjects: {sizes[0]} have both {levels[0]!r} and {levels[1]!r}, and a "
            "paired test needs 3. Check `subject`."
        )
    if min(sizes) < 2:
        apart = f", without the {len(design.left_out)} who are in both" if design.left_out else ""
        raise TooFew(
            f"too few subjects: {sizes[0]} in {levels[0]!r} and {sizes[1]} in {levels[1]!r}"
            f"{apart}. Each needs 2."
        )


def check_choice(name: str, given: Any, choices: Sequence[str]) -> None:
    if given not in choices:
        raise InputError(f"unknown {name} {given!r}. {suggest(given, choices)}")


def check_whole(name: str, given: Any, least: int, most: int) -> None:
    is_whole = isinstance(given, int | np.integer) and not isinstance(given, bool)
    if not is_whole or not least <= given <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {given!r}.")
