"""Cutting each recording of a cohort into windows, each of which is an episode."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sweep import limits
from sweep.arrays import Floats
from sweep.cohort.model import Cohort, Track
from sweep.errors import InputError, listing
from sweep.prepare.settings import Preparation, Windows
from sweep.progress import Reporter
from sweep.recordings.episode import Spans, between
from sweep.recordings.model import Recording
from sweep.series.lattice import TIE


@dataclass(frozen=True)
class Extent:
    """What is left of a manifest's row for windows."""

    kept: int  # values before the onset
    start_seconds: float
    end_seconds: float


@dataclass(frozen=True, eq=False)
class _Cut:
    spans: Spans
    starts: Floats
    stops: Floats


def extent_of(recording: Recording, span: Spans, kept: int, bounds: tuple[float, float]) -> Extent:
    """`bounds` are the row's `start_seconds` and `stop_seconds`."""
    if recording.kind == "series" or not len(recording.values):
        return Extent(kept, np.nan, np.nan)
    if rate := recording.sampling_rate:
        return Extent(kept, recording.start_seconds, recording.start_seconds + kept / rate)
    begins, ends = recording.times()
    onset = span["start"] + kept
    end = begins[onset] if onset < span["stop"] else min(bounds[1], ends[-1])
    return Extent(kept, max(bounds[0], begins[0]), end)


def into_windows(
    cohort: Cohort, extents: list[Extent], preparation: Preparation, reporter: Reporter
) -> tuple[Cohort, Floats]:
    """Also gives each window's start and stop in seconds."""
    windows, track, names = preparation.windows, cohort.track, cohort.table.index
    assert windows is not None
    lengths = np.array([_length(track, row, one, windows) for row, one in enumerate(extents)])
    spare = np.nan_to_num(lengths) * (1 + TIE) - windows.length
    counts = np.maximum(np.floor(spare / windows.step) + 1, 0)
    _check_count(counts.sum(), np.nan_to_num(lengths).max(), windows)
    rows = np.flatnonzero(counts)
    reporter.start("Cutting windows", counts.sum())
    cuts = []
    for row in rows.tolist():
        offsets = windows.step * np.arange(counts[row], dtype=np.float64)
        cuts.append(_cut(track, row, extents[row], offsets, preparation))
        reporter.advance(counts[row])

    parents = np.repeat(rows, counts[rows].astype(int))
    spans = np.concatenate([cut.spans for cut in cuts])
    starts = np.concatenate([cut.starts for cut in cuts])
    stops = np.concatenate([cut.stops for cut in cuts])
    spans["recording"] = track.spans["recording"][parents]
    spans["onset"] = spans["stop"] - spans["start"]  # the recording was trimmed; they are not
    places = np.where(np.isnan(starts), spans["start"], starts)
    suffixes = pd.Index([f"@{place:.3f}".rstrip("0").rstrip(".") for place in places.tolist()])
    table = cohort.table.iloc[parents].set_axis((names[parents] + suffixes).rename("episode"))
    ends = np.array([extent.end_seconds for extent in extents])[parents]
    table = table.assign(
        duplicate_of=(twins := table["duplicate_of"]).where(twins == "", twins + suffixes),
        recording=names[parents],
        window_start_seconds=starts,
        seconds_before_end=np.abs(np.round(ends - stops, 6)),
    )
    waveforms = cohort.waveforms
    if waveforms is not None:
        waveforms = replace(waveforms, spans=_alike(waveforms, rows, cuts))
    warnings = cohort.warnings
    if len(short := names[counts == 0]):
        warnings += (f"shorter than one window, and left out: {listing(short)}.",)
    cohort = Cohort(table, replace(track, spans=spans), waveforms, warnings)
    return cohort, np.column_stack([starts, stops])


def _length(track: Track, row: int, extent: Extent, windows: Windows) -> float:
    if windows.in_beats:
        return float(np.count_nonzero(~track.episode(row).is_gap[: extent.kept]))
    return extent.end_seconds - extent.start_seconds


def _check_count(count: float, longest: float, windows: Windows) -> None:
    key, unit = ("window_beats", "beats") if windows.in_beats else ("window_seconds", "s")
    if not count:
        raise InputError(
            f"[prepare] {key} = {windows.length:g} is longer than every recording; the longest "
            f"has {longest:,.0f} {unit}."
        )
    if count > limits.EPISODES:
        raise InputError(
            f"[prepare] gives {count:,.0f} windows; the limit is {limits.EPISODES:,}. Take a "
            "larger window_step, or split the cohort."
        )


def _cut(track: Track, row: int, extent: Extent, offsets: Floats, preparation: Preparation) -> _Cut:
    windows, span = preparation.windows, track.spans[row]
    assert windows is not None
    recording = track.recordings[span["recording"]].load()
    if not windows.in_beats:
        starts = extent.start_seconds + offsets
        if windows.from_end:
            starts = np.maximum(
                extent.end_seconds - windows.length - offsets[::-1], extent.start_seconds
            )
        stops = starts + windows.length
        return _Cut(between(recording, starts, stops, preparation.gap_limit), starts, stops)
    # Gaps are no beats, so that every window has as many.
    beats = span["start"] + np.flatnonzero(~track.episode(row).is_gap[: extent.kept])
    length, firsts = int(windows.length), offsets.astype(int)
    if windows.from_end:
        firsts = len(beats) - length - firsts[::-1]
    spans = np.repeat(span, len(firsts))
    spans["start"], spans["stop"] = beats[firsts], beats[firsts + length - 1] + 1
    spans["gap_before"] = spans["gap_after"] = 0
    if recording.kind == "series":
        return _Cut(spans, *np.full((2, len(spans)), np.nan))
    begins, ends = recording.times()
    return _Cut(spans, begins[spans["start"]], ends[spans["stop"] - 1])


def _alike(waveforms: Track, rows: np.ndarray, cuts: list[_Cut]) -> Spans:
    """The same times of the waveforms."""
    parts = []
    for index, cut in zip(waveforms.spans["recording"][rows], cuts, strict=True):
        parts.append(between(waveforms.recordings[index].load(), cut.starts, cut.stops, np.inf))
        parts[-1]["recording"] = index
    return np.concatenate(parts)
