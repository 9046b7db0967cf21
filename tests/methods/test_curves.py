import numpy as np
import pytest

import sweep
from tests.reference import intervals as reference
from tests.reference import recurrence, waveform
from tests.support import intervals

X = intervals(120)


def test_the_recurrence_matrix_and_its_lines(backend):
    found = sweep.curves.recurrence(X, dimension=3, radius=30, theiler=2, backend=backend)
    plot = recurrence.recurs(recurrence.distances(X, 3, 1), 30, True) & (
        recurrence.lags_of(118) >= 2
    )
    np.testing.assert_array_equal(found["matrix"], plot)
    diagonals = [np.diagonal(plot, k) for k in range(-117, 118)]
    for name, lines in (("diagonal_lines", diagonals), ("vertical_lines", plot.T)):
        np.testing.assert_array_equal(
            found[name], np.bincount(recurrence.run_lengths(lines), minlength=119)[1:]
        )


def test_the_growth_rate_series(backend):
    found = sweep.curves.growth_rates(X, dimension=2, evolution=2, backend=backend)
    np.testing.assert_allclose(found, recurrence.local_growth(X, 2, evolution=2)[0], atol=1e-12)


def test_the_word_distribution():
    words, found = reference.four_symbol_words(X, 0.02, 3), sweep.curves.words(X, threshold=0.02)
    assert len(found) == 64
    np.testing.assert_allclose(found, [words.count(word) / 118 for word in found["word"].values])


def test_the_spectrum_sums_to_the_band_powers():
    density = sweep.curves.spectrum(X)
    band = density.where((density.frequency >= 0.15) & (density.frequency < 0.4))
    assert float(band.sum() * density.frequency[1]) == pytest.approx(reference.hrv(X)["hf"])


def test_the_scaling_graphs():
    for curve, height in (
        (sweep.curves.fluctuation, reference.fluctuation),
        (sweep.curves.curve_length, reference.curve_length),
    ):
        np.testing.assert_allclose(
            curve(X), [height(X, scale) for scale in range(3, 65)], rtol=1e-9
        )


def test_physionets_dfa(shared_data):
    folder = shared_data / "reference" / "dfa"
    x, expected = np.loadtxt(folder / "rr-intervals"), np.loadtxt(folder / "dfa.out")
    scales = np.rint(10 ** expected[:, 0]).astype(int)
    found = [sweep.curves.fluctuation(x, band=f"{n}-{n}").item() for n in scales]
    np.testing.assert_allclose(np.log10(found), expected[:, 1], atol=1e-5, rtol=0)


def test_the_ecg_index_its_lags_and_its_trajectory(backend):
    x = np.round(np.sin(np.arange(200) ** 1.05 / 6) * 200) / 200
    x[150] = np.nan
    found = sweep.curves.ecg_variability(
        x, sampling_rate=250, sample_ms=20, scan_ms=160, backend=backend
    )
    index, lags = waveform.instant_index(x, 5, 40)
    np.testing.assert_allclose(found["index"], index, rtol=1e-9)
    np.testing.assert_array_equal(found["lag"], 4 * lags)
    moving = [waveform.mean_and_variation(index[i : i + 30]) for i in range(len(index) - 29)]
    np.testing.assert_allclose(np.column_stack([found["v1"], found["v2"]])[:-29], moving, atol=1e-7)
    assert found["v1"][-29:].isnull().all()


def test_a_curve_takes_one_setting_and_enough_values():
    with pytest.raises(sweep.InputError, match="single value"):
        sweep.curves.words(X, threshold=[0.1, 0.2])
    with pytest.raises(sweep.InputError, match="need 31"):
        sweep.curves.growth_rates(X[:30], dimension=9)
