"""Getting workers: on this machine, from SLURM, or from a running scheduler."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security
from distributed.versions import VersionMismatchWarning
from joblib import cpu_count

from sweep.backends.probe import Gpus
from sweep.errors import InputError, RunError
from sweep.study.cluster import Cluster
from sweep.workers.launcher import DASK_CONFIG, HTTP_ADDRESS, security_of
from sweep.workers.local import LocalLauncher
from sweep.workers.slurm import Jobs, scheduler_interface

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Workers:
    client: Client
    # How long to wait while there is no worker, and whether one can still come.
    patience_seconds: float
    may_come: Callable[[], bool] = lambda: True
    most_threads: int = 0  # that there may come to be
    jobs: Jobs | None = None
    local_cores: int = 0  # that were started on this machine


@contextmanager
def connect(given: Client | str | os.PathLike[str], patience_seconds: float) -> Iterator[Workers]:
    """A client, or a scheduler by address or file. TLS comes from Dask's own configuration."""
    if isinstance(given, Client):
        yield Workers(given, patience_seconds)
        return
    address = os.fspath(given)
    is_file = "://" not in address and (address.endswith(".json") or Path(address).is_file())
    if is_file and not Path(address).is_file():
        raise InputError(f"{address}: there is no such scheduler file.")
    try:
        where: dict[str, Any] = {"scheduler_file" if is_file else "address": address}
        # A version that matters is an error of its own, a moment later.
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            client = Client(**where, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        why = str(error) or "it broke off the greeting. Its log says why; check its Dask version."
        raise RunError(f"cannot connect to the scheduler {address}: {why}") from error
    with client:
        yield Workers(client, patience_seconds)


@contextmanager
def start(
    cluster: Cluster | None,
    gpus: Gpus | None,  # those that were checked; with None, each job looks for its own
    cores: int | None = None,  # of this machine; all if None
    launcher: LocalLauncher | None = None,  # one that was started early
) -> Iterator[Workers]:
    """A scheduler and workers that admit no one else."""
    made = Security.temporary()
    key = made.tls_ca_file + made.tls_client_key
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(DASK_CONFIG))
        if cluster and cluster.kind == "slurm":
            interface = scheduler_interface(cluster)
            client, address = _scheduler(stack, key, None if interface else "0.0.0.0", interface)
            jobs = stack.enter_context(closing(Jobs(cluster, gpus is None, address, key)))
            yield Workers(client, inf, most_threads=cluster.max_jobs * cluster.cores, jobs=jobs)
        else:
            # A worker that dies here closes its connection, so a silent one is only paused.
            stack.enter_context(dask.config.set({"distributed.scheduler.worker-ttl": None}))
            launcher, cores = launcher or LocalLauncher(), cores or cpu_count()
            client, address = _scheduler(stack, key, LOOPBACK, None)
            stack.enter_context(closing(launcher))
            launcher.launch([address, "--host", LOOPBACK], key, cores, gpus or Gpus())
            yield Workers(client, 300, launcher.is_running, most_threads=cores, local_cores=cores)


def _scheduler(
    stack: ExitStack, key: str, host: str | None, interface: str | None
) -> tuple[Client, str]:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # no network is fine
        cluster: Any = LocalCluster(
            n_workers=0,
            security=security_of(key),
            protocol="tls",
            host=host,
            interface=interface,
            dashboard_address=HTTP_ADDRESS,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
    stack.enter_context(cluster)
    cluster.loop.add_callback(cluster.scheduler.http_server.stop)
    return stack.enter_context(Client(cluster, set_as_default=False)), cluster.scheduler_address
