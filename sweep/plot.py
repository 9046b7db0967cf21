"""Plots for notebooks. Each returns a Matplotlib figure, and draws into `ax` if given one."""

from sweep.reporting.plots import cell, course, landscape
from sweep.reporting.question_plot import questions
from sweep.reporting.series_plots import (
    beats,
    embedding,
    recurrence,
    scaling,
    spectrum,
    tachogram,
    trajectory,
)

__all__ = [
    "beats",
    "cell",
    "course",
    "embedding",
    "landscape",
    "questions",
    "recurrence",
    "scaling",
    "spectrum",
    "tachogram",
    "trajectory",
]
