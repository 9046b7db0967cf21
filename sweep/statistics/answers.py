"""What one correction covers: a lone question, or several as one family."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep.arrays import Indices, Whole
from sweep.errors import InputError, suggest
from sweep.statistics.family import Part, positions_in, union_of
from sweep.statistics.findings import Findings
from sweep.store.cube import Cube

QUESTION = "question"  # the axis, and the column
LONE = ""  # the name of a question that was asked by itself


@dataclass(frozen=True, eq=False)
class Answers:
    by_question: dict[str, Findings]
    # Of named questions: when each was `declared`, why some stayed `unanswered`, and the declared
    # ones that were `not_asked`.
    history: dict[str, Any] = field(default_factory=dict)

    @property
    def is_lone(self) -> bool:
        return LONE in self.by_question

    @property
    def first(self) -> Findings:
        return next(iter(self.by_question.values()))

    @property
    def cube(self) -> Cube:
        return self.first.cube

    @property
    def record(self) -> dict[str, Any]:
        if self.is_lone:
            return self.first.record
        records = {name: found.record for name, found in self.by_question.items()}
        return {"settings": self.settings, "questions": records, "history": self.history}

    @property
    def settings(self) -> dict[str, Any]:
        if self.is_lone:
            return self.first.settings
        return {"questions": {name: found.settings for name, found in self.by_question.items()}}

    def of(self, question: str | None) -> Findings:
        """It need not be named where there is just one."""
        if question is None and len(self.by_question) == 1:
            return self.first
        if question not in self.by_question:
            problem = "say which question" if question is None else f"no question is {question!r}"
            raise InputError(f"{problem}. {suggest(question or '', self.by_question)}")
        return self.by_question[question]

    @cached_property
    def groups(self) -> list[list[str]]:
        """The questions that share their relabellings."""
        groups: dict[int, list[str]] = {}
        for name, found in self.by_question.items():
            groups.setdefault(found.record.get("relabelling_group", 0), []).append(name)
        return list(groups.values())

    @cached_property
    def counts(self) -> list[Whole]:
        """For each group, the significant cells under each relabelling, the observed first."""
        return [
            np.sum([self.by_question[n].counts for n in group], axis=0) for group in self.groups
        ]

    @property
    def p_landscape(self) -> float:
        least = min(float(np.mean(counts >= counts[0])) for counts in self.counts)
        return min(len(self.groups) * least, 1.0)

    @cached_property
    def parts(self) -> list[Part]:
        """Every question's cells; named questions are their first axis."""
        if self.is_lone:
            return self.first.parts
        union = union_of(self.cube, [found.parts for found in self.by_question.values()])
        return [
            replace(part, axes={QUESTION: list(self.by_question), **part.axes}) for part in union
        ]

    def places(self, question: str) -> Indices:
        """Where that question's cells lie among those of `parts`."""
        parts = self.by_question[question].parts
        with_question = [replace(part, fixed=part.fixed | {QUESTION: question}) for part in parts]
        return positions_in(self.parts, with_question)

    def gathered(self, columns: dict[str, dict[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
        """From each question's columns to those of `parts`; NaN or false where one has none."""
        if self.is_lone:
            return columns[LONE]
        size, gathered = sum(part.size for part in self.parts), {}
        places = {question: self.places(question) for question in columns}
        for name in dict.fromkeys(name for table in columns.values() for name in table):
            having = {question: table[name] for question, table in columns.items() if name in table}
            dtype = np.result_type(*having.values())
            is_complete = sum(map(len, having.values())) == size
            if is_complete or dtype.kind == "b":
                gathered[name] = np.zeros(size, dtype)
            else:
                gathered[name] = np.full(size, np.nan)
            for question, values in having.items():
                gathered[name][places[question]] = values
        return gathered

    @cached_property
    def shown(self) -> dict[str, NDArray[Any]]:
        return self.gathered({name: found.shown for name, found in self.by_question.items()})

    def stacked(self, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        """The questions' tables as one, which names them in its first column."""
        if self.is_lone:
            return tables[LONE]
        table = pd.concat(tables, names=[QUESTION]).reset_index(QUESTION)
        return table.reset_index(drop=True)

    def measure_table(self) -> pd.DataFrame:
        return self.stacked(
            {name: findings.measure_table() for name, findings in self.by_question.items()}
        )
