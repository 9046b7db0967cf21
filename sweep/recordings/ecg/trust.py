"""Which beats are none at all, and which intervals are in doubt."""

import numpy as np

from sweep.arrays import Flags, Floats
from sweep.recordings.ecg.review import ALIKE, IDENTICAL, ODD, Evidence, usual_intervals
from sweep.recordings.ecg.stretches import runs
from sweep.recordings.ecg.trace import Trace, around, samples_in
from sweep.recordings.model import Positions

# Contrasts. The peaks of noise and fibrillation have about 2, and beats in a clean ECG over 10.
_NO_CONTRAST, _SOME_CONTRAST, _CLEAR_CONTRAST = 3.0, 4.0, 6.0
_SPIKY = 2.8  # a kurtosis; a sine has 1.5
_SPREAD = 2  # intervals to each side of a doubtful one
_NEIGHBOURS = 7  # beats that are judged together
_SHORTEST_LOSS = samples_in(2.5)
_NOISE_REACH = samples_in(1)
_FEWEST_BEATS = 4  # between two losses
_LONGEST_PAUSE = samples_in(3)  # a longer one cannot be told from a lead that came off
_SURE, _UNLIKELY = 2.5, -1.5  # log odds
_FASTEST = samples_in(0.26)  # 230 a minute


def are_invented(trace: Trace, peaks: Positions, evidence: Evidence) -> Flags:
    """The runs of peaks that neither stand out nor repeat as beats do: noise, or fibrillation."""
    from scipy.ndimage import binary_dilation, binary_propagation

    contrast, likeness = _among_neighbours(evidence.contrast), _among_neighbours(evidence.likeness)
    # Flutter repeats too, but as a wave without spikes.
    repeats = (likeness >= ALIKE) & (_among_neighbours(_kurtosis(trace, peaks)) > _SPIKY)
    is_plainly_none = (contrast < _NO_CONTRAST) & ~repeats
    is_clear = (evidence.contrast >= _CLEAR_CONTRAST) & (evidence.likeness >= ALIKE)
    invented = np.zeros(len(peaks), bool)
    for first, end in runs((contrast < _SOME_CONTRAST) & ~is_clear).tolist():
        is_long = peaks[end - 1] - peaks[first] >= _SHORTEST_LOSS or end - first == len(peaks)
        invented[first:end] = is_long and is_plainly_none[first:end].mean() > 0.3
    # At the edges of a loss, the peaks borrow their neighbours' contrast.
    is_unusual = (evidence.likeness < ALIKE) & (evidence.contrast < 2 * _CLEAR_CONTRAST)
    invented = binary_propagation(invented, mask=invented | is_unusual)
    invented |= binary_dilation(invented) & (evidence.likeness < IDENTICAL)
    for first, end in runs(~invented).tolist():
        if end - first < _FEWEST_BEATS and invented.any():
            invented[first:end] = True
    return np.asarray(invented)


def are_drowned(peaks: Positions, evidence: Evidence, chosen: Flags) -> Flags:
    """Of the chosen peaks, the odd ones that break a steady rhythm beside noise as strong as beats.

    They may be ectopic beats, but they cannot be told from that noise.
    """
    beats, noise = peaks[chosen], peaks[~chosen & (evidence.log_odds > 0)]
    since, until = np.searchsorted(noise, [beats - _NOISE_REACH, beats + _NOISE_REACH])
    intervals = np.diff(beats)
    deviations = np.abs(intervals / usual_intervals(intervals) - 1)
    breaks_rhythm = (deviations > 0.25) & (usual_intervals(deviations) < 0.1)
    is_untimely = np.append(breaks_rhythm, False) | np.append(False, breaks_rhythm)
    return (until > since) & is_untimely & (evidence.likeness[chosen] < ODD)


def doubtful_intervals(trace: Trace, peaks: Positions, evidence: Evidence, chosen: Flags) -> Flags:
    """For each interval between the chosen peaks, whether a beat may be false or missing."""
    from scipy.ndimage import maximum_filter1d

    beats, of_beats = peaks[chosen], evidence.of(chosen)
    is_alike = of_beats.likeness >= ALIKE
    stands_out = of_beats.contrast >= np.where(is_alike, _NO_CONTRAST, _CLEAR_CONTRAST)
    is_trusted = stands_out & (of_beats.log_odds >= _SURE) & (of_beats.is_agreed | is_alike)
    is_trusted &= _among_neighbours(of_beats.contrast) >= _SOME_CONTRAST
    doubtful = ~(is_trusted[1:] & is_trusted[:-1])

    near_misses = np.cumsum(~chosen & (evidence.log_odds > _UNLIKELY))[chosen]
    intervals, sharpness = np.diff(beats), trace.sharpness[beats]
    is_long = intervals > 1.5 * usual_intervals(intervals)
    was_likely = np.cumsum(~chosen & (evidence.log_odds >= _SURE))[chosen]
    may_lack_a_beat = ((np.diff(near_misses) > 0) & is_long) | (np.diff(was_likely) > 0)
    may_end_at_t_wave = (intervals < samples_in(0.45)) & (sharpness[1:] < 0.35 * sharpness[:-1])
    doubtful |= may_lack_a_beat | may_end_at_t_wave | _fit_a_miscount(intervals)
    doubtful |= (intervals < _FASTEST) | (intervals > _LONGEST_PAUSE)
    # What casts doubt on a beat also disturbs its neighbours, and the differences to them.
    return np.asarray(maximum_filter1d(doubtful, 2 * _SPREAD + 1))


def _fit_a_miscount(intervals: Positions) -> Flags:
    """Amid a steady rhythm, one interval as long as two, or the first of two as long as one."""
    found = np.zeros(len(intervals), bool)
    before, first, second, after = (intervals[k : max(len(intervals) - 3, 0) + k] for k in range(4))

    def are_near(*ratios: Floats) -> Flags:
        return np.asarray((np.abs(np.array(ratios) - 1) < 0.1).all(axis=0))

    is_doubled = are_near(first / (2 * before), first / (2 * second))
    is_split = are_near((first + second) / before, (first + second) / after)
    # In bigeminy too a long interval lies between two short ones, but the next is long again.
    is_doubled &= are_near(after / second)
    found[1 : 1 + len(first)] = is_doubled | is_split
    return found


def _kurtosis(trace: Trace, peaks: Positions) -> Floats:
    squares = around(trace.wave, peaks, samples_in(0.75)) ** 2
    return (squares**2).mean(axis=1) / squares.mean(axis=1) ** 2


def _among_neighbours(values: Floats) -> Floats:
    from scipy.ndimage import median_filter

    return median_filter(values, _NEIGHBOURS, mode="mirror")
