"""Day-long recordings: from files to a store, beside NeuroKit2 and wfdb."""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import wfdb

import sweep
from benchmarks.timing import DATA, command

WINDOWS = "[prepare]\nwindow_seconds = 300\n"


def study(folder, manifest, tables):
    (folder / "study.toml").write_text(f"[cohort]\nmanifest = '{manifest.absolute()}'\n{tables}")
    return folder / "study.toml"


def run(label, folder, manifest, tables):
    out = ("--out", folder / "s", "--overwrite", "--backend", "cpu")
    done = command("-m", "sweep", "run", study(folder, manifest, tables), *out, cores=2)
    results = sweep.open(folder / "s")
    print(
        f"{label}: {len(results.episodes):,} episodes, {done.seconds:.1f} s, "
        f"{done.peak_bytes / 1e6:.0f} MB"
    )
    return done.seconds, results


def hrv(data, folder):
    import neurokit2 as nk

    seconds, results = run("hrv alone", folder, data / "holter" / "cohort.csv", WINDOWS + "[hrv]")
    whole = results.episodes.query("beats > 200 and gaps == 0")
    sample = [results.series(name).to_numpy() for name in whole.sample(201, random_state=0).index]
    times = []
    for x in sample:
        started = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            peaks = np.rint(np.cumsum([0, *x]) * 0.128).astype(int)
            theirs = nk.hrv_time(peaks, 128), nk.hrv_frequency(peaks, 128)
        times.append(time.perf_counter() - started)
        assert np.isclose(theirs[0]["HRV_SDNN"].item(), x.std(ddof=1))
    looped = np.mean(times[1:]) * len(results.episodes)
    print(
        f"NeuroKit2, scaled from 200 windows: {looped:.0f} s, {looped / seconds:.0f} times as long"
    )


def plan(data, folder):
    manifest = data / "holter" / "cohort.csv"
    ours = command(
        "-m", "sweep", "plan", study(folder, manifest, WINDOWS + "[hrv]"), cores=2
    ).seconds
    started = time.perf_counter()
    for file in manifest.parent.glob("*.ecg"):
        wfdb.rdann(str(file.with_suffix("")), "ecg")
    theirs = time.perf_counter() - started
    print(f"plan: {ours:.1f} s; wfdb.rdann: {theirs:.0f} s, {theirs / ours:.0f} times as long")


def silence(data, folder):
    """The longest time in which each command prints nothing."""
    file, store = (
        study(folder, data / "holter" / "cohort.csv", WINDOWS + "[hrv]\n[symbolic]"),
        folder / "s",
    )
    for arguments in (
        ("plan", file),
        ("run", file, "--out", store),
        ("test", store),
        ("report", store, "--out", folder / "r.html"),
    ):
        moments = [time.perf_counter()]
        both = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen([sys.executable, "-m", "sweep", *arguments], **both) as process:
            moments += [time.perf_counter() for _ in process.stdout]
        print(
            f"{arguments[0]} is silent for at most "
            f"{np.diff([*moments, time.perf_counter()]).max():.1f} s"
        )


def million(data, folder):
    tables = "[prepare]\nwindow_seconds = 60\nwindow_step = 7\n[variability]"
    run("nearly the most windows", folder, data / "holter" / "cohort.csv", tables)


def ecg(data, folder):
    """Record 100, once and 48 times over."""
    content = (data / "mitdb" / "100.dat").read_bytes()
    for count in (1, 48):
        (folder / "day.dat").write_bytes(content * count)
        signals = "day.dat 212 200 11 1024 995 0 0 MLII\nday.dat 212 200 11 1024 1011 0 0 V5\n"
        (folder / "day.hea").write_text(f"day 2 360 {650_000 * count}\n{signals}")
        (folder / "cohort.csv").write_text("path\nday.dat\n")
        run(f"{count / 2:g} hours of ECG", folder, folder / "cohort.csv", WINDOWS + "[hrv]")


PARTS = {part.__name__: part for part in (hrv, plan, silence, million, ecg)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--data", type=Path, default=DATA, help="holds holter/ and mitdb/")
    options = parser.parse_args()
    for name in options.parts or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](options.data, Path(scratch))
