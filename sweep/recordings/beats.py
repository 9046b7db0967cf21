"""Finding the beats of an ECG, a block at a time. docs/inputs.md gives the method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import pairwise

import numpy as np

from sweep.arrays import Flags, Floats
from sweep.errors import InputError
from sweep.recordings.ecg.block import SAME_BEAT_SECONDS, Block, detect_in_block
from sweep.recordings.ecg.candidates import METHOD
from sweep.recordings.ecg.shapes import Kind
from sweep.recordings.ecg.stretches import runs
from sweep.recordings.ecg.witness import mended
from sweep.recordings.model import Positions, Recording, Signal

_LEAST_RATE = 50
_BLOCK_SECONDS, _MARGIN_SECONDS = 120, 6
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
    """Whether a stored recording's beats are those of an earlier detector."""
    return read_as.startswith("beats detected") and "(khamis2016) in " in read_as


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
        block = _read_block(signal, offset, min(end + margin, signal.length), kinds)
        seconds, kinds = block.seconds + offset / rate, block.kinds
        # A beat at the seam may be placed a little differently from each side.
        since = first / rate - SAME_BEAT_SECONDS / 2
        beats.append(seconds[(seconds >= since) & (seconds < end / rate)])
        unreadable.append(runs(block.is_lost[first - offset : end - offset]) + first)
        doubtful.append(runs(block.is_doubtful[first - offset : end - offset]) + first)
    seconds = np.sort(np.concatenate(beats)).round(4)
    seconds = seconds[np.diff(seconds, prepend=-np.inf) > SAME_BEAT_SECONDS]
    return Detected(seconds, rate, np.concatenate(unreadable), np.concatenate(doubtful))


def _read_block(signal: Signal, start: int, stop: int, kinds: Sequence[Kind]) -> Block:
    """If this lead leaves a doubt, or has an odd beat, the next one is asked too."""
    block = detect_in_block(signal.read(start, stop), signal.rate, kinds)
    witness = next((lead for lead in signal.other_leads if lead.rate == signal.rate), None)
    if witness is None or (block.is_trusted() and block.is_typical.all()):
        return block
    return mended(block, detect_in_block(witness.read(start, stop), signal.rate), signal.rate)
