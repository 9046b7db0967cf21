"""What runs on a worker: its check, and a task from the store to the store."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import lru_cache
from time import perf_counter

import numpy as np

from sweep.backends.choice import Choice, choose_backend, on_cpu
from sweep.errors import StopRun, SweepError, described
from sweep.execution.evaluate import boxes_of, evaluate
from sweep.functions.calling import problem_with
from sweep.isolation import ChildProcess
from sweep.methods.core.base import Reason, ResultBlock
from sweep.methods.custom import Function
from sweep.prepare.settings import Preparation
from sweep.prepare.steps import Prepared, prepare_batches
from sweep.store.cells import read_cells, write_cells
from sweep.store.claim import holds
from sweep.store.cube import Cube
from sweep.store.location import Location
from sweep.study.plan import Analysis
from sweep.workers.checks import Broken, WorkerInfo, check_code, versions
from sweep_jit import start_numba


@dataclass(frozen=True)
class Job:
    """What all tasks of one run share."""

    location: Location
    claim: str  # tells the runs into one store apart
    version: str
    backend: str
    why_cpu: str = ""  # if the driver has settled on the CPU


@dataclass(frozen=True)
class Part:
    """Whole chunks, of one block of one analysis's grid. No other part touches them."""

    preparation: Preparation
    analysis: Analysis
    region: tuple[slice, ...]
    rows: tuple[int, ...]
    is_begun: bool  # whether some of its cells are finished already

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.rows), *self.preparation.grid.shape, *self.analysis.grid.shape)


@dataclass(frozen=True)
class Task:
    """Parts for about the same episodes, which are thus prepared once."""

    parts: tuple[Part, ...]
    seconds: float  # a rough cost, as the weight of its progress
    is_retry: bool = False  # so that it looks for the episodes at fault, and finishes the others
    is_isolated: bool = False  # it may have killed a worker, and now runs in a child process


@dataclass
class Tally:
    """What a task has done, or a whole run so far."""

    failures: dict[tuple[str, int], str] = field(default_factory=dict)  # by analysis and row
    faults: dict[str, str] = field(default_factory=dict)  # by analysis: a function's traceback
    results: Counter[str] = field(default_factory=Counter)  # by backend
    compute_seconds: float = 0.0
    storage_seconds: float = 0.0

    def add(self, other: "Tally") -> None:
        self.failures |= other.failures
        self.faults |= other.faults
        self.results += other.results
        self.compute_seconds += other.compute_seconds
        self.storage_seconds += other.storage_seconds


def warm_up() -> None:
    """Numba's first call and finding the versions take a second, which forked processes share."""
    start_numba()
    versions()


def check_worker(job: Job) -> WorkerInfo:
    """The backend that this worker will use and why, if it is fit for the job."""
    check_code(job.version)
    try:
        reachable = holds(job.location)
    except Exception as error:  # object storage fails in its client's own ways
        raise StopRun(f"a worker cannot reach {job.location}: {error}") from error
    if not reachable:
        raise StopRun(
            f"a worker cannot see {job.location}. Put the store on storage that all workers share."
        )
    return WorkerInfo(_choice(job).name, _choice(job).reason, versions())


@lru_cache(maxsize=4)
def _choice(job: Job) -> Choice:
    if job.why_cpu:
        return on_cpu(job.why_cpu)
    # Beside a GPU's own workers, users start others that are to see none.
    may_use_cpu = os.environ.get("CUDA_VISIBLE_DEVICES") == "" and job.backend != "cpu"
    try:
        return choose_backend("auto" if may_use_cpu else job.backend)
    except SweepError as error:
        raise StopRun(f"on a worker, {error}") from error


@lru_cache(maxsize=1)
def _cube(job: Job) -> Cube:
    return Cube(job.location)


@lru_cache(maxsize=16)
def _check_function(function: Function) -> None:
    if problem := function.process.call(problem_with, function.packed, function.fingerprint):
        raise StopRun(f"a worker cannot load {function.name}: {problem}.")


def run_task(job: Job, task: Task) -> Tally:
    with closing(ChildProcess()) as child:
        runner = _Runner(job, task.is_retry, child if task.is_isolated else None)
        for part in task.parts:
            runner.run(part)
    return runner.tally


class _Runner:
    """Computes the parts of one task, and keeps the last series that it prepared for the next."""

    def __init__(self, job: Job, is_retry: bool = False, child: ChildProcess | None = None) -> None:
        self._job, self._is_retry, self._child = job, is_retry, child
        self._kept: tuple[Part, Prepared] | None = None
        self.tally = Tally()

    def run(self, part: Part) -> None:
        self._check_backend()
        if part.analysis.function is not None:
            _check_function(part.analysis.function)
        place = _cube(self._job), part.analysis.name, part.rows, part.region
        started = perf_counter()
        stored = read_cells(*place) if part.is_begun else None
        finished_before, read = stored.finished if stored else 0, perf_counter()
        cells = self._completed(part, stored) if stored else self._compute(part)
        computed = perf_counter()
        write_cells(*place, cells)
        self.tally.results[_choice(self._job).name] += cells.finished - finished_before
        self.tally.compute_seconds += computed - read
        self.tally.storage_seconds += read - started + perf_counter() - computed
        if cells.faults:
            self.tally.faults.setdefault(part.analysis.name, cells.faults[0])

    def _completed(self, part: Part, cells: ResultBlock) -> ResultBlock:
        axes = part.preparation.grid.axes + part.analysis.grid.axes
        for at, *positions in boxes_of(cells.reason == Reason.UNFINISHED):
            box, rows = dict(zip(axes, positions, strict=True)), tuple(part.rows[i] for i in at)
            analysis = replace(part.analysis, grid=part.analysis.grid.block(box))
            missing = replace(part, preparation=part.preparation.block(box), analysis=analysis)
            found = self._compute(replace(missing, rows=rows))
            cells.put(np.ix_(at, *positions), found.values, found.reason)
            cells.faults.extend(found.faults)
        return cells

    def _compute(self, part: Part) -> ResultBlock:
        """A retry finds the episodes at fault by halving, and leaves those unfinished."""
        try:
            return self._evaluate(part)
        except SweepError:
            raise
        except Exception as error:
            self._check_backend()
            if not self._is_retry:
                raise
            if len(part.rows) == 1:
                self.tally.failures[part.analysis.name, part.rows[0]] = described(error)
                measures = part.analysis.method.measures
                return ResultBlock.undefined(measures, part.shape, Reason.UNFINISHED)
        halves = part.rows[: len(part.rows) // 2], part.rows[len(part.rows) // 2 :]
        return ResultBlock.joined([self._compute(replace(part, rows=half)) for half in halves])

    def _evaluate(self, part: Part) -> ResultBlock:
        chosen = _choice(self._job)
        if self._child is None:
            return evaluate(self._prepared(part), part.analysis, chosen.backend).reshape(part.shape)
        # The child takes the GPU only if this process has one, and may find that taken.
        why_cpu = "" if chosen.name == "gpu" else "like its worker"
        job = replace(self._job, backend="auto", why_cpu=why_cpu)
        return self._child.call(_Runner(job)._evaluate, part)

    def _prepared(self, part: Part) -> Iterator[Prepared]:
        track, size = _cube(self._job).track_for(part.analysis), part.preparation.grid.size
        if self._kept:
            last, prepared = self._kept
            first = int(np.searchsorted(last.rows, part.rows[0]))
            is_alike = _cube(self._job).track_for(last.analysis) is track
            is_alike &= last.preparation == part.preparation
            if is_alike and last.rows[first : first + len(part.rows)] == part.rows:
                yield prepared[first * size : (first + len(part.rows)) * size]
                return
        for prepared in prepare_batches(track.episodes(part.rows), part.preparation):
            if len(prepared.series) == size * len(part.rows):
                self._kept = part, prepared
            yield prepared

    def _check_backend(self) -> None:
        if fault := _choice(self._job).backend.fault():
            raise Broken(fault)
