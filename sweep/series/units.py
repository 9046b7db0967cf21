"""Telling ms from seconds, and intervals from heart rates."""

import re
from typing import Literal

import numpy as np

from sweep.arrays import Floats
from sweep.errors import InputError, suggest

Unit = Literal["ms", "s"]

# An interval of more than this many medians is time in which no beat was recorded.
GAP_FACTOR = 5

# A median interval in this range is plain in either unit, and above any heart rate.
_PLAIN_MS = (220, 3000)
_POSSIBLE_MS = (130, 6000)
_RODENT_MS = 60

UNIT_WORDS = {
    **dict.fromkeys(("sample", "samples"), "samples"),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds", "millis"), "ms"),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
}


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+", re.sub(r"\br[-_ ]r(?![a-z])", "rr", spaced.lower()))


def read_unit(text: str, choices: tuple[str, ...] = ("ms", "s", "none")) -> str:
    word = text.strip().lower()
    if (unit := UNIT_WORDS.get(word, word)) not in choices:
        raise InputError(f"unknown unit {text!r}. {suggest(text, choices)}")
    return unit


def are_whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())


def plain_unit(median: float) -> Unit | None:
    if _PLAIN_MS[0] <= median <= _PLAIN_MS[1]:
        return "ms"
    return "s" if _PLAIN_MS[0] <= 1000 * median <= _PLAIN_MS[1] else None


def settle_unit(intervals: Floats, stated: str | None, vouched: bool = False) -> Unit:
    """The unit of these intervals: as stated if that is possible, else if plain.

    A rodent's intervals in ms look like a human's heart rates. They pass if they have decimals, or
    if a header has `vouched` that they are intervals.
    """
    median = float(np.median(intervals))
    like_rates = 25 <= median < _PLAIN_MS[0]
    mends = (
        "These look like heart rates, or like counts of samples. Export RR intervals, or set a "
        "manifest's `unit` to samples, with `sampling_rate`. A rodent's intervals need the header "
        "RR (ms), or the unit s."
    )
    if stated is None:
        if unit := plain_unit(median):
            return unit
        raise InputError(
            f"a median of {median:g} is not plainly an interval in ms or in s. "
            + (mends if like_rates else "State its `unit`: none for another kind of series.")
        )
    is_vouched = vouched or stated == "s" or (median >= 80 and not are_whole(intervals))
    least = _RODENT_MS if is_vouched else _POSSIBLE_MS[0]
    if not least <= median * (1000 if stated == "s" else 1) <= _POSSIBLE_MS[1]:
        mend = (
            mends if like_rates else "Correct `unit`, or set it to none for another kind of series."
        )
        raise InputError(f"a median of {median:g} {stated} cannot be a human RR interval. {mend}")
    return "s" if stated == "s" else "ms"


def to_milliseconds(values: Floats, unit: Unit) -> Floats:
    """Intervals in ms, rounded to 1e-9 ms so that either unit gives the very same floats."""
    return np.round(values * 1000 if unit == "s" else values, 9)
