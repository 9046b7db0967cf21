"""Keeping as many SLURM jobs alive as the work left can use.

dask-jobqueue writes the job script. Its adaptive scaling is not used: that sees only the tasks in
flight, never asks the queue, and does not replace a job with several processes.
"""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Collection
from dataclasses import dataclass
from itertools import count
from math import ceil
from pathlib import Path

import dask
import psutil

from sweep.errors import InputError, RunError, listing, suggest
from sweep.study.cluster import Cluster
from sweep.workers.local import ONE_THREAD

QUEUE_SECONDS = 10.0  # between questions to the queue
_ATTEMPTS = 3
_UNANSWERED_SECONDS = 900
_LOG_LINES = 15
# Reads a line for each job until the driver ends, however it does; then cancels them and removes
# the key. `sort` passes nothing on before that.
_CLEAN_UP = 'trap "" HUP INT TERM; sort | xargs -r -L 1 scancel; rm -rf -- "$0"'


def scheduler_interface(cluster: Cluster) -> str | None:
    """The workers' own serves if this machine has it too."""
    here, named = psutil.net_if_addrs(), cluster.scheduler_interface
    if named and named not in here:
        raise InputError(f"[cluster] there is no interface {named!r} here. {suggest(named, here)}")
    shared = cluster.interface or dask.config.get("jobqueue.slurm.interface", None)
    return named or (shared if shared in here else None)


def job_script(cluster: Cluster, finds_gpus: bool, scheduler: str, key_file: Path) -> str:
    try:
        from dask_jobqueue.slurm import SLURMJob
    except ImportError:
        missing = "[cluster] kind = 'slurm' needs dask-jobqueue (the `slurm` extra)."
        raise InputError(missing) from None
    # Workers retire before the wall time, and their jobs are replaced.
    lifetime = cluster.walltime_seconds - min(900, cluster.walltime_seconds // 5)
    arguments = [f"--cores={cluster.cores}", f"--key-file={key_file}", f"--lifetime={lifetime}"]
    arguments.append("--find-gpus" if finds_gpus else "--why-no-gpu=no GPU was asked for")
    directives = ["--gres=gpu:1", *cluster.directives] if cluster.gpu else cluster.directives
    exports = [f"export {name}={value}" for name, value in ONE_THREAD.items()]
    job = SLURMJob(
        scheduler,
        "dummy-name",
        queue=cluster.queue,
        account=cluster.account,
        interface=cluster.interface,
        cores=cluster.cores,
        memory=cluster.memory,
        walltime=cluster.walltime,
        job_extra_directives=directives,
        job_script_prologue=[*exports, *cluster.prologue],
        worker_command="sweep.workers.launcher",
        worker_extra_args=[shlex.quote(argument) for argument in arguments],
    )
    return str(job.job_script())


@dataclass
class _Job:
    name: str  # of its workers
    options: list[str]  # that name its cluster, if that is not this one
    has_connected: bool = False
    state: str = "PENDING"


class Jobs:
    def __init__(self, cluster: Cluster, finds_gpus: bool, scheduler: str, key: str) -> None:
        if shutil.which("sbatch") is None:
            raise InputError("[cluster] kind = 'slurm' needs sbatch. Run this on a login node.")
        self._cluster = cluster
        # The nodes share the working folder, where SLURM writes its logs too.
        shared = dask.config.get("jobqueue.slurm.shared-temp-directory", None) or Path.cwd()
        folder = Path(tempfile.mkdtemp(prefix=".sweep-key-", dir=shared))  # for this user alone
        self._cleaner = subprocess.Popen(
            ["sh", "-c", _CLEAN_UP, folder],
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_without_filters(),
            start_new_session=True,
            text=True,
        )
        try:
            (key_file := folder / "key.pem").touch(0o600)
            key_file.write_text(key, "ascii")
            self._script = job_script(cluster, finds_gpus, scheduler, key_file)
            if (trial := _call("sbatch", "--test-only", script=self._script)).returncode:
                raise InputError(f"SLURM refuses the [cluster] table's job: {trial.stderr.strip()}")
        except BaseException:
            self.close()
            raise
        self._jobs: dict[str, _Job] = {}  # by SLURM's id
        self._numbers, self._failures = count(), 0
        self._asked, self._answered = -QUEUE_SECONDS, time.monotonic()
        self._has_worked = False

    def tend(self, tasks_left: int, worker_names: Collection[str]) -> None:
        for job in self._jobs.values():
            if not job.has_connected and any(
                f"{name}-".startswith(f"{job.name}-") for name in worker_names
            ):
                job.has_connected, self._failures = True, 0
        self._has_worked = bool(worker_names)
        if time.monotonic() - self._asked < QUEUE_SECONDS:
            return
        self._asked = time.monotonic()
        self._forget_ended()
        cluster = self._cluster
        wanted = min(max(ceil(tasks_left / cluster.cores), cluster.min_jobs), cluster.max_jobs)
        waiting = [
            key
            for key, job in self._jobs.items()
            if job.state.startswith("PENDING") and not job.has_connected
        ]
        for key in waiting[::-1][: max(len(self._jobs) - wanted, 0)]:
            _call("scancel", *self._jobs.pop(key).options, key)
        # After a failure, one job at a time shows whether it was a single bad node.
        for _ in range(min(wanted - len(self._jobs), 1 if self._failures else wanted)):
            self._submit()

    def state(self) -> str:
        return f"SLURM: {listing(sorted({job.state for job in self._jobs.values()})) or 'no job'}"

    def close(self) -> None:
        self._cleaner.communicate()

    def _forget_ended(self) -> None:
        states: dict[str, str] = {}
        for options in {tuple(job.options) for job in self._jobs.values()}:
            ids = ",".join(key for key, job in self._jobs.items() if tuple(job.options) == options)
            answer = _call("squeue", "--noheader", "--format=%i %T %r", f"--jobs={ids}", *options)
            # Asked only for jobs that it has forgotten, squeue fails.
            if answer.returncode and "Invalid job id" not in answer.stderr:
                if time.monotonic() - self._answered > _UNANSWERED_SECONDS and not self._has_worked:
                    raise RunError(f"squeue does not answer: {answer.stderr.strip()}")
                return
            states |= re.findall(r"^\s*(\d+) (.*?)(?: None)?\s*$", answer.stdout, re.MULTILINE)
        self._answered = time.monotonic()
        failed = [
            key for key, job in self._jobs.items() if key not in states and not job.has_connected
        ]
        self._jobs = {key: job for key, job in self._jobs.items() if key in states}
        for key, job in self._jobs.items():
            job.state = states[key]
        if failed:
            self._fail(
                f"the last, {failed[-1]}, ended before its workers connected. "
                f"{self._log_end(failed[-1])}"
            )

    def _submit(self) -> None:
        name = f"sweep-{next(self._numbers)}"
        answer = _call("sbatch", "--parsable", script=self._script.replace("dummy-name", name))
        found = re.search(
            r"^(?:Submitted batch job )?(\d+)(?:;(\S+))?", answer.stdout, re.MULTILINE
        )
        if answer.returncode or not found:
            self._fail(f"sbatch refused the last: {answer.stderr.strip()}")
            return
        options = [f"--clusters={found[2]}"] if found[2] else []
        self._jobs[found[1]] = _Job(name, options)
        print(*options, found[1], file=self._cleaner.stdin, flush=True)

    def _fail(self, why: str) -> None:
        self._failures += 1
        # While other jobs work, or may yet, a bad node or a limit on jobs stops nothing.
        if self._failures >= _ATTEMPTS and not self._jobs:
            raise RunError(f"SLURM's jobs failed {self._failures} times in a row; {why}")

    def _log_end(self, key: str) -> str:
        def named(options: str) -> list[str]:
            return re.findall(rf"^#SBATCH +(?:{options})[= ]+(\S+)", self._script, re.MULTILINE)

        pattern = ["slurm-%j.out", *named("-o|--output"), *named("-e|--error")][-1]
        path = Path(
            re.sub("%[jJA]", key, pattern).replace("%x", (named("-J|--job-name") or [""])[-1])
        )
        try:
            lines = path.read_text(errors="replace").splitlines()[-_LOG_LINES:]
        except OSError:
            return f"Its log, {path}, cannot be read from here; `sacct -j {key}` may say why."
        return "\n  ".join([f"Its log, {path}, ends:", *lines])


def _without_filters() -> dict[str, str]:
    """A user's SQUEUE_PARTITION, say, would hide our jobs."""
    filters = ("SQUEUE_", "SCANCEL_")
    return {name: value for name, value in os.environ.items() if not name.startswith(filters)}


def _call(*command: str, script: str = "") -> "subprocess.CompletedProcess[str]":
    try:
        return subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            timeout=60,
            env=_without_filters(),
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))
