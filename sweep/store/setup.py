"""Laying a store out for a study, or growing it. The caller holds the claim.

Readers see only the root's one file, so every step here can be cut off and run again.
"""

import uuid
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from sweep.errors import InputError, listing
from sweep.methods.base import REASON_ATTRIBUTES, REASON_VARIABLE, Reason
from sweep.recordings.model import Cohort, Kind
from sweep.store import layout
from sweep.store.changes import cohort_digest, grown_cohort, in_store_order
from sweep.store.chunks import choose_chunking
from sweep.store.claim import CLAIM, HEARTBEAT
from sweep.store.cube import Cube
from sweep.store.episodes import put_recordings, put_table
from sweep.store.layout import EPISODES, RECORDINGS, RUNS, TESTS, create_array, write_array
from sweep.store.location import Location
from sweep.store.survey import damaged_inputs
from sweep.study.model import Analysis, Study

_OWN_GROUPS = [EPISODES, RECORDINGS, RUNS, TESTS]


def check_target(location: Location) -> None:
    """Refuse a place that holds anything but a store of ours."""
    if layout.read_root(location) is not None:
        return
    is_file = location.is_local and Path(location.address).is_file()
    names = [] if is_file else location.children()
    litter = (CLAIM, HEARTBEAT, ".DS_Store")
    if is_file or any(n not in litter and not fnmatch(n, "zarr.*.partial") for n in names):
        raise InputError(
            f"{location} exists and is not a store of hrv-sweep, so it is never overwritten. "
            "Choose another output."
        )


def set_up(location: Location, study: Study, cohort: Cohort, overwrite: bool) -> Cube:
    """Make the store fit the study. `cohort` has its descriptions."""
    attributes = layout.read_root(location) or {}
    groups = attributes.get("groups", [])
    taken = {name.lower() for name in location.children() if name not in groups}
    if foreign := [name for name in study._analyses if name.lower() in taken]:
        raise InputError(f"{location}/{foreign[0]} is not the store's own. Move it away.")
    if overwrite or "study" not in attributes:
        _clear(location, [*groups, *study._analyses])
        kept, known = 0, {}
    else:
        cube = Cube(location)
        if damaged := damaged_inputs(cube):
            _rewrite_inputs(cube, cohort, damaged)
        cohort = grown_cohort(cube, study, cohort)
        kept, known = cube.episode_count, cube.analyses
        if (
            kept == len(cohort.table)
            and len(known) == len(study._analyses)
            and not attributes["growing"]
        ):
            return cube
        layout.update_root(
            location, growing=True, groups=list(dict.fromkeys([*groups, *study._analyses]))
        )
        for abandoned in set(groups) - set(known):
            location.remove(abandoned)

    root: Any = location.group(writable=True)
    put_table(root[EPISODES], cohort.table, kept)
    put_recordings(root[RECORDINGS], cohort, kept)
    for name, analysis in study._analyses.items():
        if name in known:
            _grow_analysis(root[name], analysis, cohort, kept)
        else:
            _create_analysis(root, analysis, study, cohort)
    layout.publish(
        location,
        {
            "format": layout.FORMAT,
            "format_version": layout.FORMAT_VERSION,
            "id": attributes["id"] if kept else uuid.uuid4().hex,
            "groups": list(study._analyses),
            "growing": False,
            "study": study.to_dict(),
            "episodes": len(cohort.table),
            "cohort_digest": cohort_digest(cohort),
            "columns": list(cohort.table.columns),
        },
    )
    return Cube(location)


def _clear(location: Location, groups: list[str]) -> None:
    """Remove only what is ours: the user may keep other files in the store's folder."""
    marks = {"format": layout.FORMAT, "format_version": layout.FORMAT_VERSION, "groups": groups}
    root = layout.write_root(location, marks)
    for name in [*groups, *_OWN_GROUPS]:
        location.remove(name)
    for name in _OWN_GROUPS:
        root.create_group(name, attributes={"runs": []} if name == RUNS else {})


def _rewrite_inputs(cube: Cube, cohort: Cohort, damaged: list[str]) -> None:
    """Mend the stored recordings and coordinates from the files, if those are provably the same."""
    sound = (name for name in (EPISODES, *cube) if f"{name}/episode" not in damaged)
    names = next((cube.root[name]["episode"][: cube.episode_count].tolist() for name in sound), [])
    same = in_store_order(cube, cohort, names) if set(names) <= set(cohort.table.index) else None
    if same is None or cohort_digest(same) != cube.attributes["cohort_digest"]:
        raise InputError(
            f"{cube.location} is damaged ({listing(damaged)}), and the cohort has changed too. Run "
            "it with the cohort as it was, or discard its results with --overwrite."
        )
    root: Any = cube.location.group(writable=True)
    put_table(root[EPISODES], same.table, 0)
    put_recordings(root[RECORDINGS], same, 0)
    for name, analysis in cube.analyses.items():
        _put_coordinates(root[name], analysis, cube.study, same)


def _kind_of(cohort: Cohort) -> Kind:
    return "rr" if all(recording.kind == "rr" for recording in cohort.recordings) else "series"


def _put_coordinates(
    group: zarr.Group, analysis: Analysis, study: Study, cohort: Cohort
) -> list[str]:
    """Gives the names of the settings."""
    put_table(group, cohort.table, 0)
    settings = study._preparation.grid.coordinates()
    settings |= analysis.method.coordinates(analysis.grid, _kind_of(cohort))
    for key, (dimensions, values, attributes) in settings.items():
        write_array(group, key, dimensions, values, attributes)
    return list(settings)


def _create_analysis(root: zarr.Group, analysis: Analysis, study: Study, cohort: Cohort) -> None:
    group = root.create_group(analysis.name, attributes={"method": analysis.method_name})
    settings, kind = _put_coordinates(group, analysis, study, cohort), _kind_of(cohort)
    longest = max(len(recording.values) for recording in cohort.recordings)
    chunking = choose_chunking(analysis, study._preparation, longest)
    frame = (
        ("episode", *chunking.axes),
        (len(cohort.table), *chunking.shape),
        (chunking.episodes, *chunking.chunks),
    )
    scalars = [key for key in settings if key not in chunking.axes]
    coordinates = {"coordinates": " ".join([*cohort.table.columns, *scalars, REASON_VARIABLE])}
    for measure in analysis.method.measures:
        create_array(group, measure.name, *frame, np.nan, measure.attributes(kind) | coordinates)
    create_array(group, REASON_VARIABLE, *frame, np.uint8(Reason.UNFINISHED), REASON_ATTRIBUTES)


def _grow_analysis(group: Any, analysis: Analysis, cohort: Cohort, kept: int) -> None:
    put_table(group, cohort.table, kept)
    for name in (*(measure.name for measure in analysis.method.measures), REASON_VARIABLE):
        array = group[name]
        array.resize((len(cohort.table), *array.shape[1:]))
