"""The names and labels of a manifest's rows."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd

from sweep.cohort.manifest import KNOWN_COLUMNS, OPTION_COLUMNS, Entry, typed_column
from sweep.errors import listing
from sweep.recordings.tables.numbers import MISSING, is_number

_SUBJECT_SYNONYMS = ("patient", "patient_id", "subject_id", "participant", "participant_id", "id")


def episode_names(
    entries: Sequence[Entry], known: Mapping[str, str], problems: list[str]
) -> list[str]:
    """The file's name, or its path where names repeat. `known` has, by path, those given before."""
    paths = [entry.cells.get("path", "").replace("\\", "/") for entry in entries]
    files = Counter(Path(path).name for path in paths)
    kept = {path: known[path] for path in paths if known.get(path) in (path, Path(path).name)}
    taken = set(kept.values())

    def default(path: str) -> str:
        name = Path(path).name if files[Path(path).name] == 1 else path
        return kept.get(path) or (f"./{name}" if name in taken else name)

    names = [
        e.cells.get("episode") or default(path) for e, path in zip(entries, paths, strict=True)
    ]
    first_place: dict[str, str] = {}
    for name, entry in zip(names, entries, strict=True):
        if name and first_place.setdefault(name, entry.place) != entry.place:
            problems.append(
                f"{entry.place}: the episode {name!r} is also on {first_place[name]}. Remove one, "
                "or name them in an `episode` column."
            )
    return names


def label_columns(
    entries: Sequence[Entry], names: list[str], problems: list[str]
) -> dict[str, Any]:
    texts = {
        column: [entry.cells[column] for entry in entries]
        for column in entries[0].cells
        # `sheet` stays a label as well: manifests may use the word for their own ends.
        if column not in ("episode", *OPTION_COLUMNS) or column == "sheet"
    }
    subjects = texts.get("subject", names)
    for column, cells in texts.items():
        # Free text may vary as it likes; labels that repeat are meant to be the same.
        is_label = column in ("group", "subject") or len(set(cells)) <= len(cells) / 2
        if is_label and column != "path" and isinstance(typed_column(column, cells), list):
            fold = _same_id if column == "subject" else _same_label
            problems.extend(
                f"{column} has {listing(map(repr, forms))}. Spell them alike, or clearly apart."
                for forms in groups_of(dict.fromkeys(cells), fold)
            )
    texts["subject"] = [subject or name for subject, name in zip(subjects, names, strict=True)]
    return {column: typed_column(column, cells) for column, cells in texts.items()}


def _same_label(label: str) -> str:
    return "".join(unicodedata.normalize("NFKC", label).casefold().split())


def _same_id(label: str) -> str:
    """Excel drops the leading zeros of cells that are edited."""
    return _same_label(label).lstrip("0") if label else "no id"


def groups_of(items: Any, key: Callable[[Any], Any]) -> list[list[Any]]:
    by_key = defaultdict(list)
    for item in items:
        by_key[key(item)].append(item)
    return [group for group in by_key.values() if len(group) > 1]


def header_warnings(columns: list[str]) -> list[str]:
    absent = [name for name in KNOWN_COLUMNS if name not in columns]
    warnings = []
    for column in (name for name in columns if name not in KNOWN_COLUMNS):
        near = get_close_matches(column, absent, 1, 0.82)
        if "subject" in absent and (column in _SUBJECT_SYNONYMS or near == ["subject"]):
            warnings.append(
                f"each episode counts as its own subject. If {column!r} names the patient, call "
                "that column `subject`."
            )
        elif near:
            warnings.append(f"the column {column!r} is only a label. Did you mean {near[0]!r}?")
    return warnings


def number_warnings(table: pd.DataFrame) -> list[str]:
    warnings = []
    for name, column in table.drop(columns=["path", "subject", "group"], errors="ignore").items():
        texts = (cell for cell in column if isinstance(cell, str) and cell.lower() not in MISSING)
        words = [text for text in texts if not is_number(text)]
        if words and 2 * len(words) < (column != "").sum() and any(map(is_number, column)):
            warnings.append(f"the column {name!r} is read as text, since it holds {words[0]!r}.")
    return warnings
