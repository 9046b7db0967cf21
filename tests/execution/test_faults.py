"""Whatever goes wrong, running again gives the cube of an undisturbed run."""

import errno
import json
import threading
from dataclasses import replace

import numpy as np
import pytest

import sweep
from sweep.execution import computing
from sweep.methods.registry import METHODS
from sweep.store import claim, layout
from sweep.store.location import Location
from tests.execution.conftest import SERIES, TABLES, run
from tests.support import assert_same_cube

pytestmark = pytest.mark.usefixtures("small_chunks")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "s.zarr"


def test_a_full_disk(undisturbed, store, monkeypatch, cli):
    write = Location.write_each

    def write_until_full(self, files, durable=False):
        for key, content in files:
            if key.startswith("rqa/laminarity/c.1"):
                raise OSError(errno.ENOSPC, "No space left on device")
            write(self, [(key, content)])

    with monkeypatch.context() as patch, pytest.raises(sweep.RunError, match="is full"):
        patch.setattr(Location, "write_each", write_until_full)
        run(SERIES, store)
    partly = sweep.open(store)
    assert not partly.finished
    assert (partly["rqa"].undefined_reason.sel(episode="e3") == 255).all()
    assert partly["rqa"].laminarity.sel(episode="e3").isnull().all()
    assert "UNFINISHED" in cli("status", store)[1]
    assert_same_cube(sweep.run(store, progress=False, backend="cpu"), undisturbed)


def test_damaged_and_missing_chunks(undisturbed, store, cli):
    run(SERIES, store)
    truncated, flipped, missing, record = (
        store / key
        for key in (
            "rqa/trend/c.2.0.0.1.0",
            "rqa/determinism/c.0.0.0.0.0",
            "growth/max_distance/c.1.0.0.0.0",
            "symbolic/undefined_reason/c.0.0.0",
        )
    )
    truncated.write_bytes(truncated.read_bytes()[:-7])
    flipped.write_bytes(bytes(b ^ (i == 30) for i, b in enumerate(flipped.read_bytes())))
    missing.unlink()
    record.write_bytes(b"")
    code, _, errors = cli("status", store, "--verify")
    assert code == 1
    assert all(
        str(path.relative_to(store)) in errors for path in (truncated, flipped, missing, record)
    )
    mended = run(SERIES, store)
    assert_same_cube(mended, undisturbed)
    assert mended.runs[1]["cells"] == {"cpu": 8 + 32 + 32 + 8}
    assert cli("status", store, "--verify")[0] == 0


@pytest.mark.parametrize(
    "key", ["_recordings/values/c.0", "_episodes/subject/c.0", "rqa/radius/c.0"]
)
@pytest.mark.slow
def test_damaged_inputs_are_found_and_written_again(undisturbed, store, cli, key):
    run(SERIES, store)
    (store / key).write_bytes((store / key).read_bytes()[:-5])
    code, _, errors = cli("status", store, "--verify")
    assert code == 1
    assert key.rpartition("/")[0] in errors
    assert_same_cube(run(SERIES, store), undisturbed)
    assert cli("status", store, "--verify")[0] == 0


def test_a_failing_episode_is_named_and_stops_no_other(undisturbed, store, monkeypatch):
    sound = METHODS["growth"]

    def fail_on_e1(series, grid, backend):
        if 90 in series.lengths:
            raise ZeroDivisionError("scripted")
        return sound.compute(series, grid, backend)

    with (
        monkeypatch.context() as patch,
        pytest.raises(sweep.RunError, match=r"\[growth\] e1: ZeroDivisionError: scripted"),
    ):
        patch.setitem(METHODS, "growth", replace(sound, compute=fail_on_e1))
        run(SERIES, store)
    unfinished = (sweep.open(store)["growth"].undefined_reason == 255).values.reshape(5, -1)
    assert unfinished.mean(axis=1).tolist() == [0, 1, 0, 0, 0]
    assert_same_cube(run(SERIES, store), undisturbed)


def test_a_passing_fault_is_retried(undisturbed, store, monkeypatch):
    write, faults = Location.write_each, [OSError(errno.EIO, "hiccup")] * 2

    def write_with_hiccups(self, files, durable=False):
        for key, content in files:
            if faults and key.startswith("symbolic/forbword/c."):
                raise faults.pop()
            write(self, [(key, content)], durable)

    monkeypatch.setattr(Location, "write_each", write_with_hiccups)
    assert_same_cube(run(SERIES, store), undisturbed)
    assert not faults


@pytest.mark.parametrize("growing", [False, True])
def test_a_layout_that_was_cut_off(undisturbed, store, monkeypatch, growing):
    publish = layout.publish
    if growing:
        before = run(
            {"e3": SERIES["e3"]}, store, {name: TABLES[name] for name in ("prepare", "rqa")}
        )["rqa"].load()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(layout, "publish", lambda *given: 1 / 0 if given[2:] else publish(*given))
        run(SERIES, store)
    if growing:
        assert sweep.open(store)["rqa"].identical(before)
    assert_same_cube(run(SERIES, store), undisturbed)


def test_a_store_opens_while_it_fills_and_refuses_a_second_writer(
    store, single_episodes, monkeypatch
):
    seen, add = [], computing.Tally.add

    def look(*arguments):
        if not seen:
            with pytest.raises(sweep.InputError, match="being written by process"):
                run(SERIES, store)
            seen.append(sweep.open(store).finished)
        add(*arguments)

    monkeypatch.setattr(computing.Tally, "add", look)
    assert run(SERIES, store, workers=1).finished
    assert seen == [False]


def test_a_claim_from_another_host_blocks_only_while_its_heart_beats(store, monkeypatch):
    monkeypatch.setattr(claim, "BEAT_SECONDS", 0.1)
    location, stop = Location.of(store), threading.Event()
    location.write(claim.CLAIM, json.dumps({"host": "elsewhere", "pid": 1, "token": "x"}).encode())
    heart = threading.Thread(target=claim._beat, args=(location, stop), daemon=True)
    heart.start()
    with pytest.raises(sweep.InputError, match="on elsewhere"):
        run(SERIES, store)
    stop.set()
    heart.join()
    assert np.isfinite(run(SERIES, store, {"hrv": {}})["hrv"].sdnn).all()


def test_a_task_that_outlives_its_claim_writes_nothing(store, monkeypatch):
    sound = METHODS["hrv"]

    def lose_the_claim(*arguments):
        (store / claim.CLAIM).write_text("{}")
        return sound.compute(*arguments)

    monkeypatch.setitem(METHODS, "hrv", replace(sound, compute=lose_the_claim))
    with pytest.raises(sweep.RunError, match=r"no longer holds|cannot see"):
        run(SERIES, store, {"hrv": {}}, workers=1)
    assert not list(store.glob("hrv/sdnn/c.*"))
