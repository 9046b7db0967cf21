"""What a study will take, before it runs."""

from dataclasses import dataclass
from math import ceil, prod

from sweep.cohort.model import Cohort
from sweep.cohort.spool import VALUES_IN_MEMORY
from sweep.store.chunks import choose_chunking, total_seconds
from sweep.store.inputs import CHUNK
from sweep.study.plan import Analysis, Plan

_PROCESS_BYTES = 350 * 2**20  # the libraries and the compiled kernels
_WORKER_BYTES = 150 * 2**20  # beside what it shares with the process that it was forked from
_EPISODE_BYTES = 1000  # in the driver
_MOST_COUNT_BYTES = 2**27


@dataclass(frozen=True)
class Estimate:
    axes: dict[str, int]
    cells: int
    core_seconds: float
    disk_bytes: int  # before compression
    task_bytes: int
    files: int


def estimate(analysis: Analysis, plan: Plan, cohort: Cohort) -> Estimate:
    lengths, episodes = cohort.track_for(analysis.kinds).lengths, len(cohort.table)
    for_gpus = plan.cluster is not None and plan.cluster.has_gpus
    chunking = choose_chunking(analysis, plan.preparation, lengths, for_gpus)
    cell_bytes, cells = 8 * len(analysis.method.measures) + 1, episodes * prod(chunking.shape)
    seconds, longest = total_seconds(analysis, plan.preparation, lengths), int(lengths.max())
    results = 3 * cell_bytes * min(chunking.episodes, episodes) * prod(chunking.chunks)
    counts = min(_MOST_COUNT_BYTES, 48 * longest * analysis.grid.size) + 80 * longest
    axes = dict(zip(chunking.axes, chunking.shape, strict=True))
    chunks = ceil(episodes / chunking.episodes) * chunking.blocks
    settings = len(plan.preparation.grid.coordinates() | analysis.grid.coordinates())
    files = (len(analysis.method.measures) + 1) * (chunks + 1) + 2 * settings + _table_files(cohort)
    return Estimate(axes, cells, seconds, cells * cell_bytes, results + counts, files)


def kernel_seconds(plan: Plan, cohort: Cohort) -> float:
    """The rough time on one core of the methods that a GPU can run."""
    return sum(
        total_seconds(analysis, plan.preparation, cohort.track_for(analysis.kinds).lengths)
        for analysis in plan.analyses.values()
        if analysis.method.uses_backend
    )


def _table_files(cohort: Cohort) -> int:
    return 1 + (1 + cohort.table.shape[1]) * (1 + ceil(len(cohort.table) / CHUNK))


def input_bytes(cohort: Cohort) -> int:
    return sum(8 * r.length for track in cohort.tracks for r in track.recordings)


def file_count(estimates: list[Estimate], cohort: Cohort) -> int:
    """Of the whole store, to within a few."""
    spans = 8 * (1 + ceil(len(cohort.table) / CHUNK))
    inputs = len(cohort.tracks) * (spans + 22) + 2 * ceil(input_bytes(cohort) / 8 / CHUNK)
    return _table_files(cohort) + inputs + sum(part.files for part in estimates)


def memory_bytes(estimates: list[Estimate], cohort: Cohort, cores: int) -> int:
    recordings = min(input_bytes(cohort), 8 * VALUES_IN_MEMORY) + _EPISODE_BYTES * len(cohort.table)
    each_worker = _WORKER_BYTES + max(part.task_bytes for part in estimates)
    return 2 * _PROCESS_BYTES + recordings + cores * each_worker
