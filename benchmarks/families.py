"""Questions put to an array of cells, as `Results.ask` puts them to a store."""

import numpy as np

from sweep.statistics.engine.correction import Collected, correct, share_relabellings
from sweep.statistics.engine.summaries import Slab, Units
from sweep.statistics.engine.survey import Examiner, suited, tally


def suit(question, slab):
    """The question in the form that the product would choose for these cells."""
    if question.robust() is None:
        return question
    return suited(question, tally(question, Units.of_slab(slab, question.summaries)))


def collect(questions, slab, draw):
    """For each question its uncorrected pieces; and its group."""
    groups, draws = share_relabellings(questions, draw)
    collected = [Collected(len(slab.values), 1) for _ in questions]
    for question, own_draw, own in zip(questions, draws, collected, strict=True):
        examiner = Examiner(question, own_draw)
        own.add(slice(None), 0, examiner.examine(Units.of_slab(slab, examiner.summaries)))
    return collected, groups


def columns_of(questions, slab, draw):
    return [outcome.columns for outcome in correct(*collect(questions, slab, draw))]


def slab_of(values):
    """Values (cell, episode) at one setting of [prepare]."""
    return Slab(values, np.zeros(len(values), np.intp))
