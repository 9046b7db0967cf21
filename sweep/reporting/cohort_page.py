"""The report's cohort page: the groups in figures, and a picture of each recording."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sweep.arrays import Flags, Floats
from sweep.prepare.steps import cuts_and_replacements
from sweep.recordings.ecg.stretches import runs
from sweep.recordings.episode import PASSING_QUALITY, Episode
from sweep.reporting.course import Groups, has_windows
from sweep.reporting.packing import number, packed
from sweep.store.cube import Cube

MOST_CARDS = 1000
_TRACE_POINTS = 1200
_MOST_GROUPS = 6
_WORST_STRETCHES = 3

Card = tuple[dict[str, Any], Floats]  # with its trace


def groups_in_cohort(cube: Cube) -> Groups:
    labels = cube.table.get("group", pd.Series("", cube.table.index))
    groups = Groups.of_column(labels.mask(labels.isna() | (labels == ""), "no group"))
    if len(groups.names) > _MOST_GROUPS or groups.names == ["no group"]:
        return Groups(["all"], np.zeros(cube.episode_count, np.intp))
    return groups


def cohort_contents(cube: Cube, omissions: list[str]) -> dict[str, Any]:
    table, groups = cube.table.reset_index(), groups_in_cohort(cube)
    table = table.assign(doubt=table.get("onset_doubt", ""))
    noun = "recording" if has_windows(cube) else "episode"
    members = [*table.groupby(noun, sort=False).indices.values()]
    is_plain = ((table["doubt"] == "") & (table["duplicate_of"] == "")).to_numpy()
    is_plain = is_plain & ~_fails(table)
    flagged_first = np.argsort([is_plain[rows].all() for rows in members], kind="stable")
    drawn = [members[index] for index in np.sort(flagged_first[:MOST_CARDS])]
    if len(drawn) < len(members):
        omissions.append(
            f"The cohort page shows {len(drawn):,} of {len(members):,} {noun}s, flagged ones first."
        )
    cards, traces, start = [], [], 0
    pictures = (_recordings if has_windows(cube) else _episodes)(cube, drawn)
    for rows, (card, trace) in zip(drawn, pictures, strict=True):
        episodes = table.iloc[rows]
        cards.append(
            card
            | _worst_stretches(cube, rows, episodes)
            | {
                "rows": packed(np.diff(rows, prepend=0)),  # which deflates to almost nothing
                "name": episodes[noun].iloc[0],
                "subject": episodes["subject"].iloc[0],
                "group": groups.names[groups.of_episode[rows[0]]],
                "doubt": episodes["doubt"].iloc[0],
                "duplicate": episodes["duplicate_of"].iloc[0],
                "trace": [start, start := start + len(trace)],
                "ectopic_fraction": number(_median(episodes, "ectopic_fraction")),
            }
        )
        traces.append(trace)
    return {
        "noun": noun,
        "count": len(table),
        "subjects": int(table["subject"].nunique()),
        "groups": [
            _in_figures(name, table[groups.of_episode == index], has_windows(cube))
            for index, name in enumerate(groups.names)
        ],
        "cards": cards,
        "traces": packed(np.concatenate(traces), coarse=True),
    }


def _fails(table: pd.DataFrame) -> Flags:
    """The episodes whose detected beats cannot be trusted."""
    quality = pd.to_numeric(table.get("beat_quality", pd.Series(np.nan, table.index)), "coerce")
    return np.asarray(quality < PASSING_QUALITY)


def _worst_stretches(cube: Cube, rows: Any, episodes: pd.DataFrame) -> dict[str, Any]:
    """The longest in which detected beats are in doubt or lost, in seconds on the file's clock."""
    if not (fails := _fails(episodes)).any():
        return {}
    spans = cube.tracks[0].spans[rows]
    (recording,) = cube.tracks[0].recordings([spans["recording"][0]])
    if recording.doubtful is None or not len(recording.values):
        return {}
    is_bad = recording.doubtful | (
        recording.unreadable if recording.unreadable is not None else False
    )
    part = slice(spans["start"].min(), spans["stop"].max())
    (begins, ends), bad = recording.times(), runs(is_bad[part]) + part.start
    seconds = np.column_stack([begins[bad[:, 0]], ends[bad[:, 1] - 1]])
    longest = seconds[np.argsort(-np.diff(seconds).ravel())[:_WORST_STRETCHES]]
    return {
        "failing": int(fails.sum()),
        "least_quality": float(np.floor(100 * episodes["beat_quality"].min()) / 100),
        "worst_stretches": np.round(longest).tolist(),
    }


def _median(table: pd.DataFrame, name: str) -> float:
    return float(table[name].median()) if name in table and table[name].notna().any() else np.nan


def _in_figures(name: str, episodes: pd.DataFrame, is_windowed: bool) -> dict[str, Any]:
    return {
        "group": name,
        "subjects": int(episodes["subject"].nunique()),
        **({"recordings": int(episodes["recording"].nunique())} if is_windowed else {}),
        "episodes": len(episodes),
        "median beats": number(_median(episodes, "beats")),
        "median % ectopic": number(100 * _median(episodes, "ectopic_fraction")),
        "episodes with gaps": int((episodes["gaps"] > 0).sum()),
    }


def _episodes(cube: Cube, drawn: list[Any]) -> Iterator[Card]:
    """Against the beat's number."""
    for start in range(0, len(drawn), 32):  # a few at a time, since each may be a day long
        for episode in cube.tracks[0].episodes([rows[0] for rows in drawn[start : start + 32]]):
            kept, replaced = cuts_and_replacements(episode, cube.preparation)
            card, trace = _picture(episode, np.arange(len(episode.values) + 1.0))
            places = np.unique(replaced * len(trace) // max(len(episode.values), 1))
            yield card | {"kept": kept, "replaced": places.tolist()}, trace


def _recordings(cube: Cube, drawn: list[Any]) -> Iterator[Card]:
    """Against time, with each window's two ends as shares of the width."""
    track = cube.tracks[0]
    for rows in drawn:
        spans = track.spans[rows]
        (recording,) = track.recordings([spans["recording"][0]])
        span, count = spans[0].copy(), len(recording.values)
        span["start"], span["stop"], span["gap_before"], span["gap_after"] = 0, count, 0, 0
        span["longest"] = spans["longest"].max()
        episode, edges = Episode.of(recording, span), np.arange(count + 1.0)
        if episode.kind == "rr":
            edges = np.cumulative_sum(episode.values + episode.skipped[:-1], include_initial=True)
        card, trace = _picture(episode, edges)
        ends = edges[np.column_stack([spans["start"], spans["stop"]])] / edges[-1]
        card |= {"windows": packed(np.round(ends * 4096) / 4096), "kept": count, "replaced": []}
        yield card | {"hours": edges[-1] / 3.6e6 * (episode.kind == "rr")}, trace


def _picture(episode: Episode, edges: Floats) -> Card:
    """Value i lies between `edges` i and i + 1. Many become the least and greatest of a stretch."""
    trace, shares = np.where(episode.is_gap, np.nan, episode.values), edges / (edges[-1] or 1)
    if len(trace) > _TRACE_POINTS or edges[-1] != len(trace):
        stretches = min(_TRACE_POINTS, len(trace) + 1) // 2
        at, ends = (shares[:-1] * stretches).astype(int), np.full((2, stretches), np.nan)
        np.fmin.at(ends[0], at, trace)
        np.fmax.at(ends[1], at, trace)
        trace = ends.T.ravel()
    lost = np.flatnonzero(episode.is_gap | (episode.skipped[:-1] > 0))
    doubtful = np.empty((0, 2), int) if episode.doubtful is None else runs(episode.doubtful)
    gaps, doubts = (
        np.unique(np.round(shares[ends], 3), axis=0)
        for ends in (np.column_stack([lost, lost + 1]), doubtful)
    )
    return {
        "kind": episode.kind,
        "length": len(episode.values),
        "marked": 0 if episode.marked is None else int(episode.marked.sum()),
        "gaps": episode.gaps,
        "gap_seconds": round(episode.gap_seconds),
        "gap_places": gaps.tolist(),
        "doubt_places": doubts.tolist(),
    }, trace
