"""The family-wise error and the power of each design, over simulated cohorts.

A cohort has 120 cells that are correlated along their axis. The ordinary ones have subjects with
one to three episodes in a group, and cells with up to 70 % undefined values; the hard ones break
what a plain permutation test assumes.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd

import sweep
from benchmarks.families import cell_batch_of, columns_of, suit
from benchmarks.timing import DATA, mvtdb_series
from sweep.reporting.cautions import doubts_about
from sweep.statistics.designs.design import make_design
from sweep.statistics.designs.formula import model_design
from sweep.statistics.engine.comparison import Comparison
from sweep.statistics.engine.correlation import Correlation
from sweep.statistics.engine.model import Model
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.summaries import Units
from sweep.statistics.engine.survival import Survival

CELLS, PLANTED = 120, slice(20, 30)


def smooth_noise(random, count):
    running = random.normal(size=(CELLS + 25, count)).cumsum(axis=0)
    return (running[25:] - running[:-25]) / 5


def skewed_noise(random, count):
    """Lognormal, with mean 0 and variance 1."""
    return (np.exp(0.8 * smooth_noise(random, count) - 0.32) - 1) / np.sqrt(np.expm1(0.64))


@cache
def even_odds_shift(noise, ratio):
    """What to add to `ratio` × the noise, so that it is as often above the plain noise as below."""
    random = np.random.default_rng(0)
    return -np.median(ratio * noise(random, 40_000) - noise(random, 40_000))


def widened(random, is_wide, ratio, noise, test):
    """Some units' noise is wider, under the test's own null: equal means, or even odds."""
    shift = even_odds_shift(noise, ratio) if test in ("odds", "rank") else 0
    return noise(random, len(is_wide)) * np.where(is_wide, ratio, 1) + shift * is_wide


def comparison(subject, group, kind, test, *covariates, summary="mean"):
    design = make_design(pd.Series(subject), np.asarray(group, np.intp), kind, summary)
    given = np.array(covariates, float).reshape(1, -1, len(subject))
    return (Correlation if kind == "subjects" else Comparison)(design, test, given)


def ordinary(random, effect, design, test, adjust=False, skewed=False):
    """With `adjust`, heart rate differs between the groups, and drives every cell."""
    subject = np.tile(np.arange(20), 2) if design == "paired" else np.arange(40)
    group = np.arange(40) >= (20 if design == "paired" else 16)
    repeats = random.integers(1, 4, 40)
    subject, group = np.repeat(subject, repeats), np.repeat(group, repeats).astype(np.intp)
    values = smooth_noise(random, 40)[:, subject] + smooth_noise(random, len(subject))
    if skewed:
        values = np.exp(values / 2)
    is_correlation = design == "subjects"
    cause = random.normal(size=40)[subject] if is_correlation else (group == 0)
    values[PLANTED] += effect * cause * (0.5 if is_correlation else 1)
    heart_rate = random.normal(size=len(subject)) + cause
    if adjust:
        values += heart_rate
    undefined_share = np.linspace(-0.7, 0.7, CELLS)[:, None]
    values[random.random(values.shape) < undefined_share] = np.nan
    covariates = [cause] * is_correlation + [heart_rate] * adjust
    return comparison(subject, group * (not is_correlation), design, test, *covariates), values


def unequal_spreads(random, effect, test, ratio, adjust=False, noise=smooth_noise):
    group, age = np.arange(60) >= 15, random.normal(size=60)
    values = widened(random, ~group, ratio, noise, test) + adjust * age
    return comparison(np.arange(60), group, "independent", test, *[age] * adjust), values


def opposite_skews(random, effect, test):
    """One group is the other's mirror image, placed so that the odds are even."""
    group, values = np.arange(60) >= 15, skewed_noise(random, 60)
    middle = np.median(skewed_noise(random, 5000) + skewed_noise(random, 5000)) / 2
    values = (values - middle) * np.where(group, 1, -1)
    return comparison(np.arange(60), group, "independent", test), values


@cache
def real_cells():
    """120 RQA cells of each mvtdb recording, or None without them."""
    if not (DATA / "mvtdb").is_dir():
        return None
    grid = {"dimension": [1, 3, 6, 9], "radius": [30, 50, 70, 100, 150], "backend": "cpu"}
    names = [
        "recurrence_rate",
        "determinism",
        "mean_diagonal",
        "max_diagonal",
        "laminarity",
        "trapping_time",
    ]
    cells = [
        sweep.rqa(x, **grid)[names].to_array().values.ravel()
        for x in mvtdb_series(DATA / "mvtdb", 270)
    ]
    return np.transpose(cells)


def one_against_three(random, effect, test):
    real = real_cells()
    values = skewed_noise(random, 160) if real is None else real[:, random.permutation(270)[:160]]
    return comparison(np.arange(160) // 4, np.arange(160) % 4 > 0, "paired", test), values


def last_hour(random, effect, test="t"):
    """Twelve windows against 48, of a measure that drifts, so that they are not exchangeable."""
    drift = smooth_noise(random, 100).repeat(12, axis=1)
    values = np.exp((drift + smooth_noise(random, 1200)) / 2)
    return comparison(np.arange(1200) // 60, np.arange(1200) % 60 >= 12, "paired", test), values


def one_against_four(random, effect, test, summary="mean"):
    subject = np.repeat(np.arange(60), np.where(np.arange(60) < 30, 1, 4))
    return comparison(subject, subject >= 30, "independent", test, summary=summary), skewed_noise(
        random, 150
    )


def growing_spread(random, effect, test):
    covariate = np.exp(0.7 * random.normal(size=60))
    values = smooth_noise(random, 60) * np.sqrt(covariate)
    return comparison(np.arange(60), np.zeros(60), "subjects", test, covariate), values


def confounded(random, effect, test):
    group = np.arange(60) >= 15
    cause = random.normal(size=60) + ~group
    values = np.exp(cause + smooth_noise(random, 60))
    return comparison(np.arange(60), group, "independent", test, np.exp(cause)), values


def undefined_by_value(random, effect, test="t"):
    group, values = np.arange(60) >= 30, smooth_noise(random, 60)
    values[(values < -0.3) & ~group & (random.random(values.shape) < 0.8)] = np.nan
    return comparison(np.arange(60), group, "independent", test), values


def modelled(random, effect, formula, term, noise=smooth_noise, test="t", times=1, lost=0.0):
    """Groups of 15, 20 and 25; the smallest has twice the deviation. The other terms act."""
    subject, time = np.repeat(np.arange(60), times), np.tile(np.arange(times), 60)
    arm = np.digitize(subject, [15, 35])
    table = pd.DataFrame(
        {
            "subject": subject.astype(str),
            "arm": np.array(list("abc"))[arm],
            "group": np.where(arm, "control", "case"),
            "time": np.array(list("xyz"))[time],
            "site": random.choice(list("pqrs"), 60)[subject],
            "age": (random.normal(size=60)[subject] + (arm == 0)),
        }
    )
    values = widened(random, arm == 0, 2, noise, test)
    values += smooth_noise(random, 60)[:, subject] * (times > 1)
    acting = {"age": table["age"], "site": table["site"] == "p", "time": time, "group": arm == 0}
    for name in set(acting) & set(formula.replace("*", "+").split(" + ")) - {term}:
        values += np.asarray(acting[name], float)
    found = model_design(
        table, formula, term, random.random(len(table)) >= lost, "mean", ranked=test == "odds"
    )
    return Model(found.design, test, found.columns, found.tested), values


def time_to_event(random, effect, count=200, noise=smooth_noise, test="t"):
    """Age drives the hazard and every cell; a cell's own part only the censoring."""
    age, own = random.normal(size=count), noise(random, count)
    times, ends = (
        random.exponential(np.exp(-0.7 * age)),
        random.exponential(0.6 * np.exp(0.3 * own[0])),
    )
    design = make_design(pd.Series(np.arange(count)), np.zeros(count, np.intp), "subjects")
    question = Survival(
        design, test, age[None, None], np.minimum(times, ends), 1.0 * (times <= ends)
    )
    return question, own + 0.5 * age


ORDINARY = {
    ", ".join(
        [design, test, *(["adjusted"] * ("adjust" in more)), *(["skewed"] * ("skewed" in more))]
    ): partial(ordinary, design=design, test=test, **dict.fromkeys(more, True))
    for design, test, *more in (
        *((d, t) for d in ("paired", "independent") for t in ("odds", "t", "rank", "ks")),
        ("independent", "student"),
        *(
            (d, t, more)
            for more in ("adjust", "skewed")
            for d in ("paired", "independent")
            for t in ("odds", "t")
        ),
        ("subjects", "odds"),
        ("subjects", "pearson"),
        ("subjects", "spearman"),
        ("subjects", "pearson", "adjust"),
        ("episodes", "t"),
    )
}
HARD = {
    "`adjust`, 15 against 45, the smaller group's deviation 1.5 times larger": partial(
        unequal_spreads, test="t", ratio=1.5, adjust=True
    ),
    "the same, 2 times": partial(unequal_spreads, test="t", ratio=2, adjust=True),
    "the same without `adjust`: t": partial(unequal_spreads, test="t", ratio=2),
    "student": partial(unequal_spreads, test="student", ratio=2),
    "rank": partial(unequal_spreads, test="rank", ratio=2),
    "t, skewed": partial(unequal_spreads, test="t", ratio=2, noise=skewed_noise),
    "40 pairs of one episode against three, of mvtdb's RQA cells: t": partial(
        one_against_three, test="t"
    ),
    "the same: rank": partial(one_against_three, test="rank"),
    "20 pairs of 12 windows against 48, drifting and skewed: t": last_hour,
    "independent, one episode against four, skewed: rank": partial(one_against_four, test="rank"),
    "spread that grows with a skewed covariate: pearson": partial(growing_spread, test="pearson"),
    "the same: spearman": partial(growing_spread, test="spearman"),
    "low values of one group are undefined": undefined_by_value,
}
MODELS = {
    "three groups": partial(modelled, formula="arm", term="arm"),
    "two groups, sites and age": partial(modelled, formula="group + site + age", term="group"),
    "age, beside the groups": partial(modelled, formula="group + age", term="age"),
    "three repeated conditions": partial(modelled, formula="time", term="time", times=3),
    "group × time": partial(modelled, formula="group * time + age", term="group:time", times=2),
    "partly paired": partial(modelled, formula="time", term="time", times=2, lost=0.3),
    "two groups, skewed: rank": partial(
        modelled, formula="group", term="group", noise=skewed_noise, test="rank"
    ),
    "the same: t": partial(modelled, formula="group", term="group", noise=skewed_noise),
    "survival, 200 subjects": time_to_event,
    "survival, 60 subjects, skewed": partial(time_to_event, count=60, noise=skewed_noise),
}
ODDS = {
    name: partial(cohort, test="odds")
    for name, cohort in {
        "`adjust`, the smaller group 1.5 times as wide": partial(
            unequal_spreads, ratio=1.5, adjust=True
        ),
        "`adjust`, twice as wide": partial(unequal_spreads, ratio=2, adjust=True),
        "the smaller group twice as wide": partial(unequal_spreads, ratio=2),
        "the larger group twice as wide": partial(unequal_spreads, ratio=0.5),
        "skewed, the smaller twice as wide": partial(unequal_spreads, ratio=2, noise=skewed_noise),
        "skewed, the larger twice as wide": partial(unequal_spreads, ratio=0.5, noise=skewed_noise),
        "opposite skews": opposite_skews,
        "pairs of one episode against three": one_against_three,
        "pairs of 12 windows against 48": last_hour,
        "one episode against four": one_against_four,
        "one episode against four, by medians": partial(one_against_four, summary="median"),
        "spread that grows with a covariate": growing_spread,
        "a skewed covariate that differs between the groups drives every cell": confounded,
        "low values undefined": undefined_by_value,
        **{
            f"model: {name}": cohort
            for name, cohort in MODELS.items()
            if name not in ("two groups, skewed: rank", "the same: t")
        },
    }.items()
}


@dataclass(frozen=True)
class Rates:
    """The shares of cohorts with a finding, and with a caution about the test."""

    p: float
    p_holm: float
    p_fwer: float
    cautioned: float


def rates(cohort: Callable, cohorts: int, effect: float = 0, permutations: int = 999) -> Rates:
    """A finding is any under the null, and a planted one otherwise."""
    found, cells = [], PLANTED if effect else slice(None)
    for seed in range(cohorts):
        question, values = cohort(np.random.default_rng(seed), effect)
        cell_batch = cell_batch_of(values)
        question = suit(question, cell_batch)
        (columns,) = columns_of([question], cell_batch, Draw(permutations, seed))
        settings = {"test": question.test, "adjust": question.covariates.shape[1]}
        doubts = doubts_about(settings, question.design, columns)
        found.append(
            [
                *((columns[name][cells] < 0.05).any() for name in ("p", "p_holm", "p_fwer")),
                bool(doubts),
            ]
        )
    return Rates(*np.mean(found, axis=0))


def coverage(test, sizes, ratio, effect, cohorts, adjust=False, design="independent"):
    """The share of 95 % intervals that hold the effect of a cohort 500 times as large."""

    def columns(random, factor):
        group = np.arange(sum(sizes) * factor) >= sizes[0] * factor
        subject = np.arange(len(group)) % (sizes[0] * factor if design == "paired" else len(group))
        age = random.normal(size=len(group))
        values = random.normal(size=(CELLS, len(group))) * np.where(group, 1, ratio)
        cell_batch = cell_batch_of(values + effect * ~group + adjust * age)
        question = suit(comparison(subject, group, design, test, *[age] * adjust), cell_batch)
        return question.observe(Units.of_batch(cell_batch, question.summaries)).columns

    random = np.random.default_rng(0)
    truth = columns(random, 500)["effect"].mean()
    found = (columns(random, 1) for _ in range(cohorts))
    return np.mean([(own["effect_low"] < truth) & (truth < own["effect_high"]) for own in found])


INTERVALS = {
    "15 against 60, the smaller twice as wide": {"sizes": (15, 60), "ratio": 2},
    "the same with `adjust`": {"sizes": (15, 60), "ratio": 2, "adjust": True},
    "15 against 60, the larger twice as wide": {"sizes": (15, 60), "ratio": 0.5},
    "20 against 20": {"sizes": (20, 20), "ratio": 1},
    "20 pairs": {"sizes": (20, 20), "ratio": 1, "design": "paired"},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohorts", nargs="?", type=int, default=1000)
    parser.add_argument("--only", choices=["ordinary", "hard", "models", "odds", "intervals"])
    options = parser.parse_args()
    count = options.cohorts
    print(f"{count} cohorts each; the standard error of 0.05 is {np.sqrt(0.0475 / count):.3f}")
    if options.only in (None, "ordinary"):
        print(
            "\n| design, test | error, uncorrected | error | cautioned | power, Holm | power "
            "|\n|---|---|---|---|---|---|"
        )
        for name, cohort in ORDINARY.items():
            null, planted = rates(cohort, count), rates(cohort, count, effect=0.9)
            print(
                f"| {name} | {null.p:.2f} | {null.p_fwer:.3f} | {null.cautioned:.2f} | "
                f"{planted.p_holm:.2f} | {planted.p_fwer:.2f} |",
                flush=True,
            )
    for label, table in (("hard", HARD), ("models", MODELS), ("odds", ODDS)):
        if options.only in (None, label):
            print("\n| cohort | error | cautioned |\n|---|---|---|")
            for name, cohort in table.items():
                null = rates(cohort, count)
                print(f"| {name} | {null.p_fwer:.3f} | {null.cautioned:.2f} |", flush=True)
    if options.only in (None, "intervals"):
        print("\n| cohort, with the effects 0 and 1 | t | odds |\n|---|---|---|")
        for name, cohort in INTERVALS.items():
            covered = (
                ", ".join(
                    f"{coverage(test, effect=effect, cohorts=count // 5, **cohort):.3f}"
                    for effect in (0, 1)
                )
                for test in ("t", "odds")
            )
            print(f"| {name} | {' | '.join(covered)} |", flush=True)


if __name__ == "__main__":
    main()
