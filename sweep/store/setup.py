"""Laying a store out for a study, or changing it to fit one. The caller holds the claim.

Readers see only what the root's one file shows. New contents are written beside the old ones,
the root is replaced, and what it no longer shows is removed. So a change can be cut off anywhere,
and leaves either the old store or the new one.
"""

import json
import uuid
from dataclasses import asdict, replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from sweep.cohort.model import Cohort
from sweep.errors import InputError
from sweep.methods.core.base import REASON_ATTRIBUTES, REASON_VARIABLE, Reason
from sweep.progress import Reporter
from sweep.series.lattice import Kind
from sweep.store import layout
from sweep.store.arrays import (
    METADATA,
    Files,
    Frame,
    array_files,
    empty_array_files,
    group_files,
    is_chunk_of,
    moved,
)
from sweep.store.changes import Change, cohort_digest
from sweep.store.chunks import Chunking, choose_chunking
from sweep.store.claim import CLAIM, HEARTBEAT, WRITER
from sweep.store.completeness import discard_damaged, find_completeness
from sweep.store.corrections import REVISIONS
from sweep.store.cube import Cube
from sweep.store.draft import Draft
from sweep.store.inputs import CHUNK, long_vectors, table_files, track_files
from sweep.store.layout import EPISODES, RUNS, TESTS, TRACKS
from sweep.store.location import PARTIAL, Location
from sweep.store.transfer import copy_cells, stays_in_place
from sweep.store.versions import mark_replaced
from sweep.study.plan import Analysis, Plan


def check_target(location: Location, overwrite: bool = False) -> None:
    """Refuse a place that holds anything but a store of ours."""
    if layout.read_root(location) is not None:
        return
    if layout.has_lost_its_root(location):
        if overwrite:
            return
        raise layout.lost_root(location)
    is_file = "://" not in location.address and Path(location.address).is_file()
    litter = [CLAIM, HEARTBEAT, f"{WRITER}*", ".DS_Store", "._*", f"*{PARTIAL}"]
    if not is_file and not location.keys_below(RUNS):  # as a kill before the first root leaves it
        litter.append(RUNS)
    if is_file or any(not any(fnmatch(name, p) for p in litter) for name in location.children()):
        raise InputError(
            f"{location} exists and is not a store of hrv-sweep, so it is never overwritten. "
            "Choose another output."
        )


def check_names(location: Location, plan: Plan) -> None:
    groups = layout.analysis_groups(location)
    taken = {name.lower() for name in location.children() if name not in groups}
    if foreign := [name for name in plan.analyses if name.lower() in taken]:
        raise InputError(f"{location}/{foreign[0]} is not the store's own. Move it away.")


def lay_out(location: Location, plan: Plan, cohort: Cohort, reporter: Reporter) -> Cube:
    """A new store. Of one that is there, only what is ours goes: the user may keep files in it."""
    groups = layout.analysis_groups(location)
    attributes = {"id": uuid.uuid4().hex, "groups": list(dict.fromkeys([*groups, *plan.analyses]))}
    layout.publish(location, attributes, {})
    for name in [*attributes["groups"], EPISODES, *TRACKS, TESTS]:
        location.remove(name)
    for key in {f"{RUNS}/{name}" for name in location.children(RUNS)} - {layout.ROOT_COPY}:
        location.remove(key)
    mark_replaced(location, attributes, [])
    location.write_many(group_files(RUNS, {"runs": []}) | group_files(TESTS))
    return _write(location, None, plan, Change(cohort, {}, [], {}), reporter)


def apply_change(cube: Cube, plan: Plan, change: Change, reporter: Reporter) -> Cube:
    """Also writes again whatever of the cohort and the coordinates is damaged."""
    return _write(cube.location, cube, plan, change, reporter)


def settle(location: Location) -> None:
    """After a change, whole or cut off: leave in the folders just what the root shows."""
    layout.mend_root(location)
    attributes = layout.read_root(location) or {}
    if not (attributes.get("changing") or attributes.get("growing")) or "study" not in attributes:
        return
    nodes = layout.read_nodes(location)
    mark_replaced(location, attributes, attributes.get("replaced", []))
    location.write_many(
        {f"{path}/{METADATA}": json.dumps(node).encode() for path, node in nodes.items()}
    )
    for group in (EPISODES, *TRACKS, *attributes["groups"]):
        if group not in nodes:
            location.remove(group)
            continue
        for key in location.keys_below(group):
            array, _, name = key.partition("/")
            node = nodes.get(f"{group}/{array}")
            if name and node is None:
                location.remove(f"{group}/{array}")
            elif name and node and name != METADATA and not is_chunk_of(name, node):
                location.remove(f"{group}/{key}")
    groups = [name for name in attributes["groups"] if name in nodes]
    layout.update_root(location, changing=False, growing=False, replaced=[], groups=groups)


def record_finished(location: Location, names: list[str]) -> None:
    """Readers take an absent chunk of these analyses for a lost one."""
    if names != (layout.read_root(location) or {}).get("finished", []):
        layout.update_root(location, finished=names)


def _write(
    location: Location, cube: Cube | None, plan: Plan, change: Change, reporter: Reporter
) -> Cube:
    reporter.start("Laying out the store")
    before, cohort = layout.read_root(location) or {}, change.cohort
    groups = list(dict.fromkeys([*before["groups"], *plan.analyses]))
    draft = Draft(location, groups)
    table = table_files(cohort.table, plan.preparation.windows is not None)
    checksums = array_files("checksum", ["episode"], np.array(cohort.checksums, object), {}, CHUNK)
    draft.add(group_files(EPISODES) | moved(table, EPISODES))
    for name, track in zip(TRACKS, cohort.tracks, strict=False):
        files = track_files(track) | (checksums if track is cohort.track else {})
        draft.add(group_files(name) | moved(files, name))
        for vector in long_vectors(track):
            draft.add_vector(name, vector)
    for name, analysis in plan.analyses.items():
        draft.add(group_files(name, {"method": analysis.method_name}) | moved(table, name))
        _add_analysis(draft, cube, analysis, plan, change, reporter)

    generation = before.get("generation", 0) + 1
    attributes = {
        "id": before["id"],
        "groups": groups,
        "study": plan.to_dict(),
        "functions": plan.describe_functions(),
        "episodes": len(cohort.table),
        "columns": list(cohort.table.columns),
        "cohort_digest": cohort_digest(cohort.table, cohort.checksums),
        "definitions": REVISIONS,
        "outdated": change.outdated,
    }
    earlier = {key: before.get(key) for key in attributes}
    is_same = json.dumps(earlier) == json.dumps(attributes)
    if cube is not None and is_same and not draft.has_begun and draft.nodes == draft.before:
        if before.get("description_key") != cohort.description_key:
            layout.update_root(location, description_key=cohort.description_key)
        return cube
    edits = [asdict(replace(edit, generation=generation)) for edit in change.edits]
    attributes |= {
        "generation": generation,
        "description_key": cohort.description_key,
        "edits": [*before.get("edits", []), *edits],
        "changing": True,
        "replaced": [
            path for path in draft.before if path in draft.replaced or path not in draft.nodes
        ],
    }
    layout.publish(location, attributes, dict(sorted(draft.nodes.items())))
    settle(location)
    return Cube(location)


def _add_analysis(
    draft: Draft,
    cube: Cube | None,
    analysis: Analysis,
    plan: Plan,
    change: Change,
    reporter: Reporter,
) -> None:
    name, cohort, transfer = analysis.name, change.cohort, change.transfers.get(analysis.name)
    track = cohort.track_for(analysis.kinds)
    kind: Kind = "rr" if all(r.kind == "rr" for r in track.recordings) else "series"
    settings = plan.preparation.grid.coordinates() | analysis.method.coordinates(
        analysis.grid, kind
    )
    for key, coordinate in settings.items():
        draft.add(array_files(f"{name}/{key}", *coordinate))

    chunking = choose_chunking(analysis, plan.preparation, track.lengths, plan.for_gpus)
    in_place = False
    if cube and transfer and transfer.cells and stays_in_place(cube, name, transfer, chunking.axes):
        in_place, old = True, cube.chunking(name)
        chunking = replace(chunking, episodes=old.episodes, chunks=old.chunks)
    scalars = [key for key in settings if key not in chunking.axes]
    coordinates = " ".join([*cohort.table.columns, *scalars, REASON_VARIABLE])
    files = _result_files(analysis, chunking, len(cohort.table), kind, coordinates)
    arrays = draft.add_cells(moved(files, name), in_place)
    if cube and transfer and transfer.cells and not in_place:
        if (found := find_completeness(cube, name, verify=True)).to_discard or found.damaged:
            record_finished(cube.location, [])
            discard_damaged(cube, found, reporter)
            cube = Cube(cube.location)
        copy_cells(cube, name, transfer, chunking, arrays, reporter)


def _result_files(
    analysis: Analysis, chunking: Chunking, episodes: int, kind: Kind, coordinates: str
) -> Files:
    shape, chunks = (episodes, *chunking.shape), (chunking.episodes, *chunking.chunks)
    frame = Frame(("episode", *chunking.axes), shape, chunks)
    files = empty_array_files(
        REASON_VARIABLE, frame, np.uint8(Reason.UNFINISHED), REASON_ATTRIBUTES
    )
    for measure in analysis.method.measures:
        attributes = measure.attributes(kind) | {"coordinates": coordinates}
        files |= empty_array_files(measure.name, frame, np.nan, attributes)
    return files
