"""What a method is, and the cells that it fills."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep import limits
from sweep.arrays import Floats, Whole
from sweep.backends.choice import choose_backend
from sweep.backends.protocol import Backend
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import Kind
from sweep.settings.grid import Coordinate, Grid, read_grid
from sweep.settings.keys import Key

# In a measure's `units`: the unit of the series analysed.
SERIES_UNITS = "{series}"
REASON_VARIABLE = "undefined_reason"


class Reason(IntEnum):
    """Why some measure of a cell is NaN. Stores hold these numbers: never change one."""

    DEFINED = 0
    SHORTER_THAN_WINDOW = 1
    TOO_SHORT = 2
    NO_RECURRENCE = 3
    NO_LINES = 4
    NO_GROWTH_RATE = 5
    NO_VARIATION = 6
    TOO_FEW_SCALES = 7
    MISSING_SAMPLES = 8
    RATE_NOT_REACHED = 9
    NO_NORMAL_BEATS = 10
    MEAN_NOT_POSITIVE = 11
    NO_LAGS = 12
    FUNCTION_FAILED = 13
    NOT_FINITE = 14
    UNFINISHED = 255


REASON_ATTRIBUTES = {
    "long_name": "why a measure of this cell is undefined",
    "flag_values": [int(reason) for reason in Reason],
    "flag_meanings": " ".join(reason.name.lower() for reason in Reason),
}


@dataclass(frozen=True)
class Measure:
    name: str
    long_name: str
    units: str = "1"

    def attributes(self, kind: Kind) -> dict[str, str]:
        series_units = "ms" if kind == "rr" else "1"
        return {"long_name": self.long_name, "units": self.units.format(series=series_units)}


@dataclass(frozen=True, eq=False)
class ResultBlock:
    """Each measure's values and each cell's `Reason`, in arrays of one shape."""

    values: dict[str, Floats]
    reason: NDArray[np.uint8]
    faults: list[str] = field(default_factory=list)  # the first traceback of a user's function

    @classmethod
    def undefined(
        cls, measures: Sequence[Measure], shape: tuple[int, ...], reason: Reason
    ) -> "ResultBlock":
        stacked = np.full((len(measures), *shape), np.nan)
        return cls.of(measures, stacked, np.full(shape, reason, np.uint8))

    @classmethod
    def of(cls, measures: Sequence[Measure], stacked: Floats, reason: Any) -> "ResultBlock":
        """From an array whose first axis follows `measures`."""
        values = {measure.name: stacked[index, ...] for index, measure in enumerate(measures)}
        return cls(values, np.asarray(reason, np.uint8))

    @classmethod
    def joined(cls, parts: Sequence["ResultBlock"]) -> "ResultBlock":
        """Along their first axis."""
        if len(parts) == 1:
            return parts[0]
        values = {name: np.concatenate([p.values[name] for p in parts]) for name in parts[0].values}
        faults = [fault for part in parts for fault in part.faults]
        return cls(values, np.concatenate([part.reason for part in parts]), faults)

    @property
    def finished(self) -> int:
        return int(np.count_nonzero(self.reason != Reason.UNFINISHED.value))

    def take(self, rows: Whole) -> "ResultBlock":
        """A copy of these series' cells."""
        values = {name: array.take(rows, axis=0) for name, array in self.values.items()}
        return ResultBlock(values, self.reason.take(rows, axis=0), self.faults)

    def reshape(self, shape: tuple[int, ...]) -> "ResultBlock":
        values = {name: array.reshape(shape) for name, array in self.values.items()}
        return ResultBlock(values, self.reason.reshape(shape), self.faults)

    def view(self, where: Any) -> "ResultBlock":
        values = {name: array[where] for name, array in self.values.items()}
        return ResultBlock(values, self.reason[where])

    def put(self, where: Any, values: Mapping[str, Any], reason: Any = Reason.DEFINED) -> None:
        for name, value in values.items():
            self.values[name][where] = value
        self.reason[where] = reason


def index_of(grid: Grid, series: int | slice, at: Mapping[str, int | slice]) -> tuple[Any, ...]:
    """An index into cells of shape (series, *grid.full_shape); keys not in `at` are kept whole."""
    return (series, *(at.get(key, slice(None)) for key in grid.settings))


@dataclass(frozen=True, eq=False)
class Method:
    """A family of measures and how to compute them."""

    name: str
    keys: tuple[Key, ...]
    measures: tuple[Measure, ...]
    # Cells of shape (series, *grid.full_shape), for series of any length, even 0. A cell's value
    # depends neither on the other series nor on the rest of the grid.
    compute: Callable[[SeriesBatch, Grid, Backend], ResultBlock]
    # Rough seconds on one core for one series of this length. Tasks are sized by it, and split
    # where it says that least shared work is lost.
    cost: Callable[[int, Grid], float]
    # The kinds of recording that it can analyse at these settings.
    kinds: Callable[[Grid], tuple[Kind, ...]] = lambda grid: ("rr", "series")
    # Problems with a combination of settings that are each valid.
    check: Callable[[Grid], list[str]] = lambda grid: []
    # The keys whose values are in the series' own unit at these settings.
    in_series_units: Callable[[Grid], tuple[str, ...]] = lambda grid: ()
    # Whether the backend does its work, so that it should go to a GPU.
    uses_backend: bool = False
    most_values: int | None = None  # of a series

    def length_problem(self, length: int) -> str:
        if self.most_values is None or length <= self.most_values:
            return ""
        return (
            f"holds a matrix of all pairs, so it takes at most {self.most_values:,} values, not "
            f"{length:,}. Cut the series, as with window_seconds or last_beats in [prepare]."
        )

    def coordinates(self, grid: Grid, kind: Kind) -> dict[str, Coordinate]:
        coordinates = grid.coordinates()
        for key in self.in_series_units(grid) if kind == "rr" else ():
            coordinates[key][2]["units"] = "ms"
        return coordinates

    def read_grid(self, table: Mapping[str, Any], problems: list[str], repeats: int = 1) -> Grid:
        """Read a table for this method, to be run on `repeats` preparations of each episode."""
        known_problems = len(problems)
        grid = read_grid(self.keys, table, problems)
        if len(problems) == known_problems:
            problems.extend(self.check(grid))
        if grid.size * repeats > limits.CELLS_PER_EPISODE:
            problems.append(
                f"the grid has {grid.size * repeats:,} settings; the limit is "
                f"{limits.CELLS_PER_EPISODE:,}. Shorten an axis."
            )
        return grid

    def backend_for(self, requested: str, length: int, grid: Grid) -> Backend:
        """For one series."""
        seconds = self.cost(length, grid) if self.uses_backend else 0
        return choose_backend(requested, seconds).backend

    def empty_cells(self, series: SeriesBatch, grid: Grid) -> ResultBlock:
        """Cells for `compute` to fill. Those that it leaves alone count as too short."""
        return ResultBlock.undefined(
            self.measures, (len(series), *grid.full_shape), Reason.TOO_SHORT
        )
