"""From the rows of a manifest to the episodes of a study, with their derived columns."""

from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd

from sweep.arrays import Flags, Floats, Whole
from sweep.cohort.model import Cohort
from sweep.cohort.stretches import Stretches
from sweep.cohort.timeline import needs_times, with_timeline
from sweep.cohort.windows import extent_of, into_windows
from sweep.errors import listing
from sweep.prepare.cuts import BeatBatch
from sweep.prepare.filters import find_abnormal
from sweep.prepare.settings import Preparation
from sweep.prepare.steps import onset_of
from sweep.progress import SILENT, Reporter
from sweep.recordings.episode import PASSING_QUALITY
from sweep.series.batch import total
from sweep_jit import compiled


def describe_cohort(
    cohort: Cohort,
    preparation: Preparation,
    bounds: Floats | None = None,
    reporter: Reporter = SILENT,
    stretches: Stretches | None = None,
    cores: int | None = None,
) -> Cohort:
    """`bounds` holds each row's `start_seconds` and `stop_seconds`, which windows need."""
    track, names = cohort.track, cohort.table.index
    reporter.start("Finding gaps and onsets", len(names))
    found: dict[str, list[Any]] = defaultdict(list)
    kept, gaps, marked = [], {}, {}
    for name, episode in zip(names, track.each_episode(np.arange(len(names))), strict=True):
        onset = onset_of(episode, preparation)
        kept.append(onset.kept)
        cut = episode.values[onset.kept :][~episode.is_gap[onset.kept :]]
        found["trimmed_beats"].append(len(episode.values) - onset.kept)
        found["onset_doubt"].append(onset.doubt)
        found["cycle_length"].append(cut.mean() if len(cut) and episode.kind == "rr" else np.nan)
        if episode.gaps:
            gaps[name] = f"{episode.gaps:,} in {name} ({episode.gap_seconds:,.0f} s)"
        if episode.marked is not None and episode.marked.any():
            marked[name] = f"{episode.marked.sum():,} in {name}"
        reporter.advance()
    doubts = names[np.array(found["onset_doubt"]) != ""]
    warnings = {
        f"gaps, which are left out: {listing(gaps.values())}.": gaps,
        f"intervals marked as not normal: {listing(marked.values())}.": marked,
        f"look at the onset of {listing(doubts)}. The report shows each; an `onset` column in the "
        "manifest overrides it.": len(doubts),
    }
    has_beats = any(recording.kind != "ecg" for recording in track.recordings)
    cohort = replace(
        cohort,
        table=cohort.table.assign(**found if has_beats else {}),
        warnings=(*cohort.warnings, *(text for text, holds in warnings.items() if holds)),
    )
    extents, seconds = [], np.full((len(names), 2), np.nan)
    if bounds is not None and (preparation.windows or needs_times(cohort, stretches or {})):
        extents = [
            extent_of(track.recordings[span["recording"]].load(), span, count, (start, stop))
            for span, count, (start, stop) in zip(track.spans, kept, bounds, strict=True)
        ]
        seconds = np.array([(extent.start_seconds, extent.end_seconds) for extent in extents])
    if preparation.windows is not None:
        cohort, seconds = into_windows(cohort, extents, preparation, reporter)
        kept, names = cohort.track.lengths.tolist(), pd.Index(cohort.table["recording"])
    cohort = _with_own_columns(cohort, kept, has_beats, reporter, cores)
    if has_beats:
        cohort = _with_beat_quality(cohort, preparation.windows is not None)
    return with_timeline(cohort, names, seconds, stretches or {})


def description_key(
    cohort: Cohort,
    preparation: Preparation,
    bounds: Floats,
    stretches: Stretches,
    code_version: str,
) -> str:
    """A digest of all that `describe_cohort` depends on; empty for arrays, which have no key."""
    keys = [[origin.key for origin in track.origins] for track in cohort.tracks]
    if not all(map(all, keys)):
        return ""
    types = cohort.table.dtypes.astype(str).tolist()
    digest = sha256(repr((code_version, preparation.to_table(), keys, types, stretches)).encode())
    digest.update(cohort.table.to_csv().encode())
    for array in (bounds, *(track.spans for track in cohort.tracks)):
        digest.update(array.tobytes())
    return digest.hexdigest()


def _with_beat_quality(cohort: Cohort, is_windowed: bool) -> Cohort:
    track, table = cohort.track, cohort.table
    is_detected = np.array(["doubtful" in recording.arrays for recording in track.recordings])
    quality = pd.Series(np.nan, table.index)
    rows = np.flatnonzero(is_detected[track.spans["recording"]])
    quality.iloc[rows] = [episode.beat_quality for episode in track.each_episode(rows)]
    warnings = cohort.warnings
    if (fails := quality < PASSING_QUALITY).any():
        if is_windowed:
            counts = fails.groupby(table["recording"], sort=False).agg(["sum", "size"])
            which = [
                f"{n} of {size} windows of {name}" for name, n, size in counts.itertuples() if n
            ]
        else:
            # Rounded down, so that none seems to pass.
            worst_first = np.floor(100 * quality[fails].sort_values(kind="stable")) / 100
            which = [f"{name} ({share:.2f})" for name, share in worst_first.items()]
        warnings += (
            f"beat_quality is below {PASSING_QUALITY} in {listing(which)}. The report shows the "
            f'worst stretches; where = "beat_quality >= {PASSING_QUALITY}" leaves them out.',
        )
    if "beat_quality" not in table:
        table = table.assign(beat_quality=quality)
    return replace(cohort, table=table, warnings=warnings)


def _with_own_columns(
    cohort: Cohort, kept: list[int], has_beats: bool, reporter: Reporter, cores: int | None
) -> Cohort:
    reporter.start(f"Describing {len(kept):,} episodes", len(kept))
    found: dict[str, list[Any]] = defaultdict(list)
    checksums = []
    ectopy: list[Future[Floats]] = []
    # The filter needs no GIL, so a second core runs it while this one goes through the episodes.
    with ThreadPoolExecutor(1) as helper:
        for rows in cohort.track.groups(np.arange(len(kept))):
            episodes = cohort.track.episodes(rows)
            for row, episode in zip(rows, episodes, strict=True):
                marked = 0 if episode.marked is None else np.count_nonzero(episode.marked)
                found["marked_intervals"].append(marked)
                found["gaps"].append(episode.gaps)
                found["gap_seconds"].append(episode.gap_seconds)
                waveform = cohort.waveforms.episode(row) if cohort.waveforms else None
                of_beats = episode.checksum(kept[row])
                of_waveform = waveform.checksum(len(waveform.values)) if waveform else ""
                checksums.append(f"{of_beats}:{of_waveform}" if has_beats else f":{of_beats}")
            if has_beats:
                is_rr = np.array([episode.kind == "rr" for episode in episodes])
                counts = np.where(is_rr, [kept[row] for row in rows], 0).tolist()
                series = BeatBatch.of(episodes, counts).series
                wait(ectopy[-1:])  # so that no episodes pile up
                ectopy.append(helper.submit(_ectopy, series.values, series.bounds, is_rr))
            if cores == 1:
                wait(ectopy[-1:])
            reporter.advance(len(rows))
    table = cohort.table.assign(**found)
    if has_beats:
        share, seconds = np.hstack([future.result() for future in ectopy])
        beats = cohort.track.lengths
        table = table.assign(beats=beats, ectopic_fraction=share, ectopy_seconds=seconds)
    return replace(cohort, table=table, checksums=checksums)


def _ectopy(intervals: Floats, bounds: Whole, is_rr: Flags) -> Floats:
    """(2, episode): the share of intervals that the adaptive filter replaces; seconds of ectopy."""
    return np.where(is_rr, _add_up(intervals, bounds, *find_abnormal(intervals, bounds)), np.nan)


@compiled
def _add_up(intervals: Floats, bounds: Whole, rejected: Flags, premature: Flags) -> Floats:
    found, ectopic = np.empty((2, len(bounds) - 1)), np.empty(len(intervals))
    for row in range(len(bounds) - 1):
        start, stop, replaced, is_pause = bounds[row], bounds[row + 1], 0, False
        for at in range(start, stop):
            replaced += rejected[at]
            ectopic[at], is_pause = intervals[at] * (premature[at] | is_pause), premature[at]
        found[0, row], found[1, row] = replaced / (stop - start), total(ectopic[start:stop]) / 1000
    return found
