"""Loading and calling a user's function. All but `function_process` runs in that process."""

import inspect
import pickle
import re
import sys
import threading
import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from importlib import import_module, machinery
from operator import attrgetter
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from sweep.arrays import Floats
from sweep.errors import InputError, described, suggest
from sweep.functions.fingerprint import Packed, fingerprint, pack
from sweep.functions.modules import is_installed, is_library
from sweep.isolation import ChildProcess

Settings = Mapping[str, Any]
# A call's results by name, or else its traceback.
Outcome = dict[str, float] | str

# These say more about the machine and the moment than about the series.
PASSING_ERRORS = (MemoryError, OSError, ImportError)

_of_thread = threading.local()


def function_process(run: str, folder: str) -> ChildProcess:
    """This thread's. Each run gets a new one, which has imported nothing of another's."""
    if getattr(_of_thread, "run", None) != run:
        end_function_process()
        _of_thread.run, _of_thread.child = run, ChildProcess(first_call=partial(_look_in, folder))
    return _of_thread.child  # type: ignore[no-any-return]


def end_function_process() -> None:
    if child := vars(_of_thread).pop("child", None):
        del _of_thread.run
        child.close()


class _SourceOnly(machinery.SourceFileLoader):
    """Python's cached bytecode misses an edit within one second that keeps the file's size."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def _look_in(folder: str) -> None:
    """Let modules beside the study file be imported, and the user's own from their source."""

    def find_own(path: str) -> machinery.FileFinder:
        if is_installed(path) or not Path(path).is_dir() or is_library(Path(path).name):
            raise ImportError(path)
        extensions = machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES
        return machinery.FileFinder(path, extensions, (_SourceOnly, machinery.SOURCE_SUFFIXES))

    sys.path.insert(0, folder)
    sys.path_hooks.insert(0, find_own)
    sys.path_importer_cache.clear()


def load(name: str, keys: list[str]) -> Packed:
    """The function that is called `module:function`."""
    module, _, inner = name.partition(":")
    try:
        function = attrgetter(inner)(import_module(module))
    except (Exception, SystemExit) as error:  # importing runs the module, which may raise anything
        raise InputError(f"{name} cannot be imported ({described(error)}).") from error
    if not callable(function):
        raise InputError(f"{name} is no function.")
    return check_and_pack(function, name, keys)


def check_and_pack(function: Callable[..., Any], name: str, keys: list[str]) -> Packed:
    _check_keys(function, name, keys)
    try:
        return pack(function)
    except Exception as error:  # pickling fails in many ways
        raise InputError(f"{name} cannot be sent to workers ({described(error)}).") from error


def _check_keys(function: Callable[..., Any], name: str, keys: list[str]) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return  # some built-in functions have none
    try:
        signature.bind(None, **dict.fromkeys(keys))
    except TypeError as error:
        known = list(signature.parameters)[1:]
        hint = next((suggest(key, known) for key in keys if known and key not in known), "")
        raise InputError(f"{name} cannot take a series and these keys: {error}. {hint}") from None


@lru_cache(maxsize=16)
def _unpacked(packed: bytes) -> Callable[..., Any]:
    return pickle.loads(packed)  # type: ignore[no-any-return]


def problem_with(packed: bytes, expected: str) -> str:
    """A library's function travels by name, so a worker may lack it, or have another version."""
    try:
        function = _unpacked(packed)
    except Exception as error:
        return repr(error)
    by_name = is_library(getattr(function, "__module__", None)) and inspect.isfunction(function)
    differs = by_name and fingerprint(function) != expected
    return "it has another version of it than the driver" if differs else ""


def call_on_each(
    packed: bytes, series: Sequence[Floats], settings: Sequence[Settings]
) -> list[Outcome]:
    """For each series, and within that for each of the settings. Raises `PASSING_ERRORS`."""
    function = _unpacked(packed)
    outcomes: list[Outcome] = []
    for values in series:
        for keywords in settings:
            try:
                outcomes.append(_call(function, values, keywords))
            except PASSING_ERRORS:
                raise
            except (Exception, SystemExit) as error:
                outcomes.append(_describe_fault(error, keywords))
    return outcomes


def _call(function: Callable[..., Any], values: Floats, settings: Settings) -> dict[str, float]:
    """Its results by name; a lone number is called `value`."""
    with np.errstate(all="ignore"):
        result = function(values.copy(), **settings)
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


def _describe_fault(error: BaseException, settings: Settings) -> str:
    """Its traceback, without our own frames."""
    summary = traceback.TracebackException.from_exception(error)
    summary.stack[:] = [frame for frame in summary.stack if frame.filename != __file__]
    text = "".join(summary.format()).rstrip()
    at = ", ".join(f"{key} = {value!r}" for key, value in settings.items())
    return f"With {at}: {text}" if at else text
