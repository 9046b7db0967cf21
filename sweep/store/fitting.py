"""Making a store fit its study: by laying it out, by changing it, or by finding that it does."""

import json
import warnings
from dataclasses import dataclass, replace

from sweep.cohort.describe import describe_cohort
from sweep.cohort.model import DERIVED_COLUMNS, Cohort
from sweep.errors import InputError, SweepWarning, listing
from sweep.progress import Reporter
from sweep.store.changes import find_change
from sweep.store.completeness import damaged_inputs, find_completeness
from sweep.store.corrections import continuing, describe_outdated
from sweep.store.cube import Cube
from sweep.store.layout import EPISODES, RUNS, TESTS, TRACKS, read_root
from sweep.store.location import Location
from sweep.store.questions import read_declarations
from sweep.store.setup import apply_change, check_names, lay_out, settle
from sweep.study.plan import Plan


@dataclass(frozen=True, eq=False)
class Contents:
    """What a store is to hold."""

    plan: Plan
    cohort: Cohort
    sound_store: Cube | None = None  # as it was when its inputs were checked and recalled


def existing_store(location: Location) -> Cube | None:
    return Cube(location) if "study" in (read_root(location) or {}) else None


def if_sound(store: Cube | None) -> Cube | None:
    """Nothing is recalled from one whose inputs are damaged: it is mended from the files."""
    return None if store is None or damaged_inputs(store) else store


def fit_store(
    location: Location, contents: Contents | None, overwrite: bool, prune: bool, reporter: Reporter
) -> Cube:
    """Without `contents`, for its own study. The caller holds the claim."""
    if contents:
        check_names(location, contents.plan)
        if overwrite or existing_store(location) is None:
            return lay_out(location, contents.plan, contents.cohort, reporter)
    reporter.start("Comparing the store with the study")
    settle(location)
    cube = Cube(location)
    location.remove_partial_files([*cube, EPISODES, *TRACKS, RUNS, TESTS])
    contents = contents or _own_contents(cube, reporter)
    contents = replace(contents, plan=continuing(contents.plan, cube.study))
    if _is_plainly_unchanged(cube, contents):
        return cube
    change = find_change(cube, contents.plan, contents.cohort, prune)
    if change.losses and not prune:
        raise InputError(
            f"this would discard results of {location}: {'; '.join(change.losses)}. Allow that "
            "with --prune (prune=True), undo it, or choose another output."
        )
    if change.edits:
        reporter.say("\n  ".join([f"Changing {location}:", *(edit.text for edit in change.edits)]))
    for line in describe_outdated(change.outdated, change.cohort.table.index):
        warnings.warn(line, SweepWarning, stacklevel=4)
    return apply_change(cube, contents.plan, change, reporter)


def needs_nothing(cube: Cube, contents: Contents | None, prune: bool) -> bool:
    """Whether a store that cannot be written to is as good as finished."""
    if contents:
        plan = continuing(contents.plan, cube.study)
        edits = find_change(cube, plan, contents.cohort, prune).edits
        asked = [one.question for one in read_declarations(cube.location) if not one.withdrawn]
        if asked != list(plan.questions.values()):
            return False
        if any(edit.scope != "column" or edit.name not in DERIVED_COLUMNS for edit in edits):
            return False
    return not (prune and cube.outdated) and not any(
        find_completeness(cube, name, True).unfinished for name in cube
    )


def _own_contents(cube: Cube, reporter: Reporter) -> Contents:
    if damaged := damaged_inputs(cube):
        raise InputError(f"{cube.location} is damaged ({listing(damaged)}). Run its study file.")
    cohort = cube.cohort()
    if cube.attributes["format_version"] == 1:  # which knew no gaps
        cohort = describe_cohort(replace(cohort, checksums=()), cube.preparation, None, reporter)
    return Contents(cube.study, cohort)


def _is_plainly_unchanged(cube: Cube, contents: Contents) -> bool:
    """Whether the store has this cohort and study, and is as it was when it was found sound.

    It spares comparing each episode. Only a trial can tell whether a function is unchanged.
    """
    key = contents.cohort.description_key
    return (
        contents.sound_store is not None
        and contents.sound_store.attributes == cube.attributes
        and key != ""  # arrays have none
        and key == cube.attributes.get("description_key")
        and not (cube.outdated or cube.attributes["functions"])
        and json.dumps(contents.plan.to_dict()) == json.dumps(cube.attributes["study"])
    )
