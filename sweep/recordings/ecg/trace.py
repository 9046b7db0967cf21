"""A stretch of ECG at one fixed rate, with the envelopes in which its complexes stand out."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweep.arrays import Floats
from sweep.recordings.model import Positions

RATE = 250  # Hz. All positions in this package count samples at it.


@dataclass(frozen=True, eq=False)
class Trace:
    """Each array has a value for every sample."""

    wave: Floats  # from 1 to 30 Hz
    energy: Floats  # the envelope above 6 Hz, where any QRS complex is strong
    sharpness: Floats  # the envelope above 14 Hz, where a T wave has next to nothing
    level: Floats  # the energy of the usual complex nearby
    sharp_level: Floats  # its sharpness
    floor: Floats  # the energy between the complexes nearby


def samples_in(seconds: float) -> int:
    return round(seconds * RATE)


def around(values: Floats, positions: Positions, reach: int) -> Floats:
    """(position, 2 × reach + 1): the values to both sides of each position."""
    return sliding_window_view(np.pad(values, reach, "edge"), 2 * reach + 1)[positions]


def trace_of(samples: Floats, rate: float) -> Trace:
    from scipy.ndimage import map_coordinates

    wave = _filtered(samples - np.median(samples), rate, 4, min(30, 0.45 * rate), "lowpass")
    if rate != RATE:
        wave = map_coordinates(wave, [np.arange(0, len(wave) - 1, rate / RATE)], mode="mirror")
    wave = _filtered(wave, RATE, 2, 1, "highpass")
    energy = _envelope(_filtered(wave, RATE, 2, 6, "highpass"))
    sharpness = _envelope(_filtered(wave, RATE, 3, 14, "highpass"))
    return Trace(wave, energy, sharpness, _level(energy), _level(sharpness), _floor(energy))


def _level(envelope: Floats) -> Floats:
    """The median, over 12 s, of the highest value in 2 s."""
    from scipy.ndimage import maximum_filter1d, median_filter

    step = samples_in(0.5)
    highest = maximum_filter1d(envelope, samples_in(2))[::step]
    return _at_every_sample(median_filter(highest, 25), step, envelope)


def _floor(envelope: Floats) -> Floats:
    """The lower quartile over 2 s."""
    from scipy.ndimage import percentile_filter

    step = samples_in(0.02)
    return _at_every_sample(percentile_filter(envelope[::step], 25, 100), step, envelope)


def _at_every_sample(coarse: Floats, step: int, envelope: Floats) -> Floats:
    """Above 0, even in a drawn ECG, which has no noise."""
    everywhere, least = np.arange(len(envelope)), 1e-6 * envelope.max() + np.finfo(float).tiny
    return np.maximum(np.interp(everywhere, everywhere[::step], coarse), least)


def _envelope(wave: Floats) -> Floats:
    from scipy.ndimage import gaussian_filter1d

    return np.sqrt(gaussian_filter1d(wave**2, samples_in(0.028)))


def _filtered(samples: Floats, rate: float, order: int, hertz: float, kind: str) -> Floats:
    """Forwards and backwards, which moves no peak."""
    from scipy.signal import sosfiltfilt

    design = _butterworth(rate, order, hertz, kind)
    return sosfiltfilt(design, samples, padtype="even", padlen=round(rate))


@cache
def _butterworth(rate: float, order: int, hertz: float, kind: str) -> Floats:
    from scipy.signal import butter

    return butter(order, hertz, kind, fs=rate, output="sos")
