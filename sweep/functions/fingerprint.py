"""A digest of what decides a function's results, and the function packed for other processes.

Of the user's own modules it takes the whole source, since no reading of objects can show all that
code reaches in them. Of everything else it takes the value, as pickling would send it. A library
counts by its version.
"""

import copyreg
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from hashlib import sha256
from operator import attrgetter
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from sweep.functions.former_fingerprint import former_fingerprint
from sweep.functions.modules import is_library, release_of, source_digests, values_named_by


@dataclass(frozen=True)
class Packed:
    content: bytes  # a pickle, with the user's own modules inside, since workers may lack those
    fingerprint: str
    former_fingerprint: str


def fingerprint(function: Callable[..., Any]) -> str:
    return _Description().digest(function)


def pack(function: Callable[..., Any]) -> Packed:
    description = _Description()
    digest = description.digest(function)
    registered = cloudpickle.list_registry_pickle_by_value()
    names = (description.modules - registered - {"__main__"}) & set(sys.modules)
    try:
        for name in names:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        return Packed(cloudpickle.dumps(function), digest, former_fingerprint(function))
    finally:
        for name in names:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


class _Description:
    """Turns an object into nested lists of plain values, and notes the user's modules."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}  # with the object, so that its id stays its own

    def digest(self, function: Callable[..., Any]) -> str:
        value = self.of(function)
        sources = source_digests(self.modules)
        self.modules |= set(sources)
        return sha256(repr((value, sources)).encode()).hexdigest()[:20]

    def of(self, thing: Any) -> Any:
        if thing is None or type(thing) in (bool, int, float, complex, str, bytes):
            return thing
        if isinstance(thing, np.ndarray) and thing.dtype != object:
            return thing.shape, str(thing.dtype), sha256(thing.tobytes()).hexdigest()
        if type(thing) is tuple:
            return [self.of(item) for item in thing]
        if type(thing) in (set, frozenset):
            return self._of_set(thing)
        if id(thing) in self._seen:
            return "again", self._seen[id(thing)][0]
        self._seen[id(thing)] = len(self._seen), thing
        return type(thing).__name__, self.of(self._contents(thing))

    def _of_set(self, items: Any) -> list[str]:
        """Each apart from the others, since their order differs between processes."""
        seen, described = self._seen, []
        for item in items:
            self._seen = dict(seen)
            described.append(repr(self.of(item)))
        self._seen = seen
        return sorted(described)

    def _contents(self, thing: Any) -> tuple[Any, ...]:
        if name := _name_in_a_library(thing):
            return *name, *release_of(name[0])
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
            return (thing.__name__,) if getattr(thing, "__file__", None) else _members(thing)
        if isinstance(thing, FunctionType):
            return self._of_function(thing)
        if isinstance(thing, type):
            self.modules.add(thing.__module__)
            return thing.__bases__, _members(thing)
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_names, thing.co_varnames, thing.co_consts
        if isinstance(thing, property):
            return thing.fget, thing.fset
        if hasattr(type(thing), "py_func") or "py_func" in getattr(thing, "__dict__", ()):
            return (thing.py_func,)  # Numba's wrapper, whose pickle differs each time
        return _state(thing), getattr(thing, "__wrapped__", None)

    def _of_function(self, function: FunctionType) -> tuple[Any, ...]:
        home = function.__globals__.get("__name__", "__main__")
        if is_library(home):  # a wrapper that a library has made
            cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
            return home, function.__code__.co_qualname, *release_of(home), cells
        self.modules.add(home)
        defaults = function.__defaults__, function.__kwdefaults__, vars(function)
        return function.__code__, defaults, tuple(values_named_by(function))


def _name_in_a_library(thing: Any) -> tuple[str, str] | None:
    """Its module and name, if a library has it under them."""
    if isinstance(thing, ModuleType):
        return (thing.__name__, "") if is_library(thing.__name__) else None
    home, name = getattr(thing, "__module__", None), getattr(thing, "__qualname__", None)
    if not (isinstance(home, str) and isinstance(name, str) and is_library(home)):
        return None
    try:
        is_there = isinstance(thing, type) or attrgetter(name)(sys.modules[home]) is thing
    except (KeyError, AttributeError):
        return None
    return (home, name) if is_there else None


def _members(owner: Any) -> tuple[Any, ...]:
    """Without the notes that Python itself keeps there."""
    return tuple(
        (name, value)
        for name, value in vars(owner).items()
        if not name.startswith(("__", "_abc_")) or callable(value)
    )


def _state(thing: Any) -> Any:
    """What pickling would rebuild it from; only its type, if it cannot be pickled."""
    if type(thing) in (list, dict):
        return tuple(thing.items() if isinstance(thing, Mapping) else thing)
    try:
        reducer = copyreg.dispatch_table.get(type(thing))
        parts = reducer(thing) if reducer else thing.__reduce_ex__(4)
    except Exception:
        return type(thing)
    if isinstance(parts, str):
        return parts
    return tuple(tuple(part) if isinstance(part, Iterator) else part for part in parts)
