"""The family-wise error on real cells under random labels.

The store is that of `sweep fetch mvtdb mvtdb` and `sweep run mvtdb/study.toml`.
"""

import argparse
from copy import deepcopy
from itertools import product

import numpy as np
import pandas as pd

import sweep
from benchmarks.families import collect, columns_of
from sweep.statistics.designs.design import make_design
from sweep.statistics.designs.formula import model_design
from sweep.statistics.engine.comparison import Comparison
from sweep.statistics.engine.correction import correct
from sweep.statistics.engine.model import Model
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.summaries import CellBatch

PERMUTATIONS = 399


def cube_of(results):
    """Every cell; its preparation is its filter."""
    arrays = [
        values.transpose("filter", ..., "episode").values.reshape(2, -1, len(results.episodes))
        for cells in results.values()
        for values in cells.data_vars.values()
    ]
    values = np.concatenate(arrays, axis=1)
    return CellBatch(np.vstack(values), np.repeat([0, 1], values.shape[1]))


def small_against_large(random, table, test, all_episodes):
    """15 random patients against 60, with one control recording each or with all of theirs."""
    subjects = random.permutation(table["subject"].unique())[:75]
    group = table["subject"].map(dict(zip(subjects, np.arange(75) >= 15, strict=True)))
    used = group.notna().to_numpy()
    if not all_episodes:
        used = used & table.index.isin(
            table[table["group"] == "control"].groupby("subject").head(1).index
        )
    if test == "odds":
        group = np.where(used, group, -1).astype(np.intp)
        design = make_design(table["subject"], group, "independent")
        return Comparison(design, "odds", np.empty((2, 0, len(table))))
    found = model_design(table.assign(group=group.astype(str)), "group", None, used, "mean")
    return Model(found.design, test, found.columns.repeat(2, axis=0), found.tested)


def nine_questions(random, table, heart_rate):
    """Three limits on ectopy, each plain, adjusted and by medians; labels shuffled in a patient."""
    group = table.groupby("subject")["group"].transform(random.permutation) == "control"
    forms = [("mean", heart_rate[:, :0]), ("mean", heart_rate), ("median", heart_rate[:, :0])]
    questions = []
    for limit, (summary, covariates) in product((2, 0.1, 0.03), forms):
        kept = np.where(table["ectopic_fraction"] < limit, group, -1)
        design = make_design(table["subject"], kept, "paired", summary)
        questions.append(Comparison(design, "odds", covariates))
    return questions


def has_survivor(columns):
    return any((own["p_fwer"] < 0.05).any() for own in columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store")
    parser.add_argument("cohorts", nargs="?", type=int, default=400)
    parser.add_argument("--only", choices=["odds", "t", "nine"])
    options = parser.parse_args()
    results, seeds = sweep.open(options.store), range(options.cohorts)
    table, cube = results.episodes, cube_of(results)
    print(f"{len(cube.values):,} cells; the standard error is {np.sqrt(0.0475 / len(seeds)):.3f}")
    for test, all_episodes in (("odds", False), ("odds", True), ("t", False)):
        if options.only in (None, test):
            found = []
            for seed in seeds:
                question = small_against_large(
                    np.random.default_rng(seed), table, test, all_episodes
                )
                found.append(has_survivor(columns_of([question], cube, Draw(PERMUTATIONS, seed))))
            episodes = "all their episodes" if all_episodes else "one episode each"
            print(f"15 against 60, {episodes}, {test}: {np.mean(found):.3f}", flush=True)
    if options.only in (None, "nine"):
        heart_rate = results["hrv"].mean_nn.transpose("filter", "episode").values[:, None]
        found = []
        for seed in seeds:
            random = np.random.default_rng(seed)
            cells = random.random(len(cube.values)) < 0.1
            some = CellBatch(cube.values[cells], cube.preparation[cells])
            questions = nine_questions(random, table, heart_rate)
            collected, groups = collect(questions, some, Draw(PERMUTATIONS, seed))
            apart = [correct([deepcopy(own)], [0])[0].columns for own in collected]
            together = [outcome.columns for outcome in correct(collected, groups)]
            found.append((has_survivor(apart), has_survivor(together)))
        print("nine questions, a tenth of the cells:")
        print(pd.DataFrame(found, columns=["each alone", "together"]).mean().to_string())


if __name__ == "__main__":
    main()
