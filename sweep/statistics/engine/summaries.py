"""From episodes to a design's units. Everything after this step sees only the units."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep.arrays import Flags, Floats, Indices
from sweep.statistics.designs.design import Design
from sweep.statistics.engine.ranks import mid_ranks, sorting_order

Source = Literal["values", "ranks", "undefined shares", "undefined counts"]


@dataclass(frozen=True, eq=False)
class CellBatch:
    """Some cells of one measure."""

    values: Floats  # (cell, episode)
    preparation: Indices  # each cell's flat position in the grid of [prepare]

    @cached_property
    def undefined(self) -> Flags:
        return np.isnan(self.values)

    @cached_property
    def order(self) -> Indices:
        """One sort serves every question, whichever episodes each ranks."""
        return sorting_order(self.values)


@dataclass(frozen=True, eq=False)
class Summary:
    """One way to make a value for each unit of its episodes."""

    design: Design
    covariates: Floats  # (preparation, covariate, episode); an episode that lacks one is left out
    source: Source = "values"

    @cached_property
    def _usable(self) -> Flags:
        """(preparation, episode)"""
        return (self.design.unit_of >= 0) & ~np.isnan(self.covariates).any(axis=1)

    @cached_property
    def _is_complete(self) -> bool:
        return bool((self._usable == (self.design.unit_of >= 0)).all())

    @cached_property
    def places(self) -> Indices:
        """Each unit's column in what `compute` gives, where units go by their first episode."""
        return np.argsort(pd.unique(self.design.unit_of[self.design.unit_of >= 0]))

    @cached_property
    def _in_episode_order(self) -> Design:
        return replace(self.design, unit_of=np.append(self.places, -1)[self.design.unit_of])

    @cached_property
    def key(self) -> bytes:
        """Equal for the summaries that compute the same, whichever question they serve."""
        digest = blake2b(f"{self.source} {self.design.summary}".encode(), digest_size=16)
        digest.update(self._in_episode_order.unit_of.tobytes())
        if not self._is_complete:
            digest.update(self._usable.tobytes())
        return digest.digest()

    def compute(self, cell_batch: CellBatch) -> Floats:
        design = self._in_episode_order
        if self.source in ("values", "ranks"):
            values = self._without_unusable(cell_batch.values, cell_batch.preparation)
            if self.source == "ranks":
                values = self._rank_shares(values, cell_batch.order)
            return design.summaries(values)
        found = np.zeros((len(cell_batch.values), len(design.subjects)))
        some = cell_batch.undefined.any(axis=1)
        flags = cell_batch.undefined[some]
        if self.source == "undefined counts":
            found[some] = design.sums(flags)
        elif self._is_complete:
            found[some] = design.sums(flags) / design.episode_counts
        else:
            found[some] = design.means(self._without_unusable(flags, cell_batch.preparation[some]))
        return found

    def _rank_shares(self, values: Floats, order: Indices) -> Floats:
        """Mid-ranks among the episodes in use, as shares from 0 to 1."""
        if (is_unused := self.design.unit_of < 0).any():
            values = np.where(is_unused, np.nan, values)
        ranks = mid_ranks(values, order)
        ranks -= 0.5
        ranks /= np.count_nonzero(~np.isnan(values), axis=1, keepdims=True)
        return ranks

    def _without_unusable(self, values: NDArray[Any], preparation: Indices) -> Floats:
        return values if self._is_complete else np.where(self._usable[preparation], values, np.nan)


@dataclass(frozen=True, eq=False)
class Units:
    """Some cells of one measure, summarised in each way that was wanted."""

    by_key: Mapping[bytes, Floats]
    preparation: Indices
    rows: Indices  # of the cells, in those arrays
    hidden: Flags | None = None  # (cell, unit): those to be taken as undefined

    @classmethod
    def of_batch(cls, cell_batch: CellBatch, wanted: Iterable[Summary]) -> "Units":
        by_key = {summary.key: summary.compute(cell_batch) for summary in wanted}
        return cls(by_key, cell_batch.preparation, np.arange(len(cell_batch.values)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, summary: Summary) -> Floats:
        """(cell, unit)"""
        values = self.by_key[summary.key][self.rows].take(summary.places, axis=1)
        return values if self.hidden is None else np.where(self.hidden, np.nan, values)

    def of(self, cells: NDArray[Any] | slice, hidden: Flags | None = None) -> "Units":
        return Units(self.by_key, self.preparation[cells], self.rows[cells], hidden)
