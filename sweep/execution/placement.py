"""Where a run computes: in the driver or on workers, and whether on GPUs."""

import os
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from joblib import cpu_count

from sweep.backends import choice
from sweep.backends.probe import Gpus, find_gpus, visible_gpus
from sweep.errors import InputError
from sweep.study.cluster import Cluster
from sweep.workers.local import PROCESSES_PER_GPU, LocalLauncher, has_one_core
from sweep_jit import start_numba

if TYPE_CHECKING:
    from distributed import Client

    from sweep.workers.clusters import Workers

# From this much work on, processes repay their start.
SECONDS_FOR_PROCESSES = 6.0


@dataclass(frozen=True)
class Placement:
    backend: str
    workers: int | None
    cores: int | None
    running: "Client | str | os.PathLike[str] | None"  # a cluster of their own
    worker_timeout: float
    launcher: LocalLauncher | None = None  # one that was started early, for its owner to close
    cluster: Cluster | None = None  # the study's

    def __post_init__(self) -> None:
        choice.check_backend_name(self.backend)
        for name, count in (("workers", self.workers), ("cores", self.cores)):
            if count is not None and (type(count) is not int or not 1 <= count <= 10_000):
                raise InputError(f"{name} must be a whole number from 1 to 10,000, not {count!r}.")
        if self.workers and self.running is not None:
            raise InputError("give only one of workers, scheduler and client.")
        if self.cores and self.running is not None:
            raise InputError("cores cannot apply to a running scheduler. Its workers are its own.")

    def with_cluster(self, cluster: Cluster | None) -> "Placement":
        """A GPU that is required is tried at once, so a run fails before it writes anything."""
        placed = replace(self, cluster=cluster if self.running is None else None)
        if self.launcher and not placed._is_local:
            self.launcher.close()
        if placed._is_local and placed.cluster and not placed._gpus.usable:
            raise InputError(f"[cluster] kind = 'cuda' cannot run: {placed._gpus.reason}.")
        if placed._is_local and self.backend == "gpu" and not placed._gpus.usable:
            raise choice.no_gpu(placed._gpus.reason)
        return placed

    @property
    def _is_local(self) -> bool:
        return self.running is None and (self.cluster is None or self.cluster.kind == "cuda")

    @cached_property
    def _gpus(self) -> Gpus:
        return find_gpus(meanwhile=start_numba)

    @property
    def reading_cores(self) -> int | None:
        """The most that the driver may use; None for all."""
        return self.cores or (self.workers if self._is_local else None)

    def why_no_gpu(self, kernel_seconds: float) -> str:
        """Empty if work with that much for the kernels is to go to GPUs, or to try them."""
        if self.backend != "auto":
            return "as requested" if self.backend == "cpu" else ""
        if not kernel_seconds:
            return "none of these methods has a GPU kernel"
        if self.running is not None or self.cluster:
            return ""
        if kernel_seconds < choice.SECONDS_FOR_A_GPU * (self.cores or cpu_count()):
            return "too little of this work would gain from a GPU"
        return visible_gpus().reason

    def is_for_gpus(self, kernel_seconds: float) -> bool:
        if self.backend == "auto" and not self._is_local:
            return bool(self.cluster and self.cluster.gpu)
        return not self.why_no_gpu(kernel_seconds)

    def is_for_driver(self, seconds: float, kernel_seconds: float) -> bool:
        # On one core a worker gains no time, but a long run is safer from crashes with one.
        most_seconds = SECONDS_FOR_PROCESSES * (10 if has_one_core(self.cores) else 1)
        if self.running is not None or self.cluster or seconds >= most_seconds:
            return False
        # The driver can use only the first GPU.
        return bool(self.why_no_gpu(kernel_seconds)) or not self._gpus.problems

    def get_workers(self, uses_gpus: bool) -> AbstractContextManager["Workers"]:
        from sweep.workers import clusters  # Dask takes a second to load, which small runs spare

        if self.running is not None:
            return clusters.connect(self.running, self.worker_timeout)
        if (slurm := self.cluster) and slurm.kind == "slurm":
            size = {"cores": self.cores or slurm.cores, "max_jobs": self.workers or slurm.max_jobs}
            return clusters.start(slurm.model_copy(update=size), None if uses_gpus else Gpus())
        gpus, most_cores = self._gpus if uses_gpus else Gpus(), self.workers
        if gpus.usable and self.workers:  # which then counts GPUs
            gpus = Gpus(gpus.usable[: self.workers], gpus.problems)
            most_cores = self.cores or min(cpu_count(), PROCESSES_PER_GPU * len(gpus.usable))
        cores = min(filter(None, (self.cores, most_cores)), default=None)
        return clusters.start(None, gpus, cores, self.launcher)
