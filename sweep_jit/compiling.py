"""Numba's `njit`, with a cache wherever one can be kept."""

import os
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import locket
import numba

from sweep_jit.freshness import minding_imports

_Function = TypeVar("_Function", bound=Callable[..., Any])

_LONGEST_WAIT_SECONDS = 300  # for another process's compiling; it may have been paused
_LOADING_SECONDS = 3.0  # more than loading from the cache takes


class _Clock:
    """The time that this process has spent on compiling, and on waiting for others'."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.depth, self.spent, self.changed = 0, 0.0, -float("inf")

    def add(self, depth: int) -> None:
        now = time.monotonic()
        if self.depth:
            self.spent += now - self.changed
        self.depth, self.changed = self.depth + depth, now


_clock = _Clock()


def is_compiling() -> bool:
    """Whether this process is compiling, or was a moment ago."""
    since = time.monotonic() - _clock.changed
    if _clock.depth:
        return _clock.spent + since > _LOADING_SECONDS
    return _clock.spent > _LOADING_SECONDS and since < 1


def compiled(function: _Function, **options: Any) -> _Function:
    """Compiled on first use; it releases the GIL, and divides by zero as NumPy does."""
    options |= {"nogil": True, "error_model": "numpy"}
    # With a read-only installation and no home, Numba finds no folder and raises.
    for _ in range(2):
        with suppress(RuntimeError), minding_imports():
            return _one_process_at_a_time(numba.njit(cache=True, **options)(function))
        numba.config.CACHE_DIR = private_folder()  # type: ignore[attr-defined]
    return numba.njit(**options)(function)


# A kernel allocates nothing. Counting references to its arrays would take a tenth of its time.
kernel: Any = partial(compiled, _nrt=False)
inlined: Any = partial(numba.njit, inline="always", error_model="numpy")


def _one_process_at_a_time(dispatcher: Any) -> Any:
    """Numba's cache takes no lock. With one, a process compiles and the others load its code."""
    if not hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT
        return dispatcher
    compile_or_load = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        name = f"{dispatcher.__module__}.{dispatcher.__name__}.lock"
        path = Path(dispatcher.stats.cache_path, name)
        with _clock.lock, ExitStack() as stack:
            _clock.add(1)
            stack.callback(_clock.add, -1)
            with suppress(OSError, locket.LockError):  # some file systems have no locks
                stack.enter_context(locket.lock_file(path, timeout=_LONGEST_WAIT_SECONDS))
            return compile_or_load(signature)

    dispatcher.compile = compile_in_turn
    return dispatcher


def private_folder() -> str:
    """Cached code is run, so nobody else may be able to write it."""
    with suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"hrv-sweep-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        if (found := folder.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            return str(folder)
    return ""


@compiled
def start_numba() -> None:
    """The first call of any compiled function takes half a second, even from the cache."""
