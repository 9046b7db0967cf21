"""The picture of several questions' findings."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.errors import InputError
from sweep.reporting.canvas import canvas, mark_significance
from sweep.reporting.robustness import robustness_of

if TYPE_CHECKING:
    from sweep.landscape import Landscape


def questions(tested: "Landscape", *, ax: Axes | None = None) -> Figure:
    """Which findings hold under which questions.

    A row is a measure's best cell, and its colour that cell's effect under each question. Stars
    survive correction, and rings are only p < 0.05. A number counts the measure's survivors.

    Args:
        tested: What `Results.ask` returned.
        ax: The axes to draw into.

    >>> sweep.plot.questions(results.ask())
    """
    answers = tested._answers
    if answers.is_lone:
        raise InputError("this landscape has one question. `ask` answers several.")
    found, names = robustness_of(answers), list(answers.by_question)
    is_own = ax is None
    figure, ax = canvas(ax, f"and {found.left_out} more measures" if found.left_out else "")
    if is_own:
        width = 0.065 * max(map(len, found.labels)) + 0.7 * len(names) + 2
        figure.set_size_inches(width, 0.3 * len(found.labels) + 2)
    reach = np.abs(found.effects[np.isfinite(found.effects)]).max(initial=0.1)
    image = ax.imshow(
        found.effects.clip(-reach, reach), "RdBu_r", vmin=-reach, vmax=reach, aspect="auto"
    )
    ax.set_facecolor("0.75")
    figure.colorbar(image, ax=ax, label="standardised effect")
    mark_significance(ax, found.status == 2, found.status == 1)
    for row, column in zip(*np.nonzero(found.survivors), strict=True):
        colour = "white" if abs(found.effects[row, column]) > 0.6 * reach else "black"
        count = str(found.survivors[row, column])
        ax.text(column + 0.45, row, count, color=colour, ha="right", va="center", size="small")
    ax.set_yticks(range(len(found.labels)), found.labels, size="small", parse_math=False)
    ax.set_xticks(range(len(names)), names, rotation=30, ha="left", rotation_mode="anchor")
    ax.xaxis.tick_top()
    ax.legend(
        title="numbers count the measure's survivors",
        loc="upper right",
        bbox_to_anchor=(1, 0),
        ncols=2,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )
    return figure
