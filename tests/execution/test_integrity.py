"""A store hands out no wrong value: not after a loss of files, and not from a displaced writer."""

import threading

import pandas as pd
import pytest

import sweep
from sweep.errors import StopRun
from sweep.store import claim, location
from tests.execution.conftest import SERIES, run
from tests.support import assert_same_cube, files_of, make_unfinished, write_cohort

TABLES = {"variability": {"limit": [10, 20]}}
READS = {
    "values": lambda results, folder: results["variability"].load(),
    "frame": lambda results, folder: results.to_frame(),
    "export": lambda results, folder: results.export(folder / "out.csv"),
    "test": lambda results, folder: results.compare(permutations=9),
}


@pytest.fixture
def manifest(tmp_path):
    return write_cohort(tmp_path / "data", SERIES, group=list("ababa"), age=range(5))


@pytest.fixture
def store(manifest, tmp_path, small_chunks):
    run(manifest, tmp_path / "s", TABLES)
    return tmp_path / "s"


@pytest.mark.parametrize("read", READS)
@pytest.mark.parametrize("array", ["plvar", "undefined_reason"])
def test_a_lost_chunk_of_results_is_an_error_that_names_the_mend(store, tmp_path, read, array):
    (store / "variability" / array / "c.1.0").unlink()
    with pytest.raises(sweep.RunError, match=f"variability/{array}/c.1.0.*`sweep run "):
        READS[read](sweep.open(store), tmp_path)
    assert not (tmp_path / "out.csv").exists()


def test_the_commands_fail_on_a_lost_chunk_and_a_run_mends_it(store, tmp_path, cli):
    whole = {"variability": sweep.open(store)["variability"].load()}
    (store / "variability" / "plvar" / "c.1.0").unlink()
    assert not sweep.open(store).finished
    for arguments in (("status",), ("export", "--out", tmp_path / "out.csv")):
        code, _, errors = cli(arguments[0], store, *arguments[1:])
        assert (code, "variability/plvar/c.1.0" in errors) == (1, True)
    assert cli("run", store)[0] == 0
    assert_same_cube(sweep.open(store), whole)


@pytest.mark.parametrize(
    ("key", "read"),
    [
        ("_episodes/age/c.0", lambda results: results.episodes),
        ("_recordings/values/c.0", lambda results: results.series("e1", raw=True)),
    ],
)
def test_a_lost_chunk_of_inputs_is_an_error_too(store, manifest, key, read):
    before = pd.DataFrame(read(sweep.open(store)))
    (store / key).unlink()
    with pytest.raises(sweep.RunError, match=f"{key}.*Running the study file"):
        read(sweep.open(store))
    assert pd.DataFrame(read(run(manifest, store, TABLES))).equals(before)


def test_an_unfinished_store_opens_and_notices_a_loss_as_well(store):
    make_unfinished(store)
    for array in ("undefined_reason", "plvar", "phvar"):
        (store / "variability" / array / "c.1.0").unlink()
    cells = sweep.open(store)["variability"].sel(limit=10).load()
    assert (cells.undefined_reason == 255).values.tolist() == [False, False, True, True, False]
    (store / "variability" / "plvar" / "c.0.0").unlink()
    with pytest.raises(sweep.RunError, match="damaged or missing"):
        sweep.open(store)["variability"].load()


@pytest.mark.parametrize("content", [b"", b'{"zarr_format": 3, "attr', None])
def test_a_damaged_root_is_recovered_from_its_copy(store, manifest, content):
    root, before = store / "zarr.json", files_of(store)
    root.unlink() if content is None else root.write_bytes(content)
    assert sweep.open(store).finished
    run(manifest, store, TABLES)
    assert files_of(store) == before


def test_a_store_without_either_can_be_overwritten(store, manifest):
    for key in ("zarr.json", "_runs/root.json"):
        (store / key).write_bytes(b"")
    with pytest.raises(sweep.InputError, match=r"zarr\.json is damaged.*--overwrite"):
        sweep.open(store)
    assert run(manifest, store, TABLES, overwrite=True).finished


def test_what_replaces_something_is_flushed_first(store, manifest, monkeypatch):
    flushed, unflushed, rename = set(), [], location._rename
    monkeypatch.setattr(
        location.os, "fsync", lambda file: flushed.add(location.os.fstat(file).st_ino)
    )

    def checking(source, target):
        is_vital = target == store / "zarr.json" or target.name.startswith("0.")
        if is_vital and source.stat().st_ino not in flushed:
            unflushed.append(target)
        flushed.discard(source.stat().st_ino)
        rename(source, target)

    monkeypatch.setattr(location, "_rename", checking)
    run(manifest, store, {"variability": {"limit": [20]}}, prune=True)
    assert list(store.glob("variability/plvar/0.*"))
    assert not unflushed


def test_a_writer_that_wakes_after_a_take_over_writes_nothing(store, manifest, monkeypatch):
    paused, woken, errors, rename = threading.Event(), threading.Event(), [], location._rename
    theirs = {"variability": {"limit": [30, 20, 10]}}

    def pausing(source, target):
        if target.parent.name == "plvar" and target.name[0] == "0" and not paused.is_set():
            paused.set()
            woken.wait(90)
        rename(source, target)

    def first_writer():
        try:
            run(manifest, store, {"variability": {"limit": [5, 10, 20]}})
        except StopRun as error:
            errors.append(str(error))

    monkeypatch.setattr(location, "_rename", pausing)
    monkeypatch.setattr("sweep.store.transfer._THREADS", 1)
    (thread := threading.Thread(target=first_writer)).start()
    assert paused.wait(90)
    monkeypatch.setattr(claim, "_is_alive", lambda *given: False)  # as it seems to another host
    run(manifest, store, theirs)
    before = files_of(store)
    woken.set()
    thread.join()
    assert errors == [f"this run no longer holds {store}."]
    assert files_of(store) == before
    assert_same_cube(sweep.open(store), run(manifest, store.with_name("fresh"), theirs))


def test_a_run_clears_what_a_killed_writer_left(store, manifest):
    clean = set(files_of(store))
    (store / ".writer-dead").mkdir()
    for left in (".writer-dead/a.partial", "variability/plvar/c.0.0.1f.partial", "zarr.2e.partial"):
        (store / left).write_bytes(b"half")
    run(manifest, store, TABLES)
    assert set(files_of(store)) == clean
