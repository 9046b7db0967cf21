"""One term of a linear model in each cell."""

from dataclasses import dataclass, replace
from functools import cached_property

from sweep.arrays import Floats
from sweep.statistics.designs.design import Design
from sweep.statistics.engine.question import (
    Observed,
    Relabelled,
    Relabelling,
    source_for,
    unit_covariates,
)
from sweep.statistics.engine.ranks import ranks_of
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.scores import ScoreTest, with_intercept
from sweep.statistics.engine.summaries import Summary, Units


@dataclass(frozen=True, eq=False)
class Model:
    design: Design  # a unit is a row, and a subject's rows follow each other
    test: str  # "t"; "odds" for the ranks of each cell's episodes, or "rank" for those of its rows
    covariates: Floats  # the tested term's columns first, and no intercept
    tested: int  # how many those are
    of_undefined: bool = False

    @cached_property
    def summaries(self) -> list[Summary]:
        return [Summary(self.design, self.covariates, source_for(self.test, self.of_undefined))]

    @property
    def relabelling(self) -> Relabelling:
        return "sign_flips"

    @cached_property
    def _scores(self) -> ScoreTest:
        columns = with_intercept(unit_covariates(self.design, self.covariates))
        return ScoreTest(self.design.subjects, columns, self.tested)

    def _values(self, units: Units) -> Floats:
        values = units[self.summaries[0]]
        return ranks_of(values) if self.test == "rank" else values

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

    def of_shares(self) -> "Model":
        design = replace(self.design, summary="mean")
        return replace(self, design=design, test="t", of_undefined=True)
