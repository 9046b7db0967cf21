"""symbolic, variability, hrv, dfa and higuchi."""

import os
import subprocess
import sys

import numpy as np
import pytest

import sweep
from sweep.methods.core.base import Reason
from tests.reference import intervals as reference
from tests.support import assert_matches, intervals

SETTINGS = {
    "symbolic": {"threshold": [0.05, 0, 0.025], "word_length": [1, 3, 5]},
    "variability": {"limit": [10, 20, 7.5], "word_length": [1, 6]},
    "hrv": {
        "spectrum": ["lomb", "periodogram", "welch"],
        "interpolation": ["cubic", "linear"],
        "band_edges": ["0.0033-0.04-0.15-0.4", "0-0.05-0.2-0.3"],
    },
    "dfa": {"band": ["4-16", "hf", "lf", "vlf", "3-4"]},
    "higuchi": {"band": ["1-10", "hf", "lf", "vlf", "5-5"]},
}
SERIES = {
    **{f"step {step}": intervals(420, 1, step) for step in (10, 1, 7.8125, None)},
    **{
        f"{length} long": intervals(length, length)
        for length in (0, 1, 2, 3, 7, 9, 16, 33, 127, 128, 255, 256)
    },
    "constant": np.full(400, 812.3),
    "on the thresholds": np.tile([760.0, 800, 840, 780, 820, 850, 750], 40),
    "slow": intervals(200) * 3,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("series", SERIES)
@pytest.mark.parametrize("method", SETTINGS)
def test_equals_the_reference(method, series):
    x, settings = SERIES[series], SETTINGS[method]
    assert_matches(getattr(sweep, method)(x, **settings), getattr(reference, method), x, **settings)


@pytest.mark.parametrize("method", SETTINGS)
def test_seconds_give_the_same(method):
    function, x = getattr(sweep, method), SERIES["step 10"]
    assert function(x / 1000, **SETTINGS[method]).equals(function(x, **SETTINGS[method]))


def test_heart_rates_do_not_pass_as_intervals():
    with pytest.raises(sweep.InputError, match="not plainly"):
        sweep.hrv([72, 75, 71])


def test_symbols_need_a_positive_mean():
    assert sweep.symbolic([-1, 1, -2, 2]).undefined_reason == Reason.MEAN_NOT_POSITIVE


@pytest.mark.parametrize(("band", "hertz"), [("vlf", 0.02), ("lf", 0.08), ("hf", 0.2)])
def test_a_sine_puts_its_power_in_its_band(band, hertz):
    x, seconds = [], 0.0
    for _ in range(3000):
        x.append(300 + 10 * np.sin(2 * np.pi * hertz * seconds))
        seconds += x[-1] / 1000
    cell = sweep.hrv(x)
    assert cell[band] == pytest.approx(10**2 / 2, rel=0.03)
    assert cell[band] / cell.total_power > 0.999


@pytest.mark.parametrize(("summed", "alpha", "dimension"), [(False, 0.5, 2), (True, 1.5, 1.5)])
def test_white_and_brownian_noise(summed, alpha, dimension):
    noise = np.random.default_rng(0).normal(size=50_000)
    x = noise.cumsum() if summed else noise
    assert sweep.dfa(x, band="16-64").alpha == pytest.approx(alpha, abs=0.03)
    assert sweep.higuchi(x, band="1-32").fractal_dimension == pytest.approx(dimension, abs=0.02)


@pytest.mark.parametrize("band", ["2-16", "16-4", "alpha1", "4 to 16", 4])
def test_bad_bands(band):
    with pytest.raises(sweep.InputError, match="band"):
        sweep.dfa(intervals(100), band=band)


def with_sines(mean, amplitudes, seconds=300):
    """Whole intervals within `seconds`, each the sum of the sines (by Hz) at its own end."""
    x, now = [], 0.0
    while True:
        value = mean
        for _ in range(20):
            end = now + value / 1000
            value = mean + sum(a * np.sin(2 * np.pi * f * end) for f, a in amplitudes.items())
        if (now := now + value / 1000) > seconds:
            return x
        x.append(value)


@pytest.mark.parametrize("rate", range(50, 121, 10))
def test_power_does_not_depend_on_the_heart_rate(rate):
    x = with_sines(60000 / rate, {0.1: 30, 0.25: 20})
    for cell in (sweep.hrv(x), sweep.hrv(x, spectrum="welch"), sweep.hrv(x, spectrum="lomb")):
        assert cell.lf == pytest.approx(450, rel=0.03)
        assert cell.hf == pytest.approx(200, rel=0.1)
        assert cell.total_power == pytest.approx(650, rel=0.05)
    assert sweep.hrv(x, interpolation="linear").hf < 0.95 * 200


def test_a_rodents_bands_need_lomb():
    x = np.array(with_sines(100, {3: 2}, 60)) / 1000
    with pytest.raises(sweep.InputError, match="reaches 2 Hz"):
        sweep.hrv(x, unit="s", band_edges="0.02-0.15-1.5-4.5")
    cell = sweep.hrv(x, unit="s", band_edges="0.02-0.15-1.5-4.5", spectrum="lomb")
    assert cell.hf == pytest.approx(2, rel=0.03)


@pytest.mark.slow
def test_spectra_are_the_same_to_the_bit_on_the_plainest_processor(tmp_path):
    """A cluster's nodes differ in the width of their vectors, and in fused multiply-add."""
    program = (
        "import sweep; from tests.support import intervals;"
        "kinds = ['lomb', 'periodogram', 'welch'];"
        "print(sweep.hrv(intervals(420, 1, None), spectrum=kinds).to_array().values.tolist())"
    )
    plainest = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": tmp_path}
    here, there = (
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | target)
        for target in ({}, plainest)
    )
    assert here == there
    assert b"nan" not in here


@pytest.mark.parametrize("edges", ["0.04-0.15-0.4", "0.1-0.04-0.15-0.4", "0,01-0.04-0.15-0.4", 0.4])
def test_bad_band_edges(edges):
    with pytest.raises(sweep.InputError, match="band_edges"):
        sweep.hrv(intervals(100), band_edges=edges)


def test_dfa_needs_four_boxes():
    assert sweep.dfa(intervals(63), band="4-16").undefined_reason == Reason.TOO_SHORT
    assert np.isfinite(sweep.dfa(intervals(64), band="4-16").alpha)


def test_one_series_with_a_dropout_gets_a_warning():
    with pytest.warns(sweep.SweepWarning, match="1 of these intervals are over 5 times"):
        sweep.hrv([*intervals(50), 60000])
