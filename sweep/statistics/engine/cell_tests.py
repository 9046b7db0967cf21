"""A question put to cells, a batch at a time. `correction` joins the outcomes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Indices, Whole
from sweep.statistics.engine.algebra import distinct_rows
from sweep.statistics.engine.assumptions import DOUBTFUL_SHARE
from sweep.statistics.engine.question import Observed, Question, Relabelled
from sweep.statistics.engine.relabellings import Draw
from sweep.statistics.engine.step_down import ALPHA, Extremes, Sizes, find_extremes
from sweep.statistics.engine.summaries import Summary, Units

Columns = dict[str, NDArray[Any]]

_COUNTS = ("n", "n_a", "n_b", "events", "undefined", "undefined_a", "undefined_b")


@dataclass(frozen=True, eq=False)
class BatchOutcome:
    """What one batch contributes. `p_fwer` and `p_undefined_fwer` are not yet corrected."""

    columns: Columns
    extremes: Extremes
    undefined: Extremes | None
    exact: bool


@dataclass(frozen=True, eq=False)
class CellTester:
    """A question with its relabellings, which are drawn once in each process."""

    question: Question
    draw: Draw

    @cached_property
    def summaries(self) -> list[Summary]:
        """Those that the `units` of `examine` must hold."""
        return [*self.question.summaries, self._counts, *self._of_shares.question.summaries]

    @cached_property
    def _counts(self) -> Summary:
        of_shares = self._of_shares.question.summaries[0]
        return Summary(of_shares.design, of_shares.covariates[:, :0], "undefined counts")

    @cached_property
    def _relabelled(self) -> Relabelled:
        return self.question.relabel(self.draw)

    @cached_property
    def _of_shares(self) -> "CellTester":
        return CellTester(self.question.of_shares(), Draw(self.draw.count, self.draw.seed))

    def examine(self, units: Units, directions: Floats | None = None) -> BatchOutcome:
        """With `directions`, only the cells that have one are tested, and only in it."""
        cells = np.arange(len(units)) if directions is None else np.flatnonzero(directions)
        tested = units.of(cells)
        found = self.question.observe(tested)
        columns, extremes = self._relabel(
            found, tested.preparation, None if directions is None else directions[cells]
        )
        undefined, of_undefined = self._undefined(tested)
        every = {}
        for name, values in (found.columns | columns | undefined).items():
            values = values.astype(np.int32) if name in _COUNTS else values
            every[name] = np.full(
                len(units), np.nan if values.dtype.kind == "f" else 0, values.dtype
            )
            every[name][cells] = values
        return BatchOutcome(every, extremes, of_undefined, self._relabelled.exact)

    def _relabel(
        self, found: Observed, preparation: Indices, directions: Floats | None
    ) -> tuple[Columns, Extremes]:
        relabelled, family, p = self._relabelled, np.flatnonzero(found.varies), found.columns["p"]

        def test(rows: Indices, chosen: slice) -> Sizes:
            sizes = relabelled.sizes(found.kept[rows], preparation[rows], chosen)
            if directions is None or sizes.scale == "chi2":
                return sizes
            return replace(sizes, size=np.maximum(sizes.size * directions[rows, None], 0))

        size, threshold = np.zeros(len(p)), np.full(len(p), np.nan)
        # Cells that are alike, as in being undefined for the same episode, are relabelled once.
        given = found.kept, preparation, directions, found.least_p
        firsts, which = distinct_rows(*(part[family] for part in given if part is not None))
        distinct = family[firsts]
        least_p = None if found.least_p is None else found.least_p[distinct]
        sizes, thresholds, extremes = find_extremes(
            test, distinct, np.bincount(which), relabelled.count, least_p
        )
        size[family], threshold[family] = sizes[which], thresholds[which]
        has_sign = not len(family) or test(family[:1], slice(1)).scale != "chi2"
        sign = np.sign(size if has_sign else np.nan_to_num(found.columns["effect"]))
        if directions is not None:
            sign = np.where(sign > 0, directions, -directions) if has_sign else sign
            p = np.where(sign == directions, p / 2 if has_sign else p, 1 - p / 2)
        return {"p": p, "p_fwer": threshold, "direction": sign.astype(np.int8)}, extremes

    def _undefined(self, units: Units) -> tuple[Columns, Extremes | None]:
        """Counts of undefined episodes, and the same question asked of the units' shares."""
        design, counts = self.question.design, units[self._counts]
        if design.has_two_groups:
            first, second = (half.sum(axis=1) for half in design.halves(counts))
            columns = {"undefined_a": first, "undefined_b": second}
        else:
            columns = {"undefined": counts.sum(axis=1)}
        p, threshold, extremes = *np.full((2, len(counts)), np.nan), None
        if len(some := np.flatnonzero(counts.any(axis=1))):
            shares, other = units.of(some), self._of_shares
            found, extremes = other._relabel(
                other.question.observe(shares), shares.preparation, None
            )
            p[some], threshold[some] = found["p"], found["p_fwer"]
        columns |= {"p_undefined": p, "p_undefined_fwer": threshold, "undefined_differs": p < ALPHA}
        return columns, extremes


def tally(question: Question, units: Units) -> Whole:
    """The cells that are tested, those with p < ALPHA, and the doubtful ones."""
    columns = question.observe(units).columns
    tested = ~np.isnan(columns["p"])
    return np.sum([tested, columns["p"] < ALPHA, tested & columns.get("doubtful", False)], axis=1)


def suited(question: Question, tallied: Whole) -> Question:
    """Flipping scores costs power, so it is used where the family shows unequal spreads."""
    tested, _, doubtful = tallied
    if doubtful < DOUBTFUL_SHARE * max(tested, 1):
        return question
    return question.robust() or question
