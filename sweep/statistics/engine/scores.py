"""Some columns of a linear model in each cell, tested by flipping the signs of subjects' scores.

A subject's score is the sum over its rows of the residual of the model without the term, times the
term's column freed of the others. Under each flip the model is fitted again and the scores give
their own variance, so neither equal spreads nor a right working correlation is needed (a restricted
wild cluster bootstrap; cf. Hemerik, Goeman and Finos 2020).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import fdtrc, stdtrit

from sweep.arrays import Flags, Floats, Indices
from sweep.statistics.engine import assumptions, relabellings
from sweep.statistics.engine.algebra import dot, normalised, orthonormal_basis, rank_of, residual
from sweep.statistics.engine.observed import Z_95
from sweep.statistics.engine.permuted import flip_floor
from sweep.statistics.engine.question import Observed, Relabelled
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.step_down import Sizes
from sweep_jit import compiled

# Between a subject's rows. It only weighs them; a wrong value costs power, not validity.
WORKING_CORRELATION = 0.5
_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class _Fit:
    """The model without the term. Arrays are (cell, row) or (cell, column, row), 0 if undefined."""

    defined: Flags
    raw: Floats  # the values, and then the model's columns
    weighted: Floats  # the same, decorrelated
    others: list[Floats]  # an orthonormal basis of the columns that are not tested
    term: list[Floats]  # and of what they leave of the tested ones
    errors: Floats
    present: Flags  # (cell, subject)

    @cached_property
    def rows_to_spare(self) -> Floats:
        return self.defined.sum(axis=1) - rank_of(self.others) - float(len(self.term))

    @cached_property
    def varies(self) -> Flags:
        return (  # type: ignore[no-any-return]
            (rank_of(self.term) == len(self.term))
            & self.errors.any(axis=1)
            & (self.rows_to_spare > 0)
            & (self.present.sum(axis=1) > len(self.term) + 1)
        )


@dataclass(frozen=True, eq=False)
class ScoreTest:
    subjects: list[str]  # for each row; a subject's rows follow each other
    columns: Floats  # (preparation, column, row): the tested ones first, and any intercept too
    tested: int = 1  # how many those are
    normal_from: float = 30  # degrees of freedom, from which an interval takes the normal quantile

    @cached_property
    def _starts(self) -> Indices:
        subjects = np.array(self.subjects)
        return np.flatnonzero(np.append(True, subjects[1:] != subjects[:-1]))

    @cached_property
    def _two_groups(self) -> tuple[slice, slice] | None:
        """Their subjects, if each has one row and the model has only the group and an intercept."""
        if self.columns.shape[1] != 2 or len(self._starts) != len(self.subjects):
            return None
        changes = np.flatnonzero(np.diff(self.columns).any(axis=(0, 1))) + 1
        if len(changes) != 1 or self.tested != 1 or (self.columns[:, 1] != 1).any():
            return None
        return slice(changes[0]), slice(changes[0], None)

    def _by_subject(self, values: Floats) -> Floats:
        if len(self._starts) == len(self.subjects):
            return values
        return np.add.reduceat(values, self._starts, axis=-1)

    def _decorrelated(self, values: Floats, defined: Floats) -> Floats:
        """(cell, column, row), such that least squares weighs rows by the working correlation."""
        if len(self._starts) == len(self.subjects):
            return values
        rho, counts = WORKING_CORRELATION, np.maximum(self._by_subject(defined), 1)
        share = (1 - np.sqrt((1 - rho) / (1 - rho + counts * rho))) / counts
        rows = np.diff(self._starts, append=defined.shape[-1])
        return defined * (values - np.repeat(share * self._by_subject(values), rows, axis=-1))

    def _fit(self, values: Floats, preparation: Indices) -> _Fit:
        defined = ~np.isnan(values)
        raw = np.concatenate([values[:, None], self.columns[preparation]], axis=1)
        raw = np.where(defined[:, None], raw, 0)
        weighted = self._decorrelated(raw, defined[:, None].astype(np.float64))
        others = orthonormal_basis(defined, weighted[:, 1 + self.tested :], intercept=False)
        term: list[Floats] = []
        for column in range(1, 1 + self.tested):
            term.append(normalised(residual(weighted[:, column], others + term)))
        present = self._by_subject(defined.astype(np.float64)) > 0
        return _Fit(defined, raw, weighted, others, term, residual(weighted[:, 0], others), present)

    @np.errstate(divide="ignore", invalid="ignore")
    def observe(self, values: Floats, preparation: Indices) -> Observed:
        """Of values (cell, row)."""
        fit, width = self._fit(values, preparation), self.tested
        subjects, unit = fit.present.sum(axis=1), normalised(fit.errors)
        products = (
            [x * unit for x in fit.term]
            + [q * unit for q in fit.others]
            + [x * q for x in fit.term for q in fit.others]
        )
        kept = np.stack([*map(self._by_subject, products), fit.present], axis=1)
        share = self._explained(kept, np.ones((1, len(self._starts))))[:, 0]
        f = np.where(fit.varies, _f_of(share**2, width, subjects - width), np.nan)
        is_skewed = assumptions.flipped_scores(
            unit, np.stack(fit.term, axis=1), fit.defined.sum(axis=1)
        )
        columns = {
            "n": subjects,
            "statistic": np.sign(share) * np.sqrt(f) if width == 1 else f,
            "p": fdtrc(width, subjects - width, f),
            "doubtful": is_skewed,
        }
        # A small group that misses the long tail looks both shifted and narrow, and its own scores
        # cannot show that. The spread of all rows can, so a skewed cell must pass that test too.
        explained = sum(dot(x, unit)[:, 0] ** 2 for x in fit.term)
        pooled = fdtrc(width, fit.rows_to_spare, _f_of(explained, width, fit.rows_to_spare))
        least_p = np.where(is_skewed & fit.varies, pooled, 0)
        return Observed(columns | self._effect_columns(fit), kept, fit.varies, least_p)

    @np.errstate(divide="ignore", invalid="ignore")
    def effects(self, values: Floats, preparation: Indices) -> tuple[Floats, Floats]:
        """For a term of one column."""
        found = self._effect_columns(self._fit(values, preparation))
        effect = found["effect"]
        return effect, found["coefficient_error"] * effect / found["coefficient"]

    def least_squares(self, values: Floats, preparation: Indices) -> tuple[Floats, Floats]:
        fit = self._fit(values, preparation)
        return np.where(fit.defined, fit.errors, np.nan), np.stack(fit.others + fit.term, axis=1)

    def _effect_columns(self, fit: _Fit) -> dict[str, Floats]:
        """In units of the rows' residual deviation; of several columns, Cohen's f."""
        # The term comes last.
        plain = orthonormal_basis(fit.defined, fit.raw[:, :0:-1], intercept=False)
        left = residual(fit.raw[:, 0], plain)
        rows, rank = fit.defined.sum(axis=1), rank_of(plain)
        deviation = np.where(fit.varies, np.sqrt(dot(left, left)[:, 0] / (rows - rank)), np.nan)
        if self.tested > 1:
            explained = sum(dot(fit.raw[:, 0], q)[:, 0] ** 2 for q in plain[-self.tested :])
            unknown = dict.fromkeys(("effect_low", "effect_high"), np.full(len(rows), np.nan))
            return {"effect": np.sqrt(explained / rows) / deviation, **unknown}
        (x,), subjects = fit.term, fit.present.sum(axis=1)
        length = np.where(fit.varies, dot(fit.weighted[:, 1], x)[:, 0], np.nan)
        coefficient = dot(fit.weighted[:, 0], x)[:, 0] / length
        scores = self._by_subject(x * residual(fit.weighted[:, 0], fit.others + fit.term))
        small_sample = subjects / (subjects - 1) * (rows - 1) / (rows - rank)
        error = np.sqrt(small_sample * dot(scores, scores)[:, 0]) / length
        effect = coefficient / deviation
        # The error rests mostly on the subjects that weigh most, such as those of a small group.
        weights = self._by_subject(x * x)
        df = np.maximum(np.round(1 / dot(weights, weights)[:, 0]) - 1, 1)
        quantile, are_few = np.full(len(df), Z_95), df < self.normal_from
        quantile[are_few] = stdtrit(df[are_few], 0.975)
        margin = quantile * np.sqrt((error / deviation) ** 2 + effect**2 / (2 * (subjects - 1)))
        return {
            "coefficient": coefficient,
            "coefficient_error": error,
            "effect": effect,
            "effect_low": effect - margin,
            "effect_high": effect + margin,
        }

    def _explained(self, kept: Floats, signs: Floats) -> Floats:
        """(cell, flip): √(score statistic / subjects), with its sign for a term of one column."""
        width, others = self.tested, self.columns.shape[1] - self.tested
        cells, _, subjects = kept.shape
        scores, refits = kept[:, :width], kept[:, width : width + others]
        loads = kept[:, width + others : -1].reshape(cells, width, others, subjects)
        counts = np.maximum(kept[:, -1].sum(axis=1), 1)

        def flipped(values: Floats) -> Floats:
            return (values.reshape(-1, subjects) @ signs.T).reshape(*values.shape[:-1], len(signs))

        # Fitting again takes loads · shifts from each flipped score.
        if width == 1:
            terms = np.concatenate([scores, refits, 2 * scores * loads[:, 0]], axis=1)
            groups = self._two_groups
            sums = _flipped_by_group(terms, signs, groups) if groups else flipped(terms)
            overlaps = loads[:, 0] @ loads[:, 0].swapaxes(1, 2)
            return _shares_of_one_column(sums, overlaps, dot(scores, scores).ravel(), counts)
        totals, shifts = list(flipped(scores).swapaxes(0, 1)), flipped(refits)
        variance = {}
        for i in range(width):
            for j in range(i + 1):
                mixed = scores[:, i, None] * loads[:, j] + scores[:, j, None] * loads[:, i]
                linear = (loads[:, i] @ loads[:, j].swapaxes(1, 2)) @ shifts - flipped(mixed)
                variance[i, j] = dot(scores[:, i], scores[:, j]) + np.einsum(
                    "ckf,ckf->cf", shifts, linear
                )
        # Eliminating one column after another gives the quadratic form.
        form, least = 0.0, 1e-12 * np.square(scores).sum(axis=(1, 2))[:, None]
        for k in range(width):
            pivot = np.where(variance[k, k] > least, variance[k, k], np.inf)
            form = form + totals[k] ** 2 / pivot
            for i in range(k + 1, width):
                totals[i] = totals[i] - variance[i, k] / pivot * totals[k]
                for j in range(k + 1, i + 1):
                    variance[i, j] = variance[i, j] - variance[i, k] * variance[j, k] / pivot
        return np.sqrt(np.minimum(form / counts[:, None], 1))

    def relabel(self, draw: Draw) -> Relabelled:
        signs, exact = relabellings.sign_flips([self.subjects[i] for i in self._starts], draw)

        def sizes(kept: Floats, preparation: Indices, chosen: slice) -> Sizes:
            flips = signs[chosen]
            step = max(1, _VALUES_AT_ONCE // (len(flips) * (kept.shape[1] - 1)))
            parts = [self._explained(kept[i : i + step], flips) for i in range(0, len(kept), step)]
            share = parts[0] if len(parts) == 1 else np.vstack(parts)
            present = kept[:, -1] > 0
            df, floor = present.sum(axis=1) - 1.0, flip_floor(present)
            if self.tested == 1:
                return Sizes(share, "r", df, highest_floor=floor)
            # Bartlett's approximation makes cells with different counts comparable.
            size = -(df[:, None] - self.tested / 2) * np.log(np.maximum(1 - share**2, 1e-13))
            return Sizes(size, "chi2", np.full(len(df), float(self.tested)), highest_floor=floor)

        return Relabelled(sizes, len(signs), exact)


def with_intercept(columns: Floats) -> Floats:
    """(..., column, row), with a last column of ones."""
    return np.insert(columns, columns.shape[-2], 1.0, axis=-2)


def _flipped_by_group(terms: Floats, signs: Floats, groups: tuple[slice, slice]) -> Floats:
    """`terms @ signs.T` for a third of the work: in a group, each term is a multiple of the second.

    That one is the errors themselves, which the intercept takes up.
    """
    sums, multiples = np.empty((2, len(terms), len(signs))), np.empty((len(terms), 3, 2))
    for number, group in enumerate(groups):
        errors = terms[:, 1, group]
        np.matmul(errors, signs[:, group].T, out=sums[number])
        squares = np.maximum(dot(errors, errors), np.finfo(float).tiny)
        multiples[..., number] = dot(terms[..., group], errors[:, None])[..., 0] / squares
    return multiples @ sums.swapaxes(0, 1)


def _f_of(explained: Floats | int, width: int, df: Floats) -> Floats:
    return explained / np.maximum(1 - explained, 1e-13) * df / width


@compiled
def _shares_of_one_column(
    sums: Floats, overlaps: Floats, squares: Floats, counts: Floats
) -> Floats:
    """As `_explained` computes for several, in one pass that stays in the processor's cache.

    `sums` is (cell, 1 + 2 × others, flip): the score, the shifts, and their mixed terms.
    """
    cells, others, flips = len(sums), overlaps.shape[1], sums.shape[2]
    shares, variance = np.empty((cells, flips)), np.empty(flips)
    for cell in range(cells):
        variance[:] = squares[cell]
        for k in range(others):
            shift, mixed, overlap = (
                sums[cell, 1 + k],
                sums[cell, 1 + others + k],
                overlaps[cell, k, k],
            )
            for i in range(flips):
                variance[i] += shift[i] * (overlap * shift[i] - mixed[i])
            for j in range(k):
                other, both = sums[cell, 1 + j], 2 * overlaps[cell, k, j]
                for i in range(flips):
                    variance[i] += both * shift[i] * other[i]
        total, share = sums[cell, 0], shares[cell]
        least, count = 1e-12 * squares[cell], counts[cell]
        for i in range(flips):
            size = total[i] / np.sqrt(count * variance[i])
            share[i] = min(max(size, -1.0), 1.0) if variance[i] > least else 0.0
    return shares
