import numpy as np
import pytest

import sweep
from sweep.methods.core.fourier import squared_magnitudes
from tests.support import intervals


@pytest.mark.parametrize("size", [1, 2, 3, 31, 32, 33, 64, 1193, 1200, 2048, 2049])
def test_magnitudes_equal_the_ffts_up_to_half_the_rate(size):
    segments = np.random.default_rng(size).normal(size=(3, size))
    found = np.sqrt(squared_magnitudes(segments, size // 2 + 1))
    np.testing.assert_allclose(found, abs(np.fft.rfft(segments)), 0, 1e-12 * np.sqrt(size))


@pytest.mark.parametrize("size", [1193, 2049])
def test_a_magnitude_depends_on_no_other_frequency_or_segment(size):
    segments = np.random.default_rng(size).normal(size=(3, size))
    every = squared_magnitudes(segments, size // 2 + 1)
    for count in (1, 16, 17, 121):
        np.testing.assert_array_equal(squared_magnitudes(segments[1:2], count), every[1:2, :count])


def test_a_strong_wave_leaks_only_rounding_into_other_frequencies():
    wave = np.cos(2 * np.pi * (7 * np.arange(1193) % 1193) / 1193)
    (squares,) = squared_magnitudes(wave[None], 597)
    assert squares[7] == pytest.approx((1193 / 2) ** 2, rel=1e-13)
    assert np.delete(squares, 7).sum() < 1e-26 * squares[7]


@pytest.mark.parametrize("spectrum", ["periodogram", "welch"])
def test_higher_bands_beside_it_leave_a_cell_the_same_to_the_bit(spectrum):
    x, edges = intervals(380, 1, None), "0.0033-0.04-0.15-0.4"
    both = sweep.hrv(x, spectrum=spectrum, band_edges=[edges, "0.04-0.2-0.75-2"])
    assert both.sel(band_edges=edges).equals(sweep.hrv(x, spectrum=spectrum, band_edges=edges))
    assert both.hf.notnull().all()


@pytest.mark.parametrize(("interpolation", "top_hz"), [("cubic", 2), ("linear", 1)])
def test_the_curve_reaches_half_the_resampling_rate(interpolation, top_hz):
    curve = sweep.curves.spectrum(intervals(380), interpolation=interpolation)
    assert curve.frequency[-1] == pytest.approx(top_hz, abs=float(curve.frequency[1]))
