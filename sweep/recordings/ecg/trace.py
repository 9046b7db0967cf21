"""A stretch of ECG at one fixed rate, with the envelopes in which its complexes stand out."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweep.recordings.model import Floats, Positions

RATE = 250  # Hz. All positions in this package count samples at it.


@dataclass(frozen=True, eq=False)
class Trace:
    """Each array has a value for every sample."""

    wave: Floats  # from 1 to 30 Hz
    energy: Floats  # the envelope above 6 Hz, where any QRS complex is strong
    sharpness: Floats  # the envelope above 14 Hz, where a T wave has next to nothing
    level: Floats  # the energy of the usual complex nearby
    floor: Floats  # the energy between the complexes nearby


def samples_in(seconds: float) -> int:
    return round(seconds * RATE)


def around(values: Floats, positions: Positions, reach: int) -> Floats:
    """(position, 2 × reach + 1): the values to both sides of each position."""
    return sliding_window_view(np.pad(values, reach, "edge"), 2 * reach + 1)[positions]


def trace_of(samples: Floats, rate: float) -> Trace:
    from scipy.ndimage import map_coordinates, maximum_filter1d, median_filter, percentile_filter

    wave = _filtered(samples - np.median(samples), rate, 4, min(30, 0.45 * rate), "lowpass")
    if rate != RATE:
        wave = map_coordinates(wave, [np.arange(0, len(wave) - 1, rate / RATE)], mode="mirror")
    wave = _filtered(wave, RATE, 2, 1, "highpass")
    energy = _envelope(_filtered(wave, RATE, 2, 6, "highpass"))
    sharpness = _envelope(_filtered(wave, RATE, 3, 14, "highpass"))

    # Both change slowly, so they are found on coarser grids: over 12 s, and over 2 s.
    everywhere, half_second, fine = np.arange(len(wave)), samples_in(0.5), samples_in(0.02)
    highest = maximum_filter1d(energy, samples_in(2))[::half_second]
    level = np.interp(everywhere, everywhere[::half_second], median_filter(highest, 25))
    floor = np.interp(everywhere, everywhere[::fine], percentile_filter(energy[::fine], 25, 100))
    least = 1e-6 * energy.max() + np.finfo(float).tiny  # a drawn ECG has no noise
    return Trace(wave, energy, sharpness, np.maximum(level, least), np.maximum(floor, least))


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
