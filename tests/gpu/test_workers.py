"""Which workers a GPU gets, and what happens when it fails."""

import threading
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from distributed import Client

import gpu_kernels
import sweep
from sweep.backends import choice, probe
from sweep.backends.probe import Gpus
from sweep.execution import placement, worker
from sweep.isolation import python_environment
from sweep.methods.registry import METHODS
from sweep.store import chunks
from sweep.study.cluster import Cluster
from sweep.workers import clusters
from sweep.workers.launcher import gpus_by_core
from sweep.workers.slurm import job_script
from tests.execution.conftest import SERIES, TABLES, run
from tests.gpu.shim.arrays import Driver
from tests.support import assert_same_cube, intervals, wait_for_workers

pytestmark = pytest.mark.emulated

COHORT = {f"e{seed}": intervals(40, seed) for seed in range(8)}
RQA = {"rqa": {"dimension": 2, "radius": 20}}
FAILS_IN_A_RUN = """
from sweep.execution import worker
from tests.gpu.shim.arrays import Driver
evaluate = worker.evaluate
def failing(*given):
    Driver.error = "cudaErrorECCUncorrectable"
    return evaluate(*given)
worker.evaluate = failing
"""


@pytest.fixture
def one_gpu(emulated_cupy, monkeypatch):
    """Opened in this process, so that no probe is needed."""
    device = gpu_kernels.open_device()
    monkeypatch.setattr(choice, "_open_gpu", lambda: (device, device.name))
    monkeypatch.setattr(choice, "holds_gpu", lambda: True)


def test_each_gpu_is_tried_in_a_process_of_its_own_and_the_driver_takes_no_context(
    emulated_cupy, monkeypatch
):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "busy,crashing,5")
    calls, found = Driver.calls, probe.find_gpus()
    assert (found.usable, Driver.calls) == (("5",), calls)
    assert found.problems == (
        "GPU busy: it cannot be opened: cudaErrorDevicesUnavailable",
        "GPU crashing: its self-check crashed, as its process exited with status 11",
    )


@pytest.mark.slow
def test_a_probe_that_crashes_leaves_auto_to_the_cpu(emulated_cupy, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "crashing")
    monkeypatch.setattr(choice, "SECONDS_FOR_A_GPU", 0)
    results = run(COHORT, tmp_path / "s", RQA, backend="auto", progress=True)
    assert results.runs[0]["backends"] == ["cpu"]
    assert "Backend: cpu (GPU crashing: its self-check crashed" in capsys.readouterr().err


def test_chunks_are_larger_for_a_gpu_and_only_where_it_helps(one_gpu, monkeypatch, tmp_path):
    monkeypatch.setattr(chunks, "TARGET_SECONDS", 0.002)
    cubes = [run(COHORT, tmp_path / b, RQA | {"hrv": {}}, backend=b)._cube for b in ("cpu", "gpu")]
    assert cubes[1].chunking("rqa").episodes >= 8 * cubes[0].chunking("rqa").episodes
    assert cubes[1].chunking("hrv") == cubes[0].chunking("hrv")


def test_the_analyses_of_a_task_share_their_prepared_series(monkeypatch, tmp_path):
    prepare, prepared = worker.prepare_batches, Counter()

    def counted(episodes, preparation):
        prepared.update(episode.values.tobytes() for episode in episodes)
        return prepare(episodes, preparation)

    monkeypatch.setattr(worker, "prepare_batches", counted)
    run(COHORT, tmp_path / "s", TABLES)
    assert list(prepared.values()) == [1] * len(COHORT)


def test_processes_take_the_gpus_in_turn_and_further_cores_use_none():
    assert gpus_by_core(("3", "5"), 3) == ["3", "5", "3"]
    assert gpus_by_core(("3", "5"), 15) == ["3", "5"] * 6 + [""] * 3
    assert gpus_by_core((), 2) == ["", ""]


@pytest.mark.parametrize(
    ("workers", "cores", "uses_gpus", "expected"),
    [
        (None, None, True, (None, ("3", "5"))),
        (4, None, True, (12, ("3", "5"))),
        (1, None, True, (6, ("3",))),
        (1, 20, True, (20, ("3",))),
        (None, 3, True, (3, ("3", "5"))),
        (4, None, False, (4, ())),
        (4, 2, False, (2, ())),
    ],
)
def test_workers_counts_gpus_where_they_are_used_and_cores_bounds_the_processes(
    monkeypatch, workers, cores, uses_gpus, expected
):
    monkeypatch.setattr(placement, "cpu_count", lambda: 64)
    monkeypatch.setattr(placement, "find_gpus", lambda meanwhile: Gpus(("3", "5")))
    monkeypatch.setattr(clusters, "start", lambda _, gpus, cores, launcher: (cores, gpus.usable))
    assert placement.Placement("auto", workers, cores, None, 0).get_workers(uses_gpus) == expected


def test_workers_and_cores_size_the_slurm_jobs(monkeypatch):
    monkeypatch.setattr(clusters, "start", lambda table, gpus: (table.max_jobs, table.cores, gpus))
    table = Cluster(kind="slurm", cores=4, max_jobs=9)
    as_written = placement.Placement("auto", None, None, None, 0).with_cluster(table)
    assert as_written.get_workers(uses_gpus=True) == (9, 4, None)
    smaller = placement.Placement("auto", 2, 3, None, 0).with_cluster(table)
    assert smaller.get_workers(uses_gpus=False) == (2, 3, Gpus())


def test_cores_reaches_the_job_script(monkeypatch):
    pytest.importorskip("dask_jobqueue")
    monkeypatch.setattr(clusters, "start", lambda table, _: job_script(table, False, "", Path()))
    placed = placement.Placement("auto", None, 3, None, 0).with_cluster(Cluster(kind="slurm"))
    assert "--cpus-per-task=3" in placed.get_workers(uses_gpus=False)


def test_the_cuda_kind_needs_a_gpu(emulated_cupy, monkeypatch, tmp_path):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with pytest.raises(sweep.InputError, match=r"kind = 'cuda' cannot run.*cudaErrorNoDevice"):
        run(COHORT, tmp_path / "s", RQA | {"cluster": {"kind": "cuda"}}, backend="auto")


def test_a_failed_gpu_stops_the_run_and_no_episode_is_blamed(
    one_gpu, single_episodes, undisturbed, monkeypatch, tmp_path
):
    sound, calls = METHODS["rqa"], []

    def fail_for_good(*given):
        Driver.error = "cudaErrorIllegalAddress"
        calls.append(Driver.calls)
        return sound.compute(*given)

    with monkeypatch.context() as patch, pytest.raises(sweep.RunError) as caught:
        patch.setattr(Driver, "error", None)
        patch.setitem(METHODS, "rqa", replace(sound, compute=fail_for_good))
        run(SERIES, tmp_path / "s", backend="gpu")
    assert "emulated GPU 0 has failed: cudaErrorIllegalAddress. No episode" in str(caught.value)
    assert Driver.calls - calls[0] < 15
    assert_same_cube({"rqa": run(SERIES, tmp_path / "s")["rqa"]}, {"rqa": undisturbed["rqa"]})


@pytest.mark.slow
def test_a_failed_gpu_is_retired_while_another_goes_on(
    emulated_cupy, cluster, single_episodes, tmp_path, capsys, monkeypatch
):
    emulating = {"environment": {"PYTHONPATH": python_environment()["PYTHONPATH"]}}
    failing, _ = cluster.add_worker(FAILS_IN_A_RUN, **emulating), cluster.add_worker(**emulating)
    with Client(scheduler_file=str(cluster.file), set_as_default=False) as client:
        wait_for_workers(monkeypatch, 2)
        results = run(COHORT, tmp_path / "s", RQA, backend="gpu", client=client, progress=True)
    assert results.runs[0]["cells"] == {"gpu": 8}
    errors = capsys.readouterr().err
    assert "Going on without the worker" in errors
    assert failing.wait(60) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("where", "gpu", "backends"),
    [("here", "0", {"gpu"}), ("here", "exclusive", {"cpu", "gpu"}), ("slurm", "0", {"gpu"})],
)
def test_each_core_feeds_the_gpu_unless_that_takes_only_one_process(
    emulated_cupy, single_episodes, monkeypatch, tmp_path, request, where, gpu, backends
):
    tables = RQA | {"hrv": {}, "cluster": {"kind": "cuda"}}
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", gpu)
    monkeypatch.setenv("EXCLUSIVE_GPU_LOCK", str(tmp_path / "lock"))
    if where == "slurm":
        request.getfixturevalue("jobs")
        monkeypatch.setenv("PYTHONPATH", python_environment()["PYTHONPATH"])
        tables["cluster"] = {"kind": "slurm", "interface": "lo", "gpu": True, "max_jobs": 1}
    wait_for_workers(monkeypatch, 2)
    results = run(COHORT, tmp_path / "s", tables, backend="gpu", cores=2)
    assert results.finished
    assert set(results.runs[0]["cells"]) == backends


@pytest.mark.slow
def test_a_users_worker_with_many_threads_gives_the_same(
    emulated_cupy, cluster, single_episodes, tmp_path
):
    emulating = {"PYTHONPATH": python_environment()["PYTHONPATH"]}
    cluster.add_worker(more=("--nthreads", 4), environment=emulating)
    found = run(COHORT, tmp_path / "s", RQA, backend="gpu", scheduler=cluster.file)
    assert found.runs[0]["cells"] == {"gpu": 8}
    assert abs(found["rqa"] - run(COHORT, tmp_path / "c", RQA)["rqa"]).to_dataarray().max() < 1e-12


@pytest.mark.slow
def test_tasks_for_a_gpu_that_has_left_go_to_the_next(
    emulated_cupy, cluster, single_episodes, tmp_path
):
    emulating = {"environment": {"PYTHONPATH": python_environment()["PYTHONPATH"]}}
    dies = "import os\nfrom sweep.execution import worker\nworker.evaluate = lambda *_: os._exit(1)"
    first = cluster.add_worker(dies, **emulating)
    relief = threading.Thread(target=lambda: (first.wait(), cluster.add_worker(**emulating)))
    relief.start()
    results = run(COHORT, tmp_path / "s", RQA, backend="gpu", scheduler=cluster.file)
    relief.join()
    assert (first.returncode, results.runs[0]["cells"]) == (1, {"gpu": 8})
