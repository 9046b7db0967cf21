"""A store from before some definitions were corrected."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.store.corrections import REVISIONS
from sweep.store.layout import update_root
from sweep.store.location import Location
from tests.execution.conftest import run
from tests.support import assert_same_cube, files_of, intervals

TABLES = {"prepare": {"filter": ["none", "adaptive"]}, "hrv": {}, "dfa": {"band": "4-16"}}
AS_STORED = TABLES | {"hrv": {"interpolation": "linear"}}


@pytest.fixture
def store(tmp_path):
    """Of format 1, with TABLES. Its episodes are named for what is special about them."""
    shutil.unpack_archive(
        Path(__file__).parents[1] / "stores" / "format-1-uncorrected.zip", tmp_path / "s"
    )
    return tmp_path / "s"


@pytest.fixture
def cohort(store):
    old = sweep.open(store)
    values = [old.series(name, raw=True).to_numpy() for name in old.episodes.index]
    return old.episodes[["group"]].reset_index().assign(values=values)


def test_it_opens_unchanged_and_says_which_cells_are_outdated(store):
    before, results = files_of(store), sweep.open(store)
    assert results["hrv"].sdnn.sel(episode="dropout", filter="none") > 2000
    assert results["hrv"].interpolation == results.study["hrv"]["interpolation"] == "linear"
    for text in (repr(results), str(results.compare())):
        assert "[hrv], [dfa] of dropout were computed when gaps" in text
        assert "[hrv], [dfa] of ectopic, dropout were computed when the adaptive" in text
        assert "[hrv] of five_minutes were" in text
        assert "[dfa] of short were" in text
    with pytest.warns(sweep.SweepWarning, match="earlier definition"):
        results.series("ectopic", filter="adaptive")
    with warnings.catch_warnings(action="error"):
        results.series("ectopic", filter="none")
    (store / "_runs" / "first_test.json").unlink()  # the note that `compare` was run
    assert files_of(store) == before


def test_a_run_names_them_and_changes_no_stored_cell(store, cohort):
    before = {name: cells.load() for name, cells in sweep.open(store).items()}
    new = pd.DataFrame({"episode": ["new"], "group": ["a"], "values": [cohort["values"][0][5:]]})
    for _ in range(2):
        with pytest.warns(sweep.SweepWarning, match="of dropout were computed when gaps"):
            grown = run(pd.concat([cohort, new]), store, TABLES)
    assert [record["cells"] for record in grown.runs[1:]] == [{"cpu": 4}]
    assert_same_cube({name: cells.drop_sel(episode="new") for name, cells in grown.items()}, before)
    linear = sweep.hrv(new["values"][0], interpolation="linear")
    assert grown["hrv"].hf.sel(episode="new", filter="none") == linear.hf
    assert "the cohort gained new" in str(grown.tests["a_vs_b"])
    assert "--prune" in str(grown.compare())


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize("how", ["at once", "after a run", "without the study"])
@pytest.mark.slow
def test_prune_computes_just_those_again(store, cohort, tmp_path, how):
    if how == "after a run":
        assert not run(cohort, store, TABLES).tests["a_vs_b"].outdated
    if how == "without the study":
        pruned = sweep.run(store, prune=True, backend="cpu", progress=False)
    else:
        pruned = run(cohort, store, TABLES, prune=True)
    assert pruned.runs[-1]["cells"] == {"cpu": 2 * (3 + 3)}
    fresh = run(cohort, tmp_path / "fresh", AS_STORED)
    for name in fresh:
        for measure in fresh[name]:
            np.testing.assert_allclose(pruned[name][measure], fresh[name][measure], rtol=1e-9)
    assert "--prune" not in repr(pruned)
    assert "corrected definitions" in str(pruned.tests["a_vs_b"])


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_the_new_default_can_be_set_beside_the_stores(store, cohort):
    with pytest.raises(sweep.InputError, match="interpolation was 'linear' and is 'cubic'"):
        run(cohort, store, TABLES | {"hrv": {"interpolation": "cubic"}})
    both = run(cohort, store, TABLES | {"hrv": {"interpolation": ["cubic", "linear"]}})
    assert both.runs[-1]["cells"] == {"cpu": 12}


@pytest.mark.parametrize(("detrend", "is_named"), [(500, True), ("none", False)])
def test_earlier_surrogates_of_detrended_series_are_named(tmp_path, detrend, is_named):
    tables = {"prepare": {"detrend": detrend, "surrogates": 1}, "poincare": {}}
    run({"a": intervals(100)}, tmp_path / "s", tables)
    earlier = {name: revision for name, revision in REVISIONS.items() if name != "detrend"}
    update_root(Location.of(tmp_path / "s"), definitions=earlier)
    assert ("depended on the processor" in repr(sweep.open(tmp_path / "s"))) == is_named
