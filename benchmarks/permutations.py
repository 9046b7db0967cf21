"""The paired t landscape beside MNE's permutation test, each in a process of its own."""

import sys
import time

import numpy as np

from benchmarks.timing import command

SUBJECTS, PERMUTATIONS, SLAB = 78, 9999, 10_000


def values_of(cell_batch):
    """(cell, episode): the events, then the controls."""
    return np.random.default_rng(cell_batch).normal(size=(SLAB, 2 * SUBJECTS))


def ours(cells):
    from concurrent.futures import ThreadPoolExecutor

    import pandas as pd
    from threadpoolctl import threadpool_limits

    from sweep.statistics.designs.design import make_design
    from sweep.statistics.engine.cell_tests import CellTester
    from sweep.statistics.engine.comparison import Comparison
    from sweep.statistics.engine.correction import Collected, correct
    from sweep.statistics.engine.relabellings import Draw
    from sweep.statistics.engine.summaries import CellBatch, Units

    design = make_design(pd.Series([*range(SUBJECTS)] * 2), np.repeat([0, 1], SUBJECTS), "paired")
    tester = CellTester(
        Comparison(design, "t", np.empty((1, 0, 2 * SUBJECTS))), Draw(PERMUTATIONS, 0)
    )

    def piece(number):
        cell_batch = CellBatch(values_of(number), np.zeros(SLAB, np.intp))
        return tester.examine(Units.of_batch(cell_batch, tester.summaries))

    started, collected = time.perf_counter(), Collected(cells, 1)
    with ThreadPoolExecutor(2) as pool, threadpool_limits(1, "blas"):
        for number, found in enumerate(pool.map(piece, range(cells // SLAB))):
            collected.add(slice(number * SLAB, (number + 1) * SLAB), 0, found)
    columns = correct([collected], [0])[0].columns
    return time.perf_counter() - started, np.abs(columns["statistic"]).max()


def mne(cells):
    from mne.stats import permutation_t_test

    values = np.vstack([values_of(number) for number in range(cells // SLAB)])
    differences = np.ascontiguousarray((values[:, :SUBJECTS] - values[:, SUBJECTS:]).T)
    started = time.perf_counter()
    # In quarters, since all at once takes more than 20 GB.
    parts = [
        permutation_t_test(part, PERMUTATIONS + 1, seed=0, verbose=False)
        for part in np.split(differences, 4, axis=1)
    ]
    return time.perf_counter() - started, max(np.abs(t).max() for t, _, _ in parts)


def main():
    print("| tool | cells | time | peak memory |\n|---|---|---|---|")
    greatest = []
    for tool, cells in (("ours", 100_000), ("mne", 100_000)):
        done = command("-m", "benchmarks.permutations", tool, cells)
        seconds, t = map(float, done.output.split()[-2:])
        greatest.append(t)
        print(
            f"| {tool} | {cells:,} | {seconds:.1f} s | {done.peak_bytes / 1e6:.0f} MB |", flush=True
        )
    np.testing.assert_allclose(greatest[0], greatest[1])


if __name__ == "__main__":
    if sys.argv[1:]:
        print(*{"ours": ours, "mne": mne}[sys.argv[1]](int(sys.argv[2])))
    else:
        main()
