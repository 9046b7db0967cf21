"""The demo's cohort: made up, to resemble what implanted defibrillators record."""

import numpy as np

from sweep.arrays import Whole

SUBJECTS = 24
PLANTED_EFFECT = "before VT, beat-to-beat variation falls away in short laminar phases"

_STUDY = f"""\
# A synthetic cohort, with no patient's data. Its planted effect:
# {PLANTED_EFFECT}.

[cohort]
manifest = "cohort.csv"

[prepare]
trim = "auto"
filter = ["none", "adaptive"]
last_beats = 900

[rqa]
dimension = {{ from = 1, to = 15 }}
radius = {{ from = 10, to = 100, step = 10 }}

[growth]
dimension = {{ from = 3, to = 9 }}
neighbours = [1, 3, 5]

[symbolic]
threshold = [0.03, 0.04, 0.05, 0.06, 0.07]

[variability]
limit = [10, 20]

[hrv]
"""


def demo_files() -> dict[str, str]:
    """The text of each file, by its path."""
    random = np.random.default_rng(2001)
    files, manifest = {}, ["path,subject,group,origin"]
    for subject in (f"{number:03}" for number in range(1, SUBJECTS + 1)):
        traits = random.uniform(640, 920), random.uniform(8, 18), random.uniform(0, 0.03)
        for group in ("event", "control"):
            path = f"recordings/{subject}_{group}.txt"
            intervals = made_up_recording(random, *traits, is_event=group == "event")
            files[path] = "".join(f"{value}\n" for value in intervals)
            manifest.append(f"{path},{subject},{group},synthetic")
    return {**files, "cohort.csv": "\n".join(manifest) + "\n", "study.toml": _STUDY}


def made_up_recording(
    random: np.random.Generator, mean: float, variation: float, ectopy: float, is_event: bool
) -> Whole:
    beats = np.arange(1024)
    drift = np.convolve(random.normal(size=1223), 0.97 ** np.arange(200), "valid")
    breathing = np.sin(beats * random.uniform(1.2, 1.8) + random.normal(0, 0.2, 1024).cumsum())
    quick = variation * random.uniform(0.85, 1.15) * (breathing + random.normal(0, 0.6, 1024))
    if is_event:
        for start in random.integers(0, 960, random.integers(1, 8)):
            quick[start : start + random.integers(20, 50)] *= 0.15
    intervals = mean * random.uniform(0.93, 1.07) + random.uniform(2, 4) * drift + quick
    for beat in np.flatnonzero(random.random(990) < ectopy):
        intervals[beat : beat + 2] *= (0.62, 1.38)  # a premature beat and its pause
    if is_event:
        run = random.integers(14, 26)
        intervals[-run:] = random.uniform(240, 380) + random.normal(0, 8, run)
    return (intervals // 10 * 10).astype(np.int64)
