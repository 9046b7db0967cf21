"""One term of a linear model in each cell."""

from dataclasses import dataclass
from functools import cached_property

from sweep.arrays import Floats
from sweep.statistics.engine.question import (
    Observed,
    Question,
    Relabelled,
    Relabelling,
    unit_covariates,
)
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.scores import ScoreTest, with_intercept
from sweep.statistics.engine.summaries import Units


@dataclass(frozen=True, eq=False)
class Model(Question):
    """A unit is a row, and a subject's rows follow each other. The covariates lack an intercept."""

    tested: int  # the first so many covariates are the tested term's

    @property
    def relabelling(self) -> Relabelling:
        return "sign_flips"

    @cached_property
    def _scores(self) -> ScoreTest:
        columns = with_intercept(unit_covariates(self.design, self.covariates))
        return ScoreTest(self.design.subjects, columns, self.tested)

    def observe(self, units: Units) -> Observed:
        return self._scores.observe(self._values(units), units.preparation)

    def relabel(self, draw: Draw) -> Relabelled:
        return self._scores.relabel(draw)

    def effects(self, units: Units) -> tuple[Floats, Floats]:
        return self._scores.effects(self._values(units), units.preparation)

    def least_squares(self, units: Units) -> tuple[Floats, Floats] | None:
        if self.tested > 1:
            return None
        return self._scores.least_squares(self._values(units), units.preparation)

    def robust(self) -> None:
        return None
