"""Whether a study's analyses and preparation can apply to its cohort."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweep.cohort.model import WINDOW_COLUMNS, YIELDING_COLUMNS, Cohort, Track
from sweep.errors import listing, raise_problems
from sweep.methods.core.base import REASON_VARIABLE
from sweep.prepare.settings import KEYS, read_preparation
from sweep.study.plan import Plan

_KIND_NAMES = {"rr": "RR intervals", "ecg": "an ECG waveform", "series": "a series with no unit"}
_ANYWHERE = ("seed", "gap_factor", "window_step", "window_from")
# The other keys of [prepare] that apply where there are no beats.
_ALLOWED = {
    "ecg": ("window_seconds",),
    "series": ("window_beats", "last_beats", "surrogates", "surrogate_method"),
}


def check_fit(plan: Plan, rows: Cohort, more_columns: Sequence[str]) -> None:
    """`rows` are those of the manifest, before they are cut into windows."""
    problems = _name_problems(plan, [*rows.table.columns, *more_columns])
    problems += _kind_problems(plan, rows) + _preparation_problems(plan, rows)
    raise_problems(problems, "the study")


def without_taken_columns(cohort: Cohort, plan: Plan) -> Cohort:
    """Users' functions could have keys and results of these names before the columns came."""
    taken = _taken_names(plan) & set(YIELDING_COLUMNS) & set(cohort.table.columns)
    if not taken:
        return cohort
    return replace(cohort, table=cohort.table.drop(columns=list(taken)), description_key="")


def _taken_names(plan: Plan) -> set[str]:
    taken = {REASON_VARIABLE, "analysis", "measure", *plan.preparation.grid.coordinates()}
    taken |= set(WINDOW_COLUMNS if plan.preparation.windows else ())
    for analysis in plan.analyses.values():
        taken |= {*analysis.grid.coordinates(), *(m.name for m in analysis.method.measures)}
    return taken


def _name_problems(plan: Plan, columns: Sequence[str]) -> list[str]:
    return [
        f"the manifest's column {column!r} has the name of a setting or a result. Rename it."
        for column in columns
        if column in _taken_names(plan)
    ]


def _of_kind(track: Track, kind: str) -> np.ndarray:
    return np.array([r.kind == kind for r in track.recordings])[track.spans["recording"]]


def _kind_problems(plan: Plan, cohort: Cohort) -> list[str]:
    return [
        f"[{name}] needs {_KIND_NAMES[analysis.kinds[0]]}, but got {words}: {listing(wrong)}."
        for name, analysis in plan.analyses.items()
        for kind, words in _KIND_NAMES.items()
        if kind not in analysis.kinds
        and len(wrong := cohort.table.index[_of_kind(cohort.track_for(analysis.kinds), kind)])
    ]


def _preparation_problems(plan: Plan, cohort: Cohort) -> list[str]:
    table, default = plan.preparation.to_table(), read_preparation({}, []).to_table()
    changed = [key.name for key in KEYS if table.get(key.name) != default.get(key.name)]
    problems = []
    for kind, allowed in _ALLOWED.items():
        if cohort.waveforms and kind == "ecg":
            allowed += ("filter", "window_beats")  # they act on the beats, and leave it as it is
        keys = [key for key in changed if key not in (*_ANYWHERE, *allowed)]
        if keys and any(_of_kind(track, kind).any() for track in cohort.tracks):
            problems.append(f"[prepare] {listing(keys)} cannot apply to {_KIND_NAMES[kind]}.")
    track = cohort.track
    has_labels = np.array(["marked" in recording.arrays for recording in track.recordings])
    unlabelled = ~has_labels[track.spans["recording"]]
    if "labels" in plan.preparation.grid["filter"] and unlabelled.any():
        names = listing(cohort.table.index[unlabelled])
        problems.append(f"filter = 'labels' needs beat labels; there are none in {names}.")
    return problems
