"""A landscape's survivors, each in its direction, in other subjects."""

from dataclasses import replace
from typing import Any

import numpy as np

from sweep.errors import InputError, listing
from sweep.statistics.answers import Answers
from sweep.statistics.design_test import DESIGNERS
from sweep.statistics.designs.design import Design
from sweep.statistics.designs.where import conditions_of
from sweep.statistics.engine.step_down import ALPHA
from sweep.statistics.family import Part, choose_family, positions_in
from sweep.statistics.findings import Findings
from sweep.statistics.run_test import Asked, answer
from sweep.store.cube import Cube


def confirm(first: Answers, cube: Cube, where: str | None, client: Any) -> Answers:
    asked = {
        name: _asked_again(found, cube, _where(first, found, where))
        for name, found in first.by_question.items()
        if (found.columns["p_fwer"] < ALPHA).any()
    }
    if not asked:
        raise InputError("no cell survives in this landscape, so there is nothing to confirm.")
    notes = _shared_patients(
        first, cube, [question.designed.question.design for question in asked.values()]
    )
    confirmed = {}
    for name, found in answer(cube, asked, client).items():
        sought = np.asarray(asked[name].directions) != 0
        record = found.record | {"notes": [*found.record["notes"], *notes]}
        confirmed[name] = replace(found, columns=found.columns | {"sought": sought}, record=record)
    return Answers(confirmed)


def _where(first: Answers, found: Findings, where: str | None) -> str | None:
    """`where` replaces the conditions that all questions share; their own ones stay."""
    if where is None:
        return found.settings["where"]  # type: ignore[no-any-return]
    every = [conditions_of(findings.settings["where"]) for findings in first.by_question.values()]
    kept = [
        c
        for c in conditions_of(found.settings["where"])
        if not all(c in conditions for conditions in every)
    ]
    return " and ".join(f"({condition})" for condition in (where, *kept)) if kept else where


def _asked_again(first: Findings, cube: Cube, where: str | None) -> Asked:
    survives = first.columns["p_fwer"] < ALPHA
    signs = first.columns.get("direction", np.sign(np.nan_to_num(first.columns["effect"])))
    parts = [
        narrowed
        for part, cells in first.by_part()
        if (narrowed := _around(part, survives[cells].reshape(part.shape), cube))
    ]
    directions = np.where(survives, signs, 0.0)[positions_in(first.parts, parts)]
    settings = first.asked_settings | {"confirms": str(first.cube.location), "where": where}
    designed = DESIGNERS[first.kind](cube, settings)
    if designed.record.get("meaning") != first.record.get("meaning"):
        raise InputError(
            f"the term's effect is {first.record['meaning']} in the first cohort, but "
            f"{designed.record['meaning']} in the other. Give both the same labels."
        )
    return Asked(designed, parts, settings, directions)


def _shared_patients(first: Answers, cube: Cube, designs: list[Design]) -> list[str]:
    """Refuses subjects of the same store. Of another, the names may be alike by chance."""
    before = [found.design for found in first.by_question.values()]
    subjects, recordings = _used(first.cube, before)
    other_subjects, other_recordings = _used(cube, designs)
    alike = sorted(subjects & other_subjects)
    if alike and cube.attributes["id"] == first.cube.attributes["id"]:
        raise InputError(
            f"that is the same store, and {len(alike):,} of these subjects gave the finding: "
            f"{listing(alike)}. Confirm it in another cohort, or choose others with `where`."
        )
    if shared := recordings & other_recordings:
        return [f"The two cohorts share {len(shared):,} episodes, so this is no independent test."]
    if alike:
        return [
            f"The two cohorts share the names of {len(alike):,} subjects: {listing(alike)}. If "
            "those are the same patients, this is no independent test."
        ]
    return []


def _used(cube: Cube, designs: list[Design]) -> tuple[set[str], set[str]]:
    """The subjects, and the checksums of their episodes."""
    rows = np.flatnonzero(np.any([design.unit_of >= 0 for design in designs], axis=0))
    return set(cube.table["subject"].iloc[rows]), {cube.checksums[row] for row in rows}


def _around(part: Part, survives: np.ndarray, cube: Cube) -> Part | None:
    """The least part that holds the survivors, if the other store has its cells."""
    if not survives.any():
        return None
    measures, *axes = (
        [values[at] for at in np.unique(positions)]
        for values, positions in zip(
            (part.measures, *part.axes.values()), np.nonzero(survives), strict=True
        )
    )
    narrowed = replace(part, measures=measures, axes=dict(zip(part.axes, axes, strict=True)))
    (there,) = choose_family(cube, None, [f"{part.analysis}.{name}" for name in measures], None)
    offered = there.axes | {key: [value] for key, value in there.fixed.items()}
    wanted = narrowed.axes | {key: [value] for key, value in part.fixed.items()}
    for key in offered | wanted:
        for value in wanted.get(key, [None]):
            if value not in offered.get(key, [None]):
                setting = f"{key} = {value!r}" if value is not None else f"{key} left unset"
                raise InputError(
                    f"the other store's [{part.analysis}] has no cells with {setting}."
                )
    return narrowed
