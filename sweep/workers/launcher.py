"""A machine's workers: a single-threaded process for each core, replaced when it dies.

A SLURM job runs this module with arguments. A driver runs it with none, so that it imports while
the driver reads, and sends them later. Where it can, it forks, and its workers need no imports.
"""

import argparse
import asyncio
import gc
import json
import logging
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import dask
from distributed import Security, Worker

from sweep.backends.choice import assign_gpu
from sweep.backends.probe import Gpus, find_gpus
from sweep.workers.local import PROCESSES_PER_GPU

# Dask serves HTTP with no key, even without a dashboard. So it gets no page, and is then closed.
HTTP_ADDRESS = "127.0.0.1:0"
DASK_CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",  # each tick takes the GIL from the task
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
}
_CANNOT_START = 3  # an exit status


def security_of(key: str) -> Security:
    """TLS that admits only those who hold `key`, which is a certificate with its private key."""
    parts = [
        f"{role}_{part}" for role in ("client", "scheduler", "worker") for part in ("cert", "key")
    ]
    certificate = key[: key.index("-----BEGIN PRIVATE")]
    return Security(True, tls_ca_file=certificate, **{f"tls_{part}": key for part in parts})


def gpus_by_core(gpus: Sequence[str], cores: int) -> list[str]:
    """The GPU of each process, in turn; empty for those that use the CPU."""
    return [*list(gpus) * PROCESSES_PER_GPU, *[""] * cores][:cores]


def main() -> None:
    gc.disable()  # collecting among the libraries' objects would take a second
    import_module("sweep.execution.worker").warm_up()
    gc.freeze()  # and as long again at exit
    gc.enable()
    options = _parse(sys.argv[1:] or json.loads(sys.stdin.readline() or "[]"))
    options.key = options.key or Path(options.key_file).read_text("ascii")
    options.deadline = options.lifetime and time.monotonic() + options.lifetime
    gpus = find_gpus() if options.find_gpus else Gpus(options.gpus, (options.why_no_gpu,))
    if gpus.usable and gpus.reason:
        print(f"Some GPUs are left out: {gpus.reason}.", file=sys.stderr)
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    running: dict[int, Any] = {}

    def start(core: int) -> None:
        process = context.Process(target=_work, args=(options, gpus, core))
        process.start()
        running[core] = process

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        for core in range(options.cores):
            start(core)
        while running:
            wait([process.sentinel for process in running.values()], timeout=1)
            for core in [core for core, process in running.items() if not process.is_alive()]:
                if running.pop(core).exitcode not in (0, _CANNOT_START):
                    start(core)
    finally:
        for process in running.values():
            process.kill()  # writes are atomic; `multiprocessing` joins them all at exit


def _parse(arguments: list[str]) -> argparse.Namespace:
    if not arguments:  # the driver has gone
        sys.exit()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheduler")
    for name in ("name", "key", "key-file", "host", "interface", "why-no-gpu", "local-directory"):
        parser.add_argument(f"--{name}")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--gpus", nargs="*", default=(), help="that were checked already")
    parser.add_argument("--find-gpus", action="store_true")
    parser.add_argument("--lifetime", type=float, help="seconds until the workers retire")
    return parser.parse_known_args(arguments)[0]  # dask-jobqueue adds some of its own


def _work(options: argparse.Namespace, gpus: Gpus, core: int) -> None:
    async def serve() -> None:
        worker = await Worker(
            options.scheduler,
            name=f"{options.name}-{os.getpid()}",
            nthreads=1,
            security=security_of(options.key),
            host=options.host,
            interface=options.interface,
            dashboard_address=HTTP_ADDRESS,
            local_directory=options.local_directory,
            memory_limit=0,  # Dask would pause it for good; the job's limit is for SLURM to keep
            death_timeout=60,
            lifetime=options.deadline and max(options.deadline - time.monotonic(), 1),
        )
        worker.http_server.stop()
        await worker.finished()

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    assign_gpu(gpus_by_core(gpus.usable, options.cores)[core], gpus.usable, gpus.reason)
    dask.config.set(DASK_CONFIG)
    try:
        asyncio.run(serve())
    except Exception:
        logging.exception("this worker cannot start")
        os._exit(_CANNOT_START)
    os._exit(0)  # and not only when a task that is still running ends


if __name__ == "__main__":
    main()
