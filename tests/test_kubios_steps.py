"""Differences beside gaps, detrending, and Lipponen and Tarvainen's correction."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import lombscargle

import sweep
from sweep.methods.core.base import Reason
from sweep.prepare import lipponen
from sweep.series.batch import SeriesBatch, bounds_of
from tests.execution.conftest import SERIES, run
from tests.support import assert_same_cube, intervals

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")


def test_no_difference_is_taken_across_a_gap(tmp_path):
    parts = [intervals(60, 1), intervals(50, 2) + 200, np.array([700.0])]
    x = np.concatenate([parts[0], [9000], parts[1], [9000], parts[2]])
    tables = {"hrv": {}, "poincare": {"delay": 3}, "variability": {"word_length": 2, "limit": 20}}
    cohort = {"x": x, "lonely": [800, 9000, 810, 9000, 820]}
    results = run(cohort, tmp_path / "s", tables | {"prepare": {"gap_factor": 3}})
    hrv, poincare, words = (results[name].sel(episode="x") for name in tables)
    steps = np.concatenate([np.diff(part) for part in parts])
    assert hrv.rmssd == pytest.approx(np.sqrt(np.mean(steps**2)))
    assert hrv.pnn50 == pytest.approx(np.mean(np.abs(steps) > 50))
    assert hrv.sdnn == pytest.approx(np.concatenate(parts).std(ddof=1))
    across_three = np.concatenate([part[3:] - part[:-3] for part in parts])
    assert poincare.sd1 == pytest.approx(across_three.std(ddof=1) / np.sqrt(2))
    still = [np.abs(np.diff(part)) < 20 for part in parts]
    assert words.plvar == pytest.approx(np.concatenate([s[1:] & s[:-1] for s in still]).mean())
    lonely = results["hrv"].sel(episode="lonely")
    assert (np.isnan(lonely.rmssd), lonely.mean_nn, lonely.undefined_reason) == (
        True,
        810,
        Reason.TOO_SHORT,
    )


def detrended(x, smoothness):
    ends = np.cumsum(x) / 1000
    times = np.arange(ends[0], ends[-1] + 1e-9, 0.25)
    second = np.diff(np.eye(len(times)), 2, axis=0)
    system = np.eye(len(times)) + smoothness**2 * second.T @ second
    trend = np.interp(ends, times, np.linalg.solve(system, CubicSpline(ends, x)(times)))
    return x - trend + trend.mean()


def test_detrending_follows_its_definition_and_the_beats_keep_their_times(tmp_path):
    x = intervals(200) + 10 * np.round(np.linspace(0, 30, 200))
    tables = {"prepare": {"detrend": ["none", 500, 10]}, "hrv": {"spectrum": "lomb"}}
    results = run({"x": x, "one": [800], "two": [800, 900]}, tmp_path / "s", tables)
    np.testing.assert_array_equal(results.series("x", detrend="none"), x)
    np.testing.assert_array_equal(results.series("one", detrend=500), [800])
    for smoothness in (500, 10):
        found = results.series("x", detrend=smoothness)
        np.testing.assert_allclose(found, detrended(x, smoothness), rtol=1e-9)
    level, ends = detrended(x, 500), np.cumsum(x) / 1000
    hertz = np.arange(1, 100) / ends[-1]
    powers = 2 / len(x) * lombscargle(ends, level - level.mean(), 2 * np.pi * hertz)
    cell = results["hrv"].sel(episode="x", detrend="500")
    assert cell.hf == pytest.approx(powers[(hertz >= 0.15) & (hertz < 0.4)].sum(), rel=1e-7)
    assert cell.mean_nn == pytest.approx(x.mean())


def test_adding_these_steps_computes_only_what_is_new_and_batches_change_no_bit(
    tmp_path, monkeypatch
):
    tables = {"prepare": {"filter": "none", "surrogates": 1}, "hrv": {}}
    run(SERIES, tmp_path / "s", tables)
    tables["prepare"] |= {"filter": ["none", "lipponen"], "detrend": ["none", 500]}
    widened = run(SERIES, tmp_path / "s", tables)
    assert widened.runs[1]["cells"] == {"cpu": 5 * 2 * 3}
    monkeypatch.setattr("sweep.store.chunks.TARGET_SECONDS", 0)
    assert_same_cube(widened, run(SERIES, tmp_path / "fresh", tables))


@pytest.mark.parametrize("given", ["linear", 0, 1e6, True])
def test_a_bad_smoothness_is_refused(given):
    with pytest.raises(sweep.InputError, match="it must be 'none', or a λ from 1"):
        sweep.Study(SERIES, {"detrend": given}, hrv={})


CLEAN = np.round(
    800 + 25 * np.sin(np.arange(300) * 1.3) + np.random.default_rng(0).normal(0, 3, 300)
)
FAULTY = np.concatenate(
    [
        *(CLEAN[:50], [CLEAN[50] + CLEAN[51]]),  # missed
        *(CLEAN[52:120], [300, CLEAN[120] - 300]),  # extra
        *(CLEAN[121:200], [CLEAN[200] - 280, CLEAN[201] + 280], CLEAN[202:]),  # premature
    ]
)


def corrected(*series, **more):
    batch = SeriesBatch(np.concatenate(series), bounds_of([len(x) for x in series]), **more)
    return lipponen.lipponen_filter(batch)


def test_beats_are_added_removed_and_moved_in_the_same_total_time():
    found = corrected(FAULTY, CLEAN[:0], CLEAN)
    assert np.flatnonzero(found.replaced).tolist() == [50, 119, 120, 200, 201]
    assert np.flatnonzero(found.values != np.tile(CLEAN, 2)).tolist() == [50, 51, 200, 201]
    np.testing.assert_allclose(found.values[:300], CLEAN, atol=25)
    assert (found.values.sum(), (found.values % 1).any()) == (2 * CLEAN.sum(), False)


def test_no_time_is_moved_across_a_gap():
    found = corrected(FAULTY, after_gap=np.arange(300) == 201)
    assert found.values[found.sources < 201].sum() == FAULTY[:201].sum()


def test_the_kinds_are_those_that_neurokit_finds():
    from neurokit2 import signal_fixpeaks

    peaks = np.cumsum([0, *FAULTY]).astype(int)
    theirs = signal_fixpeaks(peaks, 1000, iterative=False, method="Kubios")[0]
    kinds = lipponen.classify(FAULTY, 2.0)[0]
    for name, kind in (
        ("missed", lipponen.MISSED),
        ("extra", lipponen.EXTRA),
        ("ectopic", lipponen.ECTOPIC),
    ):
        assert (1 + np.flatnonzero(kinds == kind)).tolist() == theirs[name] != []
