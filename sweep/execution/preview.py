"""`sweep plan`: what a run would read, change and compute. Writes nothing."""

import time
from collections import Counter

from dask.system import CPU_COUNT
from dask.utils import format_bytes

from sweep.cohort.model import Cohort
from sweep.execution.estimate import estimate, file_count, input_bytes, memory_bytes
from sweep.execution.functions import with_functions
from sweep.execution.inputs import load_cohort
from sweep.functions.calling import end_function_process
from sweep.progress import Reporter, duration
from sweep.store.changes import find_change
from sweep.store.corrections import continuing, describe_outdated
from sweep.store.cube import Cube
from sweep.store.fitting import existing_store, if_sound
from sweep.store.location import Location
from sweep.store.setup import check_names, check_target
from sweep.store.transfer import finished_cells
from sweep.study.plan import Plan

_START_SECONDS = 4  # importing the libraries and starting the workers


def preview(plan: Plan, out: str | None, prune: bool, reporter: Reporter) -> str:
    store = None
    if out is not None:
        check_target(location := Location.of(out))
        check_names(location, plan)
        store = existing_store(location)
    started = time.monotonic()
    cohort = load_cohort(plan, if_sound(store), reporter, prune)
    try:
        plan = with_functions(plan, cohort, store, reporter)
    finally:
        end_function_process()
    read_seconds = time.monotonic() - started
    table = cohort.table
    of_recordings = ""
    if plan.preparation.windows:
        of_recordings = f" (windows of {table['recording'].nunique():,} recordings)"
    lines = [f"{len(table):,} episodes{of_recordings} of {table['subject'].nunique():,} subjects"]
    lines += [f"  {n:,} read as: {how}" for how, n in Counter(table["read_as"]).most_common(8)]
    kept: dict[str, int] = {}
    if store is not None:
        plan = continuing(plan, store.study)
        reporter.start("Comparing the store with the study")
        lines += _changes(store, plan, cohort, prune, kept)

    estimates = [estimate(analysis, plan, cohort) for analysis in plan.analyses.values()]
    core_seconds = 0.0
    for name, part in zip(plan.analyses, estimates, strict=True):
        axes = " × ".join(f"{size} {axis}" for axis, size in part.axes.items()) or "no axes"
        new = part.cells - kept.get(name, 0)
        core_seconds += (seconds := part.core_seconds * new / part.cells)
        cost = f", {duration(seconds)} on a core" if new else ""
        left = f", {new:,} to compute" if store else ""
        lines.append(f"[{name}] {part.cells:,} results ({axes}){left}{cost}")
    seconds = _START_SECONDS + read_seconds + core_seconds / CPU_COUNT
    disk_bytes = input_bytes(cohort) + sum(part.disk_bytes for part in estimates)
    lines.append(
        f"In all {sum(part.cells for part in estimates):,} results. Rough estimates for "
        f"{CPU_COUNT} CPU cores: time {duration(seconds)} ({duration(read_seconds)} of it reading),"
        f" memory {format_bytes(memory_bytes(estimates, cohort, CPU_COUNT))}, disk up to "
        f"{format_bytes(disk_bytes)} in about {file_count(estimates, cohort):,} files."
    )
    return "\n".join(lines)


def _changes(
    store: Cube, plan: Plan, cohort: Cohort, prune: bool, kept: dict[str, int]
) -> list[str]:
    """Also counts, into `kept`, each analysis's cells that need no computing."""
    change = find_change(store, plan, cohort, prune)
    for name, transfer in change.transfers.items():
        kept[name] = finished_cells(store, name, transfer)
    heading = "A run would change {}:" if change.edits else "{} has this study."
    lines = [heading.format(store.location)]
    lines += [
        f"  {edit.text}{' (discards results: needs --prune)' if edit.discards_cells else ''}"
        for edit in change.edits
    ]
    return lines + describe_outdated(change.outdated, change.cohort.table.index)
