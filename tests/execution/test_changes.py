"""A store follows its study as that is edited, and computes nothing twice."""

import shutil
from copy import deepcopy
from itertools import count, product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from zarr.storage import LocalStore

import sweep
from sweep.store import claim, location
from sweep.store.location import Location
from tests.execution.conftest import SERIES, TABLES, run
from tests.support import assert_same_cube, files_of, intervals, write_cohort

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

CHOICES = {
    ("prepare", "filter"): ["none", "adaptive"],
    ("prepare", "lead_seconds"): [0, 3, 10],
    ("rqa", "dimension"): [1, 2, 3, 5],
    ("rqa", "radius"): [10, 20, 30, 50],
    ("rqa", "min_line"): [2, 3],
    ("symbolic", "threshold"): [0.01, 0.03, 0.05],
}


def edit(cohort, tables, random):
    """Change one thing at random. A cohort is {name: (seed, group)}."""
    kind, name = random.integers(9), random.choice(list(cohort))
    if kind == 0:
        cohort[f"e{random.integers(1e6)}"] = (random.integers(1e6), "a")
    elif kind == 1 and len(cohort) > 2:
        del cohort[name]
    elif kind == 2:
        cohort[name] = (random.integers(1e6), cohort[name][1])
    elif kind == 3:
        cohort[name] = (cohort[name][0], random.choice(list("abc")))
    elif kind == 4:
        tables["prepare"]["surrogates"] = int(random.integers(3))
    elif kind == 5:
        tables.pop("symbolic") if "symbolic" in tables else tables.update(
            symbolic={"threshold": 0.05}
        )
    else:
        table, key = list(CHOICES)[random.integers(len(CHOICES))]
        values = random.permutation(CHOICES[table, key])[: random.integers(1, 5)].tolist()
        tables.setdefault(table, {})[key] = values[0] if random.random() < 0.2 else values


def frame_of(cohort):
    rows = [(name, group, intervals(60, seed)) for name, (seed, group) in cohort.items()]
    return pd.DataFrame(rows, columns=["episode", "group", "values"])


def cells_of(cohort, tables):
    """Each cell by what decides it, worked out from the tables alone."""
    cells = set()
    for name in set(tables) - {"prepare"}:
        keys = [key for key in CHOICES if key[0] in ("prepare", name)]
        axes = [np.atleast_1d(tables[table][key]).tolist() for table, key in keys]
        seeds = [seed for seed, _ in cohort.values()]
        cells |= set(product([name], seeds, range(tables["prepare"]["surrogates"] + 1), *axes))
    return cells


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 8))]
)
def test_after_any_edits_it_equals_a_fresh_run_and_only_new_cells_were_computed(
    tmp_path, seed, request
):
    if seed % 2:
        request.getfixturevalue("small_chunks")
    random, store = np.random.default_rng(seed), tmp_path / "s"
    cohort = {f"e{number}": (number, "ab"[number % 2]) for number in range(4)}
    tables = {
        "prepare": {"filter": "none", "lead_seconds": 0, "surrogates": 0},
        "rqa": {"dimension": [2, 3], "radius": [20, 30], "min_line": 2},
        "symbolic": {"threshold": 0.05},
    }
    results = run(frame_of(cohort), store, tables)
    for step in range(6):
        before, runs = cells_of(cohort, tables), len(results.runs)
        for _ in range(random.integers(1, 4)):
            edit(cohort, tables, random)
        after = cells_of(cohort, tables)
        if before - after:
            untouched = files_of(store)
            with pytest.raises(sweep.InputError, match="--prune"):
                run(frame_of(cohort), store, tables)
            assert files_of(store) == untouched
        results = run(frame_of(cohort), store, tables, prune=bool(before - after))
        fresh = run(frame_of(cohort), tmp_path / f"fresh-{step}", tables)
        assert_same_cube(results, fresh)
        assert sum(record["cells"]["cpu"] for record in results.runs[runs:]) == len(after - before)
        for name, consolidated in product(fresh, (True, False)):
            ours, theirs = (
                xr.open_zarr(path, group=name, chunks=None, consolidated=consolidated).sortby(
                    "episode"
                )
                for path in (store, tmp_path / f"fresh-{step}")
            )
            xr.testing.assert_identical(ours, theirs)
        assert {path.name for path in store.iterdir()} == {
            path.name for path in (tmp_path / f"fresh-{step}").iterdir()
        }


class Cut(BaseException):
    """Like a kill, nothing catches it."""


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_a_random_walk_of_edits_and_interruptions(tmp_path, seed, small_chunks, monkeypatch):
    random, store, rename = np.random.default_rng(seed), tmp_path / "s", location._rename
    cohort = {f"e{number}": (number, "ab"[number % 2]) for number in range(4)}
    tables = {"prepare": {"surrogates": 0}, "rqa": {"dimension": [2, 3], "radius": [20, 30]}}
    renames, cuts = count(), 0

    def run_until(last):
        def rename_or_die(*paths):
            if next(renames) >= last:  # a dead process cleans up nothing either
                raise Cut
            rename(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(location, "_rename", rename_or_die)
            patch.setattr(claim, "_beat", lambda *given: None)
            run(frame_of(cohort), store, tables, prune=True)

    monkeypatch.setattr(claim, "_is_alive", lambda *given: False)
    for step in range(5):
        for _ in range(2):  # a change may be cut off, and then give way to another
            edit(cohort, tables, random)
            try:
                run_until(next(renames) + random.integers(1, 250))
            except Cut:
                cuts += 1
        fresh = run(frame_of(cohort), tmp_path / f"fresh-{step}", tables)
        assert_same_cube(run(frame_of(cohort), store, tables, prune=True), fresh)
        assert not [*store.glob(".*"), *store.rglob("*.partial")]
    assert cuts >= 4


def test_a_kill_at_any_moment_leaves_the_old_store_or_the_new_one(tmp_path, monkeypatch):
    def tables(limits):
        return {"variability": {"limit": limits}}

    def seen(store):
        return xr.open_zarr(store, group="variability", chunks=None).load()

    def change(store):
        return run(frame_of({"b": (1, "y"), "c": (2, "x")}), store, tables([5, 10, 20]), prune=True)

    run(frame_of({"a": (0, "x"), "b": (1, "x"), "c": (2, "x")}), tmp_path / "old", tables([20, 10]))
    old, store = seen(tmp_path / "old"), tmp_path / "s"
    change(shutil.copytree(tmp_path / "old", tmp_path / "new"))
    new, copies, moments = seen(tmp_path / "new"), [], count()

    def copying(write):
        """A kill leaves the files as they are between two writes."""

        def copy_first(*arguments):
            if next(moments) % 9 == 0 or "zarr.json" in str(arguments[1:])[:15]:
                copies.append(tmp_path / f"killed-{len(copies)}")
                shutil.copytree(store, copies[-1], ignore=shutil.ignore_patterns(".*", "*.partial"))
            return write(*arguments)

        return copy_first

    shutil.copytree(tmp_path / "old", store)
    with monkeypatch.context() as patch:
        one = copying(Location.write_each)
        patch.setattr(
            Location,
            "write_each",
            lambda self, files, durable=False: [one(self, [file]) for file in files],
        )
        patch.setattr(Location, "remove", copying(Location.remove))
        patch.setattr(LocalStore, "set", copying(LocalStore.set))
        change(store)
    states = []
    for copy in copies:
        found = seen(copy)
        states.append("old" if found.sizes["episode"] == 3 else "new")
        if states[-1] == "old":
            xr.testing.assert_identical(found, old)
        else:
            finished = found.undefined_reason != 255
            assert finished.sel(limit=[10, 20]).all()
            xr.testing.assert_identical(
                *(
                    cells.drop_vars("undefined_reason").where(finished.variable)
                    for cells in (found, new)
                )
            )
    assert min(states.count("old"), states.count("new")) > 4
    first_new = states.index("new")
    for copy in (copies[first_new - 2], copies[first_new], copies[first_new + 3], copies[-5]):
        assert change(copy).finished
        xr.testing.assert_identical(seen(copy), new)
        assert len(files_of(copy / "variability")) == len(
            files_of(tmp_path / "new" / "variability")
        )


@pytest.fixture
def study(tmp_path):
    """A store with a saved test, and a function that runs its study with other labels or tables."""

    def again(series=SERIES, tables=TABLES, prune=False, **columns):
        labels = {"group": list("ababa")[: len(series)], "site": "north"} | columns
        return run(write_cohort(tmp_path, series, **labels), tmp_path / "s", tables, prune=prune)

    again().compare(analyses="rqa", permutations=9).save("t")
    return again


def test_labels_change_with_nothing_computed_and_tests_say_so(study, tmp_path):
    opened = sweep.open(tmp_path / "s")
    lazy = opened["rqa"].determinism
    assert not study(site="south", age=range(5)).tests["t"].outdated
    results = study(group=list("bbaba"))
    assert len(results.runs) == 1
    assert "no longer matches the store: group changed for e0." in str(results.tests["t"])
    assert opened.episodes["group"].tolist() == list("bbaba")
    assert xr.open_zarr(tmp_path / "s", group="growth").group.values.tolist() == list("bbaba")
    np.testing.assert_array_equal(lazy, results["rqa"].determinism)


def test_a_saved_test_stays_readable_after_its_cells_are_gone(study, tmp_path, cli):
    opened = sweep.open(tmp_path / "s")
    frame, lazy = opened.tests["t"].to_frame(), opened["rqa"].determinism
    assert not study(tables=TABLES | {"symbolic": {"threshold": [0.05, 0.1]}}).tests["t"].outdated
    fewer = dict(list(SERIES.items())[:4])
    results = study(fewer, TABLES | {"rqa": {"dimension": 3, "radius": [30, 10]}}, prune=True)
    pd.testing.assert_frame_equal(results.tests["t"].to_frame(), frame)
    for change in ("no longer lists e4", "[rqa] dimension was [1, 3, 5] and is 3"):
        assert change in str(results.tests["t"])
    assert cli("report", tmp_path / "s", "--out", tmp_path / "r.html")[0] == 0
    assert "The test t is left out" in (tmp_path / "r.html").read_text("utf-8")
    with pytest.raises(sweep.InputError, match="no longer matches"):
        sweep.plot.cell(results.tests["t"], "determinism", filter="none", radius=10)
    with pytest.raises(sweep.InputError, match="has changed since this was opened"):
        lazy.load()


def test_another_seed_computes_only_what_is_drawn(study, tmp_path):
    tables = deepcopy(TABLES)
    tables["prepare"]["seed"] = 1
    results = study(tables=tables, prune=True)
    assert 4 * results.runs[1]["cells"]["cpu"] == 3 * results.runs[0]["cells"]["cpu"]
    assert_same_cube(results, run(SERIES, tmp_path / "fresh", tables))


def test_a_renamed_episode_keeps_its_cells(study):
    results = study({name.replace("e1", "first"): x for name, x in SERIES.items()})
    assert (results.episodes.index[1], len(results.runs)) == ("first", 1)


def test_a_damaged_chunk_is_not_carried_over(study, tmp_path):
    (tmp_path / "s" / "symbolic" / "forbword" / "c.0.0.0").unlink()
    tables = TABLES | {"symbolic": {"threshold": [0.01, 0.05]}}
    assert_same_cube(study(tables=tables), run(SERIES, tmp_path / "fresh", tables))


def test_a_file_that_repeats_a_name_renames_no_episode(tmp_path):
    def names(*paths, **options):
        for path in paths:
            write_cohort((tmp_path / path).parent, {"001": intervals(50, len(path) + ord(path[4]))})
        (tmp_path / "all.csv").write_text("\n".join(["path", *paths]))
        return run(
            tmp_path / "all.csv", tmp_path / "s", {"hrv": {}}, **options
        ).episodes.index.tolist()

    assert names("site1/001.txt") == ["001.txt"]
    assert names("site2/001.txt", "site1/001.txt") == ["001.txt", "site2/001.txt"]
    assert names("site2/001.txt", "site1/001.txt", "001.txt")[2] == "./001.txt"
    assert names("site2/001.txt", prune=True) == ["site2/001.txt"]
    assert [record["cells"] for record in sweep.open(tmp_path / "s").runs] == [{"cpu": 1}] * 3


def test_plan_says_what_a_run_would_do_and_the_run_says_it_first(cli, manifest, tmp_path):
    study, store = manifest.with_name("study.toml"), tmp_path / "s"
    text = '[cohort]\nmanifest = "cohort.csv"\n[symbolic]\nthreshold = {}'
    study.write_text(text.format([0.03, 0.05]))
    planned = int(cli("plan", study)[1].split("about ")[-1].split()[0])
    assert cli("run", study, "--out", store, "--backend", "cpu")[0] == 0
    assert planned == pytest.approx(len(before := files_of(store)), abs=4)
    study.write_text(text.format([0.01, 0.02, 0.05]))
    change = "threshold was [0.03, 0.05] and is [0.01, 0.02, 0.05]"
    output = cli("plan", study, "--out", store)[1]
    assert f"{change} (discards results: needs --prune)" in output
    assert "15 results (3 threshold), 10 to compute" in output
    code, _, errors = cli("run", study, "--out", store)
    assert (code, change in errors, files_of(store) == before) == (2, True, True)
    code, _, errors = cli("run", study, "--out", store, "--prune", "--backend", "cpu")
    assert code == 0
    assert errors.index(change) < errors.index("Computing 10 results")
