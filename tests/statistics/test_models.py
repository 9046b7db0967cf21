"""Models, survival, verdicts by measure and confirmation, against statsmodels and brute force."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import sweep
from sweep.statistics.classify import _best_cell, auc_interval
from sweep.statistics.designs.formula import model_design, terms_of
from sweep.statistics.engine import assumptions
from sweep.statistics.engine.model import Model
from tests.execution.conftest import run
from tests.reference import permutation
from tests.statistics.test_engine import examine, sample
from tests.support import intervals

TABLES = {"hrv": {}, "symbolic": {"threshold": [0.01, 0.03, 0.05]}}
FAST = {"permutations": 499}


def cohort(seed, effect=30):
    """Three arms, before and after; in arm a the rate falls, and slow hearts live longer."""
    random, rows = np.random.default_rng(seed), []
    for subject in range(36):
        arm, level, age = "abc"[subject % 3], random.normal(0, 40), random.integers(40, 80)
        days = np.ceil(20 * random.exponential(np.exp(level / 25)))
        for time, _ in product(("post", "pre"), range(1 + subject % 2)):
            shift = level + random.normal(0, 8) + effect * (arm == "a" and time == "post")
            x = intervals(120, random.integers(1e9), step=1) + round(shift)
            if random.random() > 0.12:
                rows.append((f"s{subject}", arm, time, age, min(days, 60), int(days <= 60), x))
    return pd.DataFrame(rows, columns=["subject", "arm", "time", "age", "days", "died", "values"])


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    return run(cohort(0), tmp_path_factory.mktemp("trial") / "s", TABLES)


def rows_of(trial, measure, *keys):
    return trial.to_frame("hrv").groupby(["subject", *keys], as_index=False)[measure].mean()


@pytest.mark.parametrize(
    ("term", "tested"),
    [("arm:time", ["a:t", "b:t"]), ("arm", ["a", "b"]), ("time", ["t"]), ("age", ["age"])],
)
def test_a_term_equals_statsmodels_score_test(trial, term, tested):
    rows = rows_of(trial, "mean_nn", "arm", "time", "age")
    x = pd.DataFrame(
        {"one": 1.0, "age": stats.zscore(rows["age"], ddof=1), "t": (rows["time"] == "post") - 0.5}
    )
    for level in "ab":
        x[level] = (rows["arm"] == level) - 1 / 3
        x[f"{level}:t"] = x[level] * x["t"]
    same = rows["subject"].to_numpy()
    correlation = np.where(same[:, None] == same, 0.5, 0) + 0.5 * np.eye(len(rows))
    sizes, vectors = np.linalg.eigh(correlation)
    whiten = vectors / np.sqrt(sizes) @ vectors.T
    y, x, groups = (
        whiten @ rows["mean_nn"],
        pd.DataFrame(whiten @ x.to_numpy(), columns=x.columns),
        pd.factorize(same)[0],
    )
    full, without = (
        sm.GEE(y, columns.to_numpy(), groups) for columns in (x, x.drop(columns=tested))
    )
    score = full.compare_score_test(without.fit())["statistic"]
    subjects, width = groups.max() + 1, len(tested)
    f = score / (subjects - score) * (subjects - width) / width

    found = trial.model("arm * time + age", term, measures="mean_nn", **FAST).to_frame().iloc[0]
    assert found["statistic"] ** (3 - width) == pytest.approx(f, rel=1e-6)
    assert found["p"] == pytest.approx(stats.f.sf(f, width, subjects - width), rel=1e-6)
    if width == 1:
        fit = sm.OLS(y, x).fit(cov_type="cluster", cov_kwds={"groups": groups})
        assert found[["coefficient", "coefficient_error"]].tolist() == pytest.approx(
            [fit.params[tested[0]], fit.bse[tested[0]]]
        )


def test_for_complete_pairs_a_model_is_the_paired_t_test(paired_results):
    by_model, paired = (
        question("group", **FAST).to_frame()
        for question in (paired_results.model, paired_results.compare)
    )
    complete = paired["n_a"].eq(12) & paired["p"].notna() & np.isfinite(paired["statistic"])
    np.testing.assert_allclose(
        by_model["statistic"][complete], paired["statistic"][complete], atol=1e-9
    )


@pytest.mark.parametrize(
    ("formula", "term"), [("arm + z", "z"), ("arm + z", "arm"), ("site", "site")]
)
def test_score_flips_equal_refitting_under_every_flip(formula, term, monkeypatch):
    table = pd.DataFrame(
        {"subject": list("pqrstuvw"), "arm": list("abcabcab"), "z": sample(1, 8, 2)[0]}
    ).assign(site=list("nnnsssss"))
    found, values = model_design(table, formula, term, np.ones(8, bool), "mean"), sample(5, 8, 3)
    x, others = (
        found.columns[0, : found.tested].T,
        np.vstack([found.columns[0, found.tested :], np.ones(8)]).T,
    )
    free = np.eye(8) - others @ np.linalg.pinv(others)

    def statistic(y):
        scores = (free @ x) * (free @ y)[:, None]
        return scores.sum(axis=0) @ np.linalg.solve(scores.T @ scores, scores.sum(axis=0))

    sizes = np.array(
        [[statistic(signs * (free @ y)) for y in values] for signs in product((1, -1), repeat=8)]
    )
    question = Model(found.design, "t", found.columns, found.tested)
    guarded = examine(question, values).columns["p_fwer"]
    # A skewed cell must pass a second test, which can only raise its p.
    monkeypatch.setattr(assumptions, "flipped_scores", lambda unit, *_: np.zeros(len(unit), bool))
    plain = examine(question, values).columns["p_fwer"]
    np.testing.assert_allclose(plain, permutation.step_down(np.exp(-sizes)))
    assert (guarded >= plain).all()


def test_formulas():
    assert terms_of("(A + b) * c:d + hrv.mean_nn + a") == [
        ("a",), ("b",), ("c", "d"), ("a", "c", "d"), ("b", "c", "d"), ("hrv.mean_nn",),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("formula", "term", "message"),
    [
        ("arn + age", "age", "no column 'arn'. Did you mean 'arm'"),
        ("arm + age", None, "say which term to test: arm, age"),
        ("arm + age", "arm:age", "no term 'arm:age'"),
        ("y ~ arm", None, "not understood at '~'"),
        ("arm +", None, "at its end"),
        ("__import__('os').getcwd()", None, "not understood"),
        ("arm + subject", "arm", "the other terms determine it"),
        ("C(age) + age", "C(age)", "limits are"),
        ("symbolic.fwshannon", None, "varies with threshold"),
    ],
)
def test_bad_formulas(trial, formula, term, message):
    with pytest.raises(sweep.InputError, match=message):
        trial.model(formula, term)


def test_too_few_subjects_or_events(trial):
    with pytest.raises(sweep.InputError, match="too few subjects: 3"):
        trial.model("time", where="subject in ['s1', 's3', 's5']")
    with pytest.raises(sweep.InputError, match="too few events"):
        trial.survival("days", "died", where="days > 45")
    with pytest.raises(sweep.InputError, match="1 for an event"):
        trial.survival("days", "arm")
    with pytest.raises(sweep.InputError, match="differs between the episodes"):
        trial.survival("ectopic_fraction", "died")


@pytest.mark.parametrize("adjust", [[], ["age"]])
def test_survival_equals_statsmodels_cox_model(trial, adjust):
    rows = rows_of(trial, "mean_nn", "age", "days", "died")
    rows["mean_nn"] /= rows["mean_nn"].std()
    assert rows["days"].duplicated().sum() > 5
    fit = sm.PHReg(rows["days"], rows[["mean_nn", *adjust]], rows["died"], ties="efron").fit()
    landscape = trial.survival("days", "died", adjust=adjust, **FAST)
    found = landscape["hrv"].sel(measure="mean_nn")
    expected = fit.params[0], fit.tvalues[0], fit.pvalues[0], fit.conf_int()[0, 0]
    assert [
        found[name].item() for name in ("effect", "statistic", "p", "effect_low")
    ] == pytest.approx(expected)
    assert landscape.by_measure()["measure"][0] == "mean_nn"
    assert found.p_fwer < 0.05


def test_each_kind_is_asked_from_the_command_line_saved_plotted_and_reported(trial, cli, tmp_path):
    store = trial._cube.location
    code, output, _ = cli(
        "test", store, "--model", "arm * time", "--term", "time:arm", "--permutations", 499
    )
    assert code == 0
    assert "  hrv.mean_nn: effect" in output
    assert "Saved as arm_time." in output
    assert (
        "1 other test"
        in cli("test", store, "--time", "days", "--event", "died", "--permutations", 99)[1]
    )
    assert cli("test", store, "--model", "age", "--measure", "sdnn", "--permutations", 99)[0] == 0
    assert cli("test", store, "--model", "age", "--adjust", "days")[0] == 2
    ticks = {"arm_time": ["a, post", "a, pre", "b, post"], "died": ["censored", "event"]}
    for name, expected in ticks.items():
        axes = sweep.plot.cell(trial.tests[name], "mean_nn").axes[0]
        assert [tick.get_text() for tick in axes.get_xticklabels()][:3] == expected
        sweep.plot.landscape(trial.tests[name], "fwshannon", "threshold")
    assert sweep.plot.cell(trial.tests["age"], "sdnn").axes[0].get_xlabel() == "age"
    assert "a family of 1 of 30 cells" in str(trial.tests["age"])
    assert cli("report", store, "--out", tmp_path / "r.html")[0] == 0


def test_a_design_that_drops_many_subjects_points_to_the_model(trial):
    verdict = str(trial.compare("time", where="time == 'pre' or age < 68", **FAST))
    assert "`model` can use them all" in verdict


def test_the_bound_is_where_a_one_sided_test_of_every_cell_rejects(trial):
    landscape = trial.compare("arm", ("b", "c"), **FAST)
    table, cells = (
        landscape.by_measure().set_index("measure"),
        landscape.to_frame().query("measure == 'fwshannon'"),
    )
    n_a, n_b, d = cells["n_a"], cells["n_b"], cells["effect"].abs()
    var_a, var_b, df = cells["sd_a"] ** 2, cells["sd_b"] ** 2, n_a + n_b - 2
    pooled = ((n_a - 1) * var_a + (n_b - 1) * var_b) / df
    error = np.sqrt((var_a / n_a + var_b / n_b) / pooled + d**2 / (2 * df))
    assert stats.norm.cdf((d - table["bound"]["fwshannon"]) / error).max() == pytest.approx(0.05)
    assert f"No effect is above {np.ceil(100 * table['bound'].max()) / 100:.2f} anywhere" in str(
        landscape
    )


def test_the_detectable_effect_has_80_percent_power(trial):
    landscape = trial.compare("arm", ("b", "c"), test="student")
    critical = stats.t.isf(landscape._answers.record["threshold"] / 2, 22)
    assert stats.nct.sf(critical, 22, landscape.detectable_effect * np.sqrt(6)) == pytest.approx(
        0.8, abs=0.03
    )


def test_unequal_spreads_switch_to_score_flips_or_get_a_caution(tmp_path):
    random = np.random.default_rng(0)
    rows = [
        (
            "ab"[n >= 10],
            random.normal(),
            intervals(60, n) + round(random.normal(0, 10 if n >= 10 else 60)),
        )
        for n in range(50)
    ]
    results = run(
        pd.DataFrame(rows, columns=["group", "age", "values"]), tmp_path / "s", {"hrv": {}}
    )
    adjusted, modelled = (
        results.compare(adjust="age", measures="mean_nn"),
        results.model("group + age", "group", measures="mean_nn"),
    )
    assert "score test" in str(adjusted)
    assert adjusted.to_frame()["p"].item() == pytest.approx(modelled.to_frame()["p"].item())
    assert "may not be valid here" in str(results.compare(test="student", measures="mean_nn"))


def test_only_the_survivors_are_confirmed_each_in_its_direction(trial, tmp_path):
    first = trial.compare("time", where="arm == 'a'", **FAST)
    survivors = first.to_frame().query("p_fwer < 0.05")
    wider = TABLES | {"symbolic": {"threshold": [0.05, 0.04, 0.03, 0.01]}}
    same, opposite = (run(cohort(1, effect), tmp_path / str(effect), wider) for effect in (30, -30))
    confirmed = first.confirm(same)
    assert confirmed.to_frame()["measure"].tolist() == survivors["measure"].tolist() == ["mean_nn"]
    two_sided = same.compare("time", where="arm == 'a'", measures="mean_nn").to_frame()["p"].item()
    assert confirmed.to_frame()["p"].item() == pytest.approx(two_sided / 2)
    assert "1 of the first cohort's 1 survivors is confirmed" in str(same.tests[confirmed.save()])
    assert first.confirm(opposite).to_frame()["p_fwer"].item() == 1
    with pytest.raises(sweep.InputError, match="same store"):
        first.confirm(trial)
    with pytest.raises(sweep.InputError, match="no cells with spectrum = 'periodogram'"):
        first.confirm(run(cohort(1), tmp_path / "other", {"hrv": {"spectrum": "lomb"}}))


@pytest.mark.parametrize("cells", [1, 30])
def test_the_honest_aucs_interval_holds_chance_in_null_cohorts(cells):
    is_first, folds = np.arange(40) < 20, np.arange(40) % 10
    splits = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(10)]
    aucs = [
        _best_cell(
            [(np.arange(cells), np.random.default_rng(s).normal(size=(cells, 40)))],
            is_first,
            np.arange(40),
            splits,
        )[2]
        for s in range(200)
    ]
    intervals = np.array([auc_interval(auc, is_first) for auc in aucs])
    assert np.mean(intervals[:, 0] > 0.5) <= 0.04
    assert np.mean(intervals[:, 1] < 0.5) <= 0.04
    assert auc_interval(0.85, is_first)[0] > 0.5
