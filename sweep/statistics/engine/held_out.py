"""What a best cell is worth: it is chosen in half of the subjects, and measured in the others."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sweep.arrays import Flags, Floats, Indices
from sweep.statistics.designs.design import Design
from sweep.statistics.engine.algebra import normalised, orthonormal_basis, rank_of, residual
from sweep.statistics.engine.observed import Z_95
from sweep.statistics.engine.question import Question
from sweep.statistics.engine.summaries import Units

SPLITS, POWER, FEWEST_SUBJECTS = 200, 0.8, 12
_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True, eq=False)
class Choices:
    """For each split, the best of some cells."""

    strength: Floats  # about its z² in the choosing half; −1 if no cell could be chosen
    cell: Indices  # in the family. Of equally strong ones the first wins, however they arrive
    apparent: Floats  # the size of its effect in that half
    held_out: Floats  # its effect in the other half, positive if it has the same sign
    variance: Floats  # of that effect, times that half's subjects

    def joined(self, other: "Choices") -> "Choices":
        stays = (self.strength > other.strength) | (
            (self.strength == other.strength) & (self.cell <= other.cell)
        )
        return Choices(
            **{
                name: np.where(stays, array, vars(other)[name])
                for name, array in vars(self).items()
            }
        )

    def averaged(self, is_correlation: bool) -> dict[str, float]:
        """NaN unless most splits have an answer."""
        known = (self.strength >= 0) & np.isfinite(self.apparent + self.held_out + self.variance)
        if 2 * known.sum() <= len(known):
            return dict.fromkeys(("apparent", "held_out", "subjects_needed"), np.nan)
        effect = float(self.held_out[known].mean())
        size = np.arctanh(min(effect, 1 - 1e-12)) if is_correlation and effect > 0 else effect
        return {
            "apparent": float(self.apparent[known].mean()),
            "held_out": effect,
            "subjects_needed": _subjects_needed(size, float(np.median(self.variance[known]))),
        }


def draw_halves(design: Design, seed: int) -> Flags | None:
    """(split, unit): true in the choosing half, which has half of each group's subjects.

    None where the subjects are too few, or episodes stand in for them.
    """
    subject_of, subjects = pd.factorize(np.array(design.subjects))
    if design.kind == "episodes" or len(subjects) < FEWEST_SUBJECTS:
        return None
    labels = design.labels or np.arange(len(subject_of)) < design.first_count
    first_units = np.unique(subject_of, return_index=True)[1]
    strata = pd.factorize(np.array(labels)[first_units])[0]
    random = np.random.default_rng([seed, SPLITS])
    places = (strata + random.random((SPLITS, len(subjects)))).argsort(axis=1).argsort(axis=1)
    return ((places + np.arange(SPLITS)[:, None]) % 2 == 0)[:, subject_of]


def choose(question: Question, units: Units, cells: Indices, halves: Flags) -> Choices | None:
    """`cells` are the units' places in the family, ascending. None if the effect has no sign."""
    if not len(units) or (sample := question.least_squares(units.of(slice(1)))) is None:
        return None
    strength, best = np.full(len(halves), -1.0), np.zeros(len(halves), np.intp)
    step = max(1, _VALUES_AT_ONCE // (len(halves) * (1 + sample[1].shape[1]) ** 2))
    for start in range(0, len(units), step):
        values, columns = question.least_squares(units.of(slice(start, start + step))) or sample
        # The rows of a paired design are its first group's units.
        found = _strengths(values, columns, halves[:, : values.shape[1]].astype(np.float64))
        is_better = found.max(axis=0) > strength
        best[is_better] = start + found.argmax(axis=0)[is_better]
        strength = np.maximum(strength, found.max(axis=0))
    apparent, _ = question.effects(units.of(best, hidden=~halves))
    effect, error = question.effects(units.of(best, hidden=halves))
    first_units = np.unique(question.design.subjects, return_index=True)[1]
    subjects = (~halves[:, first_units]).sum(axis=1)
    with np.errstate(invalid="ignore"):
        held_out = effect * np.sign(apparent)
    return Choices(strength, cells[best], np.abs(apparent), held_out, error**2 * subjects)


@np.errstate(divide="ignore", invalid="ignore")
def _strengths(values: Floats, columns: Floats, halves: Floats) -> Floats:
    """(cell, split): about the last column's z², from each half's sums of products."""
    defined = ~np.isnan(values)
    basis = orthonormal_basis(defined, columns, intercept=False)
    vectors = [*basis, normalised(residual(np.where(defined, values, 0), basis[:-1]))]
    last = len(vectors) - 1
    sums = {
        (i, j): (vectors[i] * vectors[j]) @ halves.T for i in range(last + 1) for j in range(i + 1)
    }
    # Eliminating the other columns leaves the sums of the tested one and of the values.
    for k in range(last - 1):
        pivot = np.where(sums[k, k] > 1e-9, sums[k, k], np.inf)
        for i in range(k + 1, last + 1):
            factor = sums[i, k] / pivot
            for j in range(k + 1, i + 1):
                sums[i, j] -= factor * sums[j, k]
    xx, xy, yy = sums[last - 1, last - 1], sums[last, last - 1], sums[last, last]
    df = defined.astype(np.float64) @ halves.T - np.reshape(rank_of(basis), (-1, 1))
    unexplained = 1 - xy * xy / (xx * yy)
    # A cell of few subjects would win by chance, and have no effect to show in the other half.
    is_dense = 2 * defined.sum(axis=1, keepdims=True) >= values.shape[1]
    is_eligible = is_dense & (df >= 1) & (np.minimum(xx, yy) > 1e-9) & (unexplained > 1e-9)
    # Rounded, so that a cell and its copy tie whatever the order of the sums.
    return np.where(is_eligible, np.round(-df * np.log(unexplained), 8), -1)


def _subjects_needed(effect: float, variance: float) -> float:
    """For a two-sided test at 5 %; the last term allows for estimating the spread."""
    if effect <= 0:
        return np.inf
    return float(np.ceil((Z_95 + ndtri(POWER)) ** 2 * variance / effect**2 + Z_95**2 / 2))
