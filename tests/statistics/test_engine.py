"""Statistics against SciPy, and corrections against brute force."""

from itertools import combinations, permutations, product
from math import comb

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import error_rates
from sweep.statistics.designs.design import make_design
from sweep.statistics.engine import step_down
from sweep.statistics.engine.cell_tests import CellTester
from sweep.statistics.engine.comparison import Comparison
from sweep.statistics.engine.correction import Collected, correct
from sweep.statistics.engine.correlation import Correlation
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.summaries import CellBatch, Units
from tests.reference import permutation

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning:sweep", "ignore::RuntimeWarning:scipy"
)


def sample(cells, units, seed=0, missing=0.0, ties=False):
    random = np.random.default_rng(seed)
    values = random.normal(size=(cells, units)) + random.normal(size=units)
    values[:, : units // 2] += np.linspace(0, 3, cells)[:, None]
    if ties:
        values[::2] = np.round(values[::2] * 2)
    values[1:][random.random((cells - 1, units)) < missing] = np.nan
    return values


def survey(values, first, kind, test, covariates=(), wanted=9999):
    units = values.shape[1]
    subjects = pd.Series(np.arange(units) % first if kind == "paired" else np.arange(units))
    design = make_design(subjects, (np.arange(units) >= first).astype(int), kind)
    question = Correlation if test in ("pearson", "spearman") else Comparison
    question = question(design, test, np.array(covariates, float).reshape(1, -1, units))
    return examine(question, values, wanted)


def examine(question, values, wanted=9999, directions=None):
    """In three batches, each a measure of its own, which come last first."""
    tester = CellTester(question, Draw(wanted, 0, directions is not None))
    collected = Collected(len(values), 3)
    for number, cells in reversed(list(enumerate(np.array_split(np.arange(len(values)), 3)))):
        units = Units.of_batch(
            CellBatch(values[cells], np.zeros(len(cells), int)), tester.summaries
        )
        own = None if directions is None else directions[cells]
        collected.add(cells, number, tester.examine(units, own))
    return correct([collected], [0])[0]


def defined(a, b, paired):
    if paired:
        return a[~np.isnan(a + b)], b[~np.isnan(a + b)]
    return a[~np.isnan(a)], b[~np.isnan(b)]


SCIPY = {
    ("paired", "t"): stats.ttest_rel,
    ("paired", "rank"): stats.wilcoxon,
    ("paired", "ks"): stats.ks_2samp,
    ("independent", "t"): lambda a, b: stats.ttest_ind(a, b, equal_var=False),
    ("independent", "student"): stats.ttest_ind,
    ("independent", "rank"): stats.mannwhitneyu,
    ("independent", "ks"): stats.ks_2samp,
}


@pytest.mark.parametrize("first", [8, 25, 70])
@pytest.mark.parametrize(("kind", "test"), SCIPY)
def test_statistics_and_p_values_equal_scipys(kind, test, first):
    values = sample(12, 2 * first + 3 * (kind != "paired"), first, missing=0.1, ties=True)
    columns = survey(values, first, kind, test, wanted=9).columns
    for cell, row in enumerate(values):
        a, b = defined(row[:first], row[first:], kind == "paired")
        expected = SCIPY[kind, test](a, b)
        pooled = np.sqrt((len(a) * a.var() + len(b) * b.var()) / (len(a) + len(b) - 2))
        wanted = {
            "statistic": expected.statistic,
            "p": expected.pvalue,
            "n_a": len(a),
            "mean_b": b.mean(),
            "sd_a": a.std(ddof=1),
            "effect": (a.mean() - b.mean()) / ((a - b).std(ddof=1) if kind == "paired" else pooled),
            "auc": np.mean((a[:, None] > b) + (a[:, None] == b) / 2),
            "undefined_a": np.isnan(row[:first]).sum(),
        }
        assert {name: columns[name][cell] for name in wanted} == pytest.approx(wanted, rel=1e-9)
    np.testing.assert_allclose(columns["q"], stats.false_discovery_control(columns["p"]))
    np.testing.assert_allclose(columns["p_holm"], permutation.holm(columns["p"]))


@pytest.mark.parametrize(
    ("test", "scipy_test"), [("pearson", stats.pearsonr), ("spearman", stats.spearmanr)]
)
def test_correlations_equal_scipys(test, scipy_test):
    covariate, *values = sample(9, 20, missing=0.15, ties=True)
    columns = survey(np.array(values), 20, "subjects", test, [covariate], wanted=9).columns
    for cell, row in enumerate(values):
        expected = scipy_test(*defined(row, covariate, paired=True))
        assert (columns["statistic"][cell], columns["p"][cell]) == pytest.approx(tuple(expected))
        if test == "pearson":
            interval = columns["effect_low"][cell], columns["effect_high"][cell]
            assert interval == pytest.approx(tuple(expected.confidence_interval()))


def least_squares_p(y, columns):
    """The p-value of the first column's coefficient."""
    keep = ~np.isnan(y)
    y, x = y[keep], np.column_stack(columns)[keep]
    df = len(y) - x.shape[1]
    coefficients = np.linalg.lstsq(x, y)[0]
    error = np.sqrt(((y - x @ coefficients) ** 2).sum() / df * np.linalg.inv(x.T @ x)[0, 0])
    return 2 * stats.t.sf(abs(coefficients[0] / error), df)


@pytest.fixture(params=[1, 3, 1000], ids="tiles of {}".format)
def tiles(request, monkeypatch):
    monkeypatch.setattr(step_down, "_MOST_TILE_CELLS", request.param)


def check_against_brute_force(outcome, p_values, floors=0):
    assert outcome.exact
    tested = ~np.isnan(outcome.columns["p"])
    expected = permutation.step_down(np.maximum(p_values, floors))
    np.testing.assert_allclose(outcome.columns["p_fwer"][tested], expected[tested], rtol=1e-12)
    if np.ndim(floors) == 0:
        groups = np.array_split(np.nan_to_num(p_values, nan=1), 3, axis=1)
        np.testing.assert_allclose(outcome.measure_p, permutation.by_measure(groups))
    counts = (p_values < 0.05).sum(axis=1)
    assert np.mean(outcome.counts >= outcome.counts[0]) == pytest.approx(
        np.mean(counts >= counts[0])
    )
    assert outcome.counts.mean() == pytest.approx(counts.mean())


@pytest.mark.parametrize("missing", [0, 0.15])
def test_paired_step_down_equals_brute_force(tiles, missing):
    values = sample(14, 16, 1, missing, ties=True)
    values[[2, 13]] = values[[1, 12]]  # cells that are alike are relabelled once, but count twice
    d = values[:, :8] - values[:, 8:]
    signs = np.array(list(product((1, -1), repeat=8)))
    p_values = np.column_stack(
        [stats.ttest_1samp((signs * row)[:, ~np.isnan(row)], 0, axis=1).pvalue for row in d]
    )
    counts = np.isfinite(d).sum(axis=1)
    check_against_brute_force(
        survey(values, 8, "paired", "t"), p_values, (counts < 8) * 2.0 ** (1 - counts)
    )


@pytest.mark.parametrize(
    ("test", "missing"), [("t", 0), ("t", 0.25), ("student", 0), ("rank", 0.2)]
)
def test_independent_step_down_equals_brute_force(tiles, test, missing):
    values = sample(7, 9, 2, missing)
    values[2] = values[1]
    p_values, floors = np.full((2, comb(9, 4), 7), np.nan)
    for number, chosen in enumerate(combinations(range(9), 4)):
        for cell, row in enumerate(values):
            a, b = defined(row[list(chosen)], np.delete(row, chosen), paired=False)
            floors[number, cell] = (test == "t" and len(a) + len(b) < 9) / comb(
                len(a) + len(b), len(a)
            )
            if min(len(a), len(b)) >= 2 and test == "rank":
                p_values[number, cell] = stats.mannwhitneyu(a, b, method="asymptotic").pvalue
            elif min(len(a), len(b)) >= 2:
                moments = [v for x in (a, b) for v in (x.mean(), x.std(ddof=1), len(x))]
                p_values[number, cell] = stats.ttest_ind_from_stats(
                    *moments, test == "student"
                ).pvalue
    check_against_brute_force(survey(values, 4, "independent", test), p_values, floors)


def test_paired_rank_and_ks_step_down_equal_the_greatest_statistic():
    values = sample(6, 14, 3)
    a, b = values[:, :7], values[:, 7:]
    swaps = np.array(list(product((False, True), repeat=7)))[:, None]
    first, second = np.where(swaps, b, a), np.where(swaps, a, b)
    by_test = {
        "rank": stats.wilcoxon(first, second, axis=2, method="asymptotic").pvalue,
        "ks": stats.ks_2samp(first, second, axis=2).pvalue,
    }
    for test, p_values in by_test.items():
        found = survey(values, 7, "paired", test).columns["p_fwer"]
        np.testing.assert_allclose(found, permutation.step_down(p_values))


def test_paired_adjustment_is_freedman_and_lanes():
    covariate, *rows = sample(6, 14, 4)
    values, z = np.array(rows), covariate[:7] - covariate[7:]
    d = values[:, :7] - values[:, 7:]
    fitted = np.outer(d @ z / (z @ z), z)
    p_values = np.array(
        [
            [least_squares_p(y, [np.ones(7), z]) for y in fitted + signs * (d - fitted)]
            for signs in product((1, -1), repeat=7)
        ]
    )
    outcome = survey(values, 7, "paired", "t", [covariate])
    np.testing.assert_allclose(outcome.columns["p"], p_values[0])
    check_against_brute_force(outcome, p_values)


def test_independent_adjustment_permutes_what_is_left_of_the_groups():
    z, *rows = sample(4, 6, 5)
    group = np.arange(6) < 3
    left = group - np.polyval(np.polyfit(z, group, 1), z)
    p_values = np.array(
        [
            [least_squares_p(y, [left[list(order)], np.ones(6), z]) for y in rows]
            for order in permutations(range(6))
        ]
    )
    outcome = survey(np.array(rows), 3, "independent", "t", [z])
    np.testing.assert_allclose(
        outcome.columns["p"], [least_squares_p(y, [group, np.ones(6), z]) for y in rows]
    )
    check_against_brute_force(outcome, p_values)


@pytest.mark.parametrize(("kind", "test"), SCIPY)
def test_degenerate_cells_cost_the_family_no_finding(kind, test):
    values = sample(6, 40)
    values[0] = 0.1
    values[1] = np.nan
    values[2] = np.nan
    values[2, [0, 1, 20, 21]] = 5, 5, 4, 4
    values[3, :19] = np.nan
    values[5, :20] += 3
    columns = survey(values, 20, kind, test, wanted=999).columns
    assert np.isnan(columns["p"]).tolist() == [True, True, False, True, False, False]
    assert columns["p_fwer"][2] > 0.05
    assert columns["p_fwer"][5] == 0.001
    assert columns["undefined_differs"].tolist() == [False, False, False, True, False, False]


def test_unequal_counts_of_episodes_are_relabelled_within_subjects():
    values = np.exp(sample(6, 15, 6))
    design = make_design(pd.Series(np.arange(15) // 3), (np.arange(15) % 3 > 0) * 1, "paired")
    triples = values.reshape(6, 5, 3)
    singles = triples - (triples.sum(axis=2, keepdims=True) - triples) / 2
    p_values = np.array(
        [
            stats.ttest_1samp(singles[:, range(5), pick], 0, axis=1).pvalue
            for pick in product(range(3), repeat=5)
        ]
    )
    outcome = examine(Comparison(design, "t", np.empty((1, 0, 15))), values)
    np.testing.assert_allclose(outcome.columns["p"], p_values[0])
    check_against_brute_force(outcome, p_values)


def test_one_sided_correction_over_chosen_cells_equals_brute_force():
    values, directions = sample(9, 14, 7), np.array([1, 0, -1, 1, 0, 1, 0, 1, 1])
    design = make_design(pd.Series(np.arange(14) % 7), (np.arange(14) >= 7) * 1, "paired")
    columns = examine(
        Comparison(design, "t", np.empty((1, 0, 14))), values, 9999, directions
    ).columns
    sought = ((values[:, :7] - values[:, 7:]) * directions[:, None])[directions != 0]
    signs = np.array(list(product((1, -1), repeat=7)))[:, None]
    p_values = stats.ttest_1samp(signs * sought, 0, axis=2, alternative="greater").pvalue
    np.testing.assert_allclose(columns["p"][directions != 0], p_values[0])
    expected = np.where(p_values[0] < 0.5, permutation.step_down(p_values), 1)
    np.testing.assert_allclose(columns["p_fwer"][directions != 0], expected)
    assert np.isnan(columns["p_fwer"][directions == 0]).all()


def test_being_undefined_is_a_corrected_family_of_its_own():
    values = sample(8, 16, 3, missing=0.3)
    columns = survey(values, 8, "paired", "t").columns
    expected = survey(np.isnan(values) * 1.0, 8, "paired", "t").columns
    np.testing.assert_allclose(columns["p_undefined"], expected["p"])
    np.testing.assert_allclose(columns["p_undefined_fwer"], expected["p_fwer"])
    assert np.isfinite(expected["p_fwer"]).sum() > 5


COHORTS = {
    **{
        name: one
        for name, one in error_rates.ORDINARY.items()
        if name.endswith((", t", "adjusted")) and "episodes" not in name
    },
    **{
        name: one
        for name, one in error_rates.HARD.items()
        if "windows" not in name and "mvtdb" not in name and name != "the same: rank"
    },
    **error_rates.MODELS,
}


QUICK = ("paired, t", "the same, 2 times", "student", "group × time")


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in COHORTS],
)
def test_the_family_wise_error_is_held_or_the_verdict_says_that_it_is_not(name):
    rates = error_rates.rates(COHORTS[name], 100, permutations=99)
    assert rates.p > 0.5
    is_held = rates.p_fwer <= 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / 100)
    assert is_held or (rates.cautioned >= 0.9 and name not in error_rates.ORDINARY)


def test_a_planted_effect_is_found_more_often_than_with_holm():
    rates = error_rates.rates(error_rates.ORDINARY["paired, t"], 80, effect=0.9, permutations=499)
    assert rates.p_fwer > rates.p_holm
