"""Whole studies as `sweep init` writes them, as whole commands, beside an earlier commit."""

import argparse
import compileall
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import sweep
from benchmarks.stand_in.cupy import CLOCK
from benchmarks.timing import AVX2, DATA, command, mvtdb_series
from sweep.sources import PACKAGES

ROOT = Path(__file__).resolve().parents[1]
TEMPLATE = (ROOT / "sweep" / "cohort" / "study_template.toml").read_text("utf-8")
HOLTERS = TEMPLATE.replace("# window_seconds", "window_seconds")
MVTDB = TEMPLATE.replace("# last_beats", "last_beats").replace('trim = "none"', 'trim = "auto"')
WITHOUT_KERNELS = re.sub(r"\[(rqa\w*|growth|entropy)\].*?\n\n", "", HOLTERS, flags=re.DOTALL)
WITH_SURROGATES = """
[cohort]
manifest = "cohort.csv"
[prepare]
trim = "auto"
filter = ["none", "adaptive"]
last_beats = 900
surrogates = {}
surrogate_method = "{}"
[rqa]
dimension = {{ from = 1, to = 15 }}
radius = {{ from = 10, to = 100, step = 10 }}
"""
ONE_CELL = """
import sys, time, sweep
results = sweep.open(sys.argv[1])
def timed(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
at = {"filter": "adaptive", "dimension": 10, "radius": 30}
first = timed(lambda: results["rqa"])
measures = [results["rqa"].determinism for _ in range(10)]
whole = sorted(timed(measure.load) for measure in measures[:5])[2]
print(first, whole, sorted(timed(measure.sel(at).load) for measure in measures[5:])[2])
"""
RQA_GRID = """
import sys, time, numpy as np, sweep
grid = {"dimension": range(1, 16), "radius": range(10, 101, 10), "norm": sys.argv[2]}
series = np.load(sys.argv[1])
for _ in sys.stdin:
    started = time.perf_counter()
    for x in series:
        sweep.rqa(x, backend="cpu", **grid)
    print((time.perf_counter() - started) / len(series), flush=True)
"""


class Bench:
    def __init__(self, data, work, commit):
        self.data, self.work = data.absolute(), work.absolute()
        self.trees = {"now": ROOT, "before": self.work / commit}
        if not self.trees["before"].exists():
            self.trees["before"].mkdir(parents=True)
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=self.trees["before"], check=True)

    def python(self, tree, *arguments, stand_in=False, cores=2, **more):
        path = [self.trees[tree], *([ROOT / "benchmarks" / "stand_in"] if stand_in else [])]
        (clock := self.work / "clock").write_bytes(CLOCK.pack(0, 0))
        environment = {"PYTHONPATH": ":".join(map(str, path)), "STAND_IN_CLOCK": str(clock)}
        return command("-P", *arguments, cores=cores, **environment, **more)

    def start(self, tree, *arguments, **environment):
        """A process on the first core, to talk to by lines."""
        process = subprocess.Popen(
            [sys.executable, "-P", *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | environment | {"PYTHONPATH": str(self.trees[tree])},
        )
        os.sched_setaffinity(process.pid, [min(os.sched_getaffinity(0))])
        return process

    @property
    def busy_seconds(self):
        """Of the stand-in, in the last command."""
        return CLOCK.unpack((self.work / "clock").read_bytes())[1]

    def study(self, name, cohort, text, copies=1, every=1):
        """Each copy of the recordings has other paths, so that it is read and stored anew."""
        (folder := self.work / name).mkdir(exist_ok=True)
        table = pd.read_csv(self.data / cohort / "cohort.csv", dtype=str)[::every]
        for copy in range(copies):
            with suppress(FileExistsError):
                (folder / str(copy)).symlink_to(self.data / cohort)
        rows = pd.concat(table.assign(path=f"{copy}/" + table["path"]) for copy in range(copies))
        rows.drop(columns="episode", errors="ignore").to_csv(folder / "cohort.csv", index=False)
        (folder / "study.toml").write_text(text, "utf-8")
        return folder / "study.toml"

    def run(self, tree, study, anew=True, **options):
        store, backend = study.with_name(tree), "gpu" if options.get("stand_in") else "cpu"
        if anew:
            shutil.rmtree(store, ignore_errors=True)
        os.sync()  # or it would share the cores with the writing of the last run's store
        arguments = ("run", study, "--out", store, "--backend", backend)
        return self.python(tree, "-m", "sweep", *arguments, **options)

    def warm_up(self):
        """So that compiling is not timed, even where Python is told to keep no bytecode."""
        for tree, root in self.trees.items():
            for package in PACKAGES:
                compileall.compile_dir(root / package, quiet=2)
            for cohort, text, every in (("mvtdb", MVTDB, 1), ("holter", HOLTERS, 14)):
                self.run(tree, study := self.study(f"{cohort}-warm-up", cohort, text, every=every))
            store, report = study.with_name(tree), study.with_name("report.html")
            self.python(tree, "-m", "sweep", "test", store, "--by", "group")
            self.python(tree, "-m", "sweep", "report", store, "--out", report, "--overwrite")

    def stores(self, cohort="holter", text=HOLTERS):
        """The whole study on the CPU. Stores that the folder has already are kept."""
        study = self.study(cohort, cohort, text)
        if missing := [tree for tree in self.trees if not study.with_name(tree).exists()]:
            done = {tree: self.run(tree, study) for tree in missing}
            show(f"{cohort}: the whole study", {tree: own.seconds for tree, own in done.items()})
        return study


def show(label, seconds, more=""):
    times = ", ".join(f"{tree} {own:.3g} s" for tree, own in seconds.items())
    ratio = f": {seconds['before'] / seconds['now']:.3g} times" if len(seconds) == 2 else ""
    print(f"{label}: {times}{ratio}{more}", flush=True)


def values(bench):
    """The same as before, to rounding, except where a definition has been corrected since."""
    for study in (bench.stores("mvtdb", MVTDB), bench.stores()):
        now, before = (sweep.open(study.with_name(tree)) for tree in bench.trees)
        for name in before:
            corrected = [
                row for rows in before._cube.outdated.get(name, {}).values() for row in rows
            ]
            for measure in [*before[name], "undefined_reason"]:
                ours, theirs = (
                    np.delete(own[name][measure].values, corrected, 0) for own in (now, before)
                )
                np.testing.assert_allclose(ours, theirs, 1e-9, 1e-12, err_msg=f"{name}.{measure}")
        print(f"{study.parent.name}: all values agree")


def one_core(bench):
    """Both commits share the core at once, so that the machine's drift hits both."""
    for cohort, text, rounds in (("mvtdb", MVTDB, 3), ("holter", HOLTERS, 1)):
        study = bench.study(cohort, cohort, text)
        run = partial(bench.run, study=study, cores=1)
        with ThreadPoolExecutor(len(bench.trees)) as pool:
            seconds = [
                [one.cpu_seconds for one in pool.map(run, bench.trees)] for _ in range(rounds)
            ]
        medians = dict(zip(bench.trees, np.median(seconds, axis=0), strict=True))
        show(f"{cohort} on one core, CPU time", medians)
        # The earlier store serves the other parts. This one's record has the times of half a core.
        shutil.rmtree(study.with_name("now"))


def kernels(bench):
    """The commits take many short turns, since the machine drifts by more than these gains."""

    def seconds_of_a_turn(process):
        print(file=process.stdin, flush=True)
        return float(process.stdout.readline())

    np.save(series := bench.work / "series.npy", mvtdb_series(bench.data / "mvtdb", 8))
    for norm, (target, environment) in product(
        ("euclidean", "maximum"), {"as it is": {}, "with AVX2": AVX2}.items()
    ):
        with ExitStack() as stack:
            processes = [
                stack.enter_context(bench.start(tree, "-c", RQA_GRID, series, norm, **environment))
                for tree in bench.trees
            ]
            turns = [[seconds_of_a_turn(process) for process in processes] for _ in range(100)]
        medians = dict(zip(bench.trees, np.median(turns, axis=0), strict=True))
        show(f"the RQA grid, {norm}, {target}", medians)


def without_kernels(bench):
    study = bench.study("without-kernels", "holter", WITHOUT_KERNELS)
    done = {tree: bench.run(tree, study) for tree in bench.trees}
    show("Holters without kernels, CPU time", {t: own.cpu_seconds for t, own in done.items()})
    show("Holters without kernels", {tree: own.seconds for tree, own in done.items()})


def task_seconds(study):
    record = sweep.open(study.with_name("now")).runs[0]
    return record["compute_seconds"] + record["storage_seconds"]


def estimate(label, serial, on_cpu, beside_gpu, on_device):
    """Tasks spread evenly. `beside_gpu` includes the wait for their own launches."""
    print(f"| {label} | {serial:.3g} | {on_cpu:.3g} | {beside_gpu:.3g} | {on_device:.2g} |", end="")
    for gpus, count in ((1, 2), (1, 6), (8, 48)):
        with_gpus = serial + max(beside_gpu / count, on_device / gpus)
        print(f" {(serial + on_cpu / count) / with_gpus:.2g} |", end="")
    print(flush=True)


def stand_in(bench):
    for cohort, text in (("mvtdb", MVTDB), ("holter", HOLTERS)):
        study = bench.study(f"{cohort}-stand-in", cohort, text)
        run = partial(bench.run, study=study, stand_in=True)
        show(f"{cohort} on the stand-in", median_seconds(bench, run))
        done, tasks, on_device = run("now"), task_seconds(study), bench.busy_seconds
        print(f"once more: {done.seconds:.1f} s, {done.cpu_seconds:.1f} s of CPU time")
        on_cpu = task_seconds(bench.stores(cohort, text))
        estimate(cohort, done.seconds - tasks / 2, on_cpu, tasks, on_device)


def cores(bench):
    """With the default surrogates, and with those that leave the host the least to do."""
    for method in ("aaft", "shuffle"):
        study = bench.study("surrogates", "mvtdb", WITH_SURROGATES.format(999, method))
        for _ in range(3):
            one, two = (bench.run("now", study, stand_in=True, cores=n) for n in (1, 2))
            print(
                f"81 million RQA results on the stand-in, {method}: {one.seconds:.1f} s on one "
                f"core, {two.seconds:.1f} s on two: {one.seconds / two.seconds:.2f} times",
                flush=True,
            )
        tasks, on_device = task_seconds(study), bench.busy_seconds
        bench.run("now", bench.study("surrogates", "mvtdb", WITH_SURROGATES.format(19, method)))
        estimate(method, two.seconds - tasks / 2, 50 * task_seconds(study), tasks, on_device)
    shutil.rmtree(study.parent)


def median_seconds(bench, work):
    """Of three rounds, the trees in turn, since a short command's time varies by a half."""
    rounds = [[work(tree).seconds for tree in bench.trees] for _ in range(3)]
    return dict(zip(bench.trees, np.median(rounds, axis=0), strict=True))


def rerun(bench):
    study = bench.stores()
    show("nothing to do", median_seconds(bench, lambda tree: bench.run(tree, study, anew=False)))


def questions(bench):
    folder = bench.stores().parent

    def on_store(name, options, tree):
        return bench.python(tree, "-m", "sweep", name, folder / tree, "--overwrite", *options)

    for name, *options in (
        ("test", "--by", "group", "--name", "t"),
        ("report", "--out", folder / "report.html"),
    ):
        show(f"sweep {name}", median_seconds(bench, partial(on_store, name, options)))
    # Of the earlier store, since some measures across gaps have been corrected in the new one.
    earlier = sweep.open(folder / "before")
    now, before = earlier.compare(by="group").to_frame(), earlier.tests["t"].to_frame()
    for column in ("effect", "p", "p_fwer"):
        np.testing.assert_allclose(now[column], before[column], 1e-6, 1e-12, err_msg=column)
    found = {t: bench.python(t, "-c", ONE_CELL, folder / t).output.split() for t in bench.trees}
    for index, label in enumerate(("the first Dataset", "a measure", "one cell")):
        show(label, {tree: float(own[index]) for tree, own in found.items()})


def tenfold(bench):
    """On the stand-in, whose random values make the largest files."""
    for copies in (1, 10):
        study = bench.study("copies", "holter", HOLTERS, copies)
        ran = bench.run("now", study, stand_in=True)
        tested = bench.python("now", "-m", "sweep", "test", study.with_name("now"), "--by", "group")
        for label, done in (("run", ran), ("test", tested)):
            print(
                f"{copies} × the Holters, {label}: {done.seconds:.1f} s, "
                f"{done.peak_bytes / 1e6:.0f} MB in the largest process",
                flush=True,
            )
    shutil.rmtree(study.parent)


PARTS = {
    part.__name__: part
    for part in (
        values,
        one_core,
        kernels,
        without_kernels,
        stand_in,
        cores,
        rerun,
        questions,
        tenfold,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--beside", default="e88419e", help="the earlier commit")
    parser.add_argument("--data", type=Path, default=DATA, help="holds holter/ and mvtdb/")
    parser.add_argument("--work", type=Path, help="a folder that keeps the stores; needs 25 GB")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(options.data, options.work or Path(scratch), options.beside)
        bench.warm_up()
        for name in options.parts or PARTS:
            PARTS[name](bench)
