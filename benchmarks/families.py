"""Questions put to an array of cells, as `Results.ask` puts them to a store."""

import numpy as np

from sweep.statistics.engine.cell_tests import CellTester, suited, tally
from sweep.statistics.engine.correction import Collected, correct, share_relabellings
from sweep.statistics.engine.summaries import CellBatch, Units


def suit(question, cell_batch):
    """The question in the form that the product would choose for these cells."""
    if question.robust() is None:
        return question
    return suited(question, tally(question, Units.of_batch(cell_batch, question.summaries)))


def collect(questions, cell_batch, draw):
    """For each question its uncorrected pieces; and its group."""
    groups, draws = share_relabellings(questions, draw)
    collected = [Collected(len(cell_batch.values), 1) for _ in questions]
    for question, own_draw, own in zip(questions, draws, collected, strict=True):
        tester = CellTester(question, own_draw)
        own.add(slice(None), 0, tester.examine(Units.of_batch(cell_batch, tester.summaries)))
    return collected, groups


def columns_of(questions, cell_batch, draw):
    return [outcome.columns for outcome in correct(*collect(questions, cell_batch, draw))]


def cell_batch_of(values):
    """Values (cell, episode) at one setting of [prepare]."""
    return CellBatch(values, np.zeros(len(values), np.intp))
