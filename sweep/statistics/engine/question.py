"""What the engine needs of a question, whichever it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Flags, Floats, Indices
from sweep.statistics.designs.design import Design
from sweep.statistics.engine.ranks import ranks_of
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.step_down import Sizes
from sweep.statistics.engine.summaries import Summary, Units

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


@dataclass(frozen=True, eq=False)
class Question(ABC):
    design: Design
    test: str  # "odds" ranks each cell's episodes; the others differ by the kind of question
    covariates: Floats  # (preparation, covariate, episode)
    flips_scores: bool = field(default=False, kw_only=True)  # the test "odds" always does
    of_undefined: bool = field(default=False, kw_only=True)  # see `of_shares`

    @cached_property
    def summaries(self) -> list[Summary]:
        """Those that its `units` must hold."""
        return [self._tested]

    @cached_property
    def _tested(self) -> Summary:
        # Ranks of two values are a linear function of them, so shares need no ranking.
        if self.of_undefined:
            return Summary(self.design, self.covariates, "undefined shares")
        return Summary(self.design, self.covariates, "ranks" if self.test == "odds" else "values")

    def _values(self, units: Units) -> Floats:
        """(cell, unit). The test "rank" ranks those."""
        return ranks_of(units[self._tested]) if self.test == "rank" else units[self._tested]

    @cached_property
    def _given(self) -> Floats:
        return unit_covariates(self.design, self.covariates, ranked=self.test == "odds")

    @property
    def _is_score_test(self) -> bool:
        return self.flips_scores or self.test == "odds"

    @property
    @abstractmethod
    def relabelling(self) -> Relabelling: ...

    @abstractmethod
    def observe(self, units: Units) -> Observed: ...

    @abstractmethod
    def relabel(self, draw: Draw) -> Relabelled: ...

    @abstractmethod
    def effects(self, units: Units) -> tuple[Floats, Floats]:
        """Each cell's effect, and the standard error that a small one has; r's is Fisher's."""

    @abstractmethod
    def least_squares(self, units: Units) -> tuple[Floats, Floats] | None:
        """Values (cell, row) and columns (cell, column, row), the last one tested, whose fit
        ranks cells much as the test does. None if the effect has no sign."""

    def robust(self) -> "Question | None":
        """The same question in a form for unequal spreads, if it has another."""
        return None if self._is_score_test else replace(self, flips_scores=True)

    def of_shares(self) -> "Question":
        """The same question, in a form for each unit's share of undefined episodes."""
        design = replace(self.design, summary="mean")
        return replace(self, design=design, test="t", of_undefined=True)


def unit_covariates(design: Design, covariates: Floats, ranked: bool = False) -> Floats:
    """(preparation, covariate, unit). An episode that lacks one covariate lacks them all.

    Beside ranked values they are ranked too: a straight line in a raw covariate would leave a
    curved rest in the ranks, and with it some of any difference in that covariate.
    """
    unusable = np.isnan(covariates).any(axis=1, keepdims=True) | (design.unit_of < 0)
    known = np.where(unusable, np.nan, covariates)
    return design.means(ranks_of(known) if ranked and known.size else known)
