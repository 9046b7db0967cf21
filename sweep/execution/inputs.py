"""Reading a study's cohort and checking that the two fit, before anything is written."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweep.cohort.describe import describe_cohort, description_key
from sweep.cohort.model import WINDOW_COLUMNS, YIELDING_COLUMNS, Cohort, Track
from sweep.cohort.read import Memory, Needs, read_cohort
from sweep.cohort.spool import SpooledRecording
from sweep.cohort.stretches import read_stretches
from sweep.errors import SweepWarning, listing, raise_problems
from sweep.methods.core.base import REASON_VARIABLE
from sweep.prepare.settings import KEYS, read_preparation
from sweep.progress import Reporter
from sweep.recordings.beats import holds_former_beats
from sweep.store.chunks import prepared_length
from sweep.store.completeness import damaged_inputs
from sweep.store.cube import Cube
from sweep.store.layout import read_root
from sweep.store.location import Location
from sweep.study.plan import Plan
from sweep.workers.checks import code_version

_KIND_NAMES = {"rr": "RR intervals", "ecg": "an ECG waveform", "series": "a series with no unit"}
_ANYWHERE = ("seed", "gap_factor", "window_step", "window_from")
# The other keys of [prepare] that apply where there are no beats.
_ALLOWED = {
    "ecg": ("window_seconds",),
    "series": ("window_beats", "last_beats", "surrogates", "surrogate_method"),
}


def existing_store(location: Location) -> Cube | None:
    return Cube(location) if "study" in (read_root(location) or {}) else None


def if_sound(store: Cube | None) -> Cube | None:
    """Nothing is recalled from one whose inputs are damaged: it is mended from the files."""
    return None if store is None or damaged_inputs(store) else store


def load_cohort(
    plan: Plan,
    store: Cube | None,
    reporter: Reporter,
    prune: bool = False,
    cores: int | None = None,
) -> Cohort:
    """The study's episodes, described. What a sound `store` has read or described is kept.

    With `prune`, beats that an earlier detector found are detected again.
    """
    of_waveforms = ["ecg" in analysis.kinds for analysis in plan.analyses.values()]
    needs = Needs(not all(of_waveforms), any(of_waveforms), plan.preparation.gap_limit, cores)
    manifest = read_cohort(plan.cohort, needs, _memory(store, prune), reporter)
    rows = manifest.cohort
    notes: list[str] = []
    stretches = read_stretches(plan.stretches, rows.table, notes)
    problems = _name_problems(plan, [*rows.table.columns, *stretches])
    problems += _kind_problems(plan, rows) + _preparation_problems(plan, rows)
    raise_problems(problems, "the study")
    key = description_key(rows, plan.preparation, manifest.bounds, stretches, code_version())
    if key and store is not None and store.attributes.get("description_key") == key:
        cohort = store.cohort(rows)
    else:
        cohort = describe_cohort(rows, plan.preparation, manifest.bounds, reporter, stretches)
    plan.check_size(len(cohort.table))
    longest = prepared_length(plan.preparation.grid, int(cohort.track.lengths.max()))
    too_long = (
        (name, analysis.method.length_problem(longest)) for name, analysis in plan.analyses.items()
    )
    raise_problems([f"[{name}] {problem}" for name, problem in too_long if problem], "the study")
    for note in (*cohort.warnings, *notes):
        warnings.warn(note, SweepWarning, stacklevel=4)
    return replace(cohort, description_key=key)


def stored_cohort(cube: Cube, reporter: Reporter) -> Cohort:
    """The store's own, described anew if it is of format 1, which knew no gaps."""
    cohort = cube.cohort()
    if cube.attributes["format_version"] > 1:
        return cohort
    return describe_cohort(replace(cohort, checksums=()), cube.preparation, None, reporter)


def _memory(store: Cube | None, prune: bool) -> Memory:
    if store is None:
        return Memory()

    def recall(keys: Sequence[str]) -> dict[str, SpooledRecording]:
        known = {key: one for track in store.tracks for key, one in track.recall(keys).items()}
        return {
            k: one for k, one in known.items() if not (prune and holds_former_beats(one.read_as))
        }

    names: dict[str, str] = {}
    if "path" in (table := store.table):
        recordings = table["recording"] if store.preparation.windows else table.index
        pairs = set(zip(table["path"], recordings, strict=True))
        names = {path.replace("\\", "/"): name for path, name in pairs}
    return Memory(names, recall)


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
