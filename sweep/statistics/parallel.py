"""Running a function on each box of a family: on this machine's cores, or on a cluster."""

import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any, Protocol, TypeVar

import numpy as np

from sweep.arrays import Floats, Indices
from sweep.backends.probe import Gpus
from sweep.errors import InputError, RunError, StopRun
from sweep.progress import SILENT, Reporter
from sweep.sources import code_version
from sweep.statistics.cache import version_of
from sweep.statistics.engine.summaries import CellBatch
from sweep.statistics.family import Part
from sweep.statistics.reading import (
    Box,
    BoxValues,
    boxes_of,
    read_box,
    record_boxes,
    unfinished_error,
)
from sweep.store.cube import Cube
from sweep.store.location import Location
from sweep.study.model import Study, plan_of
from sweep.workers.checks import WorkerInfo, check_code
from sweep.workers.supply import Failure, InOrder
from sweep_jit import is_compiling

_Result = TypeVar("_Result")

_PATIENCE_SECONDS = 120


class BoxMapper(Protocol):
    def __call__(
        self, stage: str, work: Callable[[BoxValues], _Result], boxes: Sequence[Box]
    ) -> Iterator[tuple[Box, _Result]]: ...


@contextmanager
def box_mapper(cube: Cube, client: Any, reporter: Reporter) -> Iterator[BoxMapper]:
    """`client` is None, a Dask client, a scheduler's address or file, or a study with a cluster."""
    if client is None:
        reporter.is_compiling = is_compiling
        yield partial(_on_threads, cube, reporter)
        return
    from distributed import Client

    from sweep.workers import clusters
    from sweep.workers.driver import WorkerPool

    if not isinstance(client, Client | Study | str | os.PathLike):
        raise InputError(
            "client must be a Dask client, a scheduler's address, or a Study with a cluster."
        )
    store = _Store(cube.location, cube.attributes["id"], cube.generation, code_version())
    if isinstance(client, Study) and (cluster := plan_of(client).cluster):
        # Tests compute on cores: all of this machine's, or those of the study's jobs.
        workers = clusters.start(cluster, Gpus())
    elif isinstance(client, Study):
        raise InputError("that study has no [cluster] table.")
    else:
        workers = clusters.connect(client, _PATIENCE_SECONDS)
    with workers as found:
        yield partial(
            _on_workers, WorkerPool(found, partial(_check, store), reporter), store, reporter
        )


def check_results(
    cube: Cube, map_boxes: BoxMapper, parts: Sequence[Part], surrogates: bool = False
) -> None:
    """Refuse unfinished ones. Their NaN would pass for undefined values."""
    if analyses := _unfinished(map_boxes, record_boxes(cube, parts, surrogates)):
        raise unfinished_error(cube, analyses[0])


def unfinished_analyses(cube: Cube, parts: Sequence[Part], reporter: Reporter) -> list[str]:
    boxes = record_boxes(cube, parts, surrogates=True)
    return _unfinished(partial(_on_threads, cube, reporter), boxes)


def _unfinished(map_boxes: BoxMapper, boxes: Sequence[Box]) -> list[str]:
    checked = map_boxes("Checking the results", BoxValues.is_finished, boxes)
    return list(dict.fromkeys(box.analysis for box, is_finished in checked if not is_finished))


def map_cells(
    cube: Cube,
    parts: Sequence[Part],
    function: Callable[[Indices, CellBatch], _Result],
    reporter: Reporter = SILENT,
    finished: bool = True,
) -> Iterator[_Result]:
    """A function of some cells' places and values, until it has had the family's every cell."""

    def work(values: BoxValues) -> list[_Result]:
        cells = values.cells_in(parts)
        return [function(cells[rows], cell_batch) for rows, cell_batch in values.cell_batches()]

    map_boxes = partial(_on_threads, cube, reporter)
    if finished:
        check_results(cube, map_boxes, parts)
    for _, results in map_boxes("Reading", work, boxes_of(cube, parts)):
        yield from results


def read_cells(
    cube: Cube,
    parts: Sequence[Part],
    reduce: Callable[[CellBatch], Floats] = attrgetter("values"),
    shown: bool = False,
) -> Floats:
    """(cell, ...) in the family's order: each one's values, or what `reduce` makes of them."""
    with Reporter(True) if shown else nullcontext(SILENT) as reporter:
        found = map_cells(
            cube, parts, lambda cells, cell_batch: (cells, reduce(cell_batch)), reporter
        )
        cells, values = zip(*found, strict=True)
    return np.concatenate(values)[np.argsort(np.concatenate(cells))]


def _on_threads(
    cube: Cube,
    reporter: Reporter,
    stage: str,
    work: Callable[[BoxValues], _Result],
    boxes: Sequence[Box],
) -> Iterator[tuple[Box, _Result]]:
    from joblib import cpu_count
    from threadpoolctl import threadpool_limits

    reporter.start(stage, sum(box.size for box in boxes))
    version, threads = version_of(cube), max(1, min(cpu_count(), len(boxes)))

    def run(box: Box) -> _Result:
        with read_box(cube, box, version) as values:
            return work(values)

    pool = ThreadPoolExecutor(threads)
    try:
        with threadpool_limits(max(1, cpu_count() // threads), "blas"):
            for box, result in zip(boxes, pool.map(run, boxes), strict=True):
                reporter.advance(box.size)
                yield box, result
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class _Store:
    location: Location
    id: str
    generation: int
    code_version: str


@dataclass(frozen=True, eq=False)
class _Work:
    """A worker keeps the first copy that it gets, and with it the relabellings."""

    store: _Store
    token: str
    function: Callable[[BoxValues], Any]

    def __call__(self, box: Box) -> Any:
        function = _kept(self.token).setdefault("function", self.function)
        with read_box(_opened(self.store), box) as values:
            return function(values)


@lru_cache(maxsize=2)
def _kept(token: str) -> dict[str, Any]:
    return {}


@lru_cache(maxsize=2)
def _opened(store: _Store) -> Cube:
    check_code(store.code_version)
    try:
        cube = Cube(store.location)
    except InputError:
        cube = None
    if cube is None or (cube.attributes["id"], cube.generation) != (store.id, store.generation):
        raise StopRun(
            f"a worker cannot see {store.location} as it was opened. Put the store on storage that "
            "all workers share."
        )
    return cube


def _check(store: _Store) -> WorkerInfo:
    _opened(store)
    return WorkerInfo("cpu", "", {})


def _on_workers(
    pool: Any,
    store: _Store,
    reporter: Reporter,
    stage: str,
    work: Callable[[BoxValues], _Result],
    boxes: Sequence[Box],
) -> Iterator[tuple[Box, _Result]]:
    reporter.start(stage, sum(box.size for box in boxes))
    for box, result in pool.drive(_Work(store, uuid.uuid4().hex, work), InOrder(boxes)):
        if isinstance(result, Failure):
            raise RunError(f"testing {box.analysis}.{box.measure} failed: {result.why}")
        reporter.advance(box.size)
        yield box, result
