"""Where a test cannot be valid for the data at hand, and which to use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.statistics.designs.design import Design
from sweep.statistics.engine.assumptions import DOUBTFUL_SHARE
from sweep.statistics.engine.step_down import ALPHA

_ODDS = "`test='odds'`, which asks which values tend to be larger"


def doubts_about(
    settings: Mapping[str, Any], design: Design, columns: Mapping[str, NDArray[Any]]
) -> list[str]:
    if settings["test"] == "odds":
        return [doubt for doubt in (_interaction(settings), _undefined(columns)) if doubt]
    doubts = (
        _episode_counts(settings, design),
        _shapes(settings, design, columns),
        _undefined(columns),
    )
    return [doubt for doubt in doubts if doubt]


def _interaction(settings: Mapping[str, Any]) -> str:
    if ":" not in settings.get("term", ""):
        return ""
    return (
        "This is an interaction of ranks. Main effects alone can make one, as when the same shift "
        "moves a narrow group past more values than a wide one."
    )


def _episode_counts(settings: Mapping[str, Any], design: Design) -> str:
    if not design.is_lopsided:
        return ""
    is_paired, test = design.kind == "paired", settings["test"]
    by_few_medians = design.summary == "median" and design.episode_counts.min() < 10
    if test not in ("rank", "ks") and not (settings["adjust"] if is_paired else by_few_medians):
        return ""
    first, second = (np.median(half) for half in design.halves(design.episode_counts))
    return (
        f"This test may not be valid here: subjects typically have {first:g} episodes in one group "
        f"and {second:g} in the other, which alone makes skewed values differ. Use {_ODDS}."
    )


def _shapes(
    settings: Mapping[str, Any], design: Design, columns: Mapping[str, NDArray[Any]]
) -> str:
    if "doubtful" not in columns:
        return ""
    tested = ~np.isnan(columns["p"])
    flagged = columns["doubtful"] & tested
    survivors = (flagged & (columns["p_fwer"] < ALPHA)).sum()
    if not survivors and flagged.sum() < DOUBTFUL_SHARE * max(tested.sum(), 1):
        return ""
    instead = "`method='odds'`" if "covariate" in settings else _ODDS
    if design.kind == "model" or settings.get("flips_scores"):
        what = "the values are skewed and the design is unbalanced"
    elif not design.has_two_groups or (settings["adjust"] and design.kind != "paired"):
        what = "the spread depends on what is tested"
    elif design.kind == "paired":
        what = "the differences are skewed, and one group has many more episodes"
    elif settings["test"] == "t":
        what = "the values are skewed and the groups differ in spread"
    else:
        what = "the groups differ in spread"
    return (
        f"This test may not be valid here: in {flagged.sum():,} cells ({survivors:,} of them "
        f"survivors; see `doubtful`) {what}. Use {instead}."
    )


def _undefined(columns: Mapping[str, NDArray[Any]]) -> str:
    if "undefined_differs" not in columns:
        return ""
    # Relabelling may find a difference more surely than the t distribution did.
    is_sure = columns.get("p_undefined_fwer", np.ones(1)) < ALPHA
    flagged = columns["undefined_differs"] | is_sure
    survivors = (flagged & (columns["p_fwer"] < ALPHA)).sum()
    if not is_sure.any() and not survivors:
        return ""
    return (
        f"Being undefined itself differs in {flagged.sum():,} cells ({is_sure.sum():,} after "
        f"correction; {survivors:,} survivors), whose defined values are then a biased sample. Use "
        "`p_undefined_fwer` there, or settings that are defined for all."
    )
