"""The workers that a run starts admit no one else, and none of their troubles stalls it."""

import asyncio
import gc
import platform
import threading

import psutil
import pytest
from distributed import Client, Security
from distributed.core import rpc

import sweep
from sweep.execution import computing, placement
from sweep.memory import reuse_memory
from sweep.series.batch import SeriesBatch
from sweep.workers import clusters
from sweep.workers.launcher import security_of
from tests.execution.conftest import SERIES, run
from tests.execution.test_functions import defined
from tests.support import assert_same_cube, intervals, wait_for_workers, wait_until

COHORT = {f"e{n}": intervals(100 + n, n) for n in range(40)}
# As a segmentation fault in a built-in method would, on the episode of 117 beats.
CRASHES = """
import os, sys
from dataclasses import replace
from sweep.methods.registry import METHODS
sound = METHODS["hrv"]
def compute(batch, *rest):
    return os.kill(os.getpid(), 9) if 117 in batch.lengths else sound.compute(batch, *rest)
METHODS["hrv"] = replace(sound, compute=compute)
"""


def unfinished(store, name):
    reasons = sweep.open(store)[name].undefined_reason
    return reasons.episode[reasons == 255].values.tolist()


async def answers(address, security):
    arguments = security.get_connection_args("client")
    try:
        async with rpc(address, connection_args=arguments, timeout=2) as server:
            return bool(await asyncio.wait_for(server.identity(), 5))
    except OSError:
        return False


@pytest.mark.slow
def test_the_scheduler_and_the_workers_admit_only_their_run(
    undisturbed, on_processes, tmp_path, monkeypatch
):
    keys, ports, admitted, add = [], set(), {}, computing.Tally.add
    ours = psutil.Process()
    before = {c.laddr for c in ours.net_connections() if c.status == "LISTEN"}
    monkeypatch.setattr(clusters, "security_of", lambda key: keys.append(key) or security_of(key))

    def knock(*arguments):
        for process in [] if ports else [ours, *ours.children(recursive=True)]:
            ports.update(c.laddr for c in process.net_connections() if c.status == "LISTEN")
            assert "PRIVATE KEY" not in " ".join(process.cmdline())
        # One that trusts the run's certificate, so that only the server can refuse.
        other = Security.temporary()
        other.tls_ca_file = security_of(keys[0]).tls_ca_file
        clients = {
            "own": ("tls", security_of(keys[0])),
            "other": ("tls", other),
            "none": ("tcp", Security()),
        }
        for name, (protocol, security) in ({} if admitted else clients).items():
            addresses = [f"{protocol}://{ip}:{port}" for ip, port in ports - before]
            admitted[name] = [asyncio.run(answers(address, security)) for address in addresses]
        add(*arguments)

    monkeypatch.setattr(computing.Tally, "add", knock)
    wait_for_workers(monkeypatch, 2)
    assert_same_cube(run(SERIES, tmp_path / "s", cores=2), undisturbed)
    # The scheduler's port and each worker's, so none for HTTP.
    assert [ip for ip, _ in ports - before] == ["127.0.0.1"] * 3
    assert admitted == {"own": [True] * 3, "other": [False] * 3, "none": [False] * 3}
    assert not [p for p in ours.children(recursive=True) if "launcher" in " ".join(p.cmdline())]


@pytest.mark.slow
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is told to keep memory")
def test_a_worker_keeps_the_pages_that_its_last_task_freed():
    def new_pages():
        import resource

        reuse_memory()
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        arrays = [b"x" * 2**24 for _ in range(10)]
        del arrays
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    with clusters.start(None, None, cores=1) as workers:
        first, second = (workers.client.submit(new_pages, pure=False).result(120) for _ in range(2))
    assert second < first / 4


def test_a_function_that_ends_its_process_costs_only_its_episode(tmp_path):
    function = defined(
        "def f(x):\n    import os\n    return os._exit(7) if len(x) == 117 else x[0]"
    )
    for _ in range(2):
        with pytest.raises(sweep.RunError, match=r"\[mine\] e17: .*exited with status 7"):
            run(COHORT, tmp_path / "s", {"mine": {"method": function}})
        assert unfinished(tmp_path / "s", "mine") == ["e17"]


@pytest.mark.slow
def test_an_episode_that_kills_workers_is_named_and_never_enters_the_driver(
    preload, tmp_path, monkeypatch
):
    preload(CRASHES)
    cohort, message = dict(list(COHORT.items())[16:20]), r"\[hrv\] e17: .*signal 9.*lack of memory"
    with monkeypatch.context() as patch, pytest.raises(sweep.RunError, match=message):
        patch.setattr("sweep.execution.placement.SECONDS_FOR_PROCESSES", 0)
        run(cohort, tmp_path / "s", {"hrv": {}, "symbolic": {}}, cores=1)
    assert [unfinished(tmp_path / "s", name) for name in ("hrv", "symbolic")] == [["e17"], []]
    # The driver lacks the fault, and would finish it.
    with pytest.raises(sweep.RunError, match=message):
        sweep.run(tmp_path / "s", cores=1, progress=False)


@pytest.mark.slow
def test_a_paused_workers_tasks_go_to_another(
    cluster, single_episodes, tmp_path, capsys, monkeypatch
):
    fills_its_memory = """
from distributed import get_worker
from sweep.execution import worker
evaluate = worker.evaluate
def filling(*given):
    import time
    get_worker().memory_manager.memory_limit = 1000
    time.sleep(1)
    return evaluate(*given)
worker.evaluate = filling
"""
    cluster.add_worker(fills_its_memory), cluster.add_worker()
    wait_for_workers(monkeypatch, 2)
    assert run(COHORT, tmp_path / "s", {"hrv": {}}, scheduler=cluster.file, progress=True).finished
    assert "Start it with a larger --memory-limit" in capsys.readouterr().err


@pytest.mark.slow
def test_a_worker_that_is_slow_to_join_holds_up_no_other(cluster, single_episodes, tmp_path):
    never_ready = f"""
import time
from sweep.execution import worker
worker.versions = lambda: (open({str(tmp_path / "checking")!r}, "w"), time.sleep(600))
"""
    cluster.add_worker(never_ready)
    late = threading.Thread(
        target=lambda: (wait_until((tmp_path / "checking").exists), cluster.add_worker())
    )
    late.start()
    assert run(COHORT, tmp_path / "s", {"hrv": {}}, scheduler=cluster.file).finished
    late.join()


@pytest.mark.slow
def test_a_worker_without_the_package_is_named(cluster, tmp_path):
    cluster.add_worker("import sys\nsys.modules['sweep'] = None")
    with (
        Client(scheduler_file=str(cluster.file), set_as_default=False) as client,
        pytest.raises(sweep.RunError, match="cannot run hrv-sweep"),
    ):
        run(SERIES, tmp_path / "s", client=client, worker_timeout=30)


def test_a_task_frees_its_series_without_the_garbage_collector(tmp_path):
    """A worker seldom collects, and would grow by a task's series each time."""
    study = sweep.Study({"a": intervals(300), "b": intervals(300, 1)}, hrv={}, symbolic={})
    sweep.run(study, tmp_path / "compiled", backend="cpu", progress=False)
    gc.collect()
    gc.disable()
    try:
        before = sum(type(found) is SeriesBatch for found in gc.get_objects())
        sweep.run(study, tmp_path / "s", backend="cpu", progress=False)
        assert sum(type(found) is SeriesBatch for found in gc.get_objects()) == before
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("cores", "seconds", "is_for_driver"), [(1, 30, True), (2, 30, False), (1, 100, False)]
)
def test_one_core_gets_a_worker_only_for_a_long_run(monkeypatch, cores, seconds, is_for_driver):
    monkeypatch.setattr("sweep.workers.local.cpu_count", lambda: 4)
    monkeypatch.setattr(placement, "SECONDS_FOR_PROCESSES", 6.0)
    placed = placement.Placement("cpu", None, cores, None, 0)
    assert placed.is_for_driver(seconds, seconds) == is_for_driver
