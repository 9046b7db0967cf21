"""Which candidates are beats: each one's own evidence, weighed against the rhythm."""

from dataclasses import dataclass

import numpy as np

from sweep.recordings.ecg.shapes import Complexes
from sweep.recordings.ecg.trace import Trace, around, samples_in
from sweep.recordings.model import Flags, Floats, Positions

_COMMON_SHARE = 0.1  # noise repeats too, but not as often as this
_RHYTHM_WEIGHT = 2.0  # the evidence that it takes to halve or double an interval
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
            2.0 * np.log2(self.height.clip(1e-3, 1))
            + 1.0 * np.log2(self.amplitude.clip(1e-3, 1))
            + 1.4 * np.minimum(np.log2(self.contrast), 4)
            - 0.6 * np.log2(1 - self.likeness.clip(0.6, 0.98))
            + 1.5 * self.is_agreed
            - 2.8
        )

    def of(self, chosen: Flags) -> "Evidence":
        return Evidence(*(values[chosen] for values in vars(self).values()))


def gather_evidence(trace: Trace, peaks: Positions, is_agreed: Flags) -> Evidence:
    height, complexes = trace.energy[peaks] / trace.level[peaks], Complexes.at(trace, peaks)
    is_likely = is_agreed & (height > 0.4)
    likeness = np.zeros(len(peaks))
    for kind in complexes.kinds(is_likely):
        if kind.count >= _COMMON_SHARE * is_likely.sum():
            likeness = np.maximum(likeness, complexes.fit(kind.template)[0])
    swing = np.ptp(around(trace.wave, peaks, samples_in(0.1)), axis=1)
    amplitude = swing / np.median(swing[is_likely] if is_likely.any() else swing)
    contrast = trace.energy[peaks] / trace.floor[peaks]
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


def usual_intervals(intervals: Positions | Floats) -> Floats:
    from scipy.ndimage import median_filter

    return median_filter(intervals.astype(np.float64), _USUAL_OF, mode="mirror")
