"""Read-only places, other systems' litter, and file systems that answer late."""

import errno
import json
import os
import re
import shutil
import signal
import socket
import threading
import time
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

import psutil
import pytest
import yaml

import sweep
from sweep.store import claim
from sweep.store.location import Location
from tests.execution.conftest import ROOT, SERIES, run
from tests.support import assert_same_cube, wait_until, write_cohort

SMALL = {"symbolic": {}}


@pytest.mark.slow
def test_a_pause_does_not_abort_a_local_run(spawn, tmp_path):
    write_cohort(tmp_path, SERIES)
    (tmp_path / "study.toml").write_text('[cohort]\nmanifest = "cohort.csv"\n[symbolic]')
    code = """
import os, signal
from sweep.execution import computing, placement
from sweep.store import chunks
placement.SECONDS_FOR_PROCESSES = chunks.TARGET_SECONDS = 0
add = computing.Tally.add
def paused(*arguments):
    computing.Tally.add = add
    os.kill(os.getpid(), signal.SIGSTOP)
    add(*arguments)
computing.Tally.add = paused
from sweep.cli import main
main()
"""
    # Dask's five minutes become its least, five seconds.
    short = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "1s"}
    driver = spawn(
        "-c", code, "run", "study.toml", "--out", "s", "--backend", "cpu", environment=short
    )
    wait_until(lambda: psutil.Process(driver.pid).status() == psutil.STATUS_STOPPED)
    time.sleep(6)
    driver.send_signal(signal.SIGCONT)
    assert driver.wait(60) == 0, driver.log.read_text()
    assert not re.search("gone|has left", driver.log.read_text())


def test_a_read_only_installation_without_a_home(paired_results, spawn, tmp_path):
    """A file in place of each folder stops root as well."""
    for package in ("sweep", "sweep_jit", "cpu_fallback"):
        copy = shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
        for module in copy.rglob("__init__.py"):
            module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    nowhere = str(tmp_path / "home")
    environment = {
        "HOME": nowhere,
        "XDG_CACHE_HOME": nowhere,
        "NUMBA_CACHE_DIR": "",
        "TMPDIR": str(tmp_path),
    }
    process = spawn("-m", "sweep", "status", paired_results._cube.location, environment=environment)
    assert process.wait(90) == 0, process.log.read_text()
    assert (tmp_path / f"hrv-sweep-{os.getuid()}").stat().st_mode & 0o777 == 0o700


def test_a_claim_from_another_pid_namespace_holds_while_its_heart_beats(tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "BEAT_SECONDS", 0.1)
    location, stop = Location.of(tmp_path / "s"), threading.Event()
    location.write(claim.CLAIM, b"")
    holder = {"host": socket.gethostname(), "pid": 2**22 + 1, "started": 0, "space": "another"}
    location.write(claim.CLAIM, json.dumps(holder | {"folder": claim._identity(location)}).encode())
    threading.Thread(target=claim._beat, args=(location, stop), daemon=True).start()
    try:
        with pytest.raises(sweep.InputError, match="being written"):
            run(SERIES, tmp_path / "s", SMALL)
    finally:
        stop.set()


def test_a_copy_of_a_claimed_store_can_be_written(paired_copy, tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "BEAT_SECONDS", 0.1)
    with claim.claimed(Location.of(paired_copy)):
        assert sweep.run(shutil.copytree(paired_copy, tmp_path / "other"), progress=False).finished
        (tmp_path / "link").symlink_to(paired_copy)
        with pytest.raises(sweep.InputError, match="being written"):
            sweep.run(tmp_path / "link", progress=False)


def test_one_stale_answer_about_the_claim_stops_nothing(tmp_path, monkeypatch):
    read, answers = Location.read, [None, OSError(errno.ESTALE, "Stale file handle")]

    def stale(location, key):
        if key == claim.CLAIM and answers and (tmp_path / "s" / "symbolic").exists():
            if answer := answers.pop():
                raise answer
            return None
        return read(location, key)

    monkeypatch.setattr(Location, "read", stale)
    assert run(SERIES, tmp_path / "s", SMALL).finished
    assert not answers


def test_a_file_that_is_in_use_is_replaced_a_moment_later(tmp_path, monkeypatch):
    replace, refusals = Path.replace, {"zarr.json": 3, "determinism": 4}

    def in_use(source, target):
        for name in refusals:
            if refusals[name] and name in target.parts:
                refusals[name] -= 1
                raise PermissionError(errno.EACCES, "being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", in_use)
    for dimensions in ([1, 2], [1, 3, 2]):  # the second moves the stored results
        table = {"rqa": {"dimension": dimensions, "radius": 10}}
        assert run(SERIES, tmp_path / "s", table).finished
        assert refusals == {"zarr.json": 0, "determinism": 0}
        refusals["determinism"] = 4


def test_macos_litter_and_an_emptied_record_block_nothing(undisturbed, tmp_path, cli):
    (store := tmp_path / "s").mkdir()
    (store / "._.DS_Store").write_bytes(b"\0\5\26\7")
    run(SERIES, store, {"prepare": undisturbed.study["prepare"], **SMALL})
    for path in list(store.rglob("*")):
        path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7")
    (store / "_runs" / "zarr.json").write_bytes(b"")
    assert cli("status", store, "--verify")[0] == 0
    assert_same_cube(results := run(SERIES, store), undisturbed)
    assert len(results.runs) == 1


@pytest.mark.parametrize("how", ["read-only", "zipped", "zipped with its folder"])
@pytest.mark.slow
def test_a_finished_store_that_cannot_be_written(
    paired_copy, paired_results, tmp_path, monkeypatch, cli, how
):
    sweep.open(paired_copy).compare(permutations=9).save("t")
    store = paired_copy
    if how == "read-only":

        def refuse(*arguments, **options):
            raise OSError(errno.EROFS, "Read-only file system")

        monkeypatch.setattr(Location, "write", refuse)
    else:
        where = (paired_copy,) if how == "zipped" else (tmp_path, paired_copy.name)
        store = shutil.make_archive(tmp_path / "packed", "zip", *where)
    assert_same_cube(sweep.open(store), paired_results)
    assert "event against control" in str(sweep.open(store).tests["t"])
    code, _, errors = cli("run", store)
    assert (code, "Nothing to do" in errors) == (0, True)
    code, output, _ = cli("test", store, "--permutations", 9)
    assert (code, "cells were tested" in output, "Not saved" in output) == (0, True, True)
    assert cli("status", store, "--verify")[0] == 0


def test_a_test_that_is_being_saved_again_never_vanishes(paired_copy, monkeypatch):
    results, seen = sweep.open(paired_copy), []
    old, new = (results.compare(analyses=name, permutations=9) for name in ("hrv", "dfa"))
    old.save("t")

    def looking(change):
        def look_first(*arguments, **options):
            frame = results.tests["t"].to_frame()
            seen.append([frame.equals(one.to_frame()) for one in (old, new)].index(True))
            change(*arguments, **options)

        return look_first

    monkeypatch.setattr(Location, "write_each", looking(Location.write_each))
    monkeypatch.setattr(Location, "remove", looking(Location.remove))
    new.save("t", overwrite=True)
    assert seen == sorted(seen)
    assert set(seen) == {0, 1}


@pytest.mark.slow
def test_the_kubernetes_file_fits_the_operators_schema():
    import jsonschema

    try:
        package = distribution("dask-kubernetes")
    except PackageNotFoundError:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("dask-kubernetes is not installed")
    (file,) = (name for name in package.files if str(name).endswith("crds/daskcluster.yaml"))

    def closed(schema):
        """Kubernetes drops a field that it does not know; here that fails."""
        if isinstance(schema, dict):
            schema = {key: closed(value) for key, value in schema.items()}
            if schema.get("type") == "object" and "properties" in schema:
                schema.setdefault("additionalProperties", False)
        return schema

    schema = yaml.safe_load(file.read_text())["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    spec = yaml.safe_load((ROOT / "cluster" / "kubernetes.yaml").read_text())["spec"]
    jsonschema.validate(spec, closed(schema["properties"]["spec"]))
    ports = {port["name"] for port in spec["scheduler"]["spec"]["containers"][0]["ports"]}
    served = {port["name"]: port["targetPort"] for port in spec["scheduler"]["service"]["ports"]}
    assert set(served) == set(served.values()) == ports == {"tcp-comm"}  # HTTP takes no key
