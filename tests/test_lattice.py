"""The even spacing that a series' values lie on."""

import numpy as np
import pytest

from sweep.series.batch import SeriesBatch, bounds_of
from sweep.series.lattice import Series, find_lattices

TICKS = {
    "some successive ones a tick apart": [5, 0, 9, 8, 2],
    "a tick apart only once sorted": [0, 12, 1, 7, 19],
    "no two a tick apart": [0, 14, 3, 9, 7],
    "odd only after many even ones": [*[0, 2, 6, 4] * 40, 9],
}


@pytest.mark.parametrize("step", [10, 0.25, 1000 / 128, 1000 / 360])
@pytest.mark.parametrize("ticks", TICKS.values(), ids=TICKS)
def test_the_coarsest_step_is_found(ticks, step):
    lattices = find_lattices(600 + step * np.array(ticks, float), bounds_of([len(ticks)]))
    assert lattices.found[0]
    assert lattices.ticks.tolist() == ticks
    assert lattices.steps[0] == pytest.approx(step, rel=1e-12)


@pytest.mark.parametrize("place", [1, 63, 64, 149])
def test_one_value_off_the_lattice_is_seen_anywhere(place):
    on = 600 + np.arange(150) % 17 * (1000 / 360)
    off = on.copy()
    off[place] += np.pi / 10
    lattices = find_lattices(np.concatenate([on, off, on]), bounds_of([150] * 3))
    assert lattices.found.tolist() == [True, False, True]


@pytest.mark.parametrize("empties", [0, 1, 2])
def test_the_highest_ticks_pass_over_empty_series(empties):
    empty = [Series(np.zeros(0))] * empties
    first, second = Series(np.array([800.0, 830, 810])), Series(np.array([900.0, 700, 701]))
    batch = SeriesBatch.of([*empty, first, *empty, second, *empty])
    assert batch.highest_ticks.tolist() == [*[0] * empties, 3, *[0] * empties, 200, *[0] * empties]
    assert SeriesBatch.of([Series(np.zeros(0))]).highest_ticks.tolist() == [0]
