"""What differs between a store and the study that is to run into it, and which cells carry over."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from sweep.arrays import Indices
from sweep.cohort.model import Cohort, derived_columns
from sweep.errors import InputError, listing
from sweep.settings.grid import Setting
from sweep.store.completeness import damaged_inputs
from sweep.store.corrections import (
    Case,
    Outdated,
    find_outdated,
    format_1_checksum,
    format_2_checksum,
)
from sweep.store.cube import Cube
from sweep.store.edits import Edit
from sweep.study.plan import Plan


@dataclass(frozen=True, eq=False)
class Transfer:
    """For each episode, and each value of each key, its position in the store; -1 if it is new."""

    rows: Indices
    positions: Mapping[str, Indices]

    @property
    def cells(self) -> int:
        return prod(
            int((positions >= 0).sum()) for positions in (self.rows, *self.positions.values())
        )


@dataclass(frozen=True, eq=False)
class Change:
    cohort: Cohort  # in the store's order: the episodes that it has, then the new ones
    transfers: Mapping[str, Transfer]  # by analysis; one that keeps nothing may be absent
    edits: list[Edit]
    outdated: Outdated  # what will still follow an earlier definition

    @property
    def losses(self) -> list[str]:
        return [edit.text for edit in self.edits if edit.discards_cells]


def find_change(cube: Cube, plan: Plan, cohort: Cohort, prune: bool) -> Change:
    """With `prune`, cells of earlier definitions do not carry over."""
    checksums = cohort.checksums
    if is_format_1 := cube.attributes["format_version"] == 1:
        checksums = [
            ":".join(
                format_1_checksum(t.episode(row)) if part else ""
                for t, part in zip(
                    (cohort.track, cohort.tracks[-1]), checksum.split(":"), strict=True
                )
            )
            for row, checksum in enumerate(checksums)
        ]
    elif "rhythm_marks" not in cube.attributes.get("definitions", {}):
        checksums = _without_rhythm_marks(cohort, plan)
    old, old_checksums = _stored_episodes(cube, cohort, checksums)
    # Format 1's checksums leave out what `trim` did.
    if is_format_1 and cube.preparation.trim != plan.preparation.trim:
        old_checksums = ["other:other"] * len(old)
    matches = _match(old.index, old_checksums, cohort.table.index, checksums)
    order = np.argsort(np.where(matches < 0, len(old), matches), kind="stable")
    cohort, matches = cohort.take(order), matches[order]
    pairs = zip(order.tolist(), matches.tolist(), strict=True)
    same = [at >= 0 and _agree(old_checksums[at], checksums[row]) for row, at in pairs]
    rows = np.where(same, matches, -1)
    edits = [
        *_episode_edits(old, cohort.table, matches, rows),
        *_column_edits(old, cohort.table, matches),
    ]
    positions = _carried_settings(cube.study, plan, edits)

    def cases() -> Iterator[tuple[int, Case]]:
        ectopy = old.get("ectopic_fraction", pd.Series(0, old.index)).to_numpy()
        stay, read_as = np.flatnonzero(rows >= 0), cohort.table["read_as"].tolist()
        for row, episode in zip(stay, cohort.track.each_episode(stay), strict=True):
            yield rows[row], Case(episode, cube.preparation, ectopy[rows[row]], read_as[row])

    transfers, outdated = {}, {}
    earlier = find_outdated(cube.attributes, cube.study, cases)
    for name, key_positions in positions.items():
        by_definition = {
            definition: affected.tolist()
            for definition, stored in earlier.get(name, {}).items()
            if len(affected := np.flatnonzero(np.isin(rows, stored)))
            and Transfer(rows, key_positions).cells
        }
        kept = rows.copy()
        if by_definition and prune:
            kept[again := sorted(set().union(*by_definition.values()))] = -1
            text = (
                f"[{name}] follows the corrected definitions for "
                f"{listing(cohort.table.index[again])}"
            )
            edits.append(Edit(text, "analysis", name, removes=True))
        elif by_definition:
            outdated[name] = by_definition
        transfers[name] = Transfer(kept, key_positions)
    return Change(cohort, transfers, edits, outdated)


def _without_rhythm_marks(cohort: Cohort, plan: Plan) -> list[str]:
    """The checksums that the cohort had before rhythms marked intervals."""
    checksums, track = list(cohort.checksums), cohort.track
    has_rhythms = np.array(["not_sinus" in recording.arrays for recording in track.recordings])
    rows = np.flatnonzero(has_rhythms[track.spans["recording"]])
    for row, episode in zip(rows.tolist(), track.each_episode(rows), strict=True):
        of_beats = format_2_checksum(episode, plan.preparation)
        checksums[row] = f"{of_beats}:{checksums[row].partition(':')[2]}"
    return checksums


def cohort_digest(table: pd.DataFrame, checksums: Sequence[str]) -> str:
    """Of the episodes, their order and their labels."""
    labels = table.drop(columns=["path", *derived_columns(table)], errors="ignore")
    labels = labels.sort_index(axis=1)
    digest = sha256()
    for start in range(0, len(labels), 2**14):
        part = labels.iloc[start : start + 2**14]
        rows = zip(
            part.index,
            (c.strip(":") for c in checksums[start : start + 2**14]),
            part.to_numpy().tolist(),
            strict=True,
        )
        digest.update(((", " if start else "[") + json.dumps([*rows])[1:-1]).encode())
    digest.update(b"]")
    return digest.hexdigest()


def _stored_episodes(
    cube: Cube, cohort: Cohort, checksums: Sequence[str]
) -> tuple[pd.DataFrame, Sequence[str]]:
    """The store's table and checksums; if it is damaged, the cohort's, if provably the same."""
    if not (damaged := damaged_inputs(cube)):
        return cube.table, cube.checksums
    sound = (name for name in ("_episodes", *cube) if f"{name}/episode" not in damaged)
    copies = (cube.input_array(f"{name}/episode")[: cube.episode_count] for name in sound)
    names: list[str] = next((copy.tolist() for copy in copies), [])
    rows = cohort.table.index.get_indexer(names)
    table, in_order = cohort.table.iloc[rows], [checksums[row] for row in rows]
    if (rows < 0).any() or cohort_digest(table, in_order) != cube.attributes["cohort_digest"]:
        raise InputError(
            f"{cube.location} is damaged ({listing(damaged)}), and the cohort has changed too. Run "
            "it with the cohort as it was, or discard its results with --overwrite."
        )
    return table, in_order


def _agree(old: str, new: str) -> bool:
    """In the beats and in the waveform, as far as both studies analyse them."""
    return old == new or all(
        a == b for a, b in zip(old.split(":"), new.split(":"), strict=True) if a and b
    )


def _match(
    old: pd.Index, old_checksums: Sequence[str], new: pd.Index, checksums: Sequence[str]
) -> Indices:
    """For each new episode, the stored one of its name, or else one of its content that is gone."""
    matches = old.get_indexer(new)
    gone = defaultdict(list)
    for row in np.setdiff1d(np.arange(len(old)), matches)[::-1].tolist():
        gone[old_checksums[row]].append(row)
    for row in np.flatnonzero(matches < 0).tolist() if gone else ():
        if twins := gone.get(checksums[row]):
            matches[row] = twins.pop()
    return matches


def _episode_edits(
    old: pd.DataFrame, new: pd.DataFrame, matches: Indices, rows: Indices
) -> Iterator[Edit]:
    names, known = new.index, matches >= 0
    if len(gone := old.index.delete(matches[known])):
        yield Edit(f"the study no longer lists {listing(gone)}", "episodes", removes=True)
    if len(altered := names[known & (rows < 0)]):
        text = f"the recording, or how it is read or cut, changed for {listing(altered)}"
        yield Edit(text, "episodes", removes=True)
    if len(added := names[~known]):
        yield Edit(f"the cohort gained {listing(added)}", "episodes")
    before, after = old.index[matches[known]], names[known]
    if (renamed := before != after).any():
        pairs = map("{} to {}".format, before[renamed], after[renamed])
        yield Edit(f"renamed {listing(pairs)}", "column", "episode")


def _column_edits(old: pd.DataFrame, new: pd.DataFrame, matches: Indices) -> Iterator[Edit]:
    known = matches >= 0
    for name in dict.fromkeys([*old.columns, *new.columns]):
        if name in ("path", "read_as"):
            continue
        if name not in new:
            yield Edit(f"the column {name!r} is gone", "column", name, removes=True)
        elif name not in old:
            yield Edit(f"the column {name!r} is new", "column", name)
        else:
            before = old[name].to_numpy(object)[matches[known]]
            after = new[name].to_numpy(object)[known]
            if (differs := (before != after) & ~(pd.isna(before) & pd.isna(after))).any():
                yield Edit(
                    f"{name} changed for {listing(new.index[known][differs])}", "column", name
                )


def _carried_settings(stored: Plan, plan: Plan, edits: list[Edit]) -> dict[str, dict[str, Indices]]:
    """For each analysis that goes on, `Transfer.positions`. Adds the differences to `edits`."""
    before, after = stored.preparation, plan.preparation
    prepared = _carried("prepare", before.grid.settings, after.grid.settings, edits)
    drawn = {"surrogate": [number for number in after.grid["surrogate"] if number]}
    for key, voids in (("seed", drawn | {"filter": ["adaptive"]}), ("surrogate_method", drawn)):
        if (old := getattr(before, key)) != (new := getattr(after, key)):
            void = {
                axis: np.array([v in voided for v in after.grid[axis]])
                for axis, voided in voids.items()
            }
            loses = any((prepared[axis][flags] >= 0).any() for axis, flags in void.items())
            edits.append(
                Edit(f"[prepare] {key} was {old!r} and is {new!r}", "prepare", removes=loses)
            )
            for axis, flags in void.items():
                prepared[axis][flags] = -1
    for key in "trim gap_factor window_seconds window_beats window_step window_from".split():
        # What these change shows in the episodes.
        if (old := getattr(before, key)) != (new := getattr(after, key)):
            edits.append(
                Edit(f"[prepare] {key} was {old or 'not set'} and is {new or 'not set'}", "record")
            )
    carried = {}
    for name, was in stored.analyses.items():
        if (now := plan.analyses.get(name)) is None:
            edits.append(Edit(f"[{name}] is gone", "analysis", name, removes=True))
        elif (
            was.function
            and now.function
            and (was.function.fingerprint, was.function.measures)
            != (now.function.continues, now.function.measures)
        ):
            text = (
                f"[{name}] the function {now.method_name}, or something that it uses, has changed"
            )
            edits.append(Edit(text, "analysis", name, removes=True))
        elif now.method_name != was.method_name and not (was.function and now.function):
            text = f"[{name}] method was {was.method_name!r} and is {now.method_name!r}"
            edits.append(Edit(text, "analysis", name, removes=True))
        else:
            carried[name] = prepared | _carried(name, was.grid.settings, now.grid.settings, edits)
    edits.extend(
        Edit(f"[{n}] is new", "new analysis", n) for n in plan.analyses if n not in stored.analyses
    )
    return carried


def _carried(
    table: str, before: Mapping[str, Setting], after: Mapping[str, Setting], edits: list[Edit]
) -> dict[str, Indices]:
    positions = {}
    for key in {**after, **before}:
        # A function's keys may come and go, and so may `detrend`.
        unset = Setting(("none",) if table == "prepare" else (None,), False, "")
        old, new = before.get(key, unset), after.get(key, unset)
        # Without surrogates there is the series itself, which is surrogate 0.
        was, now = (
            [value or 0 for value in s.values] if key == "surrogate" else s.values
            for s in (old, new)
        )
        place = {value: position for position, value in enumerate(was)}
        positions[key] = np.array([place.get(value, -1) for value in now])
        if (old.values, old.is_axis) != (new.values, new.is_axis):
            text = f"[{table}] {key} was {_short(old)} and is {_short(new)}"
            if key == "surrogate":
                text = f"[{table}] surrogates was {len(was) - 1} and is {len(now) - 1}"
            scope = "prepare" if table == "prepare" else "analysis"
            edits.append(Edit(text, scope, table, removes=not set(was) <= set(now)))
    return positions


def _short(setting: Setting) -> str:
    values: Any = setting.values
    if setting.is_axis:
        return f"[{listing((f'{v:g}' if type(v) is float else repr(v) for v in values), 16)}]"
    return "not set" if values[0] is None else repr(values[0])
