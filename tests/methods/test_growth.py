import numpy as np
import pytest

import sweep
from tests.reference import recurrence
from tests.support import assert_matches, intervals


def check(x, backend, **settings):
    assert_matches(sweep.growth(x, backend=backend, **settings), recurrence.growth, x, **settings)


@pytest.mark.parametrize("step", [10, 1, 1000 / 360, None])
def test_every_key_as_an_axis(backend, step):
    x = intervals(50, 2, step)
    check(
        x,
        backend,
        dimension=[4, 1],
        delay=[1, 2],
        evolution=[3, 1],
        neighbours=[5, 1],
        max_fraction=[0.1, 1],
    )


@pytest.mark.parametrize("seed", range(10))
def test_random_settings(backend, seed):
    random = np.random.default_rng(seed)
    check(
        intervals(random.integers(20, 100), seed, spread=random.choice([8, 40])),
        backend,
        dimension=int(random.integers(1, 8)),
        delay=int(random.integers(1, 4)),
        evolution=random.permutation(range(1, 14))[:2].tolist(),
        neighbours=int(random.integers(1, 12)),
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [0, 1, 2, 3, 4, 8, 9, 10, 11])
def test_shortest_series(backend, length):
    check(intervals(length), backend, dimension=[1, 3], neighbours=[1, 2], max_fraction=1)


@pytest.mark.filterwarnings("error")
def test_a_constant_series_has_no_growth_rate(backend):
    check([800] * 40, backend, dimension=[3])


def test_a_doubling_series_grows_by_ln_2(backend):
    cell = sweep.growth(2.0 ** np.arange(20), dimension=1, evolution=[1, 3], backend=backend)
    np.testing.assert_allclose(cell.growth_rate_defined, np.log(2))


def test_seconds_give_the_same_neighbours(backend):
    x = intervals(90)
    in_ms, in_seconds = (sweep.growth(v, dimension=3, backend=backend) for v in (x, x / 1000))
    assert in_ms.growth_rate == in_seconds.growth_rate
