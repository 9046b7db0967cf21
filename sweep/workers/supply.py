"""Where tasks come from, and what becomes of one that fails."""

from collections import deque
from dataclasses import dataclass
from typing import Protocol, TypeVar

_Task = TypeVar("_Task")

ATTEMPTS = 3


@dataclass(frozen=True)
class Failure:
    """In place of a task's result."""

    why: str
    is_lost: bool = False  # with its worker, which it may have killed


class Supply(Protocol[_Task]):
    def __len__(self) -> int:
        """The most tasks that are left."""

    def take(self, threads: int, on_gpu: bool) -> _Task:
        """The next task for a worker. All the workers have that many threads together."""

    def for_retry(self, task: _Task, failure: Failure) -> _Task: ...


class InOrder(deque[_Task]):
    def take(self, threads: int, on_gpu: bool) -> _Task:
        return self.popleft()

    def for_retry(self, task: _Task, failure: Failure) -> _Task:
        return task
