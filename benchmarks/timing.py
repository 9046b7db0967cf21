"""Timing on a machine whose speed drifts, and the inputs that the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# Has Numba compile for a processor that has only AVX2.
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+bmi,+bmi2,+lzcnt,+popcnt,+sse4.2,+64bit",
}


def mvtdb_series(folder: Path, count: int, beats: int = 900) -> list[np.ndarray]:
    """The start of evenly chosen recordings, events and controls alike."""
    files = sorted([*folder.rglob("*.v[tf]?"), *folder.rglob("*.mr?")])
    if not files:
        sys.exit(f"{folder} holds no mvtdb recordings as text. Give --mvtdb.")
    return [np.loadtxt(files[i])[:beats] for i in np.linspace(0, len(files) - 1, count).astype(int)]


def seconds_of(work: Callable[[], object], least: float = 0.25) -> float:
    calls, started = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - started) < least or not calls:
        work()
        calls += 1
    return elapsed / calls


def race(
    ours: Callable[[], object], theirs: Callable[[], object], rounds: int = 3
) -> tuple[float, float]:
    """Median seconds of each, taken in turn so that drift hits both. Warm both up first."""
    return tuple(np.median([(seconds_of(ours), seconds_of(theirs)) for _ in range(rounds)], axis=0))


def row(work: str, peer: str, ours: float, theirs: float) -> None:
    def show(seconds: float) -> str:
        return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"

    print(f"| {work} | {peer} | {show(ours)} | {show(theirs)} | {theirs / ours:.3g} |", flush=True)


@dataclass(frozen=True)
class Finished:
    seconds: float
    peak_bytes: int
    output: str
    cpu_seconds: float  # with those of its children


def command(*arguments: object, cores: int | None = None, **environment: str) -> Finished:
    """Run `python ARGUMENTS` as a whole process, on its first `cores` cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | environment,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed:\n{output}")
    seconds, cpu_seconds = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    return Finished(seconds, usage.ru_maxrss * 1024, output, cpu_seconds)
