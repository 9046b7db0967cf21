"""The adaptive filter against the cardiologists' beat labels of mitdb.

Uses the records with under 10 % non-normal beats and no atrial fibrillation or flutter.
"""

import sys
from pathlib import Path

import numpy as np
import wfdb

from benchmarks.timing import DATA
from sweep.prepare.filters import find_abnormal
from sweep.recordings.model import Options
from sweep.recordings.read import read_recording
from sweep.recordings.tables.labels import BEATS, NORMAL_BEATS


def filter_rates(folder: Path) -> tuple[int, np.ndarray, np.ndarray]:
    """The records used; whether each interval before a V beat, and each normal one, is replaced."""
    before_v, normal = [], []
    for file in sorted(folder.glob("*.atr")):
        marks = wfdb.rdann(str(file.with_suffix("")), "atr")
        labels = np.array([symbol for symbol in marks.symbol if symbol in BEATS])
        fibrillates = any(note.startswith(("(AFIB", "(AFL")) for note in marks.aux_note)
        if not fibrillates and np.isin(labels, list(NORMAL_BEATS)).mean() > 0.9:
            recording = read_recording(file, Options())
            replaced, _ = find_abnormal(recording.values)
            before_v.append(replaced[labels[1:] == "V"])
            normal.append(replaced[~recording.marked])
    return len(normal), np.concatenate(before_v), np.concatenate(normal)


if __name__ == "__main__":
    records, hits, false_alarms = filter_rates(
        Path(sys.argv[1]) if sys.argv[1:] else DATA / "mitdb"
    )
    print(f"{records} records")
    print(f"hits: {hits.mean():.1%} of {len(hits):,} intervals that end in a V beat")
    print(f"false alarms: {false_alarms.mean():.1%} of {len(false_alarms):,} normal intervals")
