"""One regressor beside covariates, over independent units.

Correlations, adjusted comparisons and the scores of Cox's model are all relabelled this way.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sweep.arrays import Floats, Indices
from sweep.statistics.engine import permuted, relabellings
from sweep.statistics.engine.algebra import orthonormal_basis, residual
from sweep.statistics.engine.question import Relabelled, Relabelling
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.scores import ScoreTest, with_intercept
from sweep.statistics.engine.step_down import Sizes


@dataclass(frozen=True, eq=False)
class Regression:
    subjects: list[str]  # one for each unit
    columns: Floats  # (preparation, column, unit): the regressor, and then the covariates
    flips_scores: bool  # which allows for unequal spreads; otherwise it permutes

    @cached_property
    def scores(self) -> ScoreTest:
        return ScoreTest(self.subjects, with_intercept(self.columns))

    @property
    def relabelling(self) -> Relabelling:
        return "sign_flips" if self.flips_scores else "orders"

    def least_squares(self, values: Floats, preparation: Indices) -> tuple[Floats, Floats]:
        return values, with_intercept(self.columns)[preparation, ::-1]

    def relabel(self, draw: Draw) -> Relabelled:
        return self.scores.relabel(draw) if self.flips_scores else self._permute(draw)

    def _permute(self, draw: Draw) -> Relabelled:
        """Permutes what the covariates leave of the regressor: Smith's method."""
        regressor, covariates = self.columns[:, 0], self.columns[:, 1:]
        orders, exact = relabellings.orders(regressor.shape[1], draw)
        known = ~np.isnan(regressor) & ~np.isnan(covariates).any(axis=1)
        left = residual(np.where(known, regressor, 0), orthonormal_basis(known, covariates, True))
        distinct, which = np.unique(left, axis=0, return_inverse=True)
        regressors = lru_cache(16)(lambda index: distinct[index][orders])

        def sizes(values: Floats, preparation: Indices, chosen: slice) -> Sizes:
            parts = []
            for index in np.unique(which[preparation]).tolist():
                rows = which[preparation] == index
                of_cells = covariates[preparation[rows]]
                found = permuted.regression(values[rows], of_cells, regressors(index)[chosen])
                parts.append((rows, found))
            return parts[0][1] if len(parts) == 1 else permuted.merged(parts)

        return Relabelled(sizes, len(orders), exact)
