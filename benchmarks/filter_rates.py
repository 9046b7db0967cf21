"""The filters, and the look of fibrillation, against the cardiologists' beat labels of mitdb.

Uses the records with under 10 % non-normal beats and no atrial fibrillation or flutter.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

from benchmarks.timing import DATA
from sweep.prepare.filters import adaptive_filter
from sweep.prepare.lipponen import lipponen_filter
from sweep.recordings.model import Options
from sweep.recordings.read import read_recording
from sweep.recordings.rhythms import looks_like_fibrillation
from sweep.recordings.tables.labels import BEATS, NORMAL_BEATS
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import Series
from tests.support import load


def filter_rates(folder: Path, name: str = "adaptive") -> tuple[int, np.ndarray, np.ndarray]:
    """The records used; whether each interval before a V beat, and each normal one, is replaced."""
    before_v, normal = [], []
    for file in sorted(folder.glob("*.atr")):
        marks = wfdb.rdann(str(file.with_suffix("")), "atr")
        labels = np.array([symbol for symbol in marks.symbol if symbol in BEATS])
        fibrillates = any(note.startswith(("(AFIB", "(AFL")) for note in marks.aux_note)
        if not fibrillates and np.isin(labels, list(NORMAL_BEATS)).mean() > 0.9:
            recording = read_recording(file, Options())
            batch = SeriesBatch.of([Series(recording.values)])
            replaced = (
                adaptive_filter(batch, 0) if name == "adaptive" else lipponen_filter(batch)
            ).replaced
            before_v.append(replaced[labels[1:] == "V"])
            normal.append(replaced[~recording.marked])
    return len(normal), np.concatenate(before_v), np.concatenate(normal)


def fibrillation_rates(files: list[Path]) -> pd.DataFrame:
    """By rhythm: the five-minute windows, and how many of them would get the warning."""
    cohort = load(pd.DataFrame({"path": files}), prepare={"window_seconds": 300}, hrv={})
    episodes = map(cohort.track.episode, range(len(cohort.table)))
    looks = [looks_like_fibrillation(own.values[~own.is_gap]) for own in episodes]
    table = cohort.table.assign(warned=np.array(looks) & (cohort.table["ectopic_fraction"] > 0.1))
    table = table[~(table["rhythm_share"] < 0.99)]
    return table.groupby("rhythm")["warned"].agg(["sum", "size"])


if __name__ == "__main__":
    data = Path(sys.argv[1]) if sys.argv[1:] else DATA
    for name in ("adaptive", "lipponen"):
        records, hits, false_alarms = filter_rates(data / "mitdb", name)
        print(f"{name}, {records} records")
        print(f"hits: {hits.mean():.1%} of {len(hits):,} intervals that end in a V beat")
        print(f"false alarms: {false_alarms.mean():.1%} of {len(false_alarms):,} normal intervals")
    for pattern in ("afdb/*.qrs", "mitdb/*.atr", "nsrdb/*.atr", "holter/*.ecg"):
        print(pattern, fibrillation_rates(sorted(data.glob(pattern))), sep="\n")
