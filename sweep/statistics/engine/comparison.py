"""The difference between two groups in each cell."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep.arrays import Floats, Indices
from sweep.statistics.designs.pools import Pools, pools_of
from sweep.statistics.engine import assumptions, observed, permuted, relabellings
from sweep.statistics.engine.question import Observed, Question, Relabelled, Relabelling
from sweep.statistics.engine.regression import Regression
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.scores import ScoreTest
from sweep.statistics.engine.step_down import Sizes
from sweep.statistics.engine.summaries import Summary, Units


@dataclass(frozen=True, eq=False)
class Comparison(Question):
    @property
    def _paired(self) -> bool:
        return self.design.kind == "paired"

    @property
    def _is_regression(self) -> bool:
        return bool(self.covariates.shape[1]) and not self._paired

    @property
    def relabelling(self) -> Relabelling:
        # A mean of one episode less a mean of three is not symmetric, so its sign may not flip.
        is_plain_t = self.test in ("t", "student") and not self.covariates.shape[1]
        if self._paired and is_plain_t and self.design.is_lopsided:
            return "picks"
        if self._paired or self._is_score_test:
            return "sign_flips"
        return "orders" if self._is_regression else "splits"

    @cached_property
    def summaries(self) -> list[Summary]:
        """What is tested comes first, and last what the groups' means are taken of."""
        if self._tested.source == "ranks":
            return [self._tested, replace(self._tested, source="values")]
        return [self._tested, *self._other_splits, self._tested]

    @cached_property
    def _pools(self) -> Pools:
        return pools_of(self.design)

    @cached_property
    def _other_splits(self) -> list[Summary]:
        designs = self._pools.designs[1:] if self.relabelling == "picks" else []
        return [replace(self._tested, design=design) for design in designs]

    @cached_property
    def _unit_covariates(self) -> Floats:
        if not self._paired:
            return self._given
        return observed.differences(*self.design.halves(self._given))

    @cached_property
    def _regression(self) -> Regression:
        is_first = np.arange(len(self.design.subjects)) < self.design.first_count
        columns = np.insert(self._unit_covariates, 0, is_first, axis=1)
        return Regression(self.design.subjects, columns, self._is_score_test)

    @cached_property
    def _scores(self) -> ScoreTest:
        if self._paired:
            subjects = self.design.subjects[: self.design.first_count]
            scores = ScoreTest(subjects, np.insert(self._unit_covariates, 0, 1.0, axis=1))
        else:
            scores = self._regression.scores
        # A large effect of ranks scatters more than the normal quantile allows for.
        return replace(scores, normal_from=np.inf) if self.test == "odds" else scores

    def _groups(self, units: Units, summary: Summary) -> tuple[Floats, Floats]:
        return self.design.halves(self.design.in_whole_pairs(units[summary]))

    def _rows(self, a: Floats, b: Floats) -> Floats:
        """What a linear model is fitted to."""
        return observed.differences(a, b) if self._paired else np.hstack([a, b])

    def _linear_fit(self, a: Floats, b: Floats, preparation: Indices) -> observed.Fit:
        linear = observed.difference_fit(a, b, self._unit_covariates[preparation], self._paired)
        if self._paired or self._is_regression or self.test == "student":
            return linear
        return replace(linear, null_error=observed.unpooled_error(a, b))

    def observe(self, units: Units) -> Observed:
        a, b = self._groups(units, self._tested)
        linear = self._linear_fit(a, b, units.preparation)
        columns: dict[str, Any] = observed.describe_groups(*self._groups(units, self.summaries[-1]))
        columns |= observed.describe_difference(a, b, linear)
        if self._is_score_test:
            return self._observe_scores(a, b, units.preparation, columns)
        is_linear = self._paired or self._is_regression
        columns["statistic"], columns["p"] = observed.evaluate_cells(
            a, b, linear, self._paired, "student" if self.test == "t" and is_linear else self.test
        )
        if self._is_regression:
            columns["doubtful"] = assumptions.regression(linear)
        elif not self._paired:
            columns["doubtful"] = assumptions.two_groups(a, b, pools_variances=self.test != "t")
        kept = np.hstack([a, b]) if self.test == "ks" else self._rows(a, b)
        if self.relabelling == "picks":
            others = (self._rows(*self._groups(units, split)) for split in self._other_splits)
            kept = np.hstack([kept, *others])
            if self._pools.firsts.any():
                # So many episodes are mostly windows, which resemble their neighbours.
                columns["doubtful"] = assumptions.is_skewed(a - b, limit=0.6)
        return Observed(columns, kept, linear.varies)

    def _observe_scores(
        self, a: Floats, b: Floats, preparation: Indices, columns: dict[str, Any]
    ) -> Observed:
        found = self._scores.observe(self._rows(a, b), preparation)
        from_scores = ("statistic", "p", "doubtful", "effect_low", "effect_high")
        columns = columns | {name: found.columns[name] for name in from_scores}
        if self.test != "odds":
            return replace(found, columns=columns)
        # Flips keep each group's size, so this cell is too small under every one of them.
        varies = found.varies & (np.minimum(columns["n_a"], columns["n_b"]) >= 2)
        for name in ("statistic", "p"):
            columns[name] = np.where(varies, columns[name], np.nan)
        return replace(found, columns=columns, varies=varies)

    def relabel(self, draw: Draw) -> Relabelled:
        if self.relabelling == "picks":
            return self._relabel_episodes(draw)
        if self._is_score_test:
            return self._scores.relabel(draw)
        if self._is_regression:
            return self._regression.relabel(draw)
        subjects, first = self.design.subjects, self.design.first_count
        covariates = self._unit_covariates
        if self._paired:
            labels, exact = relabellings.sign_flips(subjects[:first], draw)
            if self.test == "ks":
                labels = np.hstack([labels > 0, labels < 0]).astype(np.float64)
        else:
            labels, exact = relabellings.splits(len(subjects), first, draw)

        def sizes(values: Floats, preparation: Indices, chosen: slice) -> Sizes:
            if self.test == "ks":
                return permuted.kolmogorov_smirnov(values, labels[chosen])
            if self.test == "rank":
                return (permuted.signed_rank if self._paired else permuted.rank_sum)(
                    values, labels[chosen]
                )
            if self._paired:
                return permuted.paired_t(values, covariates[preparation], labels[chosen])
            if self.test == "student":
                return permuted.regression(values, covariates[preparation], labels[chosen])
            return permuted.welch(values, labels[chosen])

        return Relabelled(sizes, len(labels), exact)

    def _relabel_episodes(self, draw: Draw) -> Relabelled:
        from scipy.sparse import csr_array

        picks, exact = relabellings.picks(self._pools.firsts, self._pools.ends, draw)
        count, subjects = picks.shape
        columns = (picks * subjects + np.arange(subjects)).ravel()
        shape = (count, subjects * len(self._pools.designs))
        matrix = csr_array((np.ones(picks.size), columns, subjects * np.arange(count + 1)), shape)
        return Relabelled(
            lambda values, _, chosen: permuted.paired_t_of_pools(
                values, matrix if chosen.stop is None else matrix[chosen]
            ),
            count,
            exact,
        )

    def effects(self, units: Units) -> tuple[Floats, Floats]:
        linear = self._linear_fit(*self._groups(units, self._tested), units.preparation)
        return linear.effect, linear.null_error

    def least_squares(self, units: Units) -> tuple[Floats, Floats]:
        rows = self._rows(*self._groups(units, self._tested))
        return rows, self._scores.columns[units.preparation, ::-1]

    def robust(self) -> Question | None:
        return super().robust() if self._is_regression and self.test == "t" else None

    def of_shares(self) -> "Comparison":
        design = replace(self.design, summary="mean")
        # Odds of being undefined need no other splits of the episodes, which are dear.
        test = "odds" if self.test == "odds" and self._paired else "t"
        return Comparison(design, test, self.covariates[:, :0], of_undefined=True)
