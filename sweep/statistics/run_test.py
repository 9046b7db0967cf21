"""From questions and their families to findings: what all kinds of question share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from sweep import limits
from sweep.arrays import Flags, Floats, Indices, Whole
from sweep.errors import InputError, listing
from sweep.progress import Reporter
from sweep.statistics.designs.design import EPISODES_WARNING, Design
from sweep.statistics.engine.cell_tests import BatchOutcome, CellTester, suited, tally
from sweep.statistics.engine.correction import Collected, Outcome, correct, share_relabellings
from sweep.statistics.engine.held_out import Choices, choose, draw_halves
from sweep.statistics.engine.question import Question
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.summaries import Units
from sweep.statistics.family import Part, measure_number, union_of
from sweep.statistics.findings import Findings, kind_of
from sweep.statistics.parallel import BoxMapper, box_mapper, check_results
from sweep.statistics.reading import BoxValues, boxes_of
from sweep.statistics.staleness import state_of
from sweep.store.corrections import describe_outdated
from sweep.store.cube import Cube
from sweep.store.questions import note_test


@dataclass(frozen=True, eq=False)
class DesignedQuestion:
    """A question as a store's cohort meets it."""

    question: Question
    excluded: list[dict[str, Any]]
    settings: dict[str, Any] = field(default_factory=dict)  # those that were settled on the way
    record: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Asked:
    designed: DesignedQuestion
    parts: list[Part]
    settings: Mapping[str, Any]
    # For each cell the sign of the effect that is sought. Those with 0 are not tested.
    directions: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Task:
    """What a worker needs of one question."""

    tester: CellTester
    parts: list[Part]
    directions: Floats | None
    halves: Flags | None

    def sought(self, units: Units, cells: Indices) -> Units:
        return units if self.directions is None else units.of(self.directions[cells] != 0)


@dataclass(eq=False)
class _Found:
    """What some cells give for one question."""

    pieces: list[tuple[Indices, BatchOutcome]] = field(default_factory=list)
    choices: list[Choices] = field(default_factory=list)
    significant: list[tuple[int, int]] = field(default_factory=list)  # (surrogate, count)


@dataclass(eq=False)
class _Gathered:
    """What all cells gave for one question."""

    collected: Collected
    surrogate_counts: list[int]
    choices: dict[int, Choices] = field(default_factory=dict)  # by measure

    def add(self, measure: int, found: _Found) -> None:
        for cells, piece in found.pieces:
            self.collected.add(cells, measure, piece)
        for choices in found.choices:
            self.choices[measure] = choices.joined(self.choices.get(measure, choices))
        for surrogate, count in found.significant:
            self.surrogate_counts[surrogate - 1] += count


def answer(cube: Cube, asked: Mapping[str, Asked], client: Any) -> dict[str, Findings]:
    """The questions by name, in one pass over the store and with one correction.

    They must agree in `permutations` and `seed`, and in whether they have directions.
    """
    first = next(iter(asked.values()))
    draw = Draw(
        first.settings["permutations"], first.settings["seed"], first.directions is not None
    )
    for question in asked.values():
        _check_size(question.designed.question.design, draw)
    tasks = [_task(question, draw) for question in asked.values()]
    with Reporter(True, "Testing") as reporter, box_mapper(cube, client, reporter) as map_boxes:
        check_results(cube, map_boxes, union_of(cube, [task.parts for task in tasks]), True)
        questions = _suited(cube, map_boxes, tasks)
        groups, draws = share_relabellings(questions, draw)
        tasks = [
            replace(task, tester=CellTester(question, shared_draw))
            for task, question, shared_draw in zip(tasks, questions, draws, strict=True)
        ]
        gathered = _gather(cube, map_boxes, tasks)
    for name, own_gathered in zip(asked, gathered, strict=True):
        if np.isnan(own_gathered.collected.columns["p"]).all():
            raise InputError(
                f"{f'question {name}: ' if name else ''}no cell can be tested: each is constant, "
                "or undefined for nearly all."
            )
    outcomes = correct([question.collected for question in gathered], groups)
    note_test(cube.location)
    return {
        name: _findings(cube, asked[name], questions[i], outcomes[i], gathered[i], groups[i])
        for i, name in enumerate(asked)
    }


def _check_size(design: Design, draw: Draw) -> None:
    observations = len(set(design.subjects)) if design.kind == "model" else len(design.subjects)
    if draw.count * observations > limits.RELABELLED_VALUES:
        most = limits.RELABELLED_VALUES // observations
        raise InputError(
            f"with {observations:,} observations, permutations may be at most {most:,}."
        )


def _task(asked: Asked, draw: Draw) -> _Task:
    question = asked.designed.question
    halves = draw_halves(question.design, draw.seed) if asked.directions is None else None
    return _Task(CellTester(question, draw), asked.parts, asked.directions, halves)


def _suited(cube: Cube, map_boxes: BoxMapper, tasks: Sequence[_Task]) -> list[Question]:
    """Each question in the form that its family's spreads call for."""
    questions = [task.tester.question for task in tasks]
    if all(question.robust() is None for question in questions):
        return questions
    boxes = boxes_of(cube, union_of(cube, [task.parts for task in tasks]), surrogates=True)
    tallies = sum(
        found for _, found in map_boxes("Comparing spreads", partial(_tally, tasks), boxes)
    )
    return list(map(suited, questions, np.asarray(tallies)))


def _tally(tasks: Sequence[_Task], values: BoxValues) -> Whole:
    tallies = np.zeros((len(tasks), 3), np.int64)
    places = [np.where(values.surrogate == 0, values.cells_in(task.parts), -1) for task in tasks]
    # With every summary that the tests will need, so that they find them in the cache.
    for rows, units in values.units(
        [summary for task in tasks for summary in task.tester.summaries]
    ):
        for task, cells, counts in zip(tasks, places, tallies, strict=True):
            question, inside = task.tester.question, cells[rows] >= 0
            if question.robust() is not None and inside.any():
                counts += tally(question, task.sought(units.of(inside), cells[rows][inside]))
    return tallies


def _gather(cube: Cube, map_boxes: BoxMapper, tasks: Sequence[_Task]) -> list[_Gathered]:
    gathered = [
        _Gathered(
            Collected(
                cells=sum(part.size for part in task.parts),
                measures=sum(len(part.measures) for part in task.parts),
            ),
            surrogate_counts=[0] * cube.preparation.surrogates,
        )
        for task in tasks
    ]
    boxes = boxes_of(cube, union_of(cube, [task.parts for task in tasks]), surrogates=True)
    for box, results in map_boxes("Testing", partial(_examine, tasks), boxes):
        for index, found in results.items():
            measure = measure_number(tasks[index].parts, box.analysis, box.measure)
            gathered[index].add(measure, found)
    return gathered


def _examine(tasks: Sequence[_Task], values: BoxValues) -> dict[int, _Found]:
    """For each task that has cells in the box, by its index."""
    places = [values.cells_in(task.parts) for task in tasks]
    results = {index: _Found() for index, cells in enumerate(places) if (cells >= 0).any()}
    wanted = [summary for index in results for summary in tasks[index].tester.summaries]
    for rows, units in values.units(wanted) if wanted else ():
        for index, found in results.items():
            cells, surrogates = places[index][rows], values.surrogate[rows]
            for surrogate in np.unique(surrogates[cells >= 0]).tolist():
                wanted_cells = (cells >= 0) & (surrogates == surrogate)
                _examine_cells(
                    tasks[index], units.of(wanted_cells), cells[wanted_cells], surrogate, found
                )
    return results


def _examine_cells(task: _Task, units: Units, cells: Indices, surrogate: int, into: _Found) -> None:
    question = task.tester.question
    if surrogate:
        into.significant.append((surrogate, int(tally(question, task.sought(units, cells))[1])))
        return
    directions = None if task.directions is None else task.directions[cells]
    into.pieces.append((cells, task.tester.examine(units, directions)))
    if task.halves is not None and (choices := choose(question, units, cells, task.halves)):
        into.choices.append(choices)


def _findings(
    cube: Cube, asked: Asked, chosen: Question, outcome: Outcome, gathered: _Gathered, group: int
) -> Findings:
    designed, design = asked.designed, chosen.design
    tested = [part.analysis for part in asked.parts]
    outdated = {name: rows for name, rows in cube.outdated.items() if name in tested}
    record = {
        "settings": {**asked.settings, **designed.settings, "design": design.kind},
        "asked_design": asked.settings.get("design"),
        "exact": outcome.exact,
        "flips_scores": chosen is not designed.question or asked.settings["test"] == "odds",
        "relabels_episodes": chosen.relabelling == "picks",
        "relabelling_group": group,
        "notes": _notes(cube, design) + describe_outdated(outdated, cube.table.index),
        "excluded": designed.excluded,
        "left_out": design.left_out,
        "surrogate_counts": gathered.surrogate_counts,
        "measure_p": [None if np.isnan(p) else p for p in outcome.measure_p.tolist()],
        "threshold": outcome.threshold,
        "store": state_of(cube),
        "tested": tested,
        "held_out": _held_out(gathered, kind_of(asked.settings) == "correlate"),
        **designed.record,
    }
    return Findings(cube, asked.parts, outcome.columns, outcome.counts, design, record)


def _held_out(gathered: _Gathered, is_correlation: bool) -> list[dict[str, float]]:
    """For each measure and then for all, without the numbers that JSON lacks; or nothing."""
    if not gathered.choices:
        return []
    by_measure = [gathered.choices[measure] for measure in range(gathered.collected.measures)]
    rows = [
        choices.averaged(is_correlation)
        for choices in (*by_measure, reduce(Choices.joined, by_measure))
    ]
    return [{key: value for key, value in row.items() if np.isfinite(value)} for row in rows]


def _notes(cube: Cube, design: Design) -> list[str]:
    used = cube.table[design.unit_of >= 0]
    notes = []
    if design.kind == "episodes" and used["subject"].duplicated().any():
        notes.append(EPISODES_WARNING)
    if design.left_out:
        why = "not in both groups" if design.kind == "paired" else "in both groups"
        who = "subjects who are" if len(design.left_out) > 1 else "subject who is"
        note = f"Left out {len(design.left_out)} {who} {why}: {listing(design.left_out, 30)}."
        if 5 * len(design.left_out) >= len(set(design.subjects)):
            note += " `model` can use them all, best with `test='odds'`."
        notes.append(note)
    original = used["duplicate_of"].where(used["duplicate_of"] != "", used.index.to_series())
    if len(shared := original[used["subject"].groupby(original).transform("nunique") > 1]):
        notes.append(f"Different subjects have identical recordings: {listing(shared.index)}.")
    return notes
