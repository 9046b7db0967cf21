"""Each cell as a predictor in Cox's model of the time to an event."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from sweep.arrays import Flags, Floats, Indices
from sweep.statistics.engine import observed
from sweep.statistics.engine.algebra import orthonormal_basis, rank_of
from sweep.statistics.engine.correlation import Correlation
from sweep.statistics.engine.question import Observed, Question, Relabelled, Relabelling
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.summaries import Units
from sweep_jit import compiled


@dataclass(frozen=True, eq=False)
class Survival(Question):
    """A unit is a subject. The test is "t", "odds" or "rank"."""

    times: Floats  # for each subject
    events: Floats  # 1, or 0 if it was censored

    @property
    def relabelling(self) -> Relabelling:
        return self._of_scores.relabelling

    @cached_property
    def _latest_first(self) -> np.ndarray:
        return np.argsort(-self.times, kind="stable")

    def _fit(self, basis: list[Floats], defined: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """For each cell: the last column's coefficient and its error, and every subject's risk."""
        order = self._latest_first
        # An orthonormal basis of the columns, scaled to unit variance, keeps the fit well behaved.
        columns = np.stack(basis, axis=2) * np.sqrt(defined.sum(axis=1))[:, None, None]
        found = _fit_cells(
            np.ascontiguousarray(columns[:, order]),
            np.ascontiguousarray(defined[:, order]),
            self.times[order],
            self.events[order],
        )
        return found[:, -2], found[:, -1], np.exp((columns @ found[:, :-2, None])[..., 0])

    @np.errstate(divide="ignore", invalid="ignore")
    def _cox(self, values: Floats, preparation: Indices) -> tuple[Floats, Floats, Flags]:
        """The log hazard ratio for one deviation, its error, and whether the cell varies."""
        defined, (count, mean, deviation) = ~np.isnan(values), observed.moments(values)
        columns = np.concatenate([self._given[preparation], values[:, None]], axis=1)
        _, *basis = orthonormal_basis(defined, columns, intercept=True)
        varies = basis[-1].any(axis=1) & (count > rank_of(basis) + 2)
        coefficient, error, _ = self._fit(basis, defined)
        # From the part of the values that the covariates leave, to their standard deviation.
        left = np.nansum(basis[-1] * (values - mean[:, None]), axis=1) / np.sqrt(count)
        effect, error = (
            np.where(varies, x * deviation / left, np.nan) for x in (coefficient, error)
        )
        return effect, error, varies

    @np.errstate(divide="ignore", invalid="ignore")
    def observe(self, units: Units) -> Observed:
        values = self._values(units)
        effect, error, varies = self._cox(values, units.preparation)
        count, _, deviation = observed.moments(values)
        found = {
            "n": count,
            "events": ~np.isnan(values) @ self.events,
            "coefficient": effect / deviation,
            "coefficient_error": error / deviation,
            "statistic": effect / error,
            "p": 2 * ndtr(-np.abs(effect / error)),
            "effect": effect,
            "effect_low": effect - observed.Z_95 * error,
            "effect_high": effect + observed.Z_95 * error,
        }
        scores = self._of_scores.observe_values(values, units.preparation)
        columns = found | {"doubtful": scores.columns["doubtful"]}
        return replace(scores, columns=columns, varies=varies & scores.varies)

    def effects(self, units: Units) -> tuple[Floats, Floats]:
        return self._cox(self._values(units), units.preparation)[:2]

    def least_squares(self, units: Units) -> tuple[Floats, Floats]:
        return self._of_scores.least_squares_of(self._values(units), units.preparation)

    def relabel(self, draw: Draw) -> Relabelled:
        return self._of_scores.relabel(draw)

    @cached_property
    def _of_scores(self) -> Correlation:
        """A cell's score is its sum with the martingale residuals of the model without it."""
        known = np.asarray(~np.isnan(self._given).any(axis=1))
        _, *basis = orthonormal_basis(known, self._given, intercept=True)
        risks = known * (self._fit(basis, known)[2] if basis else np.ones(known.shape))
        moments, at = np.unique(self.times, return_inverse=True)
        residuals = np.empty(known.shape)
        for row, (risk, is_known) in enumerate(zip(risks, known, strict=True)):
            at_risk = np.cumsum(np.bincount(at, risk, len(moments))[::-1])[::-1]
            hazard = np.cumsum(
                np.bincount(at, self.events * is_known) / np.maximum(at_risk, 1e-300)
            )
            residuals[row] = np.where(is_known, self.events - risk * hazard[at], np.nan)
        subjects = replace(self.design, unit_of=np.arange(len(self.times)))
        columns = np.concatenate([residuals[:, None], self._given], axis=1)
        return Correlation(subjects, "pearson", columns, flips_scores=self._is_score_test)


@compiled
def _fit_cells(columns: Floats, defined: np.ndarray, times: Floats, events: Floats) -> Floats:
    """(cell, coefficients, then the last one again and its error); those NaN if it diverges."""
    cells, _, width = columns.shape
    found = np.full((cells, width + 2), np.nan)
    for cell in range(cells):
        x, time, event = columns[cell][defined[cell]], times[defined[cell]], events[defined[cell]]
        beta = np.zeros(width)
        # A column of zeros stands for one that adds nothing in this cell.
        unused = np.diag(1.0 * (np.abs(x).sum(axis=0) == 0) + 1e-12)
        likelihood, score, information = _efron(x, time, event, beta)
        for _ in range(60 if event.sum() > 1 else 0):
            inverse = np.linalg.inv(information + unused)
            step = inverse @ score
            # A covariate may separate the events and run off; the last column must settle.
            if abs(step[-1]) < 1e-10 and abs(step @ score) < 1e-12:
                found[cell, -2], found[cell, -1] = beta[-1], np.sqrt(inverse[-1, -1])
                break
            step /= max(1.0, np.abs(step).max())
            for _ in range(20):
                trial = _efron(x, time, event, beta + step)
                if trial[0] >= likelihood - 1e-10:
                    break
                step /= 2
            if not np.isfinite(trial[2]).all() or abs(beta[-1]) > 20:
                break
            beta += step
            likelihood, score, information = trial
        found[cell, :width] = beta
    return found


@compiled
def _efron(x: Floats, times: Floats, events: Floats, beta: Floats) -> tuple[float, Floats, Floats]:
    """The partial log-likelihood, its gradient and the information; the latest time comes first."""
    count, width = x.shape
    likelihood, score, information = 0.0, np.zeros(width), np.zeros((width, width))
    # Sums of risk × (1, x)(1, x)ᵀ: of all at risk, and of those whose event is at this time.
    at_risk, tied = np.zeros((width + 1, width + 1)), np.zeros((width + 1, width + 1))
    row, deaths = np.ones(width + 1), 0
    for i in range(count):
        height = 0.0
        for j in range(width):
            row[j + 1] = x[i, j]
            height += x[i, j] * beta[j]
            score[j] += events[i] * x[i, j]
        risk = np.exp(height)
        likelihood += events[i] * height
        deaths += int(events[i])
        for j in range(width + 1):
            for k in range(width + 1):
                at_risk[j, k] += risk * row[j] * row[k]
                tied[j, k] += events[i] * risk * row[j] * row[k]
        if deaths and (i + 1 == count or times[i + 1] != times[i]):
            for death in range(deaths):
                sums = at_risk - death / deaths * tied
                likelihood -= np.log(sums[0, 0])
                for j in range(width):
                    score[j] -= sums[0, j + 1] / sums[0, 0]
                    for k in range(width):
                        means = sums[0, j + 1] * sums[0, k + 1] / sums[0, 0]
                        information[j, k] += (sums[j + 1, k + 1] - means) / sums[0, 0]
            tied[:], deaths = 0, 0
    return likelihood, score, information
