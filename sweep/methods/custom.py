"""A user's own function as a method."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from sweep.backends.protocol import Backend
from sweep.functions.calling import Outcome, Settings, call_on_each, function_process
from sweep.isolation import ChildProcess
from sweep.methods.core.base import REASON_VARIABLE, Measure, Method, Reason, ResultBlock
from sweep.series.batch import SeriesBatch
from sweep.settings.grid import Grid
from sweep.settings.keys import Key

_TAKEN = ("episode", "analysis", "measure", "subject", REASON_VARIABLE)


@dataclass(frozen=True)
class Function:
    """A store keeps the name, the fingerprint and the measures, and never the code."""

    name: str  # module:function
    fingerprint: str = ""
    measures: tuple[str, ...] = ()
    seconds: float = 0.0  # of one call, on a series of `length`
    length: int = 1
    packed: bytes = b""  # the function, for workers
    run: str = ""  # tells the runs apart, so that each calls it in a new process
    folder: str = ""  # of the study file
    # The fingerprint of the stored results, if they are known to be this function's.
    continues: str = ""

    @property
    def process(self) -> ChildProcess:
        return function_process(self.run, self.folder)

    @property
    def method(self) -> Method:
        measures = tuple(Measure(name, f"{name} of {self.name}") for name in self.measures)
        return Method(self.name, (), measures, self._compute, self._cost)

    def _cost(self, length: int, grid: Grid) -> float:
        # Most measures take between linear and quadratic time.
        return float(grid.size * (1e-4 + self.seconds * (length / self.length) ** 1.5))

    def _compute(self, batch: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
        cells, settings = self.method.empty_cells(batch, grid), settings_of(grid)
        by_setting = cells.reshape((len(batch), len(settings)))
        series = {row: values for row, values in enumerate(batch) if len(values)}
        outcomes = self.process.call(call_on_each, self.packed, [*series.values()], settings)
        for at, outcome in zip(product(series, range(len(settings))), outcomes, strict=True):
            if isinstance(found := self.as_stored(outcome), str):
                by_setting.put(at, {}, Reason.FUNCTION_FAILED)
                cells.faults[:] = cells.faults or [found]
            else:
                is_whole = len(found) == len(self.measures)
                by_setting.put(at, found, Reason.DEFINED if is_whole else Reason.NOT_FINITE)
        return cells

    def as_stored(self, outcome: Outcome) -> Outcome:
        """Its finite results; or a fault, if there is one for which the store has no place."""
        if isinstance(outcome, str):
            return outcome
        if new := set(outcome) - set(self.measures):
            return f"it gave {min(new)!r}, which it did not on the series that it was tried on."
        return {name: value for name, value in outcome.items() if np.isfinite(value)}


def settings_of(grid: Grid) -> list[Settings]:
    """The keywords of each call, in the order of the grid's cells."""
    keys = list(grid.settings)
    return [dict(zip(keys, values, strict=True)) for _, values in grid.combinations(*keys)]


def name_of(function: Callable[..., Any]) -> str:
    named = getattr(function, "func", function)
    name = getattr(named, "__qualname__", type(named).__qualname__)
    return f"{getattr(named, '__module__', None) or 'builtins'}:{name}"


def read_grid(table: Mapping[str, Any], problems: list[str], repeats: int) -> Grid:
    """Every key is passed to the function, and may be swept."""
    problems.extend(
        f"{key!r} cannot be a key. Wrap the function, and call it something else."
        for key in table
        if not re.fullmatch(r"[A-Za-z]\w*", key) or key in _TAKEN
    )
    keys = tuple(Key(key, _SETTING, key) for key in sorted(table) if table[key] is not None)
    given = {key.name: table[key.name] for key in keys}
    grid = replace(Function("").method, keys=keys).read_grid(given, problems, repeats)
    settings = dict(grid.settings)
    for key, setting in grid.settings.items():
        kinds = {float if type(value) is int else type(value) for value in setting.values}
        if len(kinds) > 1:
            problems.append(f"{key} mixes numbers, text and flags. Write a table for each kind.")
        # Reading makes whole numbers of 2.0, which a function may need as it was written.
        written = given[key] if isinstance(given[key], list | tuple) else [given[key]]
        if kinds == {float} and any(isinstance(v, float) for v in (*written, *setting.values)):
            settings[key] = replace(setting, values=tuple(map(float, setting.values)))
    return Grid(settings)


def _check_setting(value: Any) -> Any:
    if type(value) not in (bool, int, float, str) or (
        type(value) is float and not np.isfinite(value)
    ):
        raise ValueError("it must be a finite number, text, true or false")
    return value


_SETTING: Any = Annotated[Any, AfterValidator(_check_setting)]
