"""What the engine needs of a question, whichever it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Flags, Floats, Indices
from sweep.statistics.designs.design import Design
from sweep.statistics.engine.ranks import ranks_of
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.step_down import Sizes
from sweep.statistics.engine.summaries import Source, Summary, Units

# The function of `relabellings` that a question draws from.
Relabelling = Literal["sign_flips", "splits", "orders", "picks"]


@dataclass(frozen=True, eq=False)
class Observed:
    columns: dict[str, NDArray[Any]]
    kept: Floats  # (cell, ...): what relabelling needs
    # Whether the cell could be tested under some labelling. The family must not depend on ours.
    varies: Flags
    least_p: Floats | None = None  # in the correction, a cell counts with no smaller a p


@dataclass(frozen=True, eq=False)
class Relabelled:
    # From some cells' `kept`, their positions in [prepare], and a slice of the relabellings.
    sizes: Callable[[Floats, Indices, slice], Sizes]
    count: int
    exact: bool  # whether those are all that there are


class Question(Protocol):
    @property
    def design(self) -> Design: ...

    @property
    def summaries(self) -> Sequence[Summary]:
        """Those that its `units` must hold."""

    @property
    def relabelling(self) -> Relabelling: ...

    def observe(self, units: Units) -> Observed: ...

    def relabel(self, draw: Draw) -> Relabelled: ...

    def effects(self, units: Units) -> tuple[Floats, Floats]:
        """Each cell's effect, and the standard error that a small one has; r's is Fisher's."""

    def least_squares(self, units: Units) -> tuple[Floats, Floats] | None:
        """Values (cell, row) and columns (cell, column, row), the last one tested, whose fit
        ranks cells much as the test does. None if the effect has no sign."""

    def robust(self) -> "Question | None":
        """The same question in a form for unequal spreads, if it has another."""

    def of_shares(self) -> "Question":
        """The same question, in a form for each unit's share of undefined episodes."""


def source_for(test: str, of_undefined: bool) -> Source:
    # Ranks of two values are a linear function of them, so shares need no ranking.
    if of_undefined:
        return "undefined shares"
    return "ranks" if test == "odds" else "values"


def unit_covariates(design: Design, covariates: Floats, ranked: bool = False) -> Floats:
    """(preparation, covariate, unit). An episode that lacks one covariate lacks them all.

    Beside ranked values they are ranked too: a straight line in a raw covariate would leave a
    curved rest in the ranks, and with it some of any difference in that covariate.
    """
    unusable = np.isnan(covariates).any(axis=1, keepdims=True) | (design.unit_of < 0)
    known = np.where(unusable, np.nan, covariates)
    return design.means(ranks_of(known) if ranked and known.size else known)
