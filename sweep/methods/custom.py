"""A user's own function as a method."""

import pickle
import re
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib import import_module, invalidate_caches
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from sweep.backends.protocol import Backend
from sweep.errors import InputError
from sweep.methods.base import REASON_VARIABLE, Cells, Measure, Method, Reason, index_of
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import Series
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
    packed: bytes | None = None  # the function, for workers

    @property
    def method(self) -> Method:
        measures = tuple(Measure(name, f"{name} of {self.name}") for name in self.measures)
        return Method(self.name, (), measures, self._compute, self._cost)

    def _cost(self, length: int, grid: Grid) -> float:
        # Most measures take between linear and quadratic time.
        return float(grid.size * (1e-4 + self.seconds * (length / self.length) ** 1.5))

    def _compute(self, series: SeriesBatch, grid: Grid, backend: Backend) -> Cells:
        function, cells = unpacked(self.packed or b""), self.method.empty_cells(series, grid)
        for index, one in enumerate(series):
            for at, values in grid.combinations(*grid.settings):
                settings, where = dict(zip(at, values, strict=True)), index_of(grid, index, at)
                try:
                    found = call(function, Series(one), settings)
                    if new := set(found) - set(self.measures):
                        raise ValueError(
                            f"it gave {min(new)!r}, which it did not on the series that it "
                            "was first tried on."
                        )
                except (Exception, SystemExit):
                    cells.put(where, {}, Reason.FUNCTION_FAILED)
                    cells.faults[:] = cells.faults or [describe_fault(settings)]
                    continue
                finite = {name: value for name, value in found.items() if np.isfinite(value)}
                cells.put(
                    where,
                    finite,
                    Reason.DEFINED if len(finite) == len(self.measures) else Reason.NOT_FINITE,
                )
        return cells


def name_of(function: Callable[..., Any]) -> str:
    named = getattr(function, "func", function)
    own = getattr(named, "__qualname__", type(named).__qualname__)
    return f"{getattr(named, '__module__', None) or 'builtins'}:{own}"


def imported(name: str, folder: Path) -> Callable[..., Any]:
    """The function of this name. Its module may lie in `folder`, beside the study file."""
    module, _, inner = name.partition(":")
    sys.path.insert(0, str(folder.absolute()))
    invalidate_caches()
    try:
        function = attrgetter(inner)(import_module(module))
    except Exception as error:  # importing runs the module, which may raise anything
        raise InputError(f"{name} cannot be imported ({type(error).__name__}: {error}).") from error
    finally:
        sys.path.remove(str(folder.absolute()))
    if not callable(function):
        raise InputError(f"{name} is no function.")
    return function  # type: ignore[no-any-return]


@lru_cache(maxsize=16)
def unpacked(packed: bytes) -> Callable[..., Any]:
    return pickle.loads(packed)  # type: ignore[no-any-return]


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


def call(
    function: Callable[..., Any], series: Series, settings: Mapping[str, Any]
) -> dict[str, float]:
    """Its results by name; a lone number is called `value`."""
    with np.errstate(all="ignore"):
        result = function(series.values.copy(), **settings)
    if isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping):
        result = result[0]  # NeuroKit2 adds a dictionary of details
    if hasattr(result, "_asdict"):
        result = result._asdict()
    found: dict[str, float] = {}
    for key, value in result.items() if hasattr(result, "items") else [("value", result)]:
        number = np.asarray(np.nan if value is None else value)
        if number.size != 1 or number.dtype.kind not in "biuf":
            raise TypeError(
                f"it must give a number or a mapping of numbers, but {key} is {value!r:.80}."
            )
        name = re.sub(r"\W+", "_", str(key)).strip("_")
        name = name if name[:1].isalpha() else f"value_{name}"
        if name.lower() in map(str.lower, found):
            raise ValueError(f"two of its results would both be called {name!r}.")
        found[name] = float(number.item())
    return found


def describe_fault(settings: Mapping[str, Any]) -> str:
    """The exception that is being handled, without our own frames."""
    error = sys.exception()
    assert error is not None
    summary = traceback.TracebackException.from_exception(error)
    summary.stack[:] = [
        frame
        for frame in summary.stack
        if Path(frame.filename).parents[1:2] != Path(__file__).parents[1:2]
    ]
    at = ", ".join(f"{key} = {value!r}" for key, value in settings.items())
    return f"{f'With {at}: ' * bool(at)}{''.join(summary.format()).rstrip()}"
