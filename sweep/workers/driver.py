"""Feeding tasks to workers, a few at a time, and surviving their faults."""

import pickle
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from math import inf
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from distributed import Future, get_worker

from sweep.errors import RunError, StopRun, SweepError, described
from sweep.memory import reuse_memory
from sweep.progress import Reporter, duration
from sweep.sources import code_version
from sweep.workers.checks import Broken, WorkerInfo, check_scheduler
from sweep.workers.clusters import Workers
from sweep.workers.supply import ATTEMPTS, Failure, Supply
from sweep_jit import is_compiling

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_MOST_BROKEN = 2  # a third is likely to be the work's fault, and not the hardware's
_POLL_SECONDS = 0.25
_STARTING_POLL_SECONDS = 0.05  # this machine's workers are ready within moments
_REMIND_SECONDS = 60
_PAUSED_SECONDS = 3  # a shorter pause may end by itself


@dataclass(frozen=True)
class _Attempt(Generic[_Task]):
    task: _Task
    failures: int = 0
    address: str = ""  # of its worker


class WorkerPool:
    """The workers that are there. Each is checked when it is first seen, and gets tasks after."""

    def __init__(
        self, workers: Workers, check: Callable[[], WorkerInfo], reporter: Reporter
    ) -> None:
        self.workers, self._check, self._reporter = workers, check, reporter
        self.checked: dict[str, WorkerInfo] = {}
        self.threads: dict[str, int] = {}  # of each worker that can take tasks now
        self._checking: dict[str, Future] = {}
        self._paused_since: dict[str, float] = {}
        self._broken: set[str] = set()
        self._empty_since: float | None = None
        self._reminded = -inf
        self._say_once = cache(reporter.say)
        self._any_compiles = False
        reporter.is_compiling = lambda: self._any_compiles
        check_scheduler(workers.client)

    def update(self, tasks_left: int) -> None:
        client, now = self.workers.client, time.monotonic()
        try:
            if client.status != "running":
                raise OSError(f"the client is {client.status}")
            present = client.scheduler_info(n_workers=-1)["workers"]
        except (OSError, KeyError) as error:
            raise RunError(f"the scheduler is gone ({error}).") from error
        for address in present.keys() - self.checked.keys():
            self._admit(address)
        self._checking = {a: future for a, future in self._checking.items() if a in present}
        paused = [address for address, about in present.items() if about["status"] == "paused"]
        self._paused_since = {a: self._paused_since.get(a, now) for a in paused}
        stalled = {a for a in paused if now - self._paused_since[a] > _PAUSED_SECONDS}
        for address in stalled:
            self._say_once(
                f"Dask has paused the worker {address} for lack of memory, so its tasks go to "
                "others. Start it with a larger --memory-limit."
            )
        usable = present.keys() & self.checked.keys() - stalled - self._broken
        self.threads = {address: present[address]["nthreads"] for address in sorted(usable)}
        self._any_compiles = any(about["metrics"].get("compiling") for about in present.values())
        if jobs := self.workers.jobs:
            jobs.tend(tasks_left, [str(about["name"]) for about in present.values()])
        if self.threads or self._checking.keys() - stalled:
            self._empty_since = None
        else:
            self._note_absence("all workers are paused for lack of memory" if stalled else "")

    def _admit(self, address: str) -> None:
        """Its check is a task like any other, so the other workers go on while it lasts."""
        if address not in self._checking:
            # Unpacked within the task, since a worker that cannot unpack a task itself would die.
            packed = pickle.dumps(partial(_join, self._check))
            self._checking[address] = self._submit(
                lambda content: pickle.loads(content)(), packed, address
            )
        if not self._checking[address].done():
            return
        try:
            answer = self._checking.pop(address).result(timeout=10)
        except SweepError as error:
            raise StopRun(f"{error} ({address})") from error
        except (ImportError, AttributeError, TypeError) as error:
            why = f"the worker {address} cannot run hrv-sweep {code_version()}: {error!r}"
            raise StopRun(why) from error
        except Exception:  # it left while being asked
            return
        if answer.reason:
            self._say_once(f"Backend: {answer.backend} ({answer.reason}).")
        self.checked[address] = answer

    def _submit(self, function: Callable[[Any], Any], argument: Any, address: str) -> Future:
        key = f"sweep-{uuid.uuid4().hex}"
        return self.workers.client.submit(function, argument, key=key, workers=[address])

    def _note_absence(self, cause: str) -> None:
        now = time.monotonic()
        if self._empty_since is None:
            self._empty_since, self._reminded = now, -inf
        what = cause or ("all workers are gone" if self.checked else "there is no worker")
        if now - self._empty_since >= self.workers.patience_seconds or not self.workers.may_come():
            raise RunError(f"{what}, and none came in {duration(now - self._empty_since)}.")
        if now - self._reminded >= _REMIND_SECONDS and not self.workers.local_cores:
            self._reminded = now
            queue = f" ({jobs.state()})" if (jobs := self.workers.jobs) else ""
            self._reporter.say(f"Waiting: {what}{queue}.")

    def drive(
        self, work: Callable[[_Task], _Result], supply: Supply[_Task]
    ) -> Iterator[tuple[_Task, _Result | Failure]]:
        """Run the tasks, and give each with its result as it ends."""
        in_flight: dict[Future, _Attempt[_Task]] = {}
        retries: deque[_Attempt[_Task]] = deque()
        ended: SimpleQueue[Future] = SimpleQueue()
        polled = -inf
        try:
            while left := len(supply) + len(in_flight) + len(retries):
                is_starting = len(self.checked) < self.workers.local_cores
                pause = _STARTING_POLL_SECONDS if is_starting else _POLL_SECONDS
                if time.monotonic() - polled >= pause:
                    self.update(left)
                    polled = time.monotonic()
                    for future, attempt in in_flight.items():
                        if attempt.address not in self.threads:
                            ended.put(future)
                for address in self._places(in_flight, len(supply)):
                    if not (retries or len(supply)):
                        break
                    attempt = retries.popleft() if retries else self._next(supply, address)
                    future = self._submit(work, attempt.task, address)
                    future.add_done_callback(ended.put)
                    in_flight[future] = _Attempt(attempt.task, attempt.failures, address)
                try:
                    attempt = in_flight.pop(future := ended.get(timeout=pause))
                except (Empty, KeyError):  # one whose worker has left comes more than once
                    continue
                outcome = self._outcome(future, attempt.address)
                if isinstance(outcome, Failure) and attempt.failures + 1 < ATTEMPTS:
                    failures = attempt.failures + (attempt.address not in self._paused_since)
                    retries.append(_Attempt(supply.for_retry(attempt.task, outcome), failures))
                else:
                    yield attempt.task, outcome
        finally:
            for future in in_flight:
                future.release()

    def _next(self, supply: Supply[_Task], address: str) -> _Attempt[_Task]:
        on_gpu = self.checked[address].backend == "gpu"
        threads = max(sum(self.threads.values()), self.workers.most_threads)
        return _Attempt(supply.take(threads, on_gpu))

    def _places(self, in_flight: dict[Future, _Attempt[_Task]], tasks_left: int) -> list[str]:
        """A worker for each task to send. Until near the end, each thread has a second waiting."""
        busy = Counter(attempt.address for attempt in in_flight.values())
        depth = 2 if tasks_left > 2 * sum(self.threads.values()) else 1
        free = [
            (n, a) for a, threads in self.threads.items() for n in range(busy[a], depth * threads)
        ]
        return [address for _, address in sorted(free)]

    def _outcome(self, future: Future, address: str) -> Any:
        try:
            if future.done():
                return future.result(timeout=10)  # its worker may have died since
            if address not in self._paused_since and address not in self._broken:
                left = f"The worker {address} has left. Its tasks are run again."
                hint = " If it ran out of memory, raise [cluster] memory."
                self._say_once(left + hint if self.workers.jobs else left)
            return Failure("its worker left", is_lost=True)
        except Broken as broken:
            self._retire(address, broken)
            return Failure(broken.args[0])
        except SweepError:
            raise
        except Exception as error:
            return Failure(described(error))
        finally:
            future.release()

    def _retire(self, address: str, broken: Broken) -> None:
        if address in self._broken:
            return
        self._broken.add(address)
        self.threads.pop(address, None)
        if len(self._broken) > _MOST_BROKEN or not (self.threads or self.workers.jobs):
            raise broken
        self._reporter.say(f"Going on without the worker {address}: {broken.args[0]}.")
        self.workers.client.retire_workers([address], close_workers=True)


def _join(check: Callable[[], WorkerInfo]) -> WorkerInfo:
    reuse_memory()
    get_worker().metrics["compiling"] = lambda worker: is_compiling()
    return check()
