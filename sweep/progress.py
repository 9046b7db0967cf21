"""Progress on standard error: a bar on a terminal, and plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Callable
from typing import Any

# Whatever takes long says so this often. It is a thread's job, since the work cannot always tell.
QUIET_SECONDS = 3.5
_TICK_SECONDS = 0.25
_MEASURING_SECONDS = 2.0  # of steady work, before the rest is predicted from it


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Reporter:
    """Shows the stage that is under way while it is entered."""

    _left = _last_word = -1.0

    def __init__(self, shown: bool, stage: str = "Starting") -> None:
        # One that follows another at once goes on with its silence.
        self._shown, self._spoke = shown, time.monotonic()
        if self._spoke - Reporter._left < 1:
            self._spoke = Reporter._last_word
        self._bar: Any = None
        self.is_compiling: Callable[[], bool] = lambda: False
        self._leaving = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)
        self.start(stage)

    def __enter__(self) -> "Reporter":
        if self._shown:
            self._ticker.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._shown:
            self._leaving.set()
            self._ticker.join()
            Reporter._left, Reporter._last_word = time.monotonic(), self._spoke
        if self._bar:
            self._bar.stop()
            self._bar = None

    def say(self, message: str) -> None:
        self._spoke = time.monotonic()
        if self._bar:
            self._bar.console.print(message, markup=False, highlight=False, soft_wrap=True)
        elif self._shown:
            print(message, file=sys.stderr, flush=True)

    def start(self, stage: str, total: float = 0) -> None:
        """`total` is what the calls of `advance` will add up to, if that is known."""
        self._done, self._started = 0.0, time.monotonic()
        self._stage, self._total = stage, total
        self._steady_since, self._done_before = self._started, 0.0

    def advance(self, amount: float = 1) -> None:
        self._done += amount

    def _state(self, now: float, share: float) -> str:
        so_far = f"{duration(now - self._started)} so far"
        if self.is_compiling():
            self._steady_since, self._done_before = now, self._done
            return f"compiling for this processor, which is done only once; {so_far}"
        seconds, done = now - self._steady_since, self._done - self._done_before
        if not share or not done or seconds < _MEASURING_SECONDS:
            return so_far
        return (
            f"{share:.0%} done, about {duration(seconds * (1 - share) * self._total / done)} left"
        )

    def _tick(self) -> None:
        while not self._leaving.wait(_TICK_SECONDS):
            now, share = time.monotonic(), min(self._done / (self._total or 1), 1)
            elapsed, state = now - self._started, self._state(now, share)
            if not self._bar and elapsed > 1 and sys.stderr.isatty():
                self._bar = _started_bar()
            if self._bar:
                self._bar.update(
                    self._bar.task_ids[0], completed=share, description=f"{self._stage}: {state}"
                )
            elif now - self._spoke >= QUIET_SECONDS:
                self.say(f"{self._stage}: {state}")


SILENT = Reporter(False)


def _started_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    bar = Progress(
        BarColumn(),
        TextColumn("{task.description}"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task("", total=1)
    bar.start()
    return bar
