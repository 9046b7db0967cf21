"""Where a run computes: in the driver or on workers, and whether on GPUs."""

import os
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from joblib import cpu_count

from sweep.backends import choice
from sweep.backends.probe import Gpus, find_gpus, visible_gpus
from sweep.errors import InputError
from sweep.study.cluster import Cluster
from sweep.workers.local import PROCESSES_PER_GPU, Demand, LocalLauncher, has_one_core

if TYPE_CHECKING:
    from distributed import Client

    from sweep.workers.clusters import Workers

# From this much work on, processes repay their start.
SECONDS_FOR_PROCESSES = 6.0


@dataclass(frozen=True)
class Request:
    """As the user gave it."""

    backend: str
    workers: int | None
    cores: int | None
    running: "Client | str | os.PathLike[str] | None"  # a cluster of their own
    worker_timeout: float
    launcher: LocalLauncher | None = None  # one that was started early, for its owner to close

    def __post_init__(self) -> None:
        choice.check_backend_name(self.backend)
        for name, count in (("workers", self.workers), ("cores", self.cores)):
            if count is not None and (type(count) is not int or not 1 <= count <= 10_000):
                raise InputError(f"{name} must be a whole number from 1 to 10,000, not {count!r}.")
        if self.workers and self.running is not None:
            raise InputError("give only one of workers, scheduler and client.")
        if self.cores and self.running is not None:
            raise InputError(
                "cores cannot apply to a running scheduler, whose workers are its own."
            )


class Placement:
    """Where a GPU is required, it looks at once, so that a run fails before it writes anything."""

    def __init__(self, request: Request, cluster: Cluster | None) -> None:
        self._request, self._cluster = request, cluster if request.running is None else None
        self._slurm = self._cluster if self._cluster and self._cluster.kind == "slurm" else None
        self._is_local = request.running is None and self._slurm is None
        if request.launcher and not self._is_local:
            request.launcher.close()
        if self._is_local and self._cluster and not self._gpus.usable:
            raise InputError(f"[cluster] kind = 'cuda' cannot run: {self._gpus.reason}.")
        if self._is_local and request.backend == "gpu" and not self._gpus.usable:
            raise choice.no_gpu(self._gpus.reason)

    @cached_property
    def _gpus(self) -> Gpus:
        return find_gpus()

    @property
    def reading_cores(self) -> int | None:
        """The most that the driver may use; None for all."""
        return self._request.cores or (self._request.workers if self._is_local else None)

    def why_no_gpu(self, kernel_seconds: float) -> str:
        """Empty if work with that much for the kernels is to go to GPUs, or to try them."""
        request = self._request
        if request.backend != "auto":
            return "as requested" if request.backend == "cpu" else ""
        if not kernel_seconds:
            return "none of these methods has a GPU kernel"
        if not self._is_local or self._cluster:
            return ""
        if kernel_seconds < choice.SECONDS_FOR_A_GPU * (request.cores or cpu_count()):
            return "too little of this work would gain from a GPU"
        return visible_gpus().reason

    def is_for_gpus(self, kernel_seconds: float) -> bool:
        if self._request.backend == "auto" and not self._is_local:
            return bool(self._slurm and self._slurm.gpu)
        return not self.why_no_gpu(kernel_seconds)

    def is_for_driver(self, seconds: float, kernel_seconds: float) -> bool:
        # On one core a worker gains no time, but a long run is safer from crashes with one.
        most_seconds = SECONDS_FOR_PROCESSES * (10 if has_one_core(self._request.cores) else 1)
        if not self._is_local or self._cluster or seconds >= most_seconds:
            return False
        # The driver can use only the first GPU.
        return bool(self.why_no_gpu(kernel_seconds)) or not self._gpus.problems

    def workers(self, uses_gpus: bool) -> AbstractContextManager["Workers"]:
        from sweep.workers import clusters  # Dask takes a second to load, which small runs spare

        request = self._request
        if request.running is not None:
            return clusters.connect(request.running, request.worker_timeout)
        if self._slurm:
            demand = Demand(request.cores, request.workers, finds_gpus=uses_gpus)
            return clusters.start(self._slurm, demand)
        gpus, most_cores = self._gpus if uses_gpus else Gpus(), request.workers
        if gpus.usable and request.workers:  # which then counts GPUs
            gpus = Gpus(gpus.usable[: request.workers], gpus.problems)
            most_cores = request.cores or min(cpu_count(), PROCESSES_PER_GPU * len(gpus.usable))
        cores = min(filter(None, (request.cores, most_cores)), default=None)
        return clusters.start(None, Demand(cores, gpus=gpus), request.launcher)
