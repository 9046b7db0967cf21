"""Real schedulers, workers and drivers, each a process on loopback."""

import json
import shutil
import signal
from pathlib import Path

import pytest
from distributed import Client

import sweep
from sweep.study.cluster import Cluster
from sweep.workers.slurm import job_script
from tests.execution.conftest import QUIET, ROOT, SERIES, run
from tests.support import assert_same_cube, intervals, wait_for_workers, wait_until, write_cohort

STUDY = '[cohort]\nmanifest = "cohort.csv"\n[rqa]\ndimension = [2, 6]\nradius = [20, 40]\n'
# Drivers with one episode in a task, and workers that wait at a gate: no test races the clock.
DRIVER = """
from sweep.store import chunks
chunks.TARGET_SECONDS = 0
from sweep.cli import main
main()
"""
GATE = """
import pathlib, time
from sweep.execution import worker
from sweep.execution.evaluate import evaluate
gate = pathlib.Path({gate!r})
def gated(batches, *rest):
    batches = list(batches)
    while batches[0].series.lengths[0] > int(gate.read_text() or 0):
        time.sleep(0.02)
    return evaluate(batches, *rest)
worker.evaluate = gated
"""
OLDER = """
from distributed import versions
found = versions.get_package_info
versions.get_package_info = lambda given, found=found: found(given) | {"distributed": "2024.1.0"}
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Episode i has 100 + i beats."""
    folder = tmp_path_factory.mktemp("study")
    write_cohort(folder, {f"e{i}": intervals(100 + i, i) for i in range(12)})
    (folder / "study.toml").write_text(STUDY)
    sweep.run(folder / "study.toml", folder / "undisturbed.zarr", backend="cpu", progress=False)
    return folder / "study.toml"


@pytest.fixture
def gate(tmp_path):
    """Workers with `gate.code` compute only episodes up to the length written to the gate."""

    class Gate:
        path = tmp_path / "gate"
        code = GATE.format(gate=str(path))
        open_to = staticmethod(lambda length: Gate.path.write_text(str(length)))

    Gate.open_to(102)
    return Gate


def finished_chunks(store):
    return len(list(store.glob("rqa/undefined_reason/c.*")))


@pytest.mark.slow
def test_killing_a_worker_and_then_the_driver_loses_nothing(study, cluster, gate, spawn, tmp_path):
    store = tmp_path / "s.zarr"
    workers = [cluster.add_worker(gate.code) for _ in range(2)]
    driver = spawn(
        "-c", DRIVER, "run", study, "--out", store, "--backend", "cpu", "--scheduler", cluster.file
    )
    with Client(scheduler_file=str(cluster.file), set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
        wait_until(lambda: finished_chunks(store) >= 1 and all(client.processing().values()))
        workers[0].kill()
        gate.open_to(107)
        wait_until(lambda: finished_chunks(store) >= 5)
        driver.kill()
        driver.wait()
        assert not sweep.open(store).finished
        kept = finished_chunks(store)
        gate.open_to(999)
        # The store alone is enough: neither driver nor workers see the recordings' files.
        resumed = sweep.run(store, client=client, backend="cpu", progress=False)
    assert_same_cube(resumed, sweep.open(study.with_name("undisturbed.zarr")))
    assert resumed.runs[1]["cells"]["cpu"] <= 4 * (12 - kept)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
@pytest.mark.slow
def test_signals_stop_a_run_even_within_a_task(study, gate, spawn, tmp_path, number):
    store = tmp_path / "s.zarr"
    driver = spawn("-c", gate.code + DRIVER, "run", study, "--out", store, "--backend", "cpu")
    wait_until(lambda: finished_chunks(store) >= 1)
    driver.send_signal(number)
    assert driver.wait(60) == (-9 if number == signal.SIGKILL else 1)
    if number != signal.SIGKILL:
        assert "To resume, run the same command" in driver.log.read_text()
        assert "Traceback" not in driver.log.read_text()
    assert_same_cube(
        sweep.run(study, store, backend="cpu", progress=False),
        sweep.open(study.with_name("undisturbed.zarr")),
    )


@pytest.mark.slow
def test_unfit_and_lost_workers_and_a_lost_scheduler(study, cluster, gate, spawn, tmp_path):
    address = json.loads(cluster.file.read_text())["address"]

    def start_driver(timeout):
        options = ("--scheduler", address, "--worker-timeout", timeout, "--backend", "cpu")
        return spawn("-c", DRIVER, "run", study, "--out", tmp_path / "s.zarr", *options)

    def fails_with(driver, message):
        return driver.wait(90) == 1 and message in driver.log.read_text()

    worker, driver = cluster.add_worker(gate.code), start_driver(90)
    wait_until(lambda: finished_chunks(tmp_path / "s.zarr") >= 1)
    other_version = shutil.copytree(
        ROOT / "sweep", tmp_path / "other" / "sweep", ignore=shutil.ignore_patterns("__pycache__")
    )
    (other_version / "changed.py").write_text("# another checkout")
    late = cluster.add_worker(environment={"PYTHONPATH": f"{other_version.parent}:{ROOT}"})
    assert fails_with(driver, "a worker has hrv-sweep")
    late.kill()
    worker.kill()  # it still waits at the gate, with a task of that run

    worker = cluster.add_worker(gate.code)
    wait_until(lambda: "Registered" in worker.log.read_text())
    driver = start_driver(1)
    wait_until(lambda: "Backend" in driver.log.read_text())
    worker.kill()
    assert fails_with(driver, "all workers are gone")

    driver = start_driver(90)
    wait_until(lambda: "Waiting:" in driver.log.read_text())
    cluster.scheduler.kill()
    assert fails_with(driver, "the scheduler is gone")


@pytest.mark.emulated
@pytest.mark.slow
def test_cpu_and_gpu_workers_mix_and_one_that_cannot_see_the_store_is_refused(
    study, cluster, emulated_device, tmp_path
):
    emulate = "import sys\nfrom tests.gpu.shim import cupy\nsys.modules['cupy'] = cupy"
    cluster.add_worker(emulate, environment={"CUDA_VISIBLE_DEVICES": "0"})
    cluster.add_worker(environment={"CUDA_VISIBLE_DEVICES": ""})
    with (
        Client(scheduler_file=str(cluster.file), set_as_default=False) as client,
        pytest.MonkeyPatch.context() as patch,
    ):
        client.wait_for_workers(2, timeout=90)
        patch.setattr("sweep.store.chunks.TARGET_SECONDS", 0)
        wait_for_workers(patch, 2)
        mixed = sweep.run(study, tmp_path / "s.zarr", client=client, progress=False)
        # Each process has a memory file system of its own, as a node has its own disk.
        with pytest.raises(sweep.RunError, match="cannot see memory://s"):
            sweep.run(study, "memory://s", client=client, progress=False)
    assert set(mixed.runs[0]["cells"]) == {"cpu", "gpu"}
    expected = sweep.open(study.with_name("undisturbed.zarr"))["rqa"]
    assert abs(mixed["rqa"] - expected).to_dataarray().max() < 1e-12


@pytest.mark.slow
def test_object_storage(undisturbed, small_chunks, monkeypatch, cli):
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    environment = {
        "ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "EC2_METADATA_DISABLED": "true",
        "ACCESS_KEY_ID": "test",
        "SECRET_ACCESS_KEY": "test",
        "DEFAULT_REGION": "us-east-1",
        "CONFIG_FILE": "/dev/null",
    }
    for key, value in environment.items():
        monkeypatch.setenv(f"AWS_{key}", value)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    try:
        files = pytest.importorskip("s3fs").S3FileSystem(use_listings_cache=False)
        files.mkdir("bucket")
        files.pipe("bucket/theirs/thesis.tex", b"mine")
        tables = {"prepare": {"filter": ["none", "adaptive"], "surrogates": 1}, "symbolic": {}}
        with pytest.raises(sweep.InputError, match="not a store"):
            run(SERIES, "s3://bucket/theirs", tables, overwrite=True)
        run(SERIES, "s3://bucket/s.zarr", tables)
        files.pipe("bucket/s.zarr/symbolic/forbword/c.1.0.0", b"cut")
        assert cli("status", "s3://bucket/s.zarr", "--verify")[0] == 1
        assert_same_cube(
            run(SERIES, "s3://bucket/s.zarr", tables), {"symbolic": undisturbed["symbolic"]}
        )
    finally:
        server.stop()


def test_the_slurm_job_has_one_gpu_its_cores_and_retires_in_time():
    pytest.importorskip("dask_jobqueue")
    table = Cluster(
        kind="slurm", queue="gpu", gpu=True, cores=4, walltime="02:00:00", directives=["--qos=low"]
    )
    script = job_script(table, True, "tls://127.0.0.1:1", Path("my key"))
    for part in (
        "-p gpu",
        "--gres=gpu:1",
        "--cpus-per-task=4",
        "--qos=low",
        "-t 02:00:00",
        "--cores=4 '--key-file=my key' --lifetime=6300 --find-gpus",
    ):
        assert part in script


@pytest.mark.slow
def test_a_scheduler_of_another_version_is_named_and_the_workers_libraries_recorded(
    study, spawn, cluster, tmp_path, cli
):
    file = tmp_path / "older.json"
    spawn(
        "-m", "dask", "scheduler", "--port", 0, "--scheduler-file", file, *QUIET, "--preload", OLDER
    )
    cluster.add_worker(
        "from sweep.workers import checks\nchecks.version = lambda name: 'on the worker'"
    )
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    code, _, errors = cli("run", study, "--out", tmp_path / "s", "--scheduler", file)
    assert code == 1
    assert "the scheduler has distributed 2024.1.0" in errors
    assert "To resume" not in errors
    record = sweep.run(
        study, tmp_path / "s", scheduler=cluster.file, backend="cpu", progress=False
    ).runs[0]
    assert record["versions"]["numpy"] == "on the worker" != record["driver_versions"]["numpy"]


@pytest.mark.slow
def test_a_landscape_from_two_workers_equals_the_local_one_though_one_is_killed(
    paired_copy, cluster, cli
):
    dies_midway = """
import itertools, os
from sweep.statistics import parallel
read, reads = parallel.read_box, itertools.count()
parallel.read_box = lambda *given: read(*given) if next(reads) < 4 else os.kill(os.getpid(), 9)
"""
    doomed, _ = cluster.add_worker(dies_midway), cluster.add_worker()
    results = sweep.open(paired_copy)
    with Client(scheduler_file=str(cluster.file), set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
        for ask in (results.compare, results.model):
            there, here = (ask("group", permutations=999, client=one) for one in (client, None))
            assert there.to_frame().equals(here.to_frame())
            assert there.by_measure().equals(here.by_measure())
            assert str(there) == str(here)
    assert doomed.wait(10) == -9
    assert (
        "Saved as" in cli("test", paired_copy, "--scheduler", cluster.file, "--analysis", "hrv")[1]
    )
