"""Which candidates are beats: each one's own evidence, weighed against the rhythm."""

from dataclasses import dataclass

import numpy as np

from sweep.arrays import Flags, Floats
from sweep.recordings.ecg.shapes import Complexes
from sweep.recordings.ecg.trace import Trace, around, samples_in
from sweep.recordings.model import Positions

ODD, ALIKE, IDENTICAL = 0.8, 0.9, 0.95  # correlations

_COMMON_SHARE = 0.1  # noise repeats too, but not as often as this
_RHYTHM_WEIGHT = 2.0  # the evidence that it takes to halve or double an interval
_LEAST_COUPLING = samples_in(0.25)
_USUAL_OF = 15  # intervals


@dataclass(frozen=True, eq=False)
class Evidence:
    """What speaks for each candidate."""

    height: Floats  # its energy over that of the usual complex
    amplitude: Floats  # likewise, from trough to peak
    contrast: Floats  # its energy over that between the complexes
    likeness: Floats  # its best correlation with a common kind
    is_agreed: Flags  # both detectors found it

    @property
    def log_odds(self) -> Floats:
        """That it is a beat. The weights were searched on the records that the docs name."""
        return (
            2.0 * np.minimum(np.log2(self.height), 0)
            + 1.0 * np.minimum(np.log2(self.amplitude), 0)
            + 1.4 * np.minimum(np.log2(self.contrast), 4)
            - 0.6 * np.log2(1 - self.likeness.clip(0.6, 0.98))
            + 1.5 * self.is_agreed
            - 2.8
        )

    def of(self, chosen: Flags) -> "Evidence":
        return Evidence(*(values[chosen] for values in vars(self).values()))


def gather_evidence(trace: Trace, peaks: Positions, is_agreed: Flags) -> Evidence:
    # Beside huge ectopic beats, a normal one is small, but it is as sharp as they are.
    sharpness = trace.sharpness[peaks] / trace.sharp_level[peaks]
    height = np.maximum(trace.energy[peaks] / trace.level[peaks], sharpness)
    complexes = Complexes.at(trace, peaks)
    contrast = trace.energy[peaks] / trace.floor[peaks]
    is_likely = (is_agreed & (height > 0.4)) | ((sharpness > 0.6) & (contrast > 8))
    likeness = np.zeros(len(peaks))
    for kind in complexes.kinds(is_likely):
        if kind.count >= _COMMON_SHARE * is_likely.sum():
            likeness = np.maximum(likeness, complexes.fit(kind.template)[0])
    swing = np.ptp(around(trace.wave, peaks, samples_in(0.1)), axis=1)
    amplitude = swing / np.median(swing[is_likely] if is_likely.any() else swing)
    # A lead that loses contact shrinks its beats, but they keep their shape.
    least = np.where(likeness >= IDENTICAL, 0.35, 1e-3)
    height, amplitude = np.maximum(height, least), np.maximum(amplitude, sharpness).clip(least)
    return Evidence(height, amplitude, contrast, likeness, is_agreed)


def choose_beats(peaks: Positions, log_odds: Floats) -> Flags:
    """The candidates with the most evidence in all, less a cost for each unusual interval.

    The cost is small and bounded. It settles doubtful candidates, and cannot remove a plain
    premature beat or put one into a pause.
    """
    chosen = log_odds > 0
    if chosen.sum() < 3:
        return chosen
    usual = np.interp(peaks, peaks[chosen][1:], usual_intervals(np.diff(peaks[chosen])))
    best, previous = log_odds.copy(), np.full(len(peaks), -1)
    first, last = np.flatnonzero(chosen)[[0, -1]]
    for at in range(first + 1, last + 1):
        surprise = np.abs(np.log2((peaks[at] - peaks[first:at]) / usual[at]))
        totals = best[first:at] - _RHYTHM_WEIGHT * np.minimum(surprise, 2)
        previous[at] = first + totals.argmax()
        best[at] += totals.max()
    chosen[:] = False
    while last >= 0:
        chosen[last], last = True, previous[last]
    return chosen


def are_p_waves(trace: Trace, beats: Positions) -> Flags:
    """Peaks before a sharper one that follows sooner than a ventricle can beat again."""
    intervals = np.pad(np.diff(beats).astype(np.float64), (1, 2), constant_values=np.inf)
    before, between, after = intervals[:-2], intervals[1:-1], intervals[2:]
    is_lone_pair = np.minimum(before, after) > 1.5 * between  # unlike those of a tachycardia
    sharpness = trace.sharpness[beats]
    return (between < _LEAST_COUPLING) & is_lone_pair & (sharpness < np.roll(sharpness, -1))


def are_artefacts(complexes: Complexes, likeness: Floats) -> Flags:
    """Spikes of a shape all their own, between two usual beats that keep their rhythm."""
    found = np.zeros(len(likeness), bool)
    intervals = np.diff(complexes.positions)
    # For each beat with two more on either side: the intervals before, across and after it.
    before, across, after = intervals[:-3], intervals[1:-2] + intervals[2:-1], intervals[3:]
    keeps_rhythm = (np.abs(across / before - 1) < 0.15) & (np.abs(across / after - 1) < 0.15)
    is_odd = (likeness[2:-2] < ODD) & (np.minimum(likeness[1:-3], likeness[3:-1]) >= ODD)
    for index in (np.flatnonzero(keeps_rhythm & is_odd) + 2).tolist():
        found[index] = not complexes.has_twin(index)
    return found


def usual_intervals(intervals: Positions | Floats) -> Floats:
    from scipy.ndimage import median_filter

    return median_filter(intervals.astype(np.float64), _USUAL_OF, mode="mirror")
