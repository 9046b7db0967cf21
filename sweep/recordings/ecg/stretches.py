"""The stretches of an ECG in which the recorder worked."""

import numpy as np

from sweep.arrays import Flags, Floats
from sweep.recordings.model import Positions

_SHORTEST_SECONDS = 2
_FLAT_SECONDS = 1.0
_CLIPPED_SECONDS = 0.2  # longer than any clipped QRS complex
_BRIDGED_SECONDS = 0.02  # missing samples that cannot hide a beat


def usable_stretches(samples: Floats, rate: float) -> list[tuple[int, Floats]]:
    """The start and the samples of each that is neither missing, nor flat, nor saturated."""
    samples = _bridged(samples, rate)
    usable = np.isfinite(samples)
    if usable.any():
        low, high = samples[usable].min(), samples[usable].max()
        at_rail = np.minimum(samples - low, high - samples) <= 1e-3 * (high - low)
        flat = runs(samples[1:] == samples[:-1], _FLAT_SECONDS * rate)
        # A noiseless trace rests at its own least value between beats; a rail lies far from that.
        at_rail &= np.abs(samples - np.median(samples[usable])) > 0.1 * (high - low)
        for first, end in (*flat, *runs(at_rail, _CLIPPED_SECONDS * rate)):
            usable[first : end + 1] = False
    long_enough = runs(usable, _SHORTEST_SECONDS * rate).tolist()
    return [(first, samples[first:end]) for first, end in long_enough]


def runs(flags: Flags, longer_than: float = 0) -> Positions:
    """(run, 2): where each run of True starts and stops."""
    found = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return found[found[:, 1] - found[:, 0] > longer_than]


def _bridged(samples: Floats, rate: float) -> Floats:
    missing = ~np.isfinite(samples)
    if not missing.any() or missing.all():
        return samples
    filled = np.interp(np.arange(len(samples)), np.flatnonzero(~missing), samples[~missing])
    for first, end in runs(missing, _BRIDGED_SECONDS * rate):
        filled[first:end] = np.nan
    return filled
