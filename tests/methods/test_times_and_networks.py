import numpy as np
import pytest

import sweep
from tests.execution.conftest import SERIES, run
from tests.reference import recurrence
from tests.support import assert_matches, intervals, write_cohort

METHODS = ["recurrence_times", "recurrence_network"]
RADII = {
    "absolute": [30, 0, 10, 2000],
    "max_distance": [0.1, 1],
    "std": [0.3, 1],
    "rate": [0.05, 1],
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scaling", RADII)
@pytest.mark.parametrize("step", [10, None])
def test_every_scaling_and_norm_equals_the_reference(backend, method, scaling, step):
    settings = {
        "dimension": [4, 1, 40],
        "delay": 2,
        "radius": RADII[scaling],
        "scaling": scaling,
        "norm": ["euclidean", "maximum", "manhattan"],
        "inclusive": [True, False],
    }
    if method == "recurrence_network":
        settings["theiler"] = [0, 3]
    found = getattr(sweep, method)(x := intervals(70, step=step), backend=backend, **settings)
    assert_matches(found, getattr(recurrence, method), x, **settings)


def test_a_constant_series_is_one_clique_and_never_leaves_its_state():
    plot = {"dimension": 2, "radius": 5}
    network, times = (getattr(sweep, name)(np.full(600, 800), **plot) for name in METHODS[::-1])
    assert (network.transitivity, network.clustering) == (1, 1)
    assert (times.max_time, np.isnan(times.mean_time)) == (0, True)


def test_a_study_sweeps_both(tmp_path):
    grid = {"dimension": [2, 4], "radius": [20, 40]}
    results = run(SERIES, tmp_path / "s", dict.fromkeys(METHODS, grid))
    for name in METHODS:
        for episode in ("e1", "e2"):
            cells = results[name].sel(episode=episode)
            assert_matches(cells, getattr(recurrence, name), SERIES[episode], **grid)


def test_a_series_too_long_for_a_network_is_refused_by_plan(tmp_path, cli):
    write_cohort(tmp_path, {"day": intervals(30_001)})
    text = '[cohort]\nmanifest = "cohort.csv"\n[recurrence_network]\ndimension = 2\nradius = 20\n'
    (study := tmp_path / "study.toml").write_text(text)
    code, _, errors = cli("plan", study)
    assert (code, "at most 30,000 values, not 30,001" in errors, "last_beats" in errors) == (
        2,
        True,
        True,
    )
    study.write_text(f"{text}[prepare]\nlast_beats = 900")
    assert cli("plan", study)[0] == 0
    with pytest.raises(sweep.InputError, match="at most 30,000"):
        sweep.recurrence_network(intervals(30_001), dimension=2, radius=20)
