"""The odds test, several questions as one family, and what to do after a landscape."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from benchmarks import error_rates
from sweep.statistics import cache, reading
from tests.execution.conftest import run
from tests.support import intervals

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

HRV = {"analyses": "hrv", "measures": ["sdnn", "mean_nn", "rmssd"]}
ALL, NORTH = {"by": "group", "test": "odds", **HRV}, {"where": "site == 'north'"}


def test_paired_odds_is_the_t_test_of_the_subjects_mean_ranks(paired_results):
    landscape = paired_results.compare(test="odds", permutations=99, **HRV)
    values = paired_results["hrv"].sdnn.sel(filter="none").to_series()
    table = paired_results.episodes.assign(rank=values.rank())
    means = table.pivot_table("rank", "subject", "group")
    expected = stats.ttest_rel(means["event"], means["control"])
    cell = landscape["hrv"].sel(measure="sdnn", filter="none")
    assert (cell.statistic, cell.p) == pytest.approx((expected.statistic, expected.pvalue))
    assert "odds" in str(landscape)


@pytest.mark.parametrize(
    "cohort",
    [
        "one episode against four",
        "skewed, the smaller twice as wide",
        pytest.param("opposite skews", marks=pytest.mark.slow),
    ],
)
def test_odds_holds_its_error_where_other_tests_do_not(cohort):
    assert error_rates.rates(error_rates.ODDS[cohort], 150, permutations=199).p_fwer <= 0.12


def test_intervals_beside_welchs_test_cover():
    assert error_rates.coverage("t", (15, 60), ratio=2, effect=0, cohorts=40) >= 0.92


def test_one_question_equals_its_function_and_a_copy_costs_nothing(paired_results):
    alone = paired_results.compare(permutations=499, **ALL).to_frame()
    twice = paired_results.ask({"a": ALL, "b": ALL | {"where": "age > 0"}}, permutations=499)
    assert twice["hrv"].p_fwer.sizes["question"] == 2
    for _, own in twice.to_frame().groupby("question"):
        np.testing.assert_allclose(own[["p", "p_fwer"]], alone[["p", "p_fwer"]])


def test_a_further_question_raises_the_bar_and_is_saved_with_the_others(paired_copy):
    results = sweep.open(paired_copy)
    questions = {
        "all": ALL,
        "north": ALL | NORTH,
        "age": {"covariate": "age", "method": "odds", **HRV},
    }
    both = results.ask(questions, permutations=9999)
    alone, among = results.compare(**ALL).to_frame(), both.to_frame().query("question == 'all'")
    assert (among["p_fwer"].to_numpy() >= alone["p_fwer"]).all()
    assert (among["p_fwer"].to_numpy() > alone["p_fwer"]).any()
    saved = results.tests[both.save()]
    pd.testing.assert_frame_equal(saved.to_frame(), both.to_frame())
    assert str(saved) == str(both)


def test_questions_that_cannot_share_relabellings_split_the_level(paired_results):
    by_age = {"covariate": "age", **HRV}
    both = paired_results.ask({"all": ALL, "age": by_age}, permutations=499)
    alone = paired_results.compare(permutations=499, **ALL).to_frame()["p_fwer"]
    np.testing.assert_allclose(both.to_frame()["p_fwer"][:6], np.minimum(2 * alone, 1))
    assert "Bonferroni" in str(both)


def test_a_second_question_reads_nothing_until_the_store_changes(tmp_path, monkeypatch):
    def study(shift):
        values = [intervals(50, n) + shift * (n % 2) for n in range(10)]
        cohort = pd.DataFrame({"group": list("ab") * 5, "values": values})
        return run(cohort, tmp_path / "s", {"hrv": {}}, prune=True)

    reads, batches = [], reading.BoxValues._batches
    monkeypatch.setattr(reading.BoxValues, "_batches", lambda box: reads.append(1) or batches(box))
    results = study(0)
    first = results.compare(measures="mean_nn").to_frame()
    reads.clear()
    results.compare(measures="mean_nn", test="rank", seed=1)
    assert not reads
    study(100)
    assert results.compare(measures="mean_nn").to_frame()["mean_b"].item() == pytest.approx(
        first["mean_b"].item() + 100
    )


def test_a_box_that_waits_on_disk_gives_the_same_landscape(paired_results, monkeypatch):
    def frame():
        monkeypatch.setattr(reading, "CACHE", cache.Cache())
        return paired_results.compare(test="odds", summary="median", permutations=99).to_frame()

    expected = frame()
    monkeypatch.setattr(reading, "_BOX_VALUES", 50)
    monkeypatch.setattr(reading, "_BATCH_VALUES", 80)
    pd.testing.assert_frame_equal(frame(), expected)


@pytest.fixture(scope="module")
def forty(tmp_path_factory):
    """Pairs at two sites. Events are faster, and differ in nothing else; subjects differ much."""
    rows = [
        (f"{n:02}", group, "AB"[n % 2], intervals(80, 2 * n + k) + 40 * (n % 7) - 10 * k)
        for n in range(40)
        for k, group in enumerate(["control", "event"])
    ]
    cohort = pd.DataFrame(rows, columns=["subject", "group", "site", "values"])
    tables = {"hrv": {}, "poincare": {"delay": range(1, 21)}}
    return run(cohort, tmp_path_factory.mktemp("forty") / "s", tables)


def test_a_real_effect_holds_out_and_a_chosen_one_shrinks(forty):
    landscape = forty.compare(measures=["mean_nn", "sd_ratio"], permutations=99)
    real, chosen, _ = (row for _, row in landscape.held_out().iterrows())
    assert real["held_out"] == pytest.approx(abs(landscape.to_frame()["effect"][0]), rel=0.15)
    assert real["subjects_needed"] < 20
    assert chosen["held_out"] < 0.15 < 0.3 < chosen["apparent"]


def test_reliability_is_the_one_way_icc(forty):
    (found,) = forty.reliability(measures="mean_nn").itertuples()
    f = stats.f_oneway(*forty["hrv"].mean_nn.values.reshape(40, 2)).statistic
    ends = f, f / stats.f.ppf(0.975, 39, 40), f * stats.f.ppf(0.975, 40, 39)
    assert (found.icc, found.icc_low, found.icc_high) == pytest.approx(
        [(e - 1) / (e + 1) for e in ends]
    )


def test_confirming_needs_other_patients_who_may_be_in_the_same_store(forty):
    landscape = forty.compare(where="site == 'A'", measures="mean_nn", permutations=999)
    assert landscape.confirm(forty, where="site == 'B'").to_frame()["p_fwer"].item() < 0.05
    with pytest.raises(sweep.InputError, match="subjects"):
        landscape.confirm(forty)


def test_the_honest_auc_compares_no_patient_with_themself(forty):
    found = forty.classify(measures="mean_nn")
    assert found.honest_auc == pytest.approx(found.apparent_auc, abs=0.05)


def test_p_measure_can_fall_below_the_count_of_measures_over_the_permutations(forty):
    assert forty.compare(permutations=99).by_measure()["p_measure"].min() == 0.01


def test_correlate_and_the_studys_questions_on_the_command_line(paired_copy, cli):
    options = ("--analysis", "hrv", "--permutations", 99)
    assert (
        "Saved as age"
        in cli("test", paired_copy, "--covariate", "age", "--method", "odds", *options)[1]
    )
    with pytest.raises(sweep.InputError, match="has no questions"):
        sweep.open(paired_copy).ask()
