"""Reading a study's cohort, with the help of what its store has already."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from sweep.cohort.describe import describe_cohort, description_key
from sweep.cohort.model import Cohort
from sweep.cohort.read import Memory, Needs, read_cohort
from sweep.cohort.spool import SpooledRecording
from sweep.cohort.stretches import read_stretches
from sweep.errors import SweepWarning, raise_problems
from sweep.progress import Reporter
from sweep.recordings.beats import holds_former_beats
from sweep.sources import code_version
from sweep.store.chunks import prepared_length
from sweep.store.cube import Cube
from sweep.study.fit import check_fit
from sweep.study.plan import Plan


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
    rows, preparation = manifest.cohort, plan.preparation
    notes: list[str] = []
    stretches = read_stretches(plan.stretches, rows.table, notes)
    check_fit(plan, rows, list(stretches))
    key = description_key(rows, preparation, manifest.bounds, stretches, code_version())
    if key and store is not None and store.attributes.get("description_key") == key:
        cohort = store.cohort(rows)
    else:
        cohort = describe_cohort(rows, preparation, manifest.bounds, reporter, stretches, cores)
    plan.check_size(len(cohort.table))
    longest = prepared_length(preparation.grid, int(cohort.track.lengths.max()))
    too_long = (
        (name, analysis.method.length_problem(longest)) for name, analysis in plan.analyses.items()
    )
    raise_problems([f"[{name}] {problem}" for name, problem in too_long if problem], "the study")
    for note in (*cohort.warnings, *notes):
        warnings.warn(note, SweepWarning, stacklevel=5)
    return replace(cohort, description_key=key)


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
