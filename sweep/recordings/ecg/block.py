"""The beats of one lead, in a block of a few minutes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.arrays import Flags, Floats
from sweep.recordings.ecg.candidates import energy_peaks, found_by_pan_tompkins
from sweep.recordings.ecg.review import (
    ALIKE,
    are_artefacts,
    are_p_waves,
    choose_beats,
    gather_evidence,
)
from sweep.recordings.ecg.shapes import Complexes, Kind
from sweep.recordings.ecg.stretches import runs, usable_stretches
from sweep.recordings.ecg.trace import RATE, trace_of
from sweep.recordings.ecg.trust import are_drowned, are_invented, doubtful_intervals

SAME_BEAT_SECONDS = 0.15


@dataclass(frozen=True, eq=False)
class Block:
    # For each beat:
    seconds: Floats
    is_typical: Flags  # it is like a common kind of complex
    # For each sample:
    is_lost: Flags
    is_doubtful: Flags
    kinds: Sequence[Kind]  # for the next block, which times its beats at the same points

    def samples_between(self, first: int, last: int, rate: float) -> slice:
        """From one of its beats to another. Beyond its beats lie the ends of the block."""
        start = int(self.seconds[first] * rate) if first >= 0 else None
        stop = int(self.seconds[last] * rate) if last < len(self.seconds) else None
        return slice(start, stop)

    def is_trusted(self, samples: slice = slice(None)) -> bool:
        return not (self.is_lost[samples].any() or self.is_doubtful[samples].any())


@dataclass(frozen=True, eq=False)
class _Stretch:
    """The beats of a stretch in which the recorder worked."""

    seconds: Floats
    is_typical: Flags
    lost: Floats  # (part, 2), in seconds
    doubtful: Floats  # likewise
    kinds: Sequence[Kind]


def detect_in_block(samples: Floats, rate: float, kinds: Sequence[Kind] = ()) -> Block:
    is_lost, is_doubtful = np.ones(len(samples), bool), np.zeros(len(samples), bool)
    beats, is_typical = [np.empty(0)], [np.empty(0, bool)]
    for first, usable in usable_stretches(samples, rate):
        if (found := _in_stretch(usable, rate, kinds)) is None:
            continue
        within = slice(first, first + len(usable))
        is_lost[within] = _covered(found.lost * rate, len(usable))
        is_doubtful[within] = _covered(found.doubtful * rate, len(usable))
        beats.append(found.seconds + first / rate)
        is_typical.append(found.is_typical)
        kinds = found.kinds or kinds
    return Block(np.concatenate(beats), np.concatenate(is_typical), is_lost, is_doubtful, kinds)


def _in_stretch(samples: Floats, rate: float, earlier: Sequence[Kind]) -> _Stretch | None:
    trace = trace_of(samples, rate)
    if len(peaks := energy_peaks(trace)) < 2:
        return None
    evidence = gather_evidence(trace, peaks, found_by_pan_tompkins(trace, peaks))
    chosen = choose_beats(peaks, evidence.log_odds)
    chosen[chosen] = ~are_p_waves(trace, peaks[chosen])
    if chosen.sum() < 2:
        return None
    chosen[chosen] = ~are_artefacts(Complexes.at(trace, peaks[chosen]), evidence.likeness[chosen])
    invented = are_invented(trace, peaks[chosen], evidence.of(chosen))
    invented |= are_drowned(peaks, evidence, chosen)
    if invented.all():
        return None
    complexes = Complexes.at(trace, peaks[chosen])
    kinds = complexes.kinds(~invented, earlier)
    seconds = complexes.times(kinds) / RATE
    # A loss reaches from the beat before it to the one after it.
    lost = np.concatenate([[-np.inf], seconds, [np.inf]])[runs(invented) + np.array([0, 1])]
    doubtful = seconds[runs(doubtful_intervals(trace, peaks, evidence, chosen))]
    is_typical = evidence.likeness[chosen] >= ALIKE
    return _Stretch(seconds[~invented], is_typical[~invented], lost, doubtful, kinds)


def _covered(parts: Floats, length: int) -> Flags:
    """The samples inside these parts, without those next to the beats that bound them."""
    flags = np.zeros(length, bool)
    for first, end in (parts + np.array([2, -1])).clip(0, length).astype(int).tolist():
        flags[first:end] = True
    return flags
