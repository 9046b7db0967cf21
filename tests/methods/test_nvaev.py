from itertools import pairwise

import numpy as np
import pytest

import sweep
from sweep.methods.core.base import Reason
from tests.reference import waveform
from tests.support import assert_matches


def ecg(length, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.1, length)
    return np.sin(np.arange(length) ** 1.05 / 6) + noise


def with_values(x, where, value):
    x[where] = value
    return x


SIGNALS = {
    "real": ecg(160),
    "digitised": np.round(ecg(160, 1) * 400) / 400,
    "gap": with_values(ecg(160), slice(70, 73), np.nan),
    "flat stretch": with_values(ecg(160), slice(40, 90), 0.25),
    "constant": np.ones(100),
    "missing": np.full(100, np.nan),
    "just long enough": ecg(23),
    "empty": ecg(0),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("signal", SIGNALS)
def test_equals_the_reference(backend, signal):
    x = SIGNALS[signal]
    settings = {"sampling_rate": 250, "sample_ms": [30, 100], "scan_ms": [60, 130]}
    assert_matches(sweep.nvaev(x, backend=backend, **settings), waveform.nvaev, x, **settings)


def test_a_periodic_wave_has_no_variability(backend):
    cell = sweep.nvaev(np.sin(2 * np.pi * np.arange(400) / 50), sampling_rate=250, backend=backend)
    assert cell.v1 == 0
    assert np.isnan(cell.v2)
    assert cell.undefined_reason == Reason.NO_VARIATION


def test_the_index_of_separable_complexes():
    # The paper's figure 1: one transition with w = 2.56 × 1.56 − 1 among nineteen.
    amplitudes, widths = [1] * 5 + [1.56] * 15, [71] * 5 + [182] * 15
    assert sweep.complex_variability(amplitudes, widths) == pytest.approx(0.16, abs=0.005)
    assert np.isnan(sweep.complex_variability([1], [70]))
    with pytest.raises(sweep.InputError, match="above 0"):
        sweep.complex_variability([1, 0], [70, 70])


def test_v1_rises_with_the_index_on_pseudo_ecgs():
    shapes = [
        np.sin(np.linspace(0, 2 * np.pi, 71)) / 2,
        np.sin(np.linspace(0, 3 * np.pi, 182)) / 2 * 1.56,
    ]
    indices, v1 = [], []
    for run in (48, 24, 12, 6, 4):
        complexes = [shapes[i // run % 2] for i in range(48)]
        indices.append(
            sweep.complex_variability(list(map(np.ptp, complexes)), list(map(len, complexes)))
        )
        v1.append(
            float(
                sweep.nvaev(
                    np.concatenate(complexes), sampling_rate=1000, sample_ms=70, scan_ms=200
                ).v1
            )
        )
    assert all(a < b for a, b in pairwise(indices))
    assert all(a < b for a, b in pairwise(v1))
