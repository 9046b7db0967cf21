"""What runs on a worker: its check, and a task from the store to the store."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from time import perf_counter
from typing import Any

import numpy as np

from sweep.backends.choice import Choice, choose_backend, on_cpu
from sweep.errors import StopRun, SweepError
from sweep.execution.evaluate import boxes_of, evaluate
from sweep.functions.calling import problem_with
from sweep.isolation import ChildProcess
from sweep.methods.core.base import REASON_VARIABLE, Reason, ResultBlock
from sweep.methods.custom import Function
from sweep.prepare.settings import Preparation
from sweep.prepare.steps import Prepared, prepare_batches
from sweep.series.batch import total
from sweep.store.claim import holds
from sweep.store.cube import Cube
from sweep.store.location import Location
from sweep.study.plan import Analysis
from sweep.workers.checks import Broken, WorkerInfo, check_code, versions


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


@dataclass(frozen=True)
class Task:
    """Parts for about the same episodes, which are thus prepared once."""

    parts: tuple[Part, ...]
    seconds: float  # a rough cost, as the weight of its progress
    is_retry: bool = False  # so that it looks for the episodes at fault, and finishes the others
    is_isolated: bool = False  # it may have killed a worker, and now runs in a child process


@dataclass(frozen=True)
class Receipt:
    """For one part."""

    backend: str
    results: int
    compute_seconds: float
    storage_seconds: float
    failures: dict[int, str] = field(default_factory=dict)  # by row
    fault: str = ""  # the first traceback of a user's function


def warm_up() -> None:
    """Numba's first call and finding the versions take a second, which forked processes share."""
    total(np.zeros(1))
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


class _Evaluator:
    """Computes the parts of one task, and keeps the last series that it prepared for the next."""

    def __init__(self, job: Job, child: ChildProcess | None = None) -> None:
        self._job, self._child = job, child
        self._kept: tuple[Part, Prepared] | None = None

    def __call__(self, part: Part) -> ResultBlock:
        if self._child is not None:
            # It takes the GPU only if this process has one, and may find that taken.
            why_cpu = "" if _choice(self._job).name == "gpu" else "like its worker"
            job = replace(self._job, backend="auto", why_cpu=why_cpu)
            return self._child.call(_Evaluator(job), part)
        cells = evaluate(self._prepared(part), part.analysis, _choice(self._job).backend)
        return cells.reshape(_shape(part))

    def _prepared(self, part: Part) -> Iterable[Prepared]:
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


def run_task(job: Job, task: Task) -> list[Receipt]:
    with closing(ChildProcess()) as child:
        evaluator = _Evaluator(job, child if task.is_isolated else None)
        return [_run_part(job, part, evaluator, task.is_retry) for part in task.parts]


def _run_part(job: Job, part: Part, evaluator: _Evaluator, is_retry: bool) -> Receipt:
    failures: dict[int, str] = {}
    compute = partial(_compute, job, evaluator, failures if is_retry else None)
    _check_backend(job)
    if part.analysis.function is not None:
        _check_function(part.analysis.function)
    started = perf_counter()
    stored = _stored_cells(job, part) if part.is_begun else None
    finished = np.count_nonzero(stored.reason != Reason.UNFINISHED) if stored else 0
    read = perf_counter()
    cells = _completed(part, stored, compute) if stored else compute(part)
    computed = perf_counter()
    _write(job, part, cells)
    return Receipt(
        backend=_choice(job).name,
        results=int(np.count_nonzero(cells.reason != Reason.UNFINISHED) - finished),
        compute_seconds=computed - read,
        storage_seconds=read - started + perf_counter() - computed,
        failures=failures,
        fault=next(iter(cells.faults), ""),
    )


def _compute(
    job: Job, evaluator: _Evaluator, failures: dict[int, str] | None, part: Part
) -> ResultBlock:
    """With `failures`, it finds the episodes at fault by halving, and leaves those unfinished."""
    try:
        return evaluator(part)
    except SweepError:
        raise
    except Exception as error:
        _check_backend(job)
        if failures is None:
            raise
        if len(part.rows) == 1:
            failures[part.rows[0]] = f"{type(error).__name__}: {error}"
            return _unfinished(part)
    middle = len(part.rows) // 2
    halves = replace(part, rows=part.rows[:middle]), replace(part, rows=part.rows[middle:])
    return ResultBlock.joined([_compute(job, evaluator, failures, half) for half in halves])


def _check_backend(job: Job) -> None:
    if fault := _choice(job).backend.fault():
        raise Broken(fault)


def _completed(
    part: Part, cells: ResultBlock, compute: Callable[[Part], ResultBlock]
) -> ResultBlock:
    axes = part.preparation.grid.axes + part.analysis.grid.axes
    for at, *positions in boxes_of(cells.reason == Reason.UNFINISHED):
        box, rows = dict(zip(axes, positions, strict=True)), tuple(part.rows[i] for i in at)
        analysis = replace(part.analysis, grid=part.analysis.grid.block(box))
        preparation = part.preparation.block(box)
        found = compute(replace(part, preparation=preparation, analysis=analysis, rows=rows))
        cells.put(np.ix_(at, *positions), found.values, found.reason)
        cells.faults.extend(found.faults)
    return cells


def _shape(part: Part) -> tuple[int, ...]:
    return (len(part.rows), *part.preparation.grid.shape, *part.analysis.grid.shape)


def _unfinished(part: Part) -> ResultBlock:
    return ResultBlock.undefined(part.analysis.method.measures, _shape(part), Reason.UNFINISHED)


def _stored_cells(job: Job, part: Part) -> ResultBlock:
    cells = _unfinished(part)
    # The reasons first, should another run of this task be writing: they are written last.
    arrays: dict[str, Any] = {REASON_VARIABLE: cells.reason, **cells.values}
    for name, values in arrays.items():
        values[...] = _cube(job).array(part.analysis.name, name)[list(part.rows), *part.region]
    return cells


def _chunk_files(job: Job, part: Part, arrays: Mapping[str, Any]) -> Iterator[tuple[str, bytes]]:
    for name, values in arrays.items():
        array = _cube(job).array(part.analysis.name, name)
        episodes, *sizes = array.format.shape
        block = [
            axis_slice.start // size for axis_slice, size in zip(part.region, sizes, strict=True)
        ]
        for first in range(0, len(part.rows), episodes):
            key = array.key((part.rows[first] // episodes, *block))
            yield key, array.format.encode(values[first : first + episodes])


def _write(job: Job, part: Part, cells: ResultBlock) -> None:
    # In a folder the write itself would fail. Object storage has only this check.
    if not holds(job.location):
        raise StopRun(f"this run no longer holds {job.location}.")
    try:
        # The reasons go last: they are the record that the measures are there.
        for arrays in (cells.values, {REASON_VARIABLE: cells.reason}):
            job.location.write_many(dict(_chunk_files(job, part, arrays)))
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise StopRun(
                f"the disk that holds {job.location} is full. Free some space."
            ) from error
        raise
