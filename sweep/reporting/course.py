"""A cell through time: one line for each subject in each group, and the groups' means."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype

from sweep.arrays import Flags, Floats, Indices
from sweep.statistics.designs.design import Design, levels_of
from sweep.statistics.findings import Findings
from sweep.store.cube import Cube

_MOST_BINS = 26
_LONG_SECONDS = 6 * 3600  # shorter recordings follow a protocol more than the day
_BIN_SECONDS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200, 86400)


@dataclass(frozen=True, eq=False)
class Groups:
    """The first name gets the first colour, in the report and in notebooks alike."""

    names: list[str]
    of_episode: Indices  # -1 for one that is not used

    @classmethod
    def of_column(cls, column: pd.Series) -> "Groups":
        labels, names = levels_of(column)
        return cls(names, pd.Index(names).get_indexer(labels))

    @classmethod
    def of_test(cls, found: Findings) -> "Groups":
        design = found.design
        if design.labels:
            units = cls.of_column(pd.Series(design.labels))
        else:
            names = list(found.settings.get("levels") or ["subjects"])
            units = cls(names, 1 * (np.arange(len(design.subjects)) >= design.first_count))
        return cls(units.names, np.append(units.of_episode, -1)[design.unit_of])

    def of_units(self, design: Design) -> Indices:
        return self.of_episode[[members[0] for members in design.members()]]


def has_windows(cube: Cube) -> bool:
    return cube.preparation.windows is not None


@dataclass(frozen=True, eq=False)
class Course:
    """Without windows there is one bin, and time runs across the cells of `lead_seconds`."""

    times: Floats  # of the bins
    time_label: str
    runs_backwards: bool
    group_count: int
    line_groups: Indices
    line_subjects: list[str]
    _design: Design  # a unit for each line in each bin that it has
    _places: Indices  # of the units among (line, bin)

    @classmethod
    def of(cls, cube: Cube, groups: Groups, summary: str, over_windows: bool) -> "Course":
        used = groups.of_episode >= 0
        seconds, label, backwards = (
            _clock(cube) if over_windows else (np.zeros(len(used)), "lead time", True)
        )
        bin_of = _bins(seconds, cube.table.get("recording"), used)
        times = np.bincount(bin_of, seconds[used]) / np.bincount(bin_of)
        unit, size = next(
            pair for pair in (("h", 3600), ("min", 60), ("s", 0)) if times.max() >= 3 * pair[1]
        )
        pairs = pd.MultiIndex.from_arrays([groups.of_episode[used], cube.table["subject"][used]])
        line_of, lines = pairs.factorize(sort=True)
        places, units = np.unique(line_of * len(times) + bin_of, return_inverse=True)
        unit_of = np.full(len(used), -1)
        unit_of[used] = units
        return cls(
            times / (size or 1),
            f"{label} ({unit})",
            backwards,
            len(groups.names),
            lines.get_level_values(0).to_numpy(),
            lines.get_level_values(1).tolist(),
            Design("subjects", unit_of, [""] * len(places), len(places), [], summary),
            places,
        )

    def lines(self, values: Floats) -> Floats:
        """From (cell, episode) to (cell, line, bin)."""
        lines = np.full((len(values), len(self.line_groups) * len(self.times)), np.nan)
        lines[:, self._places] = self._design.summaries(values)
        return lines.reshape(len(values), len(self.line_groups), len(self.times))

    def means(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean over subjects, its standard error and their count; each (cell, group, bin)."""
        lines = self.lines(values)
        belongs = 1.0 * (self.line_groups == np.arange(self.group_count)[:, None])
        count = belongs @ ~np.isnan(lines)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = belongs @ np.nan_to_num(lines) / count
            squares = belongs @ np.nan_to_num(lines - mean[:, self.line_groups]) ** 2
            error = np.sqrt(squares / np.where(count > 1, count * (count - 1), np.nan))
        # Where only the longest recording goes on, its values would pass for a turn of the group.
        is_alone = (count == 1) & (count.max(axis=2, keepdims=True) > 2)
        return np.where(is_alone, np.nan, mean), error, count * ~is_alone


def _clock(cube: Cube) -> tuple[Floats, str, bool]:
    """Each window's seconds from the end at which the windows are anchored, or from midnight."""
    table = cube.table
    if cube.study.to_dict()["prepare"].get("window_from") == "end":
        return table["seconds_before_end"].to_numpy(float), "time before the end", True
    starts = table["window_start_seconds"]
    since = starts - starts.groupby(table["recording"]).transform("min")
    hours = table.get("clock_hours", pd.Series([np.nan]))
    if is_float_dtype(hours) and hours.between(0, 24).all() and since.max() >= _LONG_SECONDS:
        return 3600 * hours.to_numpy(), "time of day", False
    return since.to_numpy(float), "time from the start", False


def _bins(seconds: Floats, recordings: Any, used: Flags) -> Indices:
    """For the used episodes: bins of a round length, and no shorter than the windows' step."""
    if not seconds.any():
        return np.zeros(used.sum(), np.intp)
    step = pd.Series(seconds).groupby(np.asarray(recordings)).diff().abs().median()
    least = np.fmax(np.ptp(seconds[used]) / _MOST_BINS, step * (1 - 1e-9))
    width = next((width for width in _BIN_SECONDS if width >= least), least)
    return np.unique(np.floor(seconds[used] / width + 1e-9), return_inverse=True)[1]
