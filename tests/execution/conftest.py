import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from tests.support import intervals, wait_until, write_cohort

SERIES = {f"e{seed}": intervals(length, seed) for seed, length in enumerate([150, 90, 4, 120, 130])}
TABLES = {
    "prepare": {"filter": ["none", "adaptive"], "surrogates": 1},
    "rqa": {"dimension": [1, 3, 5], "radius": [10, 30]},
    "growth": {"dimension": [2, 3], "neighbours": [1, 3]},
    "symbolic": {},
}
QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
ROOT = Path(__file__).parents[2]


def run(cohort, out, tables=TABLES, **options):
    return sweep.run(
        sweep.Study(cohort, **tables), out, **{"backend": "cpu", "progress": False, **options}
    )


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    return run(SERIES, tmp_path_factory.mktemp("undisturbed") / "s.zarr", workers=1)


@pytest.fixture
def manifest(tmp_path):
    return write_cohort(tmp_path / "data", SERIES)


@pytest.fixture
def small_chunks(monkeypatch):
    """Two episodes and part of the grid in a chunk, so that small studies cross every edge."""
    from sweep.store import chunks, setup

    def choose(*given):
        whole = chunks.choose_chunking(*given)
        sizes = tuple(
            2 if axis == "dimension" else n for axis, n in zip(whole.axes, whole.shape, strict=True)
        )
        return chunks.Chunking(2, whole.axes, whole.shape, sizes)

    monkeypatch.setattr(setup, "choose_chunking", choose)


@pytest.fixture
def on_processes(monkeypatch):
    """Even a small study gets worker processes."""
    monkeypatch.setattr("sweep.execution.placement.SECONDS_FOR_PROCESSES", 0)


@pytest.fixture
def single_episodes(monkeypatch):
    """One episode in a chunk, and one chunk in a task."""
    monkeypatch.setattr("sweep.store.chunks.TARGET_SECONDS", 0)


@pytest.fixture
def preload(tmp_path, monkeypatch):
    """Have every Python process that the product starts run this code first."""

    def preload(code):
        (folder := tmp_path / "preloaded").mkdir()
        (folder / "sitecustomize.py").write_text(code)
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setenv("PYTHONPATH", f"{folder}{os.pathsep}{ROOT}")

    return preload


@pytest.fixture
def spawn(tmp_path):
    """Start `python ARGUMENTS`; its output is in `process.log`. All are killed afterwards."""
    processes = []

    def spawn(*arguments, environment=None, cwd=None):
        log = tmp_path / f"process-{len(processes)}.log"
        with log.open("w") as stream:
            process = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                stdout=stream,
                stderr=stream,
                cwd=cwd or tmp_path,
                env={**os.environ, "PYTHONPATH": str(ROOT), **(environment or {})},
                # Tests that run under nohup would pass its deafness on.
                preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
            )
        process.log = log
        processes.append(process)
        return process

    yield spawn
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def cluster(spawn, tmp_path):
    class Running:
        file = tmp_path / "scheduler.json"
        scheduler = spawn("-m", "dask", "scheduler", "--port", 0, "--scheduler-file", file, *QUIET)

        def add_worker(self, preload="", more=(), **options):
            arguments = (
                "--scheduler-file",
                self.file,
                "--nthreads",
                1,
                "--no-nanny",
                *QUIET,
                *more,
            )
            return spawn(
                "-m",
                "dask",
                "worker",
                *arguments,
                *(("--preload", preload) if preload else ()),
                **options,
            )

    wait_until(lambda: Running.file.exists() and Running.file.read_text().endswith("}"))
    return Running()
