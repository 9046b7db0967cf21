"""Moskalenko et al. 2001: the table of pseudo-ECGs, and the method on cudb's VT and VF."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import wfdb
from common import folders, run, show

import sweep

SECONDS = 3

data, out = folders("cudb")

# The paper's two waveforms are not published. These have their widths and amplitudes, at 1 kHz.
narrow, wide = np.sin(np.linspace(0, 2 * np.pi, 71)), 1.56 * np.sin(np.linspace(0, 3 * np.pi, 182))
rows = []
for repeats in (48, 24, 12, 6, 4, 3, 2, 1):
    complexes = [(narrow, wide)[i // repeats % 2] for i in range(48)]
    index = sweep.complex_variability([np.ptp(c) for c in complexes], [len(c) for c in complexes])
    found = sweep.nvaev(np.concatenate(complexes), sampling_rate=1000, sample_ms=70, scan_ms=200)
    rows.append((repeats, index, float(found.v1), float(found.v2)))
show("Pseudo-ECGs", pd.DataFrame(rows, columns=["complexes alike in a row", "V", "v1", "v2"]))

episodes = []
for header in sorted(data.glob("*.hea")):
    marks = wfdb.rdann(str(header.with_suffix("")), "atr")
    kinds = {"[": "vf", "(VT": "vt", "(VF": "vf"}
    changes = {
        sample / marks.fs: kinds.get(note.rstrip("\0") or symbol)
        for sample, symbol, note in zip(marks.sample, marks.symbol, marks.aux_note, strict=True)
        if symbol in "[]+"
    }
    ends = [*list(changes)[1:], wfdb.rdheader(str(header.with_suffix(""))).sig_len / marks.fs]
    for (start, rhythm), end in zip(changes.items(), ends, strict=False):
        if rhythm and end - start >= SECONDS:
            episodes.append(
                (header, f"{header.stem}-{start:.0f}", header.stem, rhythm, start, start + SECONDS)
            )
cohort = pd.DataFrame(
    episodes, columns=["path", "episode", "subject", "group", "start_seconds", "stop_seconds"]
)
results = run("moskalenko2001", cohort, out)
usual = results.to_frame().query("sample_ms == 120 and scan_ms == 500")
show(f"The first {SECONDS} s of each episode", usual[["episode", "group", "v1", "v2"]])
print(results.compare(levels=("vf", "vt"), design="episodes"))
try:
    print(results.compare(levels=("vf", "vt")))
except sweep.InputError as error:
    print(f"By patient: {error}")

figure, axes = plt.subplots(2, 2, figsize=(10, 6), layout="constrained")
for episode, (left, right) in zip(cohort.drop_duplicates("group").episode, axes, strict=True):
    sweep.plot.tachogram(results, episode, ax=left)
    sweep.plot.trajectory(results.series(episode), sampling_rate=250, ax=right)
figure.savefig(out / "moskalenko2001.png")
