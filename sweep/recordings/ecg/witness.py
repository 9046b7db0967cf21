"""Mending one lead's beats by another lead of the same ECG. Noise seldom strikes both at once."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sweep.recordings.ecg.block import SAME_BEAT_SECONDS, Block


@dataclass(frozen=True)
class _Anchor:
    """A beat that both leads have, by its position in each."""

    ours: int
    theirs: int


def mended(lead: Block, witness: Block, rate: float) -> Block:
    """From one anchor to the next, a witness that is trusted there says which beats there are."""
    anchors = _anchors(lead, witness)
    if len(anchors) < 2:
        return lead
    # Each lead times a beat at its own point of the complex.
    lag = np.median([lead.seconds[a.ours] - witness.seconds[a.theirs] for a in anchors])
    is_lost, is_doubtful = lead.is_lost.copy(), lead.is_doubtful.copy()
    stays, joins = np.ones(len(lead.seconds), bool), np.zeros(len(witness.seconds), bool)
    start, end = _Anchor(-1, -1), _Anchor(len(lead.seconds), len(witness.seconds))
    for first, last in pairwise([start, *anchors, end]):
        ours, theirs = slice(first.ours + 1, last.ours), slice(first.theirs + 1, last.theirs)
        # A whole kind of complex may be invisible in the witness, so typical beats always stay.
        if lead.is_typical[ours].any():
            continue
        if not witness.is_trusted(witness.samples_between(first.theirs, last.theirs, rate)):
            continue
        stays[ours], joins[theirs] = False, True
        samples = lead.samples_between(first.ours, last.ours, rate)
        is_lost[samples] = is_doubtful[samples] = False
    seconds = np.append(lead.seconds[stays], witness.seconds[joins] + lag)
    is_typical = np.append(lead.is_typical[stays], witness.is_typical[joins])
    order = np.argsort(seconds)
    return replace(
        lead,
        seconds=seconds[order],
        is_typical=is_typical[order],
        is_lost=is_lost,
        is_doubtful=is_doubtful,
    )


def _anchors(lead: Block, witness: Block) -> list[_Anchor]:
    """Beats that are close and each other's nearest, unless only the witness shows theirs well."""
    if not len(lead.seconds) or not len(witness.seconds):
        return []
    apart = np.abs(lead.seconds[:, None] - witness.seconds)
    ours, theirs = np.arange(len(lead.seconds)), apart.argmin(axis=1)
    is_anchor = (apart[ours, theirs] < SAME_BEAT_SECONDS) & (apart.argmin(axis=0)[theirs] == ours)
    is_anchor &= lead.is_typical | ~witness.is_typical[theirs]
    return list(map(_Anchor, ours[is_anchor].tolist(), theirs[is_anchor].tolist()))
