"""One correction over all cells of one or more questions.

Questions that draw the same relabellings form a *group*, and one step-down runs over all of its
cells. The groups split the level evenly (Bonferroni).
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from sweep.arrays import Floats, Indices, Whole
from sweep.statistics.engine.cell_tests import BatchOutcome, Columns
from sweep.statistics.engine.question import Question
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.step_down import (
    ALPHA,
    Extremes,
    benjamini_hochberg,
    corrected_by_group,
    holm,
)


@dataclass(eq=False)
class Collected:
    """One question's pieces, which may come in any order."""

    cells: int
    measures: int
    columns: Columns = field(default_factory=dict)
    extremes: dict[str, Extremes] = field(default_factory=dict)  # by the column that they correct
    least: dict[int, Floats] = field(default_factory=dict)  # p by measure, in each relabelling
    exact: bool = False

    def add(self, cells: Indices | slice, measure: int, piece: BatchOutcome) -> None:
        for name, values in piece.columns.items():
            if name not in self.columns:
                self.columns[name] = np.empty(self.cells, values.dtype)
            self.columns[name][cells] = values
        for name, added in (("p_fwer", piece.extremes), ("p_undefined_fwer", piece.undefined)):
            if added is not None:
                earlier = self.extremes.get(name)
                self.extremes[name] = added if earlier is None else earlier.joined(added)
        if not np.isnan(piece.columns["p_fwer"]).all():
            self.least[measure] = np.minimum(self.least.get(measure, 1), piece.extremes.least)
        self.exact = piece.exact


@dataclass(frozen=True, eq=False)
class Outcome:
    columns: Columns
    counts: Whole  # the significant cells under each relabelling, the observed first
    exact: bool
    measure_p: Floats  # corrected, for each measure
    threshold: float  # the p-value that the best cell must fall below to survive


def share_relabellings(questions: Sequence[Question], draw: Draw) -> tuple[list[int], list[Draw]]:
    """Each question's group, and the draw that gives a group's questions the same relabellings."""
    keys = [_relabelling_key(question) for question in questions]
    groups = [list(dict.fromkeys(keys)).index(key) for key in keys]
    draws = []
    for group in groups:
        members = (q for q, its_group in zip(questions, groups, strict=True) if its_group == group)
        lists = {tuple(dict.fromkeys(member.design.subjects)) for member in members}
        everyone = tuple(sorted({subject for subjects in lists for subject in subjects}))
        draws.append(draw if len(lists) == 1 else replace(draw, subjects=everyone))
    return groups, draws


def _relabelling_key(question: Question) -> Hashable:
    """A subject's sign means the same in any question; a permutation only among the same units."""
    design = question.design
    if question.relabelling == "sign_flips":
        return "sign_flips", design.kind == "episodes"
    return question.relabelling, design.unit_of.tobytes(), design.first_count


def correct(questions: Sequence[Collected], groups: Sequence[int]) -> list[Outcome]:
    """Their columns are corrected in place."""
    splits, outcomes = len(set(groups)), {}
    for group in set(groups):
        members = [
            question for question, its in zip(questions, groups, strict=True) if its == group
        ]
        threshold = _step_down(members, splits)
        for member, measure_p in zip(members, _by_measure(members, splits), strict=True):
            counts = member.extremes["p_fwer"].counts
            outcomes[member] = Outcome(member.columns, counts, member.exact, measure_p, threshold)
    for member in questions:
        # This one warns of a bias, so it does not pay for the other questions.
        if extremes := member.extremes.get("p_undefined_fwer"):
            corrected = extremes.corrected(member.columns["p_undefined_fwer"])
            corrected[np.isnan(member.columns["p_undefined"])] = np.nan
            member.columns["p_undefined_fwer"] = corrected
    p = _joined(questions, "p")
    _share_out(questions, "p_holm", holm(p))
    _share_out(questions, "q", benjamini_hochberg(p))
    return [outcomes[question] for question in questions]


def _step_down(members: Sequence[Collected], splits: int) -> float:
    """Corrects `p_fwer`, and gives the threshold that the best cell faced."""
    extremes = reduce(Extremes.joined, (member.extremes["p_fwer"] for member in members))
    corrected = np.minimum(splits * extremes.corrected(_joined(members, "p_fwer")), 1)
    corrected[np.isnan(_joined(members, "p"))] = np.nan
    _share_out(members, "p_fwer", corrected)
    return float(np.quantile(extremes.least, ALPHA / splits))


def _by_measure(members: Sequence[Collected], splits: int) -> list[Floats]:
    found = [np.full(member.measures, np.nan) for member in members]
    places = [(index, measure) for index, member in enumerate(members) for measure in member.least]
    if places:
        corrected = corrected_by_group([members[index].least[measure] for index, measure in places])
        for (index, measure), p in zip(places, corrected, strict=True):
            found[index][measure] = min(splits * p, 1)
    return found


def _joined(questions: Sequence[Collected], name: str) -> Floats:
    columns = [question.columns[name] for question in questions]
    return columns[0] if len(columns) == 1 else np.concatenate(columns)


def _share_out(questions: Sequence[Collected], name: str, values: Floats) -> None:
    ends = np.cumsum([question.cells for question in questions])
    for question, part in zip(questions, np.split(values, ends[:-1]), strict=True):
        question.columns[name] = part
