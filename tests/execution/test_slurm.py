"""SLURM runs, with stand-ins for its commands that run each job here, on loopback."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import sweep
from sweep.store import chunks
from sweep.study.cluster import Cluster
from sweep.workers import slurm
from tests.execution.conftest import ROOT, SERIES, TABLES, run
from tests.support import assert_same_cube, intervals, wait_for_workers, wait_until, write_cohort

pytest.importorskip("dask_jobqueue")

CLUSTER = {"kind": "slurm", "interface": "lo", "cores": 2, "max_jobs": 1}
# A job's id is its process group. Only the first SLOTS jobs of the queue start.
SEES_JOBS = """
def sees_jobs(prefix):
    is_remote = os.environ.get("JOBS_ARE_ON") == "other"
    return f"{prefix}_PARTITION" not in os.environ and is_remote == ("--clusters=other" in sys.argv)
"""
COMMANDS = {
    "sbatch": """
script = sys.stdin.read()
if "--test-only" not in sys.argv:
    waits = len(list(jobs.iterdir())) >= int(os.environ["SLOTS"])
    body = 'exec > slurm-$$.out 2>&1\\n' + ("sleep 600" if waits else script)
    job = subprocess.Popen(["bash", "-c", body], start_new_session=True, stdout=-3, stderr=-3)
    (jobs / str(job.pid)).write_text("PENDING Resources" if waits else "RUNNING None")
    print(f"{job.pid};other" if "--clusters=other" in script else job.pid)
""",
    "squeue": """
for job in jobs.iterdir() if sees_jobs("SQUEUE") else ():
    stat = Path("/proc", job.name, "stat")
    if stat.exists() and ") Z" not in stat.read_text():
        print(job.name, job.read_text())
""",
    "scancel": """
for job in filter(str.isdigit, sys.argv[1:]) if sees_jobs("SCANCEL") else ():
    with contextlib.suppress(ProcessLookupError):
        os.killpg(int(job), 9)
""",
}


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    """The folder that has a file for each job submitted."""
    (folder := tmp_path / "jobs").mkdir()
    for name, code in COMMANDS.items():
        start = (
            f"#!{sys.executable}\nimport contextlib, os, subprocess, sys\nfrom pathlib import "
            "Path\n"
        )
        (tmp_path / name).write_text(f"{start}jobs = Path({str(folder)!r})\n{SEES_JOBS}{code}")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("SLOTS", "99")
    monkeypatch.setattr(slurm, "QUEUE_SECONDS", 0.2)
    monkeypatch.chdir(tmp_path)
    yield folder
    for job in folder.iterdir():
        with suppress(ProcessLookupError):
            os.killpg(int(job.name), signal.SIGKILL)


@pytest.mark.slow
def test_a_job_whose_workers_retire_is_replaced(
    jobs, undisturbed, small_chunks, tmp_path, monkeypatch
):
    from sweep.workers.driver import WorkerPool

    update, retired = WorkerPool.update, []

    def end_lifetime(dask_worker):
        dask_worker.loop.add_callback(dask_worker.close_gracefully)

    def retire_the_first_job(pool, tasks_left):
        update(pool, tasks_left)
        if len(pool.threads) == 2 and not retired:
            retired.extend(pool.workers.client.run(end_lifetime))
            pool.threads.clear()

    monkeypatch.setattr(WorkerPool, "update", retire_the_first_job)
    wait_for_workers(monkeypatch, 2)
    assert_same_cube(run(SERIES, tmp_path / "s", TABLES | {"cluster": CLUSTER}), undisturbed)
    assert len(list(jobs.iterdir())) == 2


def test_jobs_that_die_before_they_connect_stop_the_run_with_their_log(jobs, tmp_path):
    cluster = CLUSTER | {"prologue": ["echo 'module: no such module cuda/99' >&2", "exit 1"]}
    with pytest.raises(
        sweep.RunError, match=r"(?s)failed 3 times.*ends:\n  module: no such module"
    ):
        run(SERIES, tmp_path / "s", TABLES | {"cluster": cluster})
    assert len(list(jobs.iterdir())) == 3


@pytest.mark.parametrize(("episodes", "expected"), [(40, 8), (3, 2)])
@pytest.mark.slow
def test_the_cluster_is_sized_by_the_work_left(jobs, tmp_path, monkeypatch, episodes, expected):
    monkeypatch.setenv("SLOTS", "1")
    monkeypatch.setattr(chunks, "TARGET_SECONDS", 0)
    cohort = {str(n): intervals(30, n) for n in range(episodes)}
    tables = {"symbolic": {}, "cluster": CLUSTER | {"cores": 2, "max_jobs": 8}}
    assert run(cohort, tmp_path / "s", tables).finished
    assert len(list(jobs.iterdir())) == expected


@pytest.mark.slow
def test_a_test_runs_on_the_studys_cluster(jobs, paired_results):
    study = sweep.Study(SERIES, cluster=CLUSTER | {"cores": 1}, hrv={})
    there, here = (
        paired_results.compare(analyses="hrv", client=client) for client in (study, None)
    )
    assert there.to_frame().equals(here.to_frame())
    assert len(list(jobs.iterdir())) == 1


def live_jobs(jobs):
    stats = (Path("/proc", job.name, "stat") for job in jobs.iterdir())
    return [stat for stat in stats if stat.exists() and ") Z" not in stat.read_text()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "environment", "directives"),
    [
        (signal.SIGHUP, {"SQUEUE_PARTITION": "mine", "SCANCEL_PARTITION": "mine"}, []),
        (signal.SIGKILL, {"JOBS_ARE_ON": "other"}, ["--clusters=other"]),
    ],
)
def test_no_job_or_key_outlives_the_driver(jobs, spawn, tmp_path, number, environment, directives):
    write_cohort(tmp_path, SERIES)
    (tmp_path / "study.toml").write_text(
        '[cohort]\nmanifest = "cohort.csv"\n[symbolic]\n[cluster]\nkind = "slurm"\n'
        f'interface = "lo"\nmin_jobs = 2\nmax_jobs = 2\ndirectives = {directives}'
    )
    code = """
from sweep.workers import slurm
from sweep.cli import main
slurm.QUEUE_SECONDS, tend = 0, slurm.Jobs.tend
slurm.Jobs.tend = lambda *given: (tend(*given), print("tended", flush=True))
main()
"""
    driver = spawn(
        "-c", code, "run", "study.toml", "--out", "s", environment=environment | {"SLOTS": "0"}
    )
    wait_until(lambda: driver.log.read_text().count("tended") > 4)
    assert len(live_jobs(jobs)) == 2
    (key,) = tmp_path.glob(".sweep-key-*/key.pem")
    assert [path.stat().st_mode & 0o077 for path in (key, key.parent)] == [0, 0]
    driver.send_signal(number)
    wait_until(lambda: not live_jobs(jobs) and not key.parent.exists(), 30)


def test_the_login_node_may_have_another_interface():
    def interface(**keys):
        return slurm.scheduler_interface(Cluster(kind="slurm", **keys))

    assert interface(interface="lo") == interface(interface="ib9", scheduler_interface="lo") == "lo"
    assert interface(interface="ib9") is None
    with pytest.raises(sweep.InputError, match="no interface 'ib9' here"):
        interface(scheduler_interface="ib9")
