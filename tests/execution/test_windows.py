import numpy as np
import pandas as pd
import pytest

import sweep
from sweep import limits
from sweep.cohort import files
from tests.execution.conftest import run
from tests.support import assert_same_cube, intervals, load, write_cohort

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

OWN_COLUMNS = [
    "beats",
    "ectopic_fraction",
    "ectopy_seconds",
    "marked_intervals",
    "gaps",
    "gap_seconds",
]


def write_messy(path, random):
    """A table with a late start, labels, dropouts, and jumps of its clock."""
    x = intervals(
        count := random.integers(300, 500), random.integers(99), random.choice([1, 10, 7.8125])
    )
    x[random.integers(0, count, 4)] = random.choice([4500, 9000, 70_000], 4)
    jumps = (random.random(count) < 0.01) * random.choice([1500, 20_000, 100_000], count)
    ends = random.integers(0, 99) + np.cumsum(x + jumps) / 1000
    labels = np.where(random.random(count) < 0.03, "V", "N")
    pd.DataFrame({"time": ends, "rr": x, "label": labels}).to_csv(path, index=False)
    return str(path)


@pytest.mark.parametrize("seed", range(6))
def test_a_window_equals_the_manifests_row_to_the_bit(tmp_path, seed):
    random = np.random.default_rng(seed)
    length = float(random.choice([30, 47.5, 120]))
    windows = {
        "window_seconds": length,
        "window_step": length / random.choice([0.7, 1, 3]),
        "window_from": ["start", "end"][seed % 2],
    }
    prepare = {"filter": ["none", "adaptive", "labels"], "lead_seconds": [0, 5], "surrogates": 1}
    prepare |= {"last_seconds": 20} if seed < 2 else {"skip_seconds": 3}
    tables = {"hrv": {}, "rqa": {"dimension": 2, "radius": 20}}
    paths = [write_messy(tmp_path / f"{name}.csv", random) for name in "ab"]
    cut = run(
        pd.DataFrame({"path": paths}), tmp_path / "w", {"prepare": prepare | windows, **tables}
    )

    every = cut.episodes
    some = every[every["beats"] > 0]  # a row with no interval is refused
    starts = some["window_start_seconds"]
    rows = some[["path"]].assign(start_seconds=starts, stop_seconds=starts + length)
    by_rows = run(rows, tmp_path / "r", {"prepare": prepare, **tables})
    assert_same_cube({name: cells.sel(episode=some.index) for name, cells in cut.items()}, by_rows)
    pd.testing.assert_frame_equal(
        some[OWN_COLUMNS], by_rows.episodes[OWN_COLUMNS], check_exact=True
    )
    assert some["gaps"].any()

    # Beats and gaps fill each window, but for the intervals that its two edges cut through.
    for name, about in every.iterrows():
        raw = cut.series(name, raw=True)
        filled = raw[raw < 4400].sum() / 1000 + about["gap_seconds"]
        assert length - 2 < filled <= length + 1e-5


def windows_of(x, onset=None, **prepare):
    cohort = pd.DataFrame({"episode": ["a"], "age": [61], "onset": [onset], "values": [x]})
    return load(cohort, prepare=prepare, symbolic={})


def test_windows_in_seconds_count_from_the_start_or_back_from_the_onset():
    x = [1000] * 105 + [300] * 20
    table = windows_of(x, window_seconds=50, trim="auto").table
    assert table.index.tolist() == ["a@0", "a@50"]
    assert table.loc[
        "a@50", ["recording", "subject", "age", "beats", "trimmed_beats"]
    ].tolist() == ["a", "a", 61, 50, 20]
    assert table["seconds_before_end"].tolist() == [55, 5]
    back = windows_of(x, 100, window_seconds=50, window_step=20, window_from="end").table
    assert back["window_start_seconds"].tolist() == [10, 30, 50]
    assert back["seconds_before_end"].tolist() == [40, 20, 0]


def test_windows_in_beats_all_hold_as_many():
    x = [*[1000] * 12, 30_000, *[1000] * 13]
    table = windows_of(x, window_beats=10).table
    assert table[["window_start_seconds", "gaps", "beats"]].to_numpy().tolist() == [
        [0, 0, 10],
        [10, 1, 11],
    ]
    back = windows_of(x, window_beats=10, window_from="end").table
    assert back["seconds_before_end"].tolist() == [10, 0]


def test_a_window_of_dropouts_alone_has_no_beats():
    cohort = windows_of([*[1000] * 100, *[9000] * 12, *[1000] * 100], window_seconds=50)
    assert cohort.track.episode(2).is_gap.all()
    assert cohort.table["gap_seconds"].tolist() == [0, 0, 50, 50, 8, 0]


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        ({"window_seconds": 101}, "longer than every recording; the longest has 100 s"),
        ({"window_beats": 101}, "the longest has 100 beats"),
        ({"window_seconds": 10, "window_step": 0}, "window_step = 0: it must be greater"),
        ({"window_beats": 10, "window_step": 2.5}, "whole number of beats"),
        ({"window_step": 10}, "need window_seconds or window_beats"),
        ({"window_seconds": 10, "window_beats": 10}, "not both"),
        ({"window_seconds": [10, 20]}, "takes one value"),
        ({"window_seconds": 10, "window_step": 0.01}, "9,001 windows; the limit is 5,000"),
    ],
)
def test_bad_windows(prepare, message, monkeypatch):
    monkeypatch.setattr(limits, "EPISODES", 5000)
    with pytest.raises(sweep.InputError, match=message):
        windows_of([1000] * 100, **prepare)


def test_a_short_recording_is_named_and_stops_no_other():
    cohort = load({"long": [800] * 99, "short": [800] * 9}, prepare={"window_beats": 40}, hrv={})
    assert cohort.table["recording"].tolist() == ["long", "long"]
    assert "left out: short" in cohort.warnings[-1]


def test_a_file_is_read_and_stored_once_and_not_again_until_it_changes(tmp_path, monkeypatch):
    write_cohort(tmp_path, {"a": intervals(400), "b": intervals(300, 1)})
    (tmp_path / "cohort.csv").write_text(
        "path,episode,start_seconds\na.txt,x,0\na.txt,y,9\nb.txt,z,"
    )
    read, reads = files.read_recording, []
    monkeypatch.setattr(
        files, "read_recording", lambda *given: reads.append(given[0].name) or read(*given)
    )
    tables = {"prepare": {"window_seconds": 60, "window_step": 5}, "hrv": {}}
    results = run(tmp_path / "cohort.csv", tmp_path / "s", tables)
    assert results._cube.input_array("_recordings/values").shape == (700,)
    run(tmp_path / "cohort.csv", tmp_path / "s", tables | {"symbolic": {}})
    assert sorted(reads) == ["a.txt", "b.txt"]
    (tmp_path / "b.txt").write_text((tmp_path / "b.txt").read_text() + "800\n" * 9)
    run(tmp_path / "cohort.csv", tmp_path / "s", tables | {"symbolic": {}})
    assert reads[2:] == ["b.txt"]


def test_reading_in_processes_gives_the_same(tmp_path, monkeypatch):
    manifest = write_cohort(tmp_path, {"a": intervals(99), "b": intervals(99, 1)})
    here = load(manifest).checksums
    monkeypatch.setattr(files, "_BYTES_FOR_PROCESSES", 0)
    assert load(manifest).checksums == here
    (tmp_path / "b.txt").write_text("800\nx\n")
    with pytest.raises(sweep.InputError, match=r"b\.txt.*line 2"):
        load(manifest)
