"""Stores and landscapes in a few lines, as text and as HTML for notebooks."""

import re
from collections.abc import Mapping
from html import escape

import pandas as pd

from sweep.errors import InputError, listing
from sweep.reporting.verdict import verdict_of
from sweep.statistics.answers import QUESTION, Answers
from sweep.statistics.saved import SavedTests
from sweep.store.completeness import Completeness, find_completeness
from sweep.store.corrections import describe_outdated
from sweep.store.cube import Cube
from sweep.store.questions import read_declarations


def describe_store(cube: Cube, completeness: Mapping[str, Completeness] | None = None) -> str:
    table = _analyses(cube, completeness)
    lines = [_heading(cube, table), *_gaps(cube)]
    for name, row in table.iterrows():
        lines.append(f"  [{name}] {row['results']} results ({row['axes']}), {row['state']}")
        if row["undefined"]:
            lines.append(f"      with undefined values: {row['undefined']}")
    return "\n".join(lines + _history(cube))


def store_html(cube: Cube) -> str:
    table = _analyses(cube, None)
    paragraphs = "".join(map(_paragraph, _gaps(cube) + _history(cube)))
    return f"<p><b>{escape(_heading(cube, table))}</b></p>{table.to_html()}{paragraphs}"


def landscape_html(answers: Answers) -> str:
    verdict = verdict_of(answers)
    best = answers.measure_table().sort_values(["p_measure", "p"], kind="stable")[:10]
    shown = best.filter(
        [QUESTION, "best_cell", "p_measure", "survivors", "effect", "p_fwer", "bound"]
    )
    asked = (f"[{name}] {' '.join(lines)}" for name, lines in verdict.by_question.items())
    lines = (verdict.question, *asked, *verdict.findings, *verdict.limits, *verdict.cautions)
    paragraphs = "".join(map(_paragraph, lines))
    table = shown.to_html(float_format="{:.3g}".format, index=False, na_rep="")
    return f"<p><b>{escape(verdict.headline)}</b></p>{paragraphs}{table}"


def _paragraph(text: str) -> str:
    """Names between backticks show as code."""
    return "<p>" + re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text)) + "</p>"


def _analyses(cube: Cube, completeness: Mapping[str, Completeness] | None) -> pd.DataFrame:
    completeness = completeness or {name: find_completeness(cube, name) for name in cube}
    rows = {}
    for name, part in completeness.items():
        chunking = part.chunking
        sizes = [("episode", cube.episode_count), *zip(chunking.axes, chunking.shape, strict=True)]
        rows[name] = {
            "results": f"{part.cells:,}",
            "axes": " × ".join(f"{size} {axis}" for axis, size in sizes),
            "state": f"{part.unfinished:,} unfinished" if part.unfinished else "finished",
            "undefined": ", ".join(
                f"{n:,} {why.replace('_', ' ')}" for why, n in part.undefined.items()
            ),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _heading(cube: Cube, analyses: pd.DataFrame) -> str:
    state = "finished" if (analyses["state"] == "finished").all() else "UNFINISHED"
    subjects = len(set(cube.column("subject")))
    return f"{cube.location}: {cube.episode_count:,} episodes of {subjects:,} subjects, {state}"


def _gaps(cube: Cube) -> list[str]:
    if not (count := (cube.column("gaps") > 0).sum()):
        return []
    which = "1 episode has" if count == 1 else f"{count:,} episodes have"
    return [f"  {which} gaps; see the columns `gaps` and `gap_seconds`."]


def _history(cube: Cube) -> list[str]:
    backends = sorted({name for run in cube.runs for name in run["backends"]})
    lines = [f"Computed on: {listing(backends)}."] if backends else []
    try:
        if names := [
            declaration.name
            for declaration in read_declarations(cube.location)
            if not declaration.withdrawn
        ]:
            lines.append(f"Questions: {listing(names, 30)}.")
    except InputError as error:
        lines.append(f"Note: {error}")
    if tests := SavedTests(cube).outdated():
        lines.append(f"Saved tests: {listing(tests, 30)}.")
        lines += [f"  {name} {why}" for name, why in tests.items() if why]
    if cube.outdated:
        lines += describe_outdated(cube.outdated, cube.table.index)
    return lines
