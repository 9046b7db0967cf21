"""Which of a file's signals are ECG leads, and which of those shows the beats best."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sweep.errors import listing
from sweep.recordings.beats import detect_beats
from sweep.recordings.model import Signal

_LEAD = re.compile(
    r"e[ck]g|^(lead[ _]?)?(ml)?(i{1,3}|av[rlf]|m?v\d?|(mcl|cm|cc|cs)\d?)$", re.IGNORECASE
)
_OTHER_SIGNAL = re.compile(
    r"e[emo]g|resp|pleth|ppg|[sa]p?o2|co2|^(a?bp|art|cvp|pap|icp)\b|temp|flow|acc|status|marker",
    re.IGNORECASE,
)
_EXCERPTS, _EXCERPT_SECONDS = 10, 10
# Another lead must be trusted for this much more of the time, so that a cohort's leads stay alike.
_CLEARLY_BETTER = 0.1


def named_as_ecg(names: Sequence[str]) -> list[int]:
    return [index for index, name in enumerate(names) if _LEAD.search(name.strip())]


def likely_leads(names: Sequence[str]) -> list[int]:
    """Those named as an ECG; else those not named as anything else; else the first."""
    unknown = [index for index, name in enumerate(names) if not _OTHER_SIGNAL.search(name)]
    return named_as_ecg(names) or unknown or [0]


def open_leads(
    names: Sequence[str], channels: Sequence[int], open_channel: Callable[[int], Signal]
) -> Signal:
    """The first of these channels, with the others to fall back on."""
    first, *others = map(open_channel, channels)
    warnings = first.warnings
    if not named_as_ecg(names) and _OTHER_SIGNAL.search(names[channels[0]]):
        warnings += (f"none of its signals is named as an ECG: {listing(names)}",)
    return replace(first, other_leads=tuple(others), warnings=warnings)


def best_lead(signal: Signal) -> Signal:
    """The first lead, unless excerpts of another are clearly better; the others, best first."""
    if not signal.other_leads or (own := _trusted_share(signal)) + _CLEARLY_BETTER >= 1:
        return signal
    leads = [replace(signal, other_leads=()), *signal.other_leads]
    shares = np.array([own + _CLEARLY_BETTER, *map(_trusted_share, signal.other_leads)])
    best, *others = (leads[index] for index in np.argsort(-shares, kind="stable"))
    return replace(best, other_leads=tuple(others))


def _trusted_share(lead: Signal) -> float:
    length = min(round(_EXCERPT_SECONDS * lead.rate), lead.length)
    count = min(_EXCERPTS, lead.length // length)
    shares = []
    for middle in (np.arange(count) + 0.5) * lead.length / count:
        excerpt = lead.read(start := int(middle - length / 2), start + length)
        found = detect_beats(Signal.of(excerpt, lead.rate, lead.read_as))
        assert found.unreadable is not None and found.doubtful is not None
        trusted = found.values[~(found.unreadable | found.doubtful)]
        shares.append(trusted.sum() / found.values.sum() if len(trusted) else 0.0)
    return float(np.mean(shares))
