"""Kill, pause or displace a run at random moments; compare each store with an undisturbed one.

A driver that is displaced is paused until another, as if on another host, has taken the store and
finished. Where the store is being changed, the two make different changes.
"""

import argparse
import asyncio
import logging
import multiprocessing
import os
import pkgutil
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import redirect_stdout, suppress
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

import sweep
from sweep.cli import main as command
from tests.support import assert_same_cube, intervals

PROCESSES = multiprocessing.get_context("forkserver")
# What each phase does, the file that marks its start, and who can die in it.
PHASES = {
    "set-up": ("run", ".claim", ["driver"]),
    "computing": ("run", "*/undefined_reason/c.*", ["driver", "worker"]),
    "growing": ("grow", ".claim", ["driver", "worker"]),
    "saving a test": ("test", ".claim", ["driver"]),
}
# For every five kills, one pause and one take-over.
FAULTS = [*["killed"] * 5, "paused", "displaced"]
BEFORE = {"run": None, "grow": "run", "other": "run", "test": "grow"}


def study(step):
    count, radii = {"run": (10, [10, 20]), "grow": (12, [10, 20, 40]), "other": (12, [30, 20, 10])}[
        step
    ]
    cohort = {
        "episode": [f"e{n}" for n in range(count)],
        "group": ["event", "control"] * (count // 2),
        "values": [intervals(1500, n) for n in range(count)],
    }
    rqa = {"dimension": list(range(1, 9)), "delay": [1, 2], "radius": radii}
    return sweep.Study(pd.DataFrame(cohort), {"filter": ["none", "adaptive"]}, rqa=rqa, symbolic={})


def drive(step, store, address, is_elsewhere=False):
    from sweep.store import chunks, claim

    claim.BEAT_SECONDS = 0.1
    if is_elsewhere:
        claim._process_space = lambda: "another host"
    chunks.TARGET_SECONDS = 0.05  # many tasks in a small study
    try:
        if step == "test":
            sweep.open(store).compare(permutations=99, client=address).save("t")
        else:
            options = {"backend": "cpu", "prune": True, "progress": False}
            sweep.run(study(step), store, scheduler=address, **options)
    except sweep.SweepError as error:  # as a displaced driver must
        sys.exit(str(error))


def serve(address):
    from distributed import Worker

    async def work():
        async with Worker(address, nthreads=1, host="127.0.0.1", dashboard_address=None) as worker:
            await worker.finished()

    logging.disable(logging.CRITICAL)
    asyncio.run(work())


def start(function, *arguments):
    process = PROCESSES.Process(target=function, args=arguments, daemon=True)
    process.start()
    return process


def send(process, number):
    with suppress(ProcessLookupError):  # a driver may have finished
        os.kill(process.pid, number)


def wait_for(pattern, store, driver):
    while driver.is_alive() and not any(store.glob(pattern)):
        time.sleep(0.002)
    return time.perf_counter()


def finish(driver):
    driver.join(120)
    assert driver.exitcode == 0, f"the driver ended with {driver.exitcode}"


def begin(step, store, folder, address):
    shutil.rmtree(store, ignore_errors=True)
    if BEFORE[step]:
        shutil.copytree(folder / BEFORE[step], store)
    return start(drive, step, store, address)


def undisturbed(folder, address):
    """Make a store for each step, and give each phase's seconds."""
    seconds = {}
    for phase, (step, mark, _) in [*[*PHASES.items()][1:2], *PHASES.items()]:  # once to warm up
        driver = begin(step, store := folder / step, folder, address)
        since = wait_for(mark, store, driver)
        if phase == "set-up":
            wait_for(PHASES["computing"][1], store, driver)
        while phase != "set-up" and driver.is_alive() and (store / ".claim").exists():
            time.sleep(0.002)
        seconds[phase] = time.perf_counter() - since
        finish(driver)
    return seconds


def check(store, expected):
    found, wanted = sweep.open(store), sweep.open(expected)
    assert_same_cube(found, wanted)
    assert not (left := [*store.glob(".*"), *store.rglob("*.partial")]), left
    assert list(found.tests) == list(wanted.tests)
    for name in wanted.tests:
        assert found.tests[name].to_frame().equals(wanted.tests[name].to_frame())
    try:
        command(["status", str(store), "--verify"])
    except SystemExit as exit:
        assert not exit.code, "the store does not verify"


def soak(kills, seed, folder, address):
    random, done = np.random.default_rng(seed), Counter()
    workers = [start(serve, address) for _ in range(2)]
    seconds, store = undisturbed(folder, address), folder / "disturbed"
    while sum(count for key, count in done.items() if key[2] == "killed") < kills:
        step, mark, victims = PHASES[phase := [*PHASES][done.total() % len(PHASES)]]
        fault = FAULTS[done.total() % len(FAULTS)]
        victim = "driver" if fault == "displaced" else str(random.choice(victims))
        is_other = (step, fault) == ("grow", "displaced")
        driver = begin("other" if is_other else step, store, folder, address)
        wait_for(mark, store, driver)
        time.sleep(random.uniform(0, seconds[phase]))
        send(process := driver if victim == "driver" else workers[0], signal.SIGSTOP)
        if not (store / ".claim").exists():  # too late to count
            send(process, signal.SIGCONT)
            finish(driver)
            continue
        if fault == "killed":
            process.kill()
            process.join()
            if victim == "driver":
                driver = start(drive, step, store, address)
            else:
                workers[:] = workers[1], start(serve, address)
        elif fault == "paused":
            time.sleep(1.5)
            send(process, signal.SIGCONT)
        else:
            finish(driver := start(drive, step, store, address, True))
            send(process, signal.SIGCONT)
            process.join(120)  # it fails, unless it had nothing left to write
        finish(driver)
        check(store, folder / step)
        done[phase, victim, fault] += 1
        print(f"{done.total()}: {phase}, {victim} {fault}", file=sys.stderr)
    return done


def main():
    from distributed import LocalCluster

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kills", nargs="?", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    own = [m.name for m in pkgutil.walk_packages(sweep.__path__, "sweep.") if "__" not in m.name]
    PROCESSES.set_forkserver_preload(["distributed", "xarray", "tests.support", *own])
    quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", **quiet) as cluster,
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(StringIO()),
    ):
        done = soak(options.kills, options.seed, Path(folder), cluster.scheduler_address)
    for (phase, victim, fault), count in sorted(done.items()):
        print(f"{phase}: {count} {victim}s {fault}")
    print(f"All {done.total()} stores equal an undisturbed one.")


if __name__ == "__main__":
    main()
