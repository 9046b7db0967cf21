"""Definitions that were corrected, and the stored cells that still follow the earlier ones."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np

from sweep.errors import listing
from sweep.methods import dfa, hrv
from sweep.methods.core.scaling import scales_of
from sweep.prepare.cuts import BeatBatch
from sweep.prepare.settings import Preparation
from sweep.prepare.steps import onset_of, prepare
from sweep.recordings.beats import holds_former_beats
from sweep.recordings.episode import Episode
from sweep.series.lattice import TIE, Series
from sweep.study.plan import Analysis, Plan

# The episodes (rows) that hold cells of an earlier definition, by analysis and definition.
Outdated = dict[str, dict[str, list[int]]]

# What a method did before it had the key, where that is not the key's default.
FORMER_DEFAULTS = {"hrv": {"interpolation": "linear"}}


@dataclass(frozen=True, eq=False)
class Case:
    """An episode as it is read today, in a study."""

    episode: Episode
    preparation: Preparation
    stored_ectopy: float  # its `ectopic_fraction`
    read_as: str = ""

    def series(self, **only: Any) -> Iterator[Series]:
        grid = self.preparation.grid
        at = {key: [grid[key].index(value)] for key, value in only.items()} | {"surrogate": [0]}
        return (
            s for s in prepare(self.episode, self.preparation.block(at)) if isinstance(s, Series)
        )

    @cached_property
    def has_inner_gap(self) -> bool:
        return bool(BeatBatch.of([self.episode], [len(self.episode.values)]).lost_before[1:].any())

    @cached_property
    def prepared(self) -> list[Series]:
        return list(self.series())

    @cached_property
    def is_filtered(self) -> bool:
        if "adaptive" not in (grid := self.preparation.grid)["filter"]:
            return False
        unfiltered = replace(grid.settings["filter"], values=("none",))
        plain = replace(
            self.preparation, grid=replace(grid, settings={**grid.settings, "filter": unfiltered})
        )
        ours, theirs = self.series(filter="adaptive"), replace(self, preparation=plain).series()
        return self.stored_ectopy > 0 or [s.values.tobytes() for s in ours] != [
            s.values.tobytes() for s in theirs
        ]


@dataclass(frozen=True)
class Correction:
    revision: int  # a store that records a lower one, or none, has the earlier definition
    what: str
    affects: Callable[[Case, Analysis], bool]


def _has_gaps(case: Case, analysis: Analysis) -> bool:
    grid = case.preparation.grid
    uses_clock = any(any(grid[key]) for key in ("lead_seconds", "skip_seconds", "last_seconds"))
    return bool(case.episode.is_gap.any() or (uses_clock and case.episode.gaps))


def _gains_a_band(case: Case, analysis: Analysis) -> bool:
    edges = [low for low, _ in hrv.bands_of(hrv.STANDARD_EDGES).values()]
    return analysis.method_name == "hrv" and any(
        hrv.LEAST_PERIODS * (1 - TIE) <= series.values.sum() / 1000 * low < 1 - TIE
        for series in case.prepared
        for low in edges
    )


def _has_few_boxes(case: Case, analysis: Analysis) -> bool:
    return analysis.method_name == "dfa" and any(
        len(scales := scales_of(band, series.values)) >= 3
        and 1 <= len(series) // scales[-1] < dfa.LEAST_BOXES
        for series in case.prepared
        for band in analysis.grid["band"]
    )


def _uses_former_beats(case: Case, analysis: Analysis) -> bool:
    return holds_former_beats(case.read_as) and "ecg" not in analysis.kinds


def _differences_across_gaps(case: Case, analysis: Analysis) -> bool:
    takes_differences = analysis.method_name in ("hrv", "poincare", "variability")
    return takes_differences and case.has_inner_gap


def _gains_marks(case: Case, analysis: Analysis) -> bool:
    return "labels" in case.preparation.grid["filter"] and case.episode.has_rhythm_marks


def _has_detrended_surrogates(case: Case, analysis: Analysis) -> bool:
    preparation = case.preparation
    return bool(preparation.surrogates) and set(preparation.detrends) != {"none"}


CORRECTIONS = {
    "gaps": Correction(2, "gaps counted as heartbeats", _has_gaps),
    "adaptive_filter": Correction(
        2, "the adaptive filter followed what it replaced", lambda case, _: case.is_filtered
    ),
    "hrv": Correction(2, "a band needed a whole period of its lower edge", _gains_a_band),
    "dfa": Correction(2, "fewer than four boxes gave an exponent", _has_few_boxes),
    "beat_detection": Correction(
        3, "an earlier detector took more waves and noise for beats", _uses_former_beats
    ),
    "differences": Correction(2, "differences reached across gaps", _differences_across_gaps),
    "rhythm_marks": Correction(2, "rhythms other than sinus marked no interval", _gains_marks),
    "detrend": Correction(
        2, "a detrended series' surrogates depended on the processor", _has_detrended_surrogates
    ),
}
REVISIONS = {name: correction.revision for name, correction in CORRECTIONS.items()}


def find_outdated(
    attributes: Mapping[str, Any], plan: Plan, cases: Callable[[], Iterator[tuple[int, Case]]]
) -> Outdated:
    """What a store's root lists, and what corrections since then affect among the `cases`."""
    held = attributes.get("definitions", {})
    outdated = {
        a: {d: set(rows) for d, rows in by_definition.items()}
        for a, by_definition in attributes.get("outdated", {}).items()
    }
    newer = {name: c for name, c in CORRECTIONS.items() if c.revision > held.get(name, 1)}
    for row, case in cases() if newer else ():
        for analysis in plan.analyses.values():
            for name, correction in newer.items():
                if case.episode.kind != "ecg" and correction.affects(case, analysis):
                    outdated.setdefault(analysis.name, {}).setdefault(name, set()).add(row)
    return {
        a: {d: sorted(rows) for d, rows in by_definition.items()}
        for a, by_definition in outdated.items()
    }


def describe_outdated(outdated: Outdated, names: Sequence[str]) -> list[str]:
    lines = []
    for definition, correction in CORRECTIONS.items():
        if analyses := [
            name for name, by_definition in outdated.items() if definition in by_definition
        ]:
            rows = sorted(set().union(*(outdated[name][definition] for name in analyses)))
            lines.append(
                f"{listing(f'[{name}]' for name in analyses)} of "
                f"{listing(names[row] for row in rows)} "
                f"were computed when {correction.what}. `sweep run` with --prune computes "
                "them again."
            )
    return lines


def with_former_defaults(tables: Mapping[str, Any]) -> dict[str, Any]:
    """A store's study, with what it did where a key did not exist yet."""
    return {name: FORMER_DEFAULTS.get(t.get("method"), {}) | t for name, t in tables.items()}


def continuing(plan: Plan, stored: Plan) -> Plan:
    """The plan, with the store's former defaults for the keys that the study leaves out."""
    analyses = dict(plan.analyses)
    for name, analysis in plan.analyses.items():
        old = stored.analyses.get(name)
        for key, value in FORMER_DEFAULTS.get(analysis.method_name, {}).items():
            had_it = old and old.method_name == analysis.method_name and old.grid[key] == (value,)
            if old and had_it and key not in analysis.given:
                settings = {**analyses[name].grid.settings, key: old.grid.settings[key]}
                analyses[name] = replace(analysis, grid=replace(analysis.grid, settings=settings))
    return replace(plan, analyses=analyses)


def format_1_checksum(episode: Episode) -> str:
    """It covers the values as read, and not their gaps."""
    digest = sha256(repr((episode.kind, episode.sampling_rate, episode.onset)).encode())
    digest.update(np.ascontiguousarray(episode.values, "<f8").data)
    if episode.marked_by_beats is not None:
        digest.update(episode.marked_by_beats.tobytes())
    return digest.hexdigest()


def format_2_checksum(episode: Episode, preparation: Preparation) -> str:
    """It covers no marks of rhythms."""
    kept = len(episode.values) if preparation.windows else onset_of(episode, preparation).kept
    return replace(episode, marked=episode.marked_by_beats).checksum(kept)
