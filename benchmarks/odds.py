"""What a cell costs the odds test, beside the t test: 78 subjects, 9,999 permutations, one core."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.families import cell_batch_of, columns_of
from benchmarks.timing import race
from sweep.statistics.designs.design import make_design
from sweep.statistics.engine.comparison import Comparison
from sweep.statistics.engine.relabellings import Draw

SUBJECTS, CELLS = 78, 4000


def work(design, test, covariates):
    """Each subject has two episodes: one in each group, or both in one."""
    random, subject = np.random.default_rng(0), np.tile(np.arange(SUBJECTS), 2)
    group = np.repeat([0, 1], SUBJECTS) if design == "paired" else 1 * (subject >= 30)
    units = make_design(pd.Series(subject), group, design)
    values = random.lognormal(size=(CELLS, 2 * SUBJECTS))
    question = Comparison(units, test, random.normal(size=(1, covariates, 2 * SUBJECTS)))
    return lambda: columns_of([question], cell_batch_of(values), Draw(9999, 0))


def main():
    print("| odds | a cell | times the paired t test | times t in that design |\n|---|---|---|---|")
    paired_t = work("paired", "t", 0)
    for design in ("paired", "independent"):
        for covariates in (0, 1):
            odds, same_t = work(design, "odds", covariates), work(design, "t", covariates)
            for warm_up in (odds, paired_t, same_t):
                warm_up()
            (ours, paired), (again, same) = race(odds, paired_t), race(odds, same_t)
            print(
                f"| {design}{', adjusted' if covariates else ''} | {1e6 * ours / CELLS:.0f} µs | "
                f"{ours / paired:.2f} | {again / same:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
