"""Which findings hold under which questions: each measure's best cell, under every question."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Indices
from sweep.statistics.answers import Answers
from sweep.statistics.engine.step_down import ALPHA
from sweep.statistics.family import name_of, union_of

_FEWEST_ROWS, _MOST_ROWS = 10, 40


@dataclass(frozen=True, eq=False)
class Robustness:
    """Rows are measures, the strongest first. The arrays are (row, question)."""

    labels: list[str]  # of each row's cell
    cells: Indices  # among `Answers.parts`
    effects: Floats
    status: NDArray[np.int8]
    survivors: Indices  # among all of the measure's cells
    left_out: int  # further measures with survivors


def status_of(p: Floats, p_fwer: Floats) -> NDArray[np.int8]:
    """2 where a cell survives, 1 where it is only nominally significant."""
    return np.where(p_fwer < ALPHA, 2, p < ALPHA).astype(np.int8)


def robustness_of(answers: Answers) -> Robustness:
    """For named questions. It has the measures with survivors, and the nearest if those are few."""
    p, p_fwer, effect = (answers.shown[name] for name in ("p", "p_fwer", "effect"))
    union = union_of(answers.cube, [found.parts for found in answers.by_question.values()])
    questions, rows, start = len(answers.by_question), [], 0
    for part in union:
        settings = part.size // len(part.measures)
        for _ in part.measures:
            cells = questions * start + np.arange(questions * settings).reshape(questions, settings)
            best = np.lexsort((p[cells].ravel(), p_fwer[cells].ravel()))[0]
            if not np.isnan(p[cell := cells.flat[best]]):
                label = name_of(union, start + best % settings)
                counts = (p_fwer[cells] < ALPHA).sum(axis=1)
                rows.append(((p_fwer[cell], p[cell]), label, cells[:, best % settings], counts))
            start += settings
    rows.sort(key=lambda row: row[0])
    surviving = sum(bool(counts.any()) for *_, counts in rows)
    _, labels, places, survivors = zip(
        *rows[: np.clip(surviving, _FEWEST_ROWS, _MOST_ROWS)], strict=True
    )
    cells = np.array(places)
    return Robustness(
        labels=list(labels),
        cells=cells,
        effects=np.where(np.isnan(p[cells]), np.nan, effect[cells]),
        status=status_of(p[cells], p_fwer[cells]),
        survivors=np.array(survivors),
        left_out=max(surviving - _MOST_ROWS, 0),
    )
