"""The steps of `[prepare]`: trim, lead time, filter, the last part, detrending, surrogates."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Indices
from sweep.methods.core.base import Reason
from sweep.prepare.cuts import BeatBatch
from sweep.prepare.detrend import detrended
from sweep.prepare.draws import seeds_for
from sweep.prepare.filters import Filtered, adaptive_filter, label_filter, no_filter
from sweep.prepare.lipponen import lipponen_filter
from sweep.prepare.onset import Onset, find_onset, find_onsets
from sweep.prepare.settings import Preparation
from sweep.prepare.surrogates import surrogate_orders
from sweep.recordings.episode import Episode
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import Series

_Item = TypeVar("_Item")

VALUES_AT_ONCE = 2**21  # in one batch
_SURROGATE_VALUES = 2**15  # that are made at once, and then stay in cache


@dataclass(frozen=True, eq=False)
class Prepared:
    """Where a reason is not `DEFINED` there is no series, and an empty one holds its place."""

    series: SeriesBatch
    reasons: NDArray[np.uint8]

    def __getitem__(self, rows: slice) -> "Prepared":
        return Prepared(self.series[rows], self.reasons[rows])


def prepare_batches(episodes: Sequence[Episode], preparation: Preparation) -> Iterator[Prepared]:
    """A series for each episode and each cell of the preparation's grid, in C order."""
    size = preparation.grid.size
    for group in in_groups(((one, len(one.values) * size) for one in episodes), VALUES_AT_ONCE):
        # Several episodes fit in one batch. One alone may need many.
        settings = _by_setting(group, preparation)
        for parts in in_groups(((one, len(one.series.values)) for one in settings), VALUES_AT_ONCE):
            yield _by_episode(parts, len(group))


def prepare(episode: Episode, preparation: Preparation) -> Iterator[Series | Reason]:
    """The same for one episode: each series, or why there is none."""
    for prepared in _by_setting([episode], preparation):
        for values, reason in zip(prepared.series, prepared.reasons, strict=True):
            yield Reason(reason) if reason else Series(values, episode.kind, episode.sampling_rate)


def in_groups(sized: Iterable[tuple[_Item, int]], most: int) -> Iterator[list[_Item]]:
    """Successive items whose sizes add up to at most `most`, or a larger one alone."""
    group: list[_Item] = []
    values = 0
    for item, size in sized:
        if group and values + size > most:
            yield group
            group, values = [], 0
        group.append(item)
        values += size
    if group:
        yield group


def _by_episode(parts: list[Prepared], episodes: int) -> Prepared:
    """Join parts that each have some series of every episode."""
    if len(parts) == 1:
        return parts[0]
    owners = [np.repeat(np.arange(episodes), len(part.series) // episodes) for part in parts]
    order = np.argsort(np.concatenate(owners), kind="stable")
    joined = SeriesBatch.joined([part.series for part in parts])
    return Prepared(joined.take(order), np.concatenate([part.reasons for part in parts])[order])


def _by_setting(episodes: Sequence[Episode], preparation: Preparation) -> Iterator[Prepared]:
    """All the episodes at each setting in turn, with some of their surrogates at a time."""
    grid = preparation.grid
    if episodes[0].kind == "ecg":
        waveforms = SeriesBatch.of([Series(e.values, "ecg", e.sampling_rate) for e in episodes])
        yield from [Prepared(waveforms, np.zeros(len(episodes), np.uint8))] * grid.size
        return
    trimmed = _trimmed(episodes, preparation)
    for _, (lead_seconds, filter_name) in grid.combinations("lead_seconds", "filter"):
        early = trimmed.without_last(lead_seconds) if lead_seconds else trimmed
        filtered = apply_filter(early, filter_name, preparation.seed)
        if filtered.sources is None:
            beats = early.with_values(filtered.values)
        else:
            beats = early.with_sources(filtered.values, filtered.sources)
        if filtered.has_no_normal.any():
            beats = beats.first(np.where(filtered.has_no_normal, 0, beats.series.lengths))
        for _, part in grid.combinations("skip_seconds", "last_beats", "last_seconds"):
            series = _last_part(beats, *part).with_gaps
            reasons = np.zeros(len(series), np.uint8)
            reasons[series.lengths == 0] = Reason.SHORTER_THAN_WINDOW
            reasons[filtered.has_no_normal] = Reason.NO_NORMAL_BEATS
            for detrend in preparation.detrends:
                level = series if detrend == "none" else detrended(series, float(detrend))
                yield from _with_surrogates(Prepared(level, reasons), preparation)


def _trimmed(episodes: Sequence[Episode], preparation: Preparation) -> BeatBatch:
    counts = [len(e.values) if e.onset is None else e.onset for e in episodes]
    beats = BeatBatch.of(episodes, counts)
    is_sought = [_has_automatic_onset(episode, preparation) for episode in episodes]
    if not any(is_sought):
        return beats
    return beats.first(np.where(is_sought, find_onsets(beats.series)[0], beats.series.lengths))


def _has_automatic_onset(episode: Episode, preparation: Preparation) -> bool:
    return episode.onset is None and preparation.trim == "auto" and episode.kind == "rr"


def onset_of(episode: Episode, preparation: Preparation) -> Onset:
    """Its count is of the values as read, gaps included."""
    if not _has_automatic_onset(episode, preparation):
        return Onset(len(episode.values) if episode.onset is None else episode.onset)
    positions = np.flatnonzero(~episode.is_gap)
    onset = find_onset(episode.values[positions])
    return replace(onset, kept=int(np.append(positions, len(episode.values))[onset.kept]))


def apply_filter(beats: BeatBatch, name: str, seed: int) -> Filtered:
    if name == "adaptive":
        return adaptive_filter(beats.series, seed)
    if name == "labels":
        return label_filter(beats.series, beats.marked)
    if name == "lipponen":
        return lipponen_filter(beats.with_gaps)
    return no_filter(beats.series)


def cuts_and_replacements(episode: Episode, preparation: Preparation) -> tuple[int, Indices]:
    """For plots: the count of values kept, and those that the study's first filter replaces."""
    kept = onset_of(episode, preparation).kept
    name = next((name for name in preparation.grid["filter"] if name != "none"), "none")
    filtered = apply_filter(BeatBatch.of([episode], [kept]), name, preparation.seed)
    return kept, np.flatnonzero(~episode.is_gap[:kept])[filtered.replaced]


def _last_part(
    beats: BeatBatch, skip_seconds: float, last_beats: int | None, last_seconds: float | None
) -> BeatBatch:
    if skip_seconds:
        beats = beats.without_first(skip_seconds)
    if last_seconds is not None:
        return beats.last_seconds(last_seconds)
    return beats if last_beats is None else beats.last(last_beats)


def _with_surrogates(prepared: Prepared, preparation: Preparation) -> Iterator[Prepared]:
    """Each series itself, or a surrogate, for each number on the axis `surrogate`."""
    series, all_numbers = prepared.series, preparation.grid["surrogate"]
    if not any(all_numbers):
        yield prepared
        return
    at_once = max(1, _SURROGATE_VALUES // max(1, series.longest))
    for start in range(0, len(all_numbers), at_once):
        numbers = np.array(all_numbers[start : start + at_once])
        rows = np.repeat(np.arange(len(series)), len(numbers))
        copies, streams = series.take(rows), numbers[numbers > 0].tolist()
        for values, first in zip(series, copies.bounds[: -1 : len(numbers)], strict=True):
            if streams and len(values):
                seeds = seeds_for(values, preparation.seed, streams)
                orders = surrogate_orders(values, preparation.surrogate_method, seeds)
                versions = copies.values[first : first + len(numbers) * len(values)]
                versions.reshape(len(numbers), -1)[numbers > 0] = values[orders]
        yield Prepared(copies, prepared.reasons[rows])
