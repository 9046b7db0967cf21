"""Where there may be a beat, by two unlike detectors."""

import warnings

import numpy as np

from sweep.arrays import Flags
from sweep.recordings.ecg.trace import RATE, Trace, around, samples_in
from sweep.recordings.model import Positions

METHOD = "pantompkins1985"
REFRACTORY = samples_in(0.2)

_LEAST_HEIGHT = 0.08  # of the level; a lead that comes loose shrinks its beats that far
_SAME_COMPLEX = samples_in(0.12)
_PAN_TOMPKINS_LAG = samples_in(0.06)  # half its moving average, which only looks back
_TALL = 0.6  # of its complex
_EDGE = samples_in(0.05)
_T_WAVE_REACH, _USUAL_T_WAVE_REACH = samples_in(0.55), samples_in(0.4)


def energy_peaks(trace: Trace) -> Positions:
    """The generous detector: each peak of the energy that is no T wave."""
    from scipy.signal import find_peaks

    peaks = find_peaks(trace.energy, _LEAST_HEIGHT * trace.level, distance=REFRACTORY)[0]
    peaks = peaks[(peaks >= _EDGE) & (peaks < len(trace.energy) - _EDGE)]
    return peaks[~_are_t_waves(trace, peaks)]


def found_by_pan_tompkins(trace: Trace, peaks: Positions) -> Flags:
    """The peaks that NeuroKit2's detector takes for beats."""
    from neurokit2 import ecg_findpeaks

    with warnings.catch_warnings(action="ignore"):
        marks = np.asarray(ecg_findpeaks(trace.wave, RATE, METHOD)["ECG_R_Peaks"])
    marks = marks - _PAN_TOMPKINS_LAG
    before = np.searchsorted(marks, peaks - _SAME_COMPLEX)
    return np.searchsorted(marks, peaks + _SAME_COMPLEX, "right") > before


def _are_t_waves(trace: Trace, peaks: Positions) -> Flags:
    """A T wave may be taller than its complex, but it is much blunter."""
    energy, sharpness = trace.energy[peaks], trace.sharpness[peaks]
    are_waves = np.zeros(len(peaks), bool)
    for back in (1, 2):  # another peak may lie between the two
        delay = peaks[back:] - peaks[:-back]
        is_blunt = sharpness[back:] < 0.25 * sharpness[:-back]
        is_weak = energy[back:] < 0.4 * np.minimum(energy[:-back], trace.level[peaks[back:]])
        # A wide ectopic beat is blunt too, but it is strong and comes later.
        is_early = (delay < _USUAL_T_WAVE_REACH) & (energy[back:] < energy[:-back])
        suspects = np.flatnonzero(is_blunt & (delay < _T_WAVE_REACH) & (is_weak | is_early))
        is_premature = _are_exceptions(trace, peaks, suspects, peaks[suspects + back])
        are_waves[suspects[~is_premature] + back] = True
    return are_waves


def _are_exceptions(trace: Trace, peaks: Positions, leaders: Positions, waves: Positions) -> Flags:
    """Whether most complexes like the one that leads each wave have no such wave at that delay.

    A T wave follows every beat of its kind, and a premature beat only some.
    """
    shapes = around(trace.wave, peaks, _SAME_COMPLEX)
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), np.finfo(float).tiny)
    ratios = trace.energy[peaks] / trace.energy[peaks[leaders], None]  # (wave, peak), as below
    is_alike = (shapes[leaders] @ shapes.T > 0.9) & (ratios > 0.7) & (ratios < 1.4)
    at_delay = (peaks + (waves - peaks[leaders])[:, None]).clip(max=len(trace.energy) - 1)
    lacks_it = trace.energy[at_delay] < 0.4 * trace.energy[waves, None]
    # At a quick rate the next beat lies there, so a tall wave must be found by its shape.
    swings = np.ptp(around(trace.wave, np.append(waves, peaks[leaders]), _SAME_COMPLEX), axis=1)
    for index in np.flatnonzero(swings[: len(waves)] > _TALL * swings[len(waves) :]).tolist():
        shape, *others = around(trace.wave, np.append(waves[index], at_delay[index]), _SAME_COMPLEX)
        lacks_it[index] |= np.std(others - shape, axis=1) > 0.7 * shape.std()
    return 2 * (is_alike & lacks_it).sum(axis=1) > is_alike.sum(axis=1)
