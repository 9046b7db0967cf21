"""Computing what a store lacks, and keeping the run's record."""

import time
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any

from sweep.errors import RunError, SweepError, SweepWarning, described, listing
from sweep.execution.tasks import Backlog
from sweep.execution.worker import Job, Tally, Task, check_worker, run_task
from sweep.progress import Reporter, duration
from sweep.store.arrays import group_files
from sweep.store.cube import Cube
from sweep.store.layout import RUNS
from sweep.workers.checks import versions
from sweep.workers.supply import ATTEMPTS, Failure

if TYPE_CHECKING:
    from sweep.workers.clusters import Workers


def finish(
    cube: Cube,
    backlog: Backlog,
    workers: "Workers | None",
    job: Job,
    reporter: Reporter,
    times: Mapping[str, float],
) -> None:
    """With no `workers`, in this process. `times` are those taken so far, for the run's record."""
    tally, started, earlier_runs = Tally(), time.monotonic(), cube.runs
    record: dict[str, Any] = {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        **{name: round(seconds, 3) for name, seconds in times.items()},
        "driver_versions": versions(),
        "tasks": 0,
    }

    def save_record(may_crash: bool = True) -> None:
        record["backends"] = sorted({info.backend for info in checked.values()})
        record["versions"] = {
            name: ", ".join(sorted({info.versions[name] for info in checked.values()}))
            for name in versions()
        }
        record["cells"] = dict(tally.results)
        record["seconds"] = round(time.monotonic() - started, 3)
        record["compute_seconds"] = round(tally.compute_seconds, 3)
        record["storage_seconds"] = round(tally.storage_seconds, 3)
        record["may_crash"] = may_crash
        cube.location.write_many(group_files(RUNS, {"runs": [*earlier_runs, record]}))

    reporter.say(f"Computing {backlog.results:,} results for {cube.episode_count:,} episodes.")
    reporter.start("Computing", backlog.seconds)
    if workers is None:
        checked = {"driver": (info := check_worker(job))}
        reporter.say(f"Backend: {info.backend} ({info.reason}).")
        outcomes = _in_this_process(job, backlog)
    else:
        from sweep.workers.driver import WorkerPool

        pool = WorkerPool(workers, partial(check_worker, job), reporter)
        checked, outcomes = pool.checked, pool.drive(partial(run_task, job), backlog)
    save_record()  # so that even a killed run leaves one
    has_ended = has_lost_a_task = False
    try:
        for task, outcome in outcomes:
            if isinstance(outcome, Failure):
                cells = ((part.analysis.name, row) for part in task.parts for row in part.rows)
                outcome = Tally(failures=dict.fromkeys(cells, outcome.why))
            for name in sorted(outcome.faults.keys() - tally.faults.keys()):
                what = f"[{name}] is undefined wherever its function fails. The first time"
                warnings.warn(f"{what}: {outcome.faults[name]}", SweepWarning, stacklevel=3)
            tally.add(outcome)
            record["tasks"] += 1
            has_lost_a_task |= task.is_isolated
            if {info.backend for info in checked.values()} != set(record["backends"]):
                save_record()
            reporter.advance(task.seconds)
        has_ended = True
    finally:
        with suppress(OSError, SweepError):
            # Workers that were lost, or a run that was cut short, may hide such an episode.
            save_record(workers is not None and (has_lost_a_task or not has_ended))
    if tally.failures:
        raise RunError(_describe_failures(cube, tally))
    reporter.say(f"Finished in {duration(time.monotonic() - started)}.")


def may_crash(cube: Cube) -> bool:
    """Whether the last run may have met an episode that kills its process."""
    return any(record.get("may_crash") for record in cube.runs[-1:])


def _in_this_process(job: Job, backlog: Backlog) -> Iterator[tuple[Task, Tally | Failure]]:
    while len(backlog):
        task = backlog.take(1, on_gpu=False)
        outcome: Tally | Failure
        for _ in range(ATTEMPTS):
            try:
                outcome = run_task(job, task)
                break
            except SweepError:
                raise
            except Exception as error:
                outcome = Failure(described(error))
                task = backlog.for_retry(task, outcome)
        yield task, outcome


def _describe_failures(cube: Cube, tally: Tally) -> str:
    episodes = defaultdict(list)
    for (analysis, row), why in sorted(tally.failures.items()):
        episodes[analysis, why].append(cube.table.index[row])
    lines = [f"  [{name}] {listing(failed)}: {why}" for (name, why), failed in episodes.items()]
    return "\n".join(["some episodes failed, and their results stay unfinished:", *lines[:20]])
