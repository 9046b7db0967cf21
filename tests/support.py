"""Series to test on, and the comparison of a Dataset with the reference."""

import time
import warnings
from itertools import product

import numpy as np
import pandas as pd

import sweep
from sweep.execution.inputs import load_cohort
from sweep.progress import SILENT
from sweep.recordings.episode import Episode, whole
from sweep.recordings.model import Recording
from sweep.store.location import Location
from sweep.store.setup import record_finished
from sweep.study.model import plan_of


def intervals(length, seed=0, step=10.0, spread=25.0):
    """A wandering RR series in ms with ectopic beats, on a lattice of `step` (None: on none)."""
    random = np.random.default_rng(seed)
    x = 800 + spread * (np.sin(np.arange(length) / 9 + seed) + random.normal(0, 0.5, length))
    x[random.random(length) < 0.03] *= 0.6
    return x if step is None else np.round(x / step) * step


def episode_of(recording, gap_factor=5):
    """A whole recording, or some intervals, as an episode."""
    if not isinstance(recording, Recording):
        recording = Recording(np.array(recording, float))
    return Episode.of(recording, whole(recording, gap_factor)[0])


def load(cohort, **tables):
    """A study's episodes, described; and the warnings, which it holds, are not shown."""
    with warnings.catch_warnings(action="ignore", category=sweep.SweepWarning):
        return load_cohort(plan_of(sweep.Study(cohort, **tables or {"symbolic": {}})), None, SILENT)


def values_of(path, **columns):
    """What a manifest's row with these columns makes of a file."""
    table = {"nvaev": {}} if columns.pop("as_waveform", False) else {"symbolic": {}}
    return load(pd.DataFrame([{"path": str(path), **columns}]), **table).track.episode(0).values


def assert_matches(dataset, reference, x, **settings):
    """Every cell of the dataset equals the reference, and has a reason just if it has a NaN."""
    axes = {key: values for key, values in settings.items() if isinstance(values, list | range)}
    assert set(dataset.dims) == set(axes)
    arrays = {
        name: dataset[name].transpose(*axes).values for name in [*dataset, "undefined_reason"]
    }
    for key, values in axes.items():
        assert dataset[key].values.tolist() == list(values)
    for at in product(*(range(len(values)) for values in axes.values())):
        cell = settings | {key: axes[key][i] for key, i in zip(axes, at, strict=True)}
        expected = reference(x, **cell)
        assert set(expected) <= set(dataset)
        wanted = [expected.get(name, np.nan) for name in dataset]
        found = [arrays[name][at] for name in dataset]
        message = f"{len(x)} values, {cell}, {list(dataset)}"
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12, err_msg=message)
        assert (arrays["undefined_reason"][at] != 0) == np.isnan(wanted).any(), message


def write_cohort(folder, series, scale=1, **columns):
    """Write each series as a file, and a manifest; gives the manifest's path."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, values in series.items():
        (folder / f"{name}.txt").write_text("".join(f"{v / scale:.12g}\n" for v in values))
    rows = pd.DataFrame({"path": [f"{name}.txt" for name in series], "episode": list(series)})
    rows.assign(**columns).to_csv(folder / "cohort.csv", index=False)
    return folder / "cohort.csv"


def assert_same_cube(found, expected):
    """Bit for bit, NaN for NaN, whatever the order of the episodes."""
    assert set(found) == set(expected)
    for name in expected:
        ours, theirs = found[name].sortby("episode"), expected[name].sortby("episode")
        assert ours["episode"].values.tolist() == theirs["episode"].values.tolist()
        for variable in [*theirs, "undefined_reason"]:
            np.testing.assert_array_equal(ours[variable], theirs[variable], variable, strict=True)


def make_unfinished(store, *analyses):
    """As if a run had been cut off before it recorded their first chunks."""
    record_finished(Location.of(store), [])
    for name in analyses:
        next((store / name / "undefined_reason").glob("[c0]*")).unlink()


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def wait_for_workers(monkeypatch, count):
    """Hold back a run's first task until that many workers have passed their check."""
    from sweep.workers.driver import WorkerPool

    drive = WorkerPool.drive

    def drive_when_all_came(pool, *arguments):
        wait_until(lambda: pool.update(count) or len(pool.threads) >= count, 200)
        yield from drive(pool, *arguments)

    monkeypatch.setattr(WorkerPool, "drive", drive_when_all_came)
