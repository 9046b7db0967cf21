"""The fingerprint that earlier releases stored, so that their stores go on. Never change it."""

import inspect
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from hashlib import sha256
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from sweep.functions.modules import is_library, release_of, values_named_by


def former_fingerprint(function: Callable[..., Any]) -> str:
    return sha256(repr([*_parts(function, set())]).encode()).hexdigest()[:16]


def _parts(thing: Any, seen: set[int]) -> Iterator[Any]:
    def of(*things: Any) -> Iterator[Any]:
        for one in things:
            yield from _parts(one, seen)

    if thing is None or isinstance(thing, bool | int | float | complex | str | bytes):
        yield thing
    elif isinstance(thing, np.ndarray) and thing.dtype != object:
        yield thing.shape, sha256(thing.tobytes()).hexdigest()
    elif isinstance(thing, tuple):
        yield len(thing), [*of(*thing)]
    elif isinstance(thing, set | frozenset):
        yield sorted(repr([*of(one)]) for one in thing)
    elif id(thing) not in seen:
        seen.add(id(thing))
        if isinstance(thing, list | Mapping):
            yield from of(*(thing.items() if isinstance(thing, Mapping) else thing))
        elif isinstance(thing, partial):
            yield from of(thing.func, thing.args, thing.keywords)
        elif isinstance(thing, CodeType):
            yield thing.co_code, thing.co_names, thing.co_varnames, [*of(*thing.co_consts)]
        elif inspect.ismethod(thing):
            yield from of(thing.__func__, thing.__self__)
        else:
            yield from _of_definition(thing, of)


def _of_definition(thing: Any, of: Callable[..., Iterator[Any]]) -> Iterator[Any]:
    thing = getattr(thing, "py_func", thing)  # within Numba's wrapper
    home = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    name = getattr(thing, "__qualname__", getattr(thing, "__name__", None))
    if name is None:  # an object, whose state counts
        yield from of(type(thing))
        with suppress(Exception):
            yield from (
                of(vars(thing))
                if not is_library(type(thing).__module__)
                else [sha256(pickle.dumps(thing)).hexdigest()]
            )
    elif home is None or is_library(home):
        yield home, name, release_of(home or "")
        if (inner := getattr(thing, "__wrapped__", None)) and not is_library(
            getattr(inner, "__module__", None)
        ):
            yield from of(inner)
    else:
        if isinstance(thing, type):
            yield from of(
                *(value for key, value in vars(thing).items() if key[:2] != "__" or callable(value))
            )
        elif isinstance(thing, FunctionType):
            yield from of(
                thing.__code__, thing.__defaults__, thing.__kwdefaults__, *values_named_by(thing)
            )
        else:
            yield from of(getattr(thing, "__wrapped__", None))
