"""What the notebooks' plots share."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from sweep.arrays import Flags
from sweep.statistics.engine.step_down import ALPHA

# Okabe and Ito's, which people with any common colour blindness tell apart; as in `core.js`.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9")


def canvas(ax: Axes | None, title: str) -> tuple[Any, Axes]:
    if ax is None:
        figure, ax = plt.subplots(layout="constrained")
        plt.close(figure)  # or a notebook would show it twice
    ax.set_title(title, fontsize="medium", parse_math=False)
    return ax.figure, ax


def mark_significance(ax: Axes, survives: Flags, is_significant: Flags) -> None:
    """On a heat map: stars where a cell survives, and rings where it has only a small p."""
    for marked, marker, size, label in (
        (survives, "*", 130, "survives"),
        (is_significant & ~survives, "o", 18, f"only p < {ALPHA}"),
    ):
        rows, columns = marked.nonzero()
        ax.scatter(columns, rows, size, "white", marker=marker, edgecolors="black", label=label)


def legend_below(ax: Axes, **style: Any) -> None:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False, **style)
