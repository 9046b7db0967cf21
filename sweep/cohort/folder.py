"""Starting a study from a folder of recordings."""

import csv
import json
import os
import re
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np

from sweep.cohort.files import glance_at_all
from sweep.cohort.suggested_questions import suggest_questions
from sweep.errors import InputError
from sweep.progress import Reporter
from sweep.recordings.formats.wfdb_record import (
    LABEL_SUFFIXES,
    annotators_of,
    header_facts,
    record_of,
    segments_of,
)
from sweep.recordings.text import as_spreadsheet_text

MANIFEST, STUDY = "cohort.csv", "study.toml"
MVTDB_NAME = re.compile(r"(?P<subject>\d{4})[._](?P<rhythm>vt|vf|mr)(?P<number>[0-9a-z])(\.\w+)?")
HOLTER_NAME = re.compile(r"(nsr|chf)\d{3}\.(ecg|hea)")  # of nsr2db and chf2db

_LITTER = re.compile(
    r"[.~].*|__MACOSX|__pycache__|Thumbs\.db|desktop\.ini|(README|LICEN[CS]E|SHA\d*SUMS|MD5SUMS).*"
    r"|RECORDS|cohort\.csv|ANNOTATORS|.*(~|\.(md|toml|html|pdf|png|jpe?g|docx?|py|ipynb|json|zip|bak|part))",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Started:
    rows: list[dict[str, str]]
    left_out: list[str]  # each with its reason
    warnings: list[str]
    in_windows: bool
    needs_groups: bool  # for the questions that it wrote


def start_study(folder: Path, reporter: Reporter) -> Started:
    """Write a manifest and a study for the recordings in a folder. Overwrites nothing."""
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder.")
    for name in (MANIFEST, STUDY):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists already. Move it away to start anew.")
    paths = _without_second_forms(_candidates(folder))
    rows, left_out, warnings, glances = [], [], [], []
    for path, glance in zip(paths, glance_at_all(paths, reporter), strict=True):
        relative = path.relative_to(folder)
        if isinstance(glance, InputError):
            left_out.append(f"{relative.as_posix()}: {glance}")
            continue
        warnings += [f"{relative.as_posix()}: {warning}." for warning in glance.warnings]
        glances.append(glance)
        rows.append(_row(relative) | (header_facts(record) if (record := record_of(path)) else {}))
    if not rows:
        raise InputError("\n  ".join([f"{folder} holds no readable recording.", *left_out[:20]]))
    _name_groups(rows)
    write_manifest(folder / MANIFEST, rows)
    template = files("sweep.cohort").joinpath("study_template.toml").read_text("utf-8")
    if all("rhythm" in row for row in rows):  # they end in an arrhythmia
        template = template.replace('trim = "none"', 'trim = "auto"').replace(
            "# last_beats", "last_beats"
        )
    if patterns := _label_files(folder, rows):
        template = template.replace(
            '# stretches = "stages.csv"', f"stretches = {json.dumps(patterns)}"
        )
    hours = [glance.hours for glance in glances]
    if in_windows := bool(np.median(hours) >= 1 or max(hours) >= 6):
        template = template.replace("# window_seconds", "window_seconds")
    # Other recordings have no `beat_quality`, and a condition on it would leave them out.
    are_ecgs = all(glance.is_ecg for glance in glances)
    questions = suggest_questions(
        rows, are_ecgs, [glance.notes for glance in glances if in_windows]
    )
    (folder / STUDY).write_text(template + questions, "utf-8")
    return Started(rows, left_out, warnings, in_windows, needs_groups='"group' in questions)


def _label_files(folder: Path, rows: list[dict[str, str]]) -> list[str]:
    """Patterns for the WFDB files of labels that lie beside the recordings."""
    paths = (Path(row["path"]).with_suffix(f".{end}") for row in rows for end in LABEL_SUFFIXES)
    found = (path for path in paths if (folder / path).is_file())
    return sorted({path.with_stem("*").as_posix() for path in found})


def write_manifest(path: Path, rows: list[dict[str, str]]) -> None:
    # The byte-order mark makes Excel read it as UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as stream:
        writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows({key: as_spreadsheet_text(v) for key, v in row.items()} for row in rows)


def _candidates(folder: Path) -> list[Path]:
    found = []
    for parent, folders, names in os.walk(folder):
        here = Path(parent)
        folders[:] = [
            f for f in folders if not _LITTER.fullmatch(f) and not (here / f / "zarr.json").exists()
        ]
        for path in (here / name for name in names if not _LITTER.fullmatch(name)):
            record = record_of(path)
            annotators = annotators_of(record) if record else []
            # One file stands for a WFDB record.
            if record is None or path.suffix[1:] == (annotators or ["hea"])[0]:
                found.append(path)
    records = {path: record_of(path) for path in found}
    segments = {segment for record in records.values() if record for segment in segments_of(record)}
    return sorted(path for path in found if records[path] not in segments)


def _without_second_forms(paths: list[Path]) -> list[Path]:
    """mvtdb may be there as text and as WFDB; the text has one interval more."""
    named = {path: MVTDB_NAME.fullmatch(path.name) for path in paths}
    as_text = {m.groups()[:3] for path, m in named.items() if m and path.suffix != ".qrs"}
    return [
        p for p, m in named.items() if not (m and p.suffix == ".qrs" and m.groups()[:3] in as_text)
    ]


def _row(relative: Path) -> dict[str, str]:
    if name := MVTDB_NAME.fullmatch(relative.name):
        is_control = name["rhythm"] == "mr"
        return {
            "path": relative.as_posix(),
            "subject": name["subject"],
            "group": "control" if is_control else "event",
            "rhythm": "baseline" if is_control else name["rhythm"],
        }
    if name := HOLTER_NAME.fullmatch(relative.name):
        group = {"nsr": "healthy", "chf": "heart_failure"}[name[1]]
        return {"path": relative.as_posix(), "subject": relative.stem, "group": group}
    return {"path": relative.as_posix(), "subject": "", "group": ""}


def _name_groups(rows: list[dict[str, str]]) -> None:
    """Groups are the first subfolders in which the paths differ."""
    unnamed = [row for row in rows if not row["group"]]
    folders = [Path(row["path"]).parts[:-1] for row in unnamed]
    depth = 0
    while (
        folders
        and all(len(f) > depth + 1 for f in folders)
        and len({f[depth] for f in folders}) == 1
    ):
        depth += 1
    for row, parts in zip(unnamed, folders, strict=True):
        row["group"] = parts[depth] if parts else ""
