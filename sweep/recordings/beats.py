"""Finding the beats of an ECG, a block at a time. docs/inputs.md gives the method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import pairwise

import numpy as np

from sweep.arrays import Flags, Floats
from sweep.errors import InputError
from sweep.recordings.ecg.candidates import METHOD, energy_peaks, found_by_khamis
from sweep.recordings.ecg.review import are_artefacts, choose_beats, gather_evidence
from sweep.recordings.ecg.shapes import Complexes, Kind
from sweep.recordings.ecg.stretches import runs, usable_stretches
from sweep.recordings.ecg.trace import RATE, trace_of
from sweep.recordings.ecg.trust import are_invented, doubtful_intervals
from sweep.recordings.model import Positions, Recording, Signal

_LEAST_RATE = 50
_BLOCK_SECONDS, _MARGIN_SECONDS = 120, 6
_SAME_BEAT_SECONDS = 0.15
_LOST_END_SECONDS = 3


@dataclass(frozen=True, eq=False)
class Detected:
    seconds: Floats  # of each beat, to 0.1 ms
    rate: float  # the signal's
    # (stretch, 2): the samples at which each starts and stops.
    unreadable: Positions  # no beat could be seen
    doubtful: Positions  # a beat may be false or missing

    @property
    def beats(self) -> Positions:
        """The nearest samples."""
        return np.rint(self.seconds * self.rate).astype(np.int64)

    def touching(self, stretches: Positions) -> Flags:
        """For each interval, whether it overlaps one of these stretches."""
        begun = np.searchsorted(stretches[:, 0], self.beats[1:])
        return begun > np.searchsorted(stretches[:, 1], self.beats[:-1], "right")


@dataclass(frozen=True, eq=False)
class _Stretch:
    """The beats of a stretch in which the recorder worked."""

    seconds: Floats
    lost: Floats  # (part, 2), in seconds
    doubtful: Floats  # likewise
    kinds: Sequence[Kind]


def detect_beats(signal: Signal) -> Recording:
    """The intervals between a signal's beats; none, with a warning, if it shows no beats."""
    found = find_beats(signal, 0, signal.length)
    warnings = signal.warnings
    if len(found.seconds) < 2:
        warnings += ("no beats were found in its ECG. Check `channel` and `sampling_rate`",)
    else:
        found = _with_lost_ends(found, signal.length)
    return Recording(
        np.round(1000 * np.diff(found.seconds), 1),
        unreadable=found.touching(found.unreadable),
        doubtful=found.touching(found.doubtful),
        start_seconds=float(found.seconds[0]) if len(found.seconds) else 0.0,
        read_as=f"beats detected with NeuroKit2 {version('neurokit2')} ({METHOD}) in "
        f"{signal.read_as}",
        warnings=warnings,
    )


def _with_lost_ends(found: Detected, length: int) -> Detected:
    """A long time before the first beat, or after the last, as an interval that is a gap."""
    seconds, unreadable, end = found.seconds, found.unreadable, round(length / found.rate, 4)
    if seconds[0] > _LOST_END_SECONDS:
        seconds, unreadable = np.append(0, seconds), np.vstack([[0, 1], unreadable])
    if end - seconds[-1] > _LOST_END_SECONDS:
        seconds, unreadable = np.append(seconds, end), np.vstack([unreadable, [length - 1, length]])
    return replace(found, seconds=seconds, unreadable=unreadable)


def holds_former_beats(read_as: str) -> bool:
    """Whether a stored recording's beats were detected before they were reviewed and aligned."""
    return read_as.startswith("beats detected by NeuroKit2")


def check_detectable(signal: Signal) -> None:
    if signal.rate < _LEAST_RATE:
        raise InputError(f"finding beats needs {_LEAST_RATE} Hz or more, not {signal.rate:g}.")


def find_beats(signal: Signal, start: int, stop: int) -> Detected:
    """In the blocks that touch these samples. Blocks are fixed, so a part has the whole's beats."""
    check_detectable(signal)
    rate, margin = signal.rate, round(_MARGIN_SECONDS * signal.rate)
    count = max(1, round(signal.length / (_BLOCK_SECONDS * rate)))
    beats = [np.empty(0)]
    unreadable, doubtful = [np.empty((0, 2), np.int64)], [np.empty((0, 2), np.int64)]
    kinds: Sequence[Kind] = ()
    for first, end in pairwise(np.linspace(0, signal.length, count + 1).astype(int).tolist()):
        if first >= stop or end <= start:
            continue
        offset = max(first - margin, 0)
        samples = signal.read(offset, min(end + margin, signal.length))
        seconds, is_lost, is_doubtful, kinds = _in_block(samples, rate, kinds)
        seconds += offset / rate
        # A beat at the seam may be placed a little differently from each side.
        since = first / rate - _SAME_BEAT_SECONDS / 2
        beats.append(seconds[(seconds >= since) & (seconds < end / rate)])
        unreadable.append(runs(is_lost[first - offset : end - offset]) + first)
        doubtful.append(runs(is_doubtful[first - offset : end - offset]) + first)
    seconds = np.sort(np.concatenate(beats)).round(4)
    seconds = seconds[np.diff(seconds, prepend=-np.inf) > _SAME_BEAT_SECONDS]
    return Detected(seconds, rate, np.concatenate(unreadable), np.concatenate(doubtful))


def _in_block(
    samples: Floats, rate: float, kinds: Sequence[Kind]
) -> tuple[Floats, Flags, Flags, Sequence[Kind]]:
    """The beats' seconds, the lost and the doubtful samples, and the kinds for the next block."""
    is_lost, is_doubtful = np.ones(len(samples), bool), np.zeros(len(samples), bool)
    beats = [np.empty(0)]
    for first, usable in usable_stretches(samples, rate):
        if (found := _in_stretch(usable, rate, kinds)) is None:
            continue
        within = slice(first, first + len(usable))
        is_lost[within] = _covered(found.lost * rate, len(usable))
        is_doubtful[within] = _covered(found.doubtful * rate, len(usable))
        beats.append(found.seconds + first / rate)
        kinds = found.kinds or kinds
    return np.concatenate(beats), is_lost, is_doubtful, kinds


def _in_stretch(samples: Floats, rate: float, earlier: Sequence[Kind]) -> _Stretch | None:
    trace = trace_of(samples, rate)
    if len(peaks := energy_peaks(trace)) < 2:
        return None
    evidence = gather_evidence(trace, peaks, found_by_khamis(trace, peaks))
    chosen = choose_beats(peaks, evidence.log_odds)
    if chosen.sum() < 2:
        return None
    chosen[chosen] = ~are_artefacts(Complexes.at(trace, peaks[chosen]), evidence.likeness[chosen])
    if (invented := are_invented(trace, peaks[chosen], evidence.of(chosen))).all():
        return None
    complexes = Complexes.at(trace, peaks[chosen])
    kinds = complexes.kinds(~invented, earlier)
    seconds = complexes.times(kinds) / RATE
    # A loss reaches from the beat before it to the one after it.
    lost = np.concatenate([[-np.inf], seconds, [np.inf]])[runs(invented) + np.array([0, 1])]
    doubtful = seconds[runs(doubtful_intervals(trace, peaks, evidence, chosen))]
    return _Stretch(seconds[~invented], lost, doubtful, kinds)


def _covered(parts: Floats, length: int) -> Flags:
    """The samples inside these parts, without those next to the beats that bound them."""
    flags = np.zeros(length, bool)
    for first, end in (parts + np.array([2, -1])).clip(0, length).astype(int).tolist():
        flags[first:end] = True
    return flags
