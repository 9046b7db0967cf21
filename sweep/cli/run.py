import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sweep.memory import reuse_memory
from sweep.progress import Reporter

Backend = Annotated[str, Option(help="auto, cpu or gpu.")]
Workers = Annotated[int | None, Option(help="Cores, GPUs or SLURM jobs. Default: all.")]
Prune = Annotated[
    bool,
    Option(
        "--prune", help="Discard stored results that the study no longer has, or that are outdated."
    ),
]


def command(
    study: Annotated[str, Argument(help="A study file, or a store to finish.")],
    out: Annotated[str | None, Option(help="The store: a folder or an s3:// URL.")] = None,
    backend: Backend = "auto",
    workers: Workers = None,
    cores: Annotated[
        int | None, Option(help="The most cores, of this machine or of each job. Default: all.")
    ] = None,
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address or file.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Discard the store's results.")] = False,
    prune: Prune = False,
    worker_timeout: Annotated[
        float, Option(help="Seconds to wait for a scheduler's workers.")
    ] = 120,
) -> None:
    """Compute a study into a store, finish it, or bring it up to date."""
    # Or each of OpenBLAS's threads spins for a tenth of a second while the libraries load.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    from sweep.errors import RunError, StopRun
    from sweep.workers.local import LocalLauncher, has_one_core

    reuse_memory()
    again = "the same command without --overwrite" if overwrite else "the same command again"
    resume = f"Finished work is kept. To resume, run {again}."
    mended = f"Finished work is kept. Once that is mended, run {again}."
    with stopping_cleanly(resume), ExitStack() as stack:
        launcher = None
        is_new = out and (overwrite or not ("://" in out or Path(out).exists()))
        if is_new and scheduler is None and not has_one_core(cores):
            # A new store is likely to need workers, which can import while this process does.
            launcher = stack.enter_context(closing(LocalLauncher()))
        with Reporter(True):
            from sweep.execution.api import run_placed
            from sweep.execution.placement import Placement

        placement = Placement(backend, workers, cores, scheduler, worker_timeout, launcher)
        earlier_runs = _runs_of(out or study)
        try:
            results = run_placed(
                study, out, placement, overwrite=overwrite, prune=prune, progress=True
            )
        except RunError as error:
            raise RunError(
                f"{error}\n{resume if not isinstance(error, StopRun) else mended}"
            ) from error
    if results.runs != earlier_runs:
        with Reporter(True, "Counting results"):
            summary = repr(results)
        print(summary)


def _runs_of(store: str) -> list[dict[str, Any]] | None:
    from sweep.errors import SweepError
    from sweep.store.cube import Cube

    try:
        return Cube(store).runs
    except SweepError:  # the run will say what is wrong, if anything is
        return None


@contextmanager
def stopping_cleanly(advice: str) -> Iterator[None]:
    """Treat SIGTERM from a job scheduler, and a dropped connection, as Ctrl-C."""

    def interrupt(number: int, frame: object) -> None:
        with suppress(OSError):  # the terminal may be gone
            print(f"\nInterrupted. {advice}", file=sys.stderr, flush=True)
        # Writes are atomic and a dead writer's claim is void, so leaving abruptly is safe.
        deadline = threading.Timer(8, os._exit, [1])
        deadline.daemon = True
        deadline.start()
        raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    previous = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    except KeyboardInterrupt:
        os._exit(1)  # a normal exit would wait for kernels that are still running
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
