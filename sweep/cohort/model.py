"""A cohort: its table of episodes, and where each lies in the recordings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sweep.arrays import Indices, Whole
from sweep.cohort.spool import SpooledRecording
from sweep.prepare.steps import in_groups
from sweep.recordings.episode import Episode, Spans, episodes_of

_VALUES_AT_ONCE = 2**17
# The columns that are derived from the recordings: name → (long name, units).
DERIVED_COLUMNS = {
    "read_as": ("how the file was read", None),
    "duplicate_of": ("the first episode with identical values", None),
    "marked_intervals": ("intervals that the file marks as not normal", None),
    "gaps": ("stretches in which no beats were recorded", None),
    "gap_seconds": ("time in which no beats were recorded", "s"),
    "beats": ("intervals as read", "beats"),
    "beat_quality": ("share of the time in which detected beats can be trusted", "1"),
    "rhythm": ("the rhythm that the record's notes give to most of the episode", None),
    "rhythm_share": ("that rhythm's share of the time", "1"),
    "clock_hours": ("local time of day at the start", "h"),
    "trimmed_beats": ("intervals cut as the arrhythmia", "beats"),
    "cycle_length": ("mean interval of the arrhythmia", "ms"),
    "onset_doubt": ("why the automatic onset needs a look", None),
    "ectopic_fraction": ("share of intervals that the adaptive filter replaces", "1"),
    "ectopy_seconds": ("coupling intervals and pauses of premature beats", "s"),
}
# Manifests could have these before they were derived, so a manifest's own column wins.
YIELDING_COLUMNS = ("beat_quality", "rhythm", "rhythm_share", "clock_hours")
WINDOW_COLUMNS = {
    "recording": ("the recording that the window is cut from", None),
    "window_start_seconds": ("the window's start on the recording's clock", "s"),
    "seconds_before_end": ("time from the window's end to the onset or the end", "s"),
}


def derived_columns(table: pd.DataFrame) -> dict[str, tuple[str, str | None]]:
    """Without a manifest's own `rhythm`, which comes with no share."""
    of_manifest = () if "rhythm_share" in table else ("rhythm",)
    return {name: about for name, about in DERIVED_COLUMNS.items() if name not in of_manifest}


@dataclass(frozen=True)
class Origin:
    """Where a recording came from. Both are empty for an array."""

    file_checksum: str = ""  # SHA-256
    key: str = ""  # equal if reading would give the same again


@dataclass(frozen=True, eq=False)
class Track:
    """One span for each episode, and the recordings that those lie in, each once."""

    spans: Spans
    recordings: Sequence[SpooledRecording]
    origins: Sequence[Origin]

    def episode(self, row: int) -> Episode:
        span = self.spans[row]
        return Episode.of(self.recordings[span["recording"]].load(), span)

    def episodes(self, rows: Sequence[int]) -> list[Episode]:
        spans = self.spans[list(rows)]
        runs = np.split(spans, np.flatnonzero(np.diff(spans["recording"])) + 1)
        return [
            episode
            for run in runs
            for episode in episodes_of(self.recordings[run[0]["recording"]].load(), run)
        ]

    def each_episode(self, rows: Indices) -> Iterator[Episode]:
        """As `episodes`, for more than may fit in memory."""
        for some in self.groups(rows):
            yield from self.episodes(some)

    def groups(self, rows: Indices) -> Iterator[list[int]]:
        """The rows, as many at a time as are worth making together."""
        sized = zip(rows.tolist(), self.lengths[rows].tolist(), strict=True)
        return in_groups(sized, _VALUES_AT_ONCE)

    @property
    def lengths(self) -> Whole:
        return self.spans["stop"] - self.spans["start"]

    def take(self, rows: Indices) -> "Track":
        """These episodes, with their recordings in the order of their first use."""
        spans = self.spans[rows]
        spans["recording"], used = pd.factorize(spans["recording"])
        return Track(spans, [self.recordings[i] for i in used], [self.origins[i] for i in used])


@dataclass(frozen=True, eq=False)
class Cohort:
    """`table` is indexed by `episode`. Its columns are text, float64, int64 or bool."""

    table: pd.DataFrame
    track: Track
    # The ECGs as well, in a study that has methods both for beats and for waveforms.
    waveforms: Track | None = None
    warnings: tuple[str, ...] = ()
    # For each episode once it is described, "of its beats:of its waveform", if they are analysed.
    checksums: Sequence[str] = ()
    # Equal if describing would give the same again; empty if that cannot be known.
    description_key: str = ""

    @property
    def tracks(self) -> list[Track]:
        return [self.track] if self.waveforms is None else [self.track, self.waveforms]

    def track_for(self, kinds: Sequence[str]) -> Track:
        """What a method that takes these kinds of recording analyses."""
        return self.tracks[-1 if "ecg" in kinds else 0]

    def take(self, rows: Indices) -> "Cohort":
        return replace(
            self,
            table=self.table.iloc[rows],
            track=self.track.take(rows),
            waveforms=None if self.waveforms is None else self.waveforms.take(rows),
            checksums=[self.checksums[row] for row in rows] if self.checksums else (),
        )
