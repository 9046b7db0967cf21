"""A landscape as plain data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from sweep.arrays import Flags, Floats, Indices, Whole
from sweep.statistics.designs.design import Design
from sweep.statistics.engine.held_out import POWER
from sweep.statistics.engine.step_down import ALPHA
from sweep.statistics.family import Part, name_of
from sweep.store.cube import Cube

Columns = dict[str, NDArray[Any]]

_SHOWN = """n n_a n_b events mean_a mean_b sd_a sd_b coefficient coefficient_error statistic effect
    effect_low effect_high auc p p_holm q p_fwer doubtful undefined undefined_a undefined_b
    p_undefined p_undefined_fwer undefined_differs"""
WHOLE_FAMILY = "all"  # stands for a measure and an analysis


@dataclass(frozen=True, eq=False)
class Findings:
    cube: Cube
    parts: list[Part]
    columns: Columns  # one value for each cell, in the order of the parts
    counts: Whole  # the significant cells under each relabelling, the observed first
    design: Design
    record: dict[str, Any]  # the rest, as it is saved

    @property
    def settings(self) -> dict[str, Any]:
        return self.record["settings"]  # type: ignore[no-any-return]

    @property
    def asked_settings(self) -> dict[str, Any]:
        """Without what the cohort settled, so that the question can be asked again."""
        settings = dict(self.settings)
        if asked := self.record.get("asked_design"):
            settings["design"] = asked
        if settings.get("cut") is not None:
            settings["levels"] = None
        return settings

    @property
    def kind(self) -> str:
        return kind_of(self.settings)

    @property
    def against(self) -> str | None:
        """The covariate that a cell's values are drawn against, where they are not in groups."""
        if self.kind == "model" and self.design.labels is None:
            return str(self.settings["term"]).partition(":")[0]
        return self.settings.get("covariate")

    @property
    def shown(self) -> Columns:
        present = {name: self.columns[name] for name in _SHOWN.split() if name in self.columns}
        # Counts are kept narrow, to spare a cluster's driver.
        return {k: v.astype(np.int64) if v.dtype.kind == "i" else v for k, v in present.items()}

    def by_part(self) -> Iterator[tuple[Part, slice]]:
        start = 0
        for part in self.parts:
            yield part, slice(start, start := start + part.size)

    def by_measure(self) -> Iterator[tuple[Part, str, slice]]:
        for part, cells in self.by_part():
            size = part.size // len(part.measures)
            for number, measure in enumerate(part.measures):
                start = cells.start + number * size
                yield part, measure, slice(start, start + size)

    def best_cells(self, count: int, cells: slice = slice(0, None)) -> Indices:
        p = self.columns["p"][cells]
        order = np.lexsort((p, self.columns["p_fwer"][cells]))[:count]
        return cells.start + order[~np.isnan(p[order])]  # type: ignore[no-any-return]

    @cached_property
    def is_sparse(self) -> Flags:
        """The cells that are defined for fewer than half of the subjects, in either group."""
        design = self.design
        if design.has_two_groups:
            sizes = {"n_a": design.first_count, "n_b": len(design.subjects) - design.first_count}
        else:
            sizes = {"n": len(set(design.subjects))}
        return np.any([2 * self.columns[name] < size for name, size in sizes.items()], axis=0)

    @cached_property
    def _errors(self) -> tuple[Floats, Floats]:
        """Each effect's size and standard error; of a correlation, on Fisher's scale."""
        effect, low, high = (self.columns[name] for name in ("effect", "effect_low", "effect_high"))
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.kind == "correlate":
                effect, low, high = np.arctanh([effect, low, high])
            usable = ~self.is_sparse & ~np.isnan(self.columns["p"])
            return np.abs(effect), np.where(usable, (high - low) / (2 * ndtri(0.975)), np.nan)

    def _unscaled(self, size: Any) -> Any:
        return np.tanh(size) if self.kind == "correlate" else size

    @cached_property
    def bounds(self) -> Floats:
        """The effect that each cell rules out, one-sidedly at 95 %; NaN for sparse cells."""
        size, error = self._errors
        return self._unscaled(size + ndtri(1 - ALPHA) * error)  # type: ignore[no-any-return]

    @property
    def detectable_effect(self) -> float:
        """That which a typical cell needs, to survive in four of five such cohorts."""
        size, error = self._errors
        known = np.isfinite(error)
        if "threshold" not in self.record or not known.any() or len(self.counts) * ALPHA <= 1:
            return np.nan
        subjects = len(set(self.design.subjects))
        df = max(subjects - 1 - (self.design.kind != "paired"), 1)
        # An interval widens with its effect, so the smaller effects give the error under the null.
        typical = np.median(error[known][size[known] <= np.median(size[known])])
        critical = -stdtrit(df, self.record["threshold"] / 2)
        errors = critical + ndtri(POWER) * np.sqrt(1 + critical**2 / (2 * df))
        return float(self._unscaled(errors * typical))

    def measure_table(self) -> pd.DataFrame:
        rows, columns = [], self.columns
        corrected = iter(self.record.get("measure_p", ()))
        for part, measure, cells in self.by_measure():
            tested = ~np.isnan(columns["p"][cells])
            bounds = self.bounds[cells][~np.isnan(self.bounds[cells])]
            best = {"best_cell": "", **dict.fromkeys(("effect", "p", "p_fwer"), np.nan)}
            for cell in self.best_cells(1, cells).tolist():
                best = {
                    key: columns[key][cell] if key in columns else name_of(self.parts, cell)
                    for key in best
                }
            rows.append(
                {
                    "analysis": part.analysis,
                    "measure": measure,
                    "p_measure": next(corrected, None),
                    "cells": tested.sum(),
                    "significant": (columns["p"][cells] < ALPHA).sum(),
                    "survivors": (columns["p_fwer"][cells] < ALPHA).sum(),
                    **best,
                    "bound": bounds.max() if len(bounds) else np.nan,
                    "sparse": (self.is_sparse[cells] & tested).sum(),
                }
            )
        return pd.DataFrame(rows).astype({"p_measure": float})

    def held_out_table(self) -> pd.DataFrame:
        """A row for each measure, and a last one for them all; NaN where there is no estimate."""
        names = [(part.analysis, measure) for part, measure, _ in self.by_measure()]
        table = pd.DataFrame(
            [*names, (WHOLE_FAMILY, WHOLE_FAMILY)], columns=["analysis", "measure"]
        )
        columns = ["apparent", "held_out", "subjects_needed"]
        table = table.join(pd.DataFrame(self.record.get("held_out"), columns=columns, dtype=float))
        table.loc[table["held_out"] <= 0, "subjects_needed"] = np.inf
        return table


def kind_of(settings: Mapping[str, Any]) -> str:
    """The function that was asked."""
    telling = {"formula": "model", "event": "survival", "covariate": "correlate"}
    return next((kind for key, kind in telling.items() if key in settings), "compare")
