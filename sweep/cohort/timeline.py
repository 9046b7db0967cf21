"""The columns that follow from when an episode lies: its rhythm, time of day and labels."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sweep.arrays import Floats
from sweep.cohort.model import DERIVED_COLUMNS, WINDOW_COLUMNS, YIELDING_COLUMNS, Cohort
from sweep.cohort.stretches import Stretches, commonest, stretch_column
from sweep.errors import InputError, listing
from sweep.recordings.model import Notes
from sweep.recordings.rhythms import SINUS, looks_like_fibrillation
from sweep.recordings.tables.stamps import parse_time_of_day

_MUCH_ECTOPY = 0.1  # nearly all of fibrillation has more, so only those episodes are looked at


def needs_times(cohort: Cohort, stretches: Stretches) -> bool:
    has_notes = any(recording.notes != Notes() for recording in cohort.track.recordings)
    return has_notes or bool(stretches) or "start_time" in cohort.table


def with_timeline(cohort: Cohort, rows: pd.Index, seconds: Floats, stretches: Stretches) -> Cohort:
    """For each episode, `rows` has its manifest's row, and `seconds` its start and its stop."""
    table, (starts, stops) = cohort.table, seconds.T
    episodes_of = pd.Series(np.arange(len(table))).groupby(rows.to_numpy()).indices
    columns = {"clock_hours": np.round(_start_times(cohort) + starts, 3) / 3600 % 24}
    rhythm, share = _rhythms(cohort, starts, stops)
    if "rhythm" not in table:
        columns |= {"rhythm": rhythm.tolist(), "rhythm_share": share}
    columns = {name: column for name, column in columns.items() if name not in table}
    for name, by_row in stretches.items():
        is_reserved = name in (*DERIVED_COLUMNS, *WINDOW_COLUMNS, "episode")
        if name in table or (is_reserved and name not in YIELDING_COLUMNS):
            raise InputError(f"the stretches' column {name!r} is one of the episodes'. Rename it.")
        columns[name] = stretch_column(name, by_row, episodes_of, starts, stops)
    if "rhythm" in stretches:
        columns.pop("rhythm_share", None)
    is_labelled = (rhythm != "") | (np.array(columns.get("rhythm", rhythm), object) != "")
    warnings = (*cohort.warnings, *_mixed(rhythm), *_fibrillation(cohort, rows, is_labelled))
    return replace(cohort, table=table.assign(**columns), warnings=warnings)


def _start_times(cohort: Cohort) -> Floats:
    """For each episode, the time of day at 0 on its file's clock."""
    of_files = np.array(
        [recording.notes.start_time for recording in cohort.track.recordings], np.float64
    )
    found = of_files[cohort.track.spans["recording"]]
    if "start_time" not in cohort.table:
        return found
    codes, texts = pd.factorize(cohort.table["start_time"].astype(str), use_na_sentinel=False)
    given = np.array([parse_time_of_day(str(text)) for text in texts], np.float64)[codes]
    return np.where(np.isnan(given), found, given)


def _rhythms(cohort: Cohort, starts: Floats, stops: Floats) -> tuple[np.ndarray, Floats]:
    names, shares = np.full(len(starts), "", object), np.full(len(starts), np.nan)
    indices = pd.Series(cohort.track.spans["recording"])
    for index, rows in indices.groupby(indices).indices.items():
        if rhythms := cohort.track.recordings[index].notes.rhythms:
            ends = [*(second for second, _ in rhythms[1:]), np.inf]
            lasting = [(since, end, name) for (since, name), end in zip(rhythms, ends, strict=True)]
            names[rows], shares[rows] = commonest(lasting, starts[rows], stops[rows])
    return names, shares


def _mixed(rhythm: np.ndarray) -> list[str]:
    counts = pd.Series(rhythm[rhythm != ""]).value_counts()
    if set(counts.index) <= SINUS:
        return []
    return [
        f"by the records' notes, the episodes' rhythms are "
        f"{listing(f'{count:,} {name}' for name, count in counts.items())}. Most measures are "
        "meant for sinus rhythm, so choose by `rhythm` and `rhythm_share` in `where`."
    ]


def _fibrillation(cohort: Cohort, rows: pd.Index, is_labelled: np.ndarray) -> list[str]:
    if "ectopic_fraction" not in cohort.table:
        return []
    suspects = np.flatnonzero((cohort.table["ectopic_fraction"] > _MUCH_ECTOPY) & ~is_labelled)
    episodes = cohort.track.each_episode(suspects)
    is_found = [looks_like_fibrillation(episode.values[~episode.is_gap]) for episode in episodes]
    if not (counts := rows[suspects[np.array(is_found, bool)]].value_counts()).size:
        return []
    is_windowed = len(rows) > rows.nunique()
    which = (f"{n:,} in {name}" if is_windowed else name for name, n in counts.items())
    return [
        f"{counts.sum():,} episodes are as irregular as atrial fibrillation: {listing(which)}. "
        f'Many ectopic beats can look so too. where = "ectopic_fraction < {_MUCH_ECTOPY}" leaves '
        "them out."
    ]
