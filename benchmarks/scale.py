"""Whole runs: their time and memory as the grid and the recording grow."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import sweep
from benchmarks.timing import DATA, command

TEN_RADII = """
[prepare]
trim = "auto"
filter = ["none", "adaptive"]
last_beats = 900
[rqa]
dimension = { from = 1, to = 15 }
radius = { from = 10, to = 100, step = 10 }
"""


def run(label, folder, cohort, tables, overwrite=True):
    cohort.to_csv(folder / "cohort.csv", index=False)
    (folder / "study.toml").write_text(f'[cohort]\nmanifest = "cohort.csv"\n{tables}')
    store = folder / "study.zarr"
    done = command(
        "-m",
        "sweep",
        "run",
        folder / "study.toml",
        "--out",
        store,
        *["--overwrite"] * overwrite,
        "--backend",
        "cpu",
        cores=2,
    )
    record = sweep.open(store).runs[-1]
    print(
        f"| {label} | {record['cells']['cpu']:,} | {done.seconds:.1f} s | "
        f"{done.peak_bytes / 1e6:.0f} MB |",
        flush=True,
    )
    return done.seconds, record


def mvtdb(data):
    cohort = pd.read_csv(data / "mvtdb" / "cohort.csv", dtype=str)
    return cohort.assign(path=[data.absolute() / "mvtdb" / path for path in cohort["path"]])


def changes(data, folder):
    """Widening the RQA grid and relabelling it, beside a fresh run."""
    ten, cohort = TEN_RADII, mvtdb(data)
    twelve = ten.replace("to = 100", "to = 120")
    fresh = run("twelve radii", folder, cohort, twelve)[1]
    run("ten radii", folder, cohort, ten)
    added = run("two more", folder, cohort, twelve, overwrite=False)[1]
    seconds, last = run("relabelled", folder, cohort.assign(group=cohort["rhythm"]), twelve, False)
    assert last == added, "relabelling computed something"
    share = added["compute_seconds"] / fresh["compute_seconds"]
    print(f"\nTwo more radii: {share:.0%} of the computing. Relabelling: {seconds:.1f} s.\n")


def many_cells(data, folder):
    tables = """[prepare]
last_beats = 60
[rqa]
dimension = { from = 1, to = 15 }
delay = [1, 2, 3]
radius = { from = 2, to = 200, step = 2 }
min_line = { from = 2, to = 10 }"""
    run("60 beats, a large grid", folder, mvtdb(data), tables)


def holter(data, folder):
    tables = """[rqa]\ndimension = [3, 6, 9]\nradius = [10, 20, 40, 80]
        [growth]\ndimension = [3, 6, 9]\nevolution = [1, 2, 3]\nneighbours = [1, 3, 5]"""
    run(
        "106,459 beats, RQA and growth",
        folder,
        pd.DataFrame({"path": [data.absolute() / "holter" / "nsr001.ecg"]}),
        tables,
    )


def task_rate(data, folder):
    """What a task costs the process that holds the driver and the scheduler."""
    from sweep.execution import placement
    from sweep.store import chunks

    chunks.TARGET_SECONDS = placement.SECONDS_FOR_PROCESSES = 0
    seconds, tasks = [], []
    for count in (10, 100, 900):
        study = sweep.Study(
            {str(i): [800 + i, 810, 790, 805] for i in range(count)}, variability={}
        )
        started = time.process_time()
        results = sweep.run(study, folder / str(count), backend="cpu", progress=False)
        seconds.append(time.process_time() - started)
        tasks.append(results.runs[0]["tasks"])
    each = (seconds[2] - seconds[1]) / (tasks[2] - tasks[1])
    print(f"\nOf {tasks[2]} tasks, each takes {1000 * each:.1f} ms of the driver's core.\n")


def sample_window(data, folder):
    x, seconds = np.random.default_rng(0).integers(0, 2000, 100_000), []
    for sample in (20, 20, 200, 2000):
        started = time.perf_counter()
        sweep.nvaev(x, sampling_rate=1000, sample_ms=sample, scan_ms=sample + 500, backend="cpu")
        seconds.append(time.perf_counter() - started)
    print(
        "\n`nvaev`, 501 lags, samples of 20, 200 and 2,000:",
        ", ".join(f"{1000 * s:.0f} ms" for s in seconds[1:]),
        "\n",
    )


PARTS = {part.__name__: part for part in (changes, many_cells, holter, task_rate, sample_window)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--data", type=Path, default=DATA, help="holds mvtdb/ and holter/")
    options = parser.parse_args()
    print("| run | cells | time | peak memory |\n|---|---|---|---|")
    for name in options.parts or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](options.data, Path(scratch))
