"""From a store to landscapes, correlations and classifications."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from sweep.statistics import reading
from sweep.statistics.designs.design import make_design
from sweep.statistics.designs.where import select_episodes
from tests.execution.conftest import run
from tests.support import intervals, make_unfinished

CELL = {"filter": "adaptive", "dimension": 4, "radius": 20}


def by_subject(results, values):
    return results.episodes.assign(v=np.asarray(values)).pivot_table("v", "subject", "group")


def test_a_landscape_averages_each_subject_and_labels_each_cell(paired_results):
    landscape = paired_results.compare()
    means = by_subject(paired_results, paired_results["rqa"].determinism.sel(CELL))
    expected = stats.ttest_rel(means["event"], means["control"])
    frame = landscape.to_frame()
    row = frame.query(
        "measure == 'determinism' and filter == 'adaptive' and dimension == 4 and radius == 20"
    )
    assert (row["statistic"].item(), row["p"].item()) == pytest.approx(tuple(expected))
    assert landscape.to_xarray()["rqa"].p.sel(measure="determinism", **CELL) == row["p"].item()
    assert len(frame) == 2 * (11 * 9 + 12 + 6 + 6)
    assert list(frame)[:6] == ["analysis", "measure", "filter", "dimension", "radius", "band"]
    assert landscape.settings["design"] == "paired"
    assert len(landscape.null_counts) == 9999
    assert (
        len(
            paired_results.compare(
                where="episode not in " + str([f"{n:02}-0" for n in range(12)])
            ).null_counts
        )
        == 2**11 - 1
    )
    assert f"{(frame.p_fwer < 0.05).sum()} cells survive" in str(landscape)
    assert f"{(frame.p < 0.05).sum()} have p < 0.05" in str(landscape)


def test_subsets_and_slabs_change_no_cell(paired_results, monkeypatch):
    whole = paired_results.compare(adjust="hrv.mean_nn", permutations=9)["rqa"]
    monkeypatch.setattr(reading, "_BATCH_VALUES", 36)
    select = {"filter": "adaptive", "dimension": [9, 1]}
    part = paired_results.compare(
        adjust="hrv.mean_nn", measures=["rqa.trend", "laminarity"], select=select, permutations=9
    )
    assert part["rqa"].p.shape == (2, 2, 3)
    np.testing.assert_allclose(
        part["rqa"].p,
        whole.p.sel(measure=["laminarity", "trend"], filter="adaptive", dimension=[1, 9]),
    )


def test_adjusting_takes_the_covariate_of_the_cells_own_preparation(paired_results):
    landscape = paired_results.compare(adjust="hrv.mean_nn", permutations=9)
    y, z = (
        by_subject(paired_results, v)
        for v in (
            paired_results["rqa"].determinism.sel(CELL),
            paired_results["hrv"].mean_nn.sel(filter="adaptive"),
        )
    )
    line = stats.linregress(z["event"] - z["control"], y["event"] - y["control"])
    assert landscape["rqa"].statistic.sel(measure="determinism", **CELL) == pytest.approx(
        line.intercept / line.intercept_stderr
    )
    assert landscape["hrv"].p.sel(measure="mean_nn").isnull().all()
    # Age is the same within each pair, so pairing has removed it already.
    np.testing.assert_allclose(
        *(paired_results.compare(adjust=a, permutations=9)["hrv"].p for a in (None, "age"))
    )


def test_cuts_where_and_the_episodes_design(paired_results):
    table = paired_results.episodes.assign(v=paired_results["hrv"].sdnn.sel(filter="none").values)
    events = table[table.group == "event"]
    means = events.groupby("subject")[["age", "v"]].mean()
    cut = paired_results.compare("age", cut=45, where="group == 'event'", measures="sdnn")
    assert cut["hrv"].p[0, 0] == pytest.approx(
        stats.ttest_ind(means.v[means.age > 45], means.v[means.age <= 45], equal_var=False).pvalue
    )
    assert str(cut).startswith("age > 45 against age <= 45")
    as_papers = paired_results.compare(
        design="episodes", test="student", measures="sdnn", permutations=9
    )
    assert as_papers["hrv"].p[0, 0] == pytest.approx(
        stats.ttest_ind(events.v, table.v[table.group == "control"]).pvalue
    )
    assert "overstates" in str(as_papers)


def test_auto_keeps_more_subjects_and_says_whom_it_left_out(paired_results):
    landscape = paired_results.compare(where="episode not in ['00-2', '01-2']", analyses="hrv")
    assert landscape.left_out == ["00", "01"]
    assert "Left out 2 subjects who are not in both groups: 00, 01" in str(landscape)
    design = make_design(pd.Series(list("aabcde")), np.array([0, 1, 0, 0, 1, 1]), "auto")
    assert (design.kind, design.left_out, design.unit_of.tolist()) == (
        "independent",
        ["a"],
        [-1, -1, 0, 1, 2, 3],
    )


TABLE = pd.DataFrame({"x": [1, 2, np.nan, -4], "group": list("aabb")}, list("pqrs"))


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("x < 2", "ps"),
        ("not x < 2", "q"),
        ("x != 1", "qs"),
        ("-4 < x <= 2 and group == 'a'", "pq"),
        ("(x > 1) | (Group in ('b',))", "qrs"),
        ("episode not in ['p']", "qrs"),
    ],
)
def test_where(where, kept):
    assert "".join(TABLE.index[select_episodes(TABLE, where)]) == kept


@pytest.mark.parametrize(
    "where",
    [
        "open('made', 'w')",
        "x.real > 0",
        "x",
        "x = 1",
        "x < 1 & x > 0",
        "1 < 2",
        "(" * 500,
        "[y for y in x]",
    ],
)
def test_where_is_never_executed(where, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sweep.InputError, match="not understood"):
        select_episodes(TABLE, where)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "grop"}, "Did you mean 'group'"),
        ({"levels": ("event", "contrl")}, "Did you mean 'control'"),
        ({"by": "subject"}, "12 levels"),
        ({"where": "subject == 3"}, "holds text"),
        ({"where": "site == 'nort'"}, "Did you mean 'north'"),
        ({"where": "subject < '02'"}, "too few subjects: 2"),
        ({"design": "independent"}, "without the 12 who are in both"),
        ({"measures": "determinsm"}, "Did you mean 'determinism'"),
        ({"select": {"radius": 11}}, "no cell has radius = 11"),
        ({"adjust": "dfa.alpha"}, "varies with band"),
        ({"adjust": "age", "test": "rank"}, "linear model"),
        ({"permutations": 0}, "permutations"),
        ({"measures": "radius_used"}, "no cell can be tested"),
    ],
)
def test_bad_questions(paired_results, options, message):
    with pytest.raises(sweep.InputError, match=message):
        paired_results.compare(**options)


def test_an_unfinished_store_is_refused(paired_copy):
    make_unfinished(paired_copy, "hrv")
    with pytest.raises(sweep.InputError, match="unfinished"):
        sweep.open(paired_copy).compare(analyses="hrv")


def test_a_file_that_a_killed_writer_left_is_no_lost_chunk(paired_copy):
    (paired_copy / "hrv" / "undefined_reason" / "c.0.5f3a.partial").write_text("half")
    assert sweep.open(paired_copy).compare(analyses="hrv").to_frame()["p"].notna().any()


def test_saved_tests(paired_copy, cli):
    options = (
        "test",
        paired_copy,
        "--levels",
        "control",
        "event",
        "--analysis",
        "rqa",
        "--select",
        "dimension=1,4",
    )
    assert "Saved as control_vs_event." in cli(*options)[1]
    assert "Saved as control_vs_event." in cli(*options)[1]
    assert "Saved as control_vs_event_2." in cli(*options, "--test", "rank")[1]
    assert cli(*options, "--seed", 1, "--name", "control_vs_event")[0] == 2
    assert cli(*options, "--name", "../rqa")[0] == 2
    results = sweep.open(paired_copy)
    direct = results.compare(
        "group", ("control", "event"), analyses="rqa", select={"dimension": [1, 4]}
    )
    pd.testing.assert_frame_equal(results.tests["control_vs_event"].to_frame(), direct.to_frame())
    assert str(results.tests["control_vs_event"]) == str(direct)


def test_surrogate_cohorts_and_a_test_that_the_store_outgrew(tmp_path):
    cohort = pd.DataFrame(
        {
            "group": ["a", "b"] * 7,
            "values": [intervals(90, i, spread=15 + 20 * (i % 2)) for i in range(14)],
        }
    )
    tables = {"prepare": {"surrogates": 2}, "symbolic": {"threshold": [0.02, 0.05]}}
    results = run(cohort[:12], tmp_path / "s", tables)
    landscape = results.compare(test="student")
    values = results["symbolic"].to_dataarray().values
    counts = (stats.ttest_ind(values[:, ::2], values[:, 1::2], axis=1).pvalue < 0.05).sum(
        axis=(0, 2)
    )
    assert [(landscape.to_frame().p < 0.05).sum(), *landscape.surrogate_counts] == counts.tolist()
    assert "surrogate" not in landscape.to_frame()
    assert not results.tests[landscape.save()].outdated
    grown = run(cohort, tmp_path / "s", tables)
    assert "no longer matches" in str(grown.tests["a_vs_b"])
    assert "no longer matches" in repr(grown)


def test_correlations_and_anova(paired_results):
    def means(array):
        return array.sel(filter="none").to_pandas().groupby(paired_results.episodes.subject).mean()

    alpha, dimension = (
        means(paired_results["dfa"].alpha),
        means(paired_results["higuchi"].fractal_dimension),
    )
    age = paired_results.episodes.groupby("subject").age.mean()
    with_age = paired_results.correlate("age", method="spearman", permutations=99)["dfa"]
    assert with_age.p.sel(measure="alpha", filter="none", band="lf") == pytest.approx(
        stats.spearmanr(alpha["lf"], age).pvalue
    )
    select = {"filter": "none"}
    pairs = paired_results.correlate_measures(["dfa.alpha", "fractal_dimension"], select=select)
    assert pairs["band"].tolist() == ["hf", "lf", "vlf"]
    np.testing.assert_allclose(
        pairs[["r", "p"]], [stats.pearsonr(alpha[b], dimension[b]) for b in pairs["band"]]
    )
    three = paired_results.anova("dfa.alpha", "band", select=select).iloc[0]
    assert (three["statistic"], three["p"]) == pytest.approx(tuple(stats.f_oneway(*alpha.values.T)))
    two = paired_results.anova("dfa.alpha", "band", select={**select, "band": ["hf", "lf"]}).iloc[0]
    assert two["p_repeated"] == pytest.approx(
        stats.ttest_rel(alpha["hf"], alpha["lf"]).pvalue, rel=1e-6
    )


def test_classification_finds_a_real_difference(paired_results):
    found = paired_results.classify(measures=["rmssd", "mean_nn"], select={"filter": "adaptive"})
    assert (found.best_cell, found.apparent_auc, found.honest_auc) == ("hrv.rmssd", 1, 1)
    assert found.coefficients["hrv.rmssd"] < 0
    assert found.errors.loc["validation", "overall"] == 0


def test_the_best_of_many_null_cells_is_worth_less_than_it_seems(tmp_path):
    cohort = pd.DataFrame(
        {"group": ["a", "b"] * 20, "values": [intervals(60, seed) for seed in range(40)]}
    )
    results = run(
        cohort, tmp_path / "s", {"rqa": {"dimension": range(1, 6), "radius": range(10, 60, 10)}}
    )
    found = results.classify()
    assert found.errors is None
    assert found.apparent_auc > 0.65
    assert found.honest_auc < found.apparent_auc - 0.1


def test_a_subject_can_be_summarised_by_its_median(tmp_path):
    rows = [(f"s{n % 8}", "ab"[n % 2], intervals(40 if n % 5 else 1, n)) for n in range(37)]
    cohort = pd.DataFrame(rows, columns=["subject", "group", "values"])
    results = run(cohort, tmp_path / "s", {"hrv": {}})
    landscape = results.compare(summary="median", measures="sdnn")
    medians = results.to_frame().groupby(["group", "subject"])["sdnn"].median()
    expected = stats.ttest_ind(medians["a"], medians["b"], equal_var=False).pvalue
    assert landscape.to_frame()["p"].item() == pytest.approx(expected)
    assert "by each subject's median" in str(results.tests[landscape.save()])


def test_the_verdict_counts_what_each_step_removed_from_each_group(paired_results):
    assert "No episode was excluded." in str(paired_results.compare(analyses="hrv"))
    where = "episode not in ['00-2', '01-2', '02-0']"
    verdict = str(paired_results.compare(where=where, analyses="hrv"))
    assert (
        "event: of 24 episodes of 12 subjects, `where` removed 1 episode (4 %) and 0 subjects; "
        "the design removed 4 episodes (17 %) and 2 subjects."
    ) in verdict
    assert (
        "control: of 12 episodes of 12 subjects, `where` removed 2 episodes (17 %) and 2 subjects."
        in verdict
    )


def test_missing_covariates_are_counted(tmp_path):
    rows = [("ab"[n % 2], n + 40 if n else None, intervals(40, n)) for n in range(10)]
    results = run(
        pd.DataFrame(rows, columns=["group", "age", "values"]), tmp_path / "s", {"hrv": {}}
    )
    verdict = str(results.compare(adjust="age", permutations=9))
    assert (
        "a: of 5 episodes of 5 subjects, missing covariates removed 1 episode (20 %) and 1 subject."
        in verdict
    )
    assert "b: of 5 episodes of 5 subjects, none was removed." in verdict


def test_a_column_of_numbers_is_tested_like_a_measure(paired_copy, tmp_path):
    results = sweep.open(paired_copy)
    landscape = results.compare(measures=["ectopic_fraction", "sdnn"], permutations=99)
    means = by_subject(results, results.episodes["ectopic_fraction"])
    expected = stats.ttest_rel(means["event"], means["control"]).pvalue
    assert landscape["episodes"].p.item() == pytest.approx(expected)
    assert len(landscape.to_frame()) == 3
    assert (
        "adaptive filter replaces"
        in sweep.plot.cell(landscape, "ectopic_fraction").axes[0].get_ylabel()
    )
    landscape.save()
    assert "episodes.ectopic_fraction" in results.report(tmp_path / "r.html").read_text("utf-8")
