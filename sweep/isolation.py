"""Calling functions in another process, so that a crash there is only an error here.

The child is a command of its own, so users' scripts need no `__main__` guard, and Dask's workers,
which `multiprocessing` forbids to have children, may start one.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class ProcessDied(Exception):
    """As by a segmentation fault, or for lack of memory."""


def python_environment() -> dict[str, str]:
    """For a Python process that is to import what this one does."""
    folders = (folder or os.curdir for folder in sys.path)
    return {**os.environ, "PYTHONPATH": os.pathsep.join(folders), "PYTHONSAFEPATH": "1"}


class ChildProcess:
    """Starts at its first call, and again after it has died. It ends with its parent."""

    def __init__(
        self,
        environment: Mapping[str, str] | None = None,
        longest_seconds: float | None = None,  # for a call
        first_call: Callable[[], None] | None = None,  # in each new process
    ) -> None:
        self._environment, self._longest_seconds = dict(environment or {}), longest_seconds
        self._first_call = first_call
        self._process: Any = None

    def call(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        if self._process is None:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=python_environment() | self._environment,
            )
            if self._first_call:
                self.call(self._first_call)
        request, process = pickle.dumps((function, arguments)), self._process
        deadline = threading.Timer(self._longest_seconds or 0, process.kill)
        try:
            if self._longest_seconds:
                deadline.start()
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            self.close()
            raise ProcessDied(_describe_end(process.returncode)) from None
        except BaseException:  # an interrupt, after which its answer would be out of turn
            self.close()
            raise
        finally:
            deadline.cancel()
        result, error = pickle.loads(answer)
        if error is not None:
            raise error
        return result  # type: ignore[no-any-return]

    def close(self) -> None:
        if self._process is not None:
            with suppress(OSError), self._process as process:
                self._process = None
                process.kill()

    __del__ = close


def _describe_end(status: int) -> str:
    if status >= 0:
        return f"its process exited with status {status}"
    hint = ", as for lack of memory" if status == -9 else ""
    return f"its process was ended by signal {-status} ({signal.strsignal(-status)}){hint}"


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt ends
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What the functions read and print must not mix with the messages.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(_answer(pickle.load(requests)), answers)
            sys.stdout.flush()
            answers.flush()
    os._exit(0)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(0)


def _answer(request: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(request)
        return pickle.dumps((function(*arguments), None))
    except Exception as error:
        with suppress(Exception):  # not every error can travel
            pickle.loads(answer := pickle.dumps((None, error)))
            return answer
        return pickle.dumps((None, RuntimeError(f"{type(error).__name__}: {error}")))


if __name__ == "__main__":
    _serve()
