import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.execution import inputs
from sweep.store import chunks
from tests.execution.conftest import SERIES, TABLES, run
from tests.reference import recurrence
from tests.support import assert_matches, assert_same_cube, files_of, intervals, write_cohort


def test_the_cube_equals_the_reference(undisturbed):
    for episode in ("e1", "e2"):
        at = {"filter": "adaptive", "surrogate": 1}
        x = undisturbed.series(episode, **at).to_numpy()
        for name in ("rqa", "growth"):
            cells = undisturbed[name].sel(episode=episode, **at)
            assert_matches(cells, getattr(recurrence, name), x, **TABLES[name])
    np.testing.assert_array_equal(undisturbed.series("e1", filter="none"), SERIES["e1"])


@pytest.mark.filterwarnings("error")
def test_xarray_reads_the_store_unaided(undisturbed):
    plain = xr.open_zarr(undisturbed._cube.location.address, group="rqa")
    assert list(plain) == sorted(undisturbed["rqa"])
    assert plain.determinism.dims == ("episode", "filter", "surrogate", "dimension", "radius")
    assert plain.trapping_time.attrs == {"long_name": "trapping time", "units": "beats"}
    assert plain.beats.values.tolist() == [150, 90, 4, 120, 130]
    at = {"episode": "e3", "filter": "none", "radius": 30}
    np.testing.assert_array_equal(plain.laminarity.sel(at), undisturbed["rqa"].laminarity.sel(at))


def test_seconds_and_chunks_change_no_bit(undisturbed, small_chunks, tmp_path):
    in_seconds = write_cohort(tmp_path, dict(reversed(SERIES.items())), scale=1000)
    assert_same_cube(run(in_seconds, tmp_path / "s.zarr", workers=3), undisturbed)


def test_a_cell_does_not_depend_on_the_rest_of_the_grid_or_cohort(undisturbed, tmp_path):
    tables = {
        "prepare": {"filter": "adaptive", "surrogates": 1},
        "rqa": {"dimension": 3, "radius": 30},
    }
    alone = run({"e3": SERIES["e3"]}, tmp_path / "s.zarr", tables)
    among = undisturbed["rqa"].sel(episode=["e3"], filter="adaptive", dimension=3, radius=30)
    assert_same_cube(alone, {"rqa": among})


def test_a_finished_store_is_left_alone(manifest, tmp_path, capsys):
    run(manifest, tmp_path / "s.zarr")
    before = files_of(tmp_path)
    run(manifest, tmp_path / "s.zarr", progress=True)
    assert "Nothing to do" in capsys.readouterr().err
    assert files_of(tmp_path) == before


def test_windows_are_described_once_and_again_when_anything_changes(
    manifest, tmp_path, monkeypatch
):
    described, describe = [], inputs.describe_cohort
    monkeypatch.setattr(
        inputs, "describe_cohort", lambda *given: described.append(1) or describe(*given)
    )

    def windows(beats=40, out="s"):
        tables = {"prepare": {"window_beats": beats}, "variability": {}}
        with warnings.catch_warnings(action="ignore"):
            return run(manifest, tmp_path / out, tables, prune=True)

    assert windows().episodes.equals(windows().episodes)
    assert len(described) == 1
    write_cohort(manifest.parent, SERIES, site="north")
    assert set(windows().episodes["site"]) == {"north"}
    write_cohort(manifest.parent, SERIES | {"e0": SERIES["e3"][::-1]}, site="north")
    assert_same_cube(windows(), windows(out="fresh"))
    assert set(windows(30).episodes["beats"]) == {30}


def test_recordings_that_wait_in_a_file_give_the_same_store(undisturbed, tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.cohort.spool.VALUES_IN_MEMORY", 200)
    monkeypatch.setattr("sweep.store.inputs.CHUNK", 7)
    assert_same_cube(spooled := run(SERIES, tmp_path / "s"), undisturbed)
    for name, values in SERIES.items():
        np.testing.assert_array_equal(spooled.series(name, raw=True), values)


def test_recordings_are_written_a_few_chunks_at_a_time(undisturbed, tmp_path, monkeypatch):
    from sweep.store import inputs
    from sweep.store.location import Location

    written, write_many = [], Location.write_many

    def counting(self, files, durable=False):
        written.append([key for key in files if "/values/" in key and "zarr.json" not in key])
        write_many(self, files, durable)

    monkeypatch.setattr(inputs, "CHUNK", 4)
    monkeypatch.setattr(Location, "write_many", counting)
    assert_same_cube(run(SERIES, store := tmp_path / "s"), undisturbed)
    every = [key for keys in written for key in keys]
    assert len(every) == len(set(every)) == 124
    assert max(map(len, written)) < 40
    written.clear()
    run(SERIES, store, TABLES | {"poincare": {}})
    assert not any(written)
    (store / every[-1]).unlink()
    assert_same_cube(run(SERIES, store, prune=True), undisturbed)
    assert sum(map(len, written)) == 124


def test_a_study_grows_and_computes_only_what_is_new(undisturbed, small_chunks, tmp_path):
    first = {name: SERIES[name] for name in ("e0", "e3", "e4")}
    run(first, tmp_path / "s.zarr", {name: TABLES[name] for name in ("prepare", "rqa")})
    grown = run(SERIES, tmp_path / "s.zarr")
    assert_same_cube(grown, undisturbed)
    assert [record["cells"] for record in grown.runs] == [
        {"cpu": 3 * 24},
        {"cpu": 2 * 24 + 5 * (16 + 4)},
    ]
    assert xr.open_zarr(tmp_path / "s.zarr", group="rqa").beats.values.tolist() == [
        150,
        120,
        130,
        90,
        4,
    ]


@pytest.mark.parametrize(
    ("series", "tables", "columns", "message"),
    [
        (
            SERIES,
            {"rqa": {"dimension": [1, 3], "radius": [10, 30]}},
            {},
            r"\[rqa\] dimension was \[1, 3, 5\] and is \[1, 3\]",
        ),
        (
            SERIES,
            {"prepare": {**TABLES["prepare"], "seed": 1}},
            {},
            r"\[prepare\] seed was 0 and is 1",
        ),
        (SERIES, {"symbolic": None}, {}, r"\[symbolic\] is gone"),
        ({**SERIES, "e1": SERIES["e1"][1:]}, {}, {}, "changed for e1"),
        (dict(list(SERIES.items())[1:]), {}, {}, "no longer lists e0"),
    ],
)
def test_a_change_that_discards_cells_needs_prune(
    undisturbed, tmp_path, series, tables, columns, message
):
    store = shutil.copytree(undisturbed._cube.location.address, tmp_path / "s.zarr")
    before = files_of(store)
    changed = {name: table for name, table in (TABLES | tables).items() if table is not None}
    with pytest.raises(sweep.InputError, match=message):
        run(write_cohort(tmp_path, series, **columns), store, changed)
    assert files_of(store) == before


def test_overwrite_removes_only_what_is_the_stores_own(undisturbed, tmp_path):
    store = shutil.copytree(undisturbed._cube.location.address, tmp_path / "s.zarr")
    (store / "notes.txt").write_text("mine")
    assert list(run(SERIES, store, {"hrv": {}}, overwrite=True)) == ["hrv"]
    assert (store / "notes.txt").read_text() == "mine"
    assert not (store / "rqa").exists()


@pytest.mark.parametrize("file", ["out", "out/thesis.tex", "out/zarr.json", "out/_runs"])
def test_anything_else_is_never_overwritten(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text('{"attributes": {}}')
    with pytest.raises(sweep.InputError, match="not a store"):
        run(SERIES, tmp_path / "out", overwrite=True)
    assert list(files_of(tmp_path)) == [tmp_path / file]


@pytest.mark.parametrize(
    ("columns", "tables", "message"),
    [
        ({}, {"nvaev": {}}, r"\[nvaev\] needs an ECG waveform, but got RR intervals: e0"),
        ({"sampling_rate": 250}, {"hrv": {}}, "no beats were found"),
        ({"unit": "none"}, {"dfa": {"band": "lf"}}, "but got a series with no unit"),
        ({"unit": "none"}, TABLES, "filter cannot apply"),
        ({}, {"prepare": {"filter": "labels"}, "hrv": {}}, "needs beat labels"),
        ({"radius": 1}, TABLES, "column 'radius'"),
    ],
)
def test_a_study_that_does_not_fit_its_cohort_writes_nothing(tmp_path, columns, tables, message):
    with pytest.raises(sweep.InputError, match=message):
        run(write_cohort(tmp_path, SERIES, **columns), tmp_path / "s.zarr", tables)
    assert not (tmp_path / "s.zarr").exists()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_short_and_constant_series_get_reasons_in_their_own_cells(tmp_path):
    cohort = {"short": [800, 810], "constant": [800] * 500, "sound": intervals(500)}
    tables = {
        "prepare": {"last_beats": [2, 500]},
        "hrv": {},
        "dfa": {"band": "4-16"},
        "higuchi": {"band": "hf"},
    }
    results = run(cohort, tmp_path / "s.zarr", tables)
    for name in results:
        assert results[name].undefined_reason.values.tolist() == [[2, 1], [2, 6], [2, 0]]
    assert "1 shorter than window, 3 too short, 1 no variation" in repr(results)


def test_one_long_recording_spreads_over_tasks():
    study = sweep.Study({"a": [800]}, rqa={"dimension": range(1, 16), "radius": range(10, 101, 10)})
    assert (
        chunks.choose_chunking(
            study._plan.analyses["rqa"], study._plan.preparation, np.array([100_000])
        ).blocks
        >= 4
    )


def test_a_huge_grid_has_bounded_chunks():
    study = sweep.Study(
        {"a": [800]}, rqa={"dimension": 2, "radius": range(3000), "min_line": range(1, 3000)}
    )
    chunking = chunks.choose_chunking(
        study._plan.analyses["rqa"], study._plan.preparation, np.array([20])
    )
    assert chunking.episodes * chunking.cells(0) <= chunks.MOST_CELLS


def test_selecting_a_cell_reads_only_its_chunk(small_chunks, undisturbed, tmp_path):
    run(SERIES, tmp_path / "s.zarr")
    for chunk in (tmp_path / "s.zarr" / "rqa").glob("*/c.*.*.*"):
        if chunk.parts[-2:] != ("determinism", "c.0.0.0.0.0"):
            chunk.write_text("unreadable")
    at = {"episode": "e0", "filter": "none", "surrogate": 0, "dimension": 3, "radius": 30}
    assert float(sweep.open(tmp_path / "s.zarr")["rqa"].determinism.sel(at)) == undisturbed[
        "rqa"
    ].determinism.sel(at)


def test_a_newer_format_gets_a_clear_message(tmp_path):
    (tmp_path / "zarr.json").write_text(
        json.dumps({"attributes": {"format": "hrv-sweep", "format_version": 99}})
    )
    with pytest.raises(sweep.InputError, match=r"format 99.*Upgrade"):
        sweep.open(tmp_path)


def test_the_command_line(cli, manifest, tmp_path):
    study = manifest.with_name("study.toml")
    study.write_text('[cohort]\nmanifest = "cohort.csv"\n[symbolic]\nthreshold = [0.03, 0.05]')
    assert "[symbolic] 10 results (2 threshold)" in cli("plan", study)[1]
    code, output, errors = cli("run", study, "--out", tmp_path / "s.zarr", "--backend", "cpu")
    assert (code, "finished" in output, "Backend: cpu" in errors) == (0, True, True)
    again = cli("run", study, "--out", tmp_path / "s.zarr")
    assert (again[1], again[2].splitlines()[-1][:13]) == ("", "Nothing to do")
    assert "Every chunk is sound" in cli("status", tmp_path / "s.zarr", "--verify")[1]
    for arguments in (("status", tmp_path), ("plan", tmp_path / "no.toml"), ("run", study)):
        code, _, errors = cli(*arguments)
        assert (code, errors.count("\n"), errors[:7]) == (2, 1, "error: ")


def test_help_loads_no_heavy_library():
    check = "import sys, sweep.cli; print({'numpy', 'pandas', 'numba', 'dask'} & set(sys.modules))"
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", check], cwd=root, text=True) == "set()\n"
