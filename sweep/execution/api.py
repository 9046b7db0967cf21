"""`sweep.run`: from a study to a finished store."""

import os
import time
from collections.abc import Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING

from sweep.errors import InputError, RunError, is_read_only, listing
from sweep.execution.computing import finish, may_crash
from sweep.execution.estimate import kernel_seconds
from sweep.execution.functions import with_functions
from sweep.execution.inputs import load_cohort
from sweep.execution.placement import Placement
from sweep.execution.tasks import Backlog
from sweep.execution.worker import Job
from sweep.functions.calling import end_function_process
from sweep.progress import Reporter
from sweep.results import Results
from sweep.sources import code_version
from sweep.store.claim import claimed
from sweep.store.completeness import discard_damaged, find_completeness
from sweep.store.cube import Cube
from sweep.store.fitting import Contents, existing_store, fit_store, if_sound, needs_nothing
from sweep.store.layout import read_root
from sweep.store.location import Location
from sweep.store.questions import declare_questions
from sweep.store.setup import check_target, record_finished
from sweep.study.fit import without_taken_columns
from sweep.study.model import Study, plan_of
from sweep.study.plan import Plan
from sweep_jit import is_compiling

if TYPE_CHECKING:
    from distributed import Client


def run(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    backend: str = "auto",
    workers: int | None = None,
    cores: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
    prune: bool = False,
    worker_timeout: float = 120,
    progress: bool = True,
) -> Results:
    """Compute what the store `out` still lacks of the study.

    Args:
        study: A `Study`, a study file, or a store, which then finishes from its own recordings.
        out: The store: a folder or an s3:// URL. One of an earlier version of the study is brought
            up to date.
        backend: "auto", "cpu" or "gpu".
        workers: A number of cores; or of GPUs or SLURM jobs, if the run uses those.
        cores: The most cores to use: of this machine, or of each SLURM job.
        scheduler, client: A running Dask cluster, by its address or scheduler file, or by a client.
        overwrite: Discard all the store's results, and never anything else.
        prune: Allow a change of the study to discard results.
        worker_timeout: Give up after this many seconds without a worker of that cluster.
        progress: Say how far it is.

    Returns:
        The store's `Results`.

    >>> sweep.run(sweep.Study({"first": x}, hrv={}), "first.zarr", progress=False)
    """
    if scheduler is not None and client is not None:
        raise InputError("give only one of workers, scheduler and client.")
    placement = Placement(backend, workers, cores, client or scheduler, worker_timeout)
    return run_placed(study, out, placement, overwrite=overwrite, prune=prune, progress=progress)


def run_placed(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None,
    placement: Placement,
    *,
    overwrite: bool,
    prune: bool,
    progress: bool,
) -> Results:
    location, plan = _resolve(study, out, overwrite)
    with Reporter(progress) as reporter, ExitStack() as stack:
        reporter.is_compiling = is_compiling
        stack.callback(end_function_process)
        placement = placement.with_cluster(plan.cluster if plan else None)
        started = time.monotonic()
        earlier = None if overwrite else existing_store(location)
        contents = _read_study(plan, earlier, placement, prune, reporter) if plan else None
        times = {"read_seconds": time.monotonic() - started}
        try:
            with claimed(location) as writer:
                cube = fit_store(writer, contents, overwrite, prune, reporter)
                times["setup_seconds"] = time.monotonic() - started - times["read_seconds"]
                if contents:
                    declare_questions(writer, contents.plan)
                    _lend_functions(cube, contents.plan)
                if not _compute(cube, placement, reporter, times):
                    _say_finished(cube, earlier, reporter)
                record_finished(writer, list(cube))
        except OSError as error:
            if not (is_read_only(error) and earlier and needs_nothing(earlier, contents, prune)):
                raise RunError(f"cannot write {location}: {error}.") from error
            _say_finished(earlier, earlier, reporter)
    return Results(Cube(location))


def _read_study(
    plan: Plan, earlier: Cube | None, placement: Placement, prune: bool, reporter: Reporter
) -> Contents:
    """Nothing is written yet, so a study that cannot run leaves the store as it is."""
    sound_store = if_sound(earlier)
    cohort = load_cohort(plan, sound_store, reporter, prune, placement.reading_cores)
    plan = with_functions(plan, cohort, earlier, reporter)
    cohort = without_taken_columns(cohort, plan)
    plan = replace(plan, for_gpus=placement.is_for_gpus(kernel_seconds(plan, cohort)))
    return Contents(plan, cohort, sound_store)


def _say_finished(cube: Cube, earlier: Cube | None, reporter: Reporter) -> None:
    is_unchanged = earlier is not None and earlier.generation == cube.generation
    reporter.say(f"Nothing to {'do' if is_unchanged else 'compute'}: {cube.location} is finished.")


def _lend_functions(cube: Cube, plan: Plan) -> None:
    """A store never has the functions themselves."""
    cube.analyses = {
        name: replace(analysis, function=plan.analyses[name].function)
        for name, analysis in cube.analyses.items()
    }


def _compute(
    cube: Cube, placement: Placement, reporter: Reporter, times: Mapping[str, float]
) -> bool:
    """Gives whether the store lacked anything."""
    reporter.start("Checking the store")
    completeness = {name: find_completeness(cube, name, verify=True) for name in cube}
    if not (pending := {name: found for name, found in completeness.items() if found.unfinished}):
        return False
    record_finished(cube.location, [name for name in cube if name not in pending])
    for found in pending.values():
        discard_damaged(cube, found, reporter)
    unloaded = [
        n for n in pending if (function := cube.analyses[n].function) and not function.packed
    ]
    if doable := {name: found for name, found in pending.items() if name not in unloaded}:
        backlog = Backlog(cube, doable)
        why_cpu = placement.why_no_gpu(backlog.kernel_seconds)
        job = Job(cube.location, cube.location.claim, code_version(), placement.backend, why_cpu)
        is_small = placement.is_for_driver(backlog.seconds, backlog.kernel_seconds)
        in_driver = is_small and not may_crash(cube)
        with nullcontext() if in_driver else placement.get_workers(not why_cpu) as workers:
            finish(cube, backlog, workers, job, reporter, times)
    if unloaded:
        raise InputError(
            f"{listing(f'[{name}]' for name in unloaded)} cannot be finished from the store alone, "
            "which never runs the code that it names. Run its study."
        )
    return True


def _resolve(
    study: Study | str | os.PathLike[str], out: str | os.PathLike[str] | None, overwrite: bool
) -> tuple[Location, Plan | None]:
    """The store, and the study unless the store's own is meant."""
    if not isinstance(study, Study | str | os.PathLike):
        raise InputError(f"study must be a Study or a path, not a {type(study).__name__}.")
    if not isinstance(study, Study) and read_root(source := Location.of(study)) is not None:
        if overwrite or (out is not None and Location.of(out) != source):
            raise InputError(f"{source} is a store: it can only be finished, in its own place.")
        return source, None
    plan = plan_of(study)
    if out is None:
        raise InputError("say where the results go, as in: --out study.zarr")
    check_target(location := Location.of(out), overwrite)
    return location, plan
