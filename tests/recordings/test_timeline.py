"""Episodes know their rhythm, their time of day and their labels."""

import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
import wfdb

import sweep
from sweep.cohort.stretches import read_stretches
from sweep.recordings.rhythms import looks_like_fibrillation
from sweep.recordings.tables.stamps import parse_time_of_day
from sweep.store import layout
from sweep.store.location import Location
from tests.execution.conftest import run
from tests.support import assert_same_cube, intervals, load, write_cohort

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

WINDOWS = {"prepare": {"window_seconds": 100}, "hrv": {}}


def annotate(folder, extension, seconds, symbols, notes=None):
    samples = np.rint(100 * np.array(seconds)).astype(int)
    wfdb.wrann("a", extension, samples, list(symbols), aux_note=notes, write_dir=str(folder))


@pytest.fixture
def record(tmp_path):
    """As in afdb: 400 s of beats in one file, and fibrillation from 130 to 290 s in another."""
    (tmp_path / "a.hea").write_text("a 0 100 40100 23:58:00\n")
    beats = np.append(0, np.cumsum(intervals(520).clip(700)) / 1000)
    annotate(tmp_path, "qrs", beats[beats < 401], "N" * np.sum(beats < 401))
    annotate(tmp_path, "atr", [0, 130, 290], "+++", ["(N", "(AFIB", "(N"])
    return pd.DataFrame({"path": [str(tmp_path / "a")]})


def test_windows_get_their_rhythm_and_their_time_of_day(record):
    cohort = load(record, **WINDOWS)
    assert cohort.table["rhythm"].tolist() == ["N", "AFIB", "AFIB", "N"]
    np.testing.assert_allclose(cohort.table["rhythm_share"], [1, 0.7, 0.9, 1])
    np.testing.assert_allclose(3600 * cohort.table["clock_hours"], [86280, 86380, 80, 180])
    assert any("rhythms are 2 N, 2 AFIB" in warning for warning in cohort.warnings)
    begins, ends = cohort.track.recordings[0].load().times()
    whole = load(record).track.episode(0)
    np.testing.assert_array_equal(whole.marked, (ends > 130) & (begins < 290))


def test_a_manifests_own_columns_win(record):
    table = load(record.assign(rhythm="mine", start_time="10:30 PM"), **WINDOWS).table
    assert (set(table["rhythm"]), "rhythm_share" in table) == ({"mine"}, False)
    assert table["clock_hours"].iloc[0] == 22.5
    table = load(record.assign(start_time="after lunch")).table
    assert (table["start_time"].item(), table["clock_hours"].item()) == (
        "after lunch",
        86280 / 3600,
    )


def test_a_function_may_keep_names_that_came_later(tmp_path):
    def mine(x, detrend):
        return {"rhythm": x[0] + detrend}

    results = run(
        {"a": [800.0, 810]}, tmp_path / "s", {"mine": {"method": mine, "detrend": [1, 2]}}
    )
    assert results["mine"].rhythm.values.tolist() == [[801, 802]]


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("7:30", 7.5),
        ("12:15:00 AM", 0.25),
        ("2024-03-02T21:15:00+01:00", 21.25),
        ("2024-03-02T21:15:00Z", None),
        ("25:00", None),
        ("1 day, 2:00:00", None),
    ],
)
def test_times_of_day(text, hours):
    assert parse_time_of_day(text) == (hours and 3600 * hours)


def test_a_start_that_looks_like_a_time_of_day_gets_a_warning(record):
    def is_warned(start):
        return any(
            "is no time of day" in w for w in load(record.assign(start_seconds=start)).warnings
        )

    assert (is_warned("00:02:00"), is_warned("120")) == (True, False)


def test_init_asks_about_rhythm_or_else_about_the_night(record, tmp_path, cli):
    def questions():
        for name in ("cohort.csv", "study.toml"):
            (tmp_path / name).unlink(missing_ok=True)
        assert "Fill in its `group`" not in cli("init", tmp_path)[1]
        return tomllib.loads((tmp_path / "study.toml").read_text("utf-8"))["questions"]

    annotate(tmp_path, "qrs", np.arange(1, 4000), "N" * 3999)
    assert questions()["fibrillation_against_sinus"]["levels"] == ["AFIB", "N"]
    assert pd.read_csv(tmp_path / "cohort.csv")["path"].tolist() == ["a.qrs"]
    (tmp_path / "a.atr").unlink()
    assert questions()["day_against_night"]["by"] == "clock_hours"


def test_unlabelled_fibrillation_is_told_from_bigeminy():
    erratic = np.random.default_rng(0).uniform(450, 1000, 300)
    assert not looks_like_fibrillation(intervals(300) * np.tile([0.65, 1.35], 150))
    (warning,) = load({"calm": intervals(300), "erratic": erratic}).warnings
    assert "as irregular as atrial fibrillation: erratic." in warning


STAGES = pd.DataFrame(
    {
        "recording": "a",
        "start_seconds": ["0", "00:01:00", "140", "170", "350"],
        "stop_seconds": [30, 140, 170, 250, None],
        "stage": ["wake", "wake", "deep", "wake", "deep"],
        "load": [1.5, 1.5, 2, 2, 2],
    }
)


@pytest.mark.parametrize("form", ["frame", "stages.csv", "stages.xlsx"])
def test_a_label_must_cover_more_than_half(record, tmp_path, form):
    if form != "frame":
        (STAGES.to_csv if form == "stages.csv" else STAGES.to_excel)(tmp_path / form, index=False)
    stretches = STAGES if form == "frame" else tmp_path / form
    table = load({"manifest": record, "stretches": stretches}, **WINDOWS).table
    assert table["stage"].tolist() == ["wake", "wake", "", ""]
    np.testing.assert_array_equal(table["load"], [1.5, 2, np.nan, np.nan])


@pytest.mark.parametrize(
    ("stretches", "message"),
    [
        (STAGES.assign(stop_seconds=400), "both 'wake' and 'deep' at 140 s"),
        (STAGES.assign(stop_seconds=100), "row 3: stop_seconds must be above"),
        (STAGES.assign(recording="b"), "label no recording of the manifest; they name b"),
        (STAGES.drop(columns="start_seconds"), "needs rows with recording, start_seconds"),
        (STAGES.assign(gaps=1), "'gaps' is one of the episodes'"),
        ("none/*.apn", "no file matches"),
    ],
)
def test_bad_stretches(record, stretches, message):
    with pytest.raises(sweep.InputError, match=message):
        load({"manifest": record, "stretches": stretches}, **WINDOWS)


def test_a_wfdb_file_of_labels_gives_stretches_and_is_no_recording(record, tmp_path, cli):
    annotate(tmp_path, "apn", [0, 60, 120, 180, 240, 300], "NNAAAN")
    cli("init", tmp_path)
    study = tomllib.loads((tmp_path / "study.toml").read_text("utf-8"))
    assert study["cohort"]["stretches"] == ["*.apn"]
    table = load(
        {"manifest": tmp_path / "cohort.csv", "stretches": tmp_path / "*.apn"}, **WINDOWS
    ).table
    assert table["apn"].tolist() == ["N", "A", "A", "N"]
    with pytest.raises(sweep.InputError, match="60 s apart, so they label stretches"):
        load(pd.DataFrame({"path": [str(tmp_path / "a.apn")]}))


def test_other_stretches_compute_nothing_again(tmp_path):
    manifest = write_cohort(tmp_path, {"a": intervals(520)})
    for stretches in (STAGES, STAGES.assign(stage="rem")):
        results = run({"manifest": manifest, "stretches": stretches}, tmp_path / "s", WINDOWS)
    assert (results["hrv"].stage.values.tolist(), len(results.runs)) == (["rem", "rem", "", ""], 1)


def test_results_from_before_rhythms_marked_intervals_are_kept_and_named(record, tmp_path):
    tables = {"prepare": {"window_seconds": 100, "filter": "labels"}, "poincare": {}}
    record, store = record.assign(annotator="qrs"), tmp_path / "s"
    notes = (tmp_path / "a.atr").rename(tmp_path / "hidden")
    before = {"poincare": run(record, store, tables)["poincare"].load()}
    layout.update_root(Location.of(store), definitions={"gaps": 2, "differences": 2})
    notes.rename(tmp_path / "a.atr")
    for _ in range(2):
        with warnings.catch_warnings(record=True, action="always") as shown:
            assert_same_cube(run(record, store, tables), before)
        assert any("a@100, a@200 were computed when rhythms" in str(one.message) for one in shown)
    assert_same_cube(
        run(record, store, tables, prune=True), run(record, tmp_path / "fresh", tables)
    )


@pytest.mark.parametrize(("stop", "is_ambiguous"), [("1,500", True), ("1,5", False), ("9", False)])
def test_a_comma_that_may_part_thousands_is_warned_of(tmp_path, stop, is_ambiguous):
    file, warnings = tmp_path / "stages.csv", []
    file.write_text(f'recording,start_seconds,stop_seconds,stage\na,0,"{stop}",wake\n')
    read_stretches([file], pd.DataFrame(index=["a"]), warnings)
    assert any("1500 seconds" in warning for warning in warnings) == is_ambiguous
