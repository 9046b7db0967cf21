"""The questions that `sweep init` writes into a new study."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from sweep.recordings.model import Notes

_HEADING = """
# `sweep test` answers these together, with one correction over all their cells. Settle them before
# the first test: its verdict says which were. Each further question costs a little power.
"""
_TRUSTED_BEATS = "beat_quality >= 0.9"
_FEW_ECTOPICS = "ectopic_fraction < 0.1"


def suggest_questions(
    rows: list[dict[str, str]], has_detected_beats: bool, of_windows: Sequence[Notes] = ()
) -> str:
    """TOML to append to the study of a manifest with these rows.

    `of_windows` has the notes of each recording, if the study cuts them into windows.
    """
    groups = {row.get("group", "") for row in rows} - {""}
    trusted = [_TRUSTED_BEATS] if has_detected_beats else []
    if len(groups) < 2 and (within := _within_subjects(of_windows, trusted)):
        return _HEADING + "\n".join(within)
    tables = [
        _table("everyone", groups, trusted),
        _table("few_ectopics", groups, [*trusted, _FEW_ECTOPICS]),
        _table("beyond_heart_rate", groups, trusted, adjust="hrv.mean_nn"),
    ]
    ages = [row["age"] for row in rows if row.get("age")]
    if 2 * len(ages) > len(rows) and len(set(ages)) > 1:
        tables.append(_table("beyond_age", groups, trusted, adjust="age"))
    return _HEADING + "\n".join(tables)


def _within_subjects(notes: Sequence[Notes], trusted: list[str]) -> list[str]:
    """Where there are no groups: fibrillation against sinus rhythm, or else day against night."""
    rhythms = {name for note in notes for _, name in note.rhythms}
    conditions = [*trusted, "gap_seconds < 15"]
    keys: dict[str, Any]
    if {"AFIB", "N"} <= rhythms:
        name, keys = "fibrillation_against_sinus", {"by": "rhythm", "levels": ["AFIB", "N"]}
        conditions.append("rhythm_share > 0.99")
    elif notes and all(note.start_time is not None for note in notes):
        name, keys = "day_against_night", {"by": "clock_hours", "cut": 6}
        conditions.append("(1 <= clock_hours < 5 or 13 <= clock_hours < 17)")
    else:
        return []
    keys |= {"test": "odds", "where": " and ".join(conditions)}
    return [_toml(name, keys), _toml(f"{name}_beyond_heart_rate", keys | {"adjust": "hrv.mean_nn"})]


def _toml(name: str, keys: Mapping[str, Any]) -> str:
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value]
    return "".join([f"[questions.{name}]\n", *lines])


def _table(name: str, groups: set[str], conditions: list[str], adjust: str | None = None) -> str:
    if len(groups) <= 2:
        keys = {"by": "group", "adjust": adjust}
    elif adjust:
        keys = {"model": f"group + {adjust}", "term": "group"}
    else:
        keys = {"model": "group"}
    return _toml(name, keys | {"test": "odds", "where": " and ".join(conditions)})
