"""Progress on standard error: a bar on a terminal, and plain lines elsewhere."""

import sys
import time
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

_LOG_EVERY_SECONDS = 10


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Reporter:
    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._bar: Progress | None = None
        self._total, self._done = 1.0, 0.0
        self._started = self._logged = time.monotonic()

    def __enter__(self) -> "Reporter":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._bar:
            self._bar.stop()

    def say(self, message: str) -> None:
        if self._bar:
            self._bar.console.print(message, markup=False, highlight=False, soft_wrap=True)
        elif self._shown:
            print(message, file=sys.stderr, flush=True)

    def start(self, total: float) -> None:
        self._total, self._started = total, time.monotonic()
        if self._shown and sys.stderr.isatty():
            columns = (BarColumn(), TaskProgressColumn(), TextColumn("{task.description}"))
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True)
            self._bar.add_task("starting", total=total)
            self._bar.start()

    def advance(self, amount: float) -> None:
        self._done += amount
        now = time.monotonic()
        remaining = f"about {duration((now - self._started) * (self._total / self._done - 1))} left"
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=self._done, description=remaining)
        elif now - self._logged >= _LOG_EVERY_SECONDS:
            self._logged = now
            self.say(f"{self._done / self._total:.0%} done, {remaining}")
