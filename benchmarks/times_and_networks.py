"""Recurrence times and networks on 900 mvtdb beats and one core, beside pyunicorn and `rqa`.

The values are checked first. pyunicorn takes minutes for the networks, so it is timed once.
"""

import argparse
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from pyunicorn.timeseries import RecurrenceNetwork, RecurrencePlot

import sweep
from benchmarks.rqa_peers import NUDGE
from benchmarks.timing import DATA, mvtdb_series, race, row, seconds_of

GRID = {"dimension": range(1, 16), "radius": range(10, 101, 10)}
QUIET = {"tau": 1, "metric": "euclidean", "silence_level": 3}


def their_times(x):
    found = []
    for dimension in GRID["dimension"]:
        plot = RecurrencePlot(x, dim=dimension, threshold=1, **QUIET)
        for radius in GRID["radius"]:
            plot.set_fixed_threshold(radius + NUDGE)  # it keeps its distances
            mean, entropy = plot.average_white_vertlength(1), plot.white_vert_entropy(1)
            found.append((mean, plot.max_white_vertlength(), entropy))
    return found


def their_networks(x):
    networks = (
        RecurrenceNetwork(x, dim=dimension, threshold=radius + NUDGE, **QUIET)
        for dimension, radius in product(*GRID.values())
    )
    return [(network.transitivity(), network.global_clustering()) for network in networks]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mvtdb", type=Path, default=DATA / "mvtdb")
    parser.add_argument("--series", type=int, default=3)
    options = parser.parse_args()
    series = mvtdb_series(options.mvtdb, options.series)

    def ours(method):
        return [method(x, backend="cpu", **GRID) for x in series]

    pairs = (sweep.recurrence_times, their_times), (sweep.recurrence_network, their_networks)
    for method, peer in pairs:
        found = np.array([own.to_array().values.reshape(-1, 150).T for own in ours(method)])
        started = time.perf_counter()
        expected = np.array([peer(x) for x in series])
        theirs = time.perf_counter() - started
        defined = ~np.isnan(found)  # where it gives 0
        np.testing.assert_allclose(found[defined], expected[defined], 1e-6, 1e-7)
        row(
            method.__name__,
            "pyunicorn",
            seconds_of(partial(ours, method), 2) / len(series),
            theirs / len(series),
        )
    ours(sweep.rqa)
    seconds = race(partial(ours, sweep.recurrence_times), partial(ours, sweep.rqa), 7)
    row("recurrence_times", "rqa", *np.divide(seconds, len(series)))


if __name__ == "__main__":
    main()
