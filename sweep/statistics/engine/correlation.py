"""The correlation of each cell with a covariate."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep.arrays import Floats, Indices
from sweep.statistics.engine import assumptions, observed
from sweep.statistics.engine.question import Observed, Question, Relabelled, Relabelling
from sweep.statistics.engine.ranks import ranks_of
from sweep.statistics.engine.regression import Regression
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.summaries import Units


@dataclass(frozen=True, eq=False)
class Correlation(Question):
    """With the first covariate. The test is "pearson", "spearman" or "odds"."""

    @property
    def relabelling(self) -> Relabelling:
        return self._regression.relabelling

    @cached_property
    def _regression(self) -> Regression:
        return Regression(self.design.subjects, self._transformed(self._given), self._is_score_test)

    def _transformed(self, values: Floats) -> Floats:
        return ranks_of(values) if self.test == "spearman" else values

    def _fit(self, values: Floats, preparation: Indices, ranked: bool) -> observed.Fit:
        given = np.where(np.isnan(values)[:, None], np.nan, self._given[preparation])
        if ranked:
            values, given = ranks_of(values), ranks_of(given)
        return observed.fit(values, given[:, 0], given[:, 1:], intercept=True)

    @np.errstate(divide="ignore", invalid="ignore")
    def _fisher_error(self, linear: observed.Fit) -> Floats:
        # 1.06 is Fieller's factor for rank correlations.
        error = np.sqrt((1 if self.test == "pearson" else 1.06) / (linear.df - 1))
        if self._is_score_test:
            return error * np.sqrt(np.maximum(linear.understated, 1))
        return error

    def observe(self, units: Units) -> Observed:
        return self.observe_values(self._values(units), units.preparation)

    def observe_values(self, values: Floats, preparation: Indices) -> Observed:
        """Of values (cell, unit)."""
        # Ranks hide much of a growing spread, yet not enough, so it is judged without them.
        linear = unranked = self._fit(values, preparation, ranked=False)
        if self.test == "spearman":
            linear = self._fit(values, preparation, ranked=True)
        r, margin = linear.r, observed.Z_95 * self._fisher_error(linear)
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = np.tanh(np.arctanh(r) - margin), np.tanh(np.arctanh(r) + margin)
        columns: dict[str, Any] = {"n": observed.moments(values)[0], "statistic": r, "p": linear.p}
        columns |= {"effect": r, "effect_low": low, "effect_high": high}
        values = self._transformed(values)
        if not self._is_score_test:
            columns["doubtful"] = assumptions.regression(unranked)
            return Observed(columns, values, linear.varies)
        robust = self._regression.scores.observe(values, preparation)
        return replace(
            robust, columns=columns | {name: robust.columns[name] for name in ("p", "doubtful")}
        )

    def relabel(self, draw: Draw) -> Relabelled:
        return self._regression.relabel(draw)

    def effects(self, units: Units) -> tuple[Floats, Floats]:
        linear = self._fit(self._values(units), units.preparation, self.test == "spearman")
        return linear.r, self._fisher_error(linear)

    def least_squares(self, units: Units) -> tuple[Floats, Floats]:
        return self.least_squares_of(self._values(units), units.preparation)

    def least_squares_of(self, values: Floats, preparation: Indices) -> tuple[Floats, Floats]:
        return self._regression.least_squares(self._transformed(values), preparation)

    def of_shares(self) -> Question:
        return replace(super().of_shares(), test=self.test)
