"""When cached code is out of date.

Numba looks only at a function's own file. But its code holds the helpers and constants of other
modules too, and would go on computing with the old ones after an upgrade.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from pathlib import Path
from threading import Lock
from typing import Any

import numba
from numba.core import caching

_ROOT = Path(__file__).parents[1]
# Of our own modules, and only at the top level, where compiled code finds its names.
_IMPORT = re.compile(
    r"^(?:from|import) ((?:sweep|sweep_jit|cpu_fallback)\b[\w.]*)(?: import (\([^)]*\)|.*))?",
    re.MULTILINE,
)
_configuring = Lock()  # threads may import at once


@cache
def digest_with_imports(path: Path) -> bytes:
    """Of this source and of all ours that it imports, however indirectly."""
    found = [path]
    for source in found:  # which grows meanwhile
        found += [imported for imported in _imports_of(source) if imported not in found]
    return sha256(b"".join(map(_digest_of, found))).digest()


@cache
def _digest_of(path: Path) -> bytes:
    return sha256(path.read_bytes()).digest()


@cache
def _imports_of(path: Path) -> list[Path]:
    sources = []
    for module, names in _IMPORT.findall(path.read_text("utf-8")):
        place = _ROOT.joinpath(*module.split("."))
        if place.is_dir():  # a package, so the names may be those of its modules
            sources += [place / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        else:
            sources.append(place.with_suffix(".py"))
    return [source for source in dict.fromkeys(sources) if source.is_file()]


class _StampedWithImports:
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)  # type: ignore[call-arg]
        self._digest = digest_with_imports(Path(file))

    def get_source_stamp(self) -> bytes:
        return self._digest


class InGivenFolder(_StampedWithImports, caching.UserProvidedCacheLocator):
    pass


class BesideSource(_StampedWithImports, caching.InTreeCacheLocator):
    pass


class InHome(_StampedWithImports, caching.UserWideCacheLocator):
    pass


@contextmanager
def minding_imports() -> Iterator[None]:
    """For the functions that are decorated meanwhile. They are cached in Numba's usual places."""
    config: Any = numba.config
    locators = ",".join(f"{__name__}.{c.__name__}" for c in (InGivenFolder, BesideSource, InHome))
    with _configuring:
        usual, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, locators
        try:
            yield
        finally:
            config.CACHE_LOCATOR_CLASSES = usual
