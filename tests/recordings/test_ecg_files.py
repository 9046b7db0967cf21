"""ECGs and intervals in the forms that devices, spreadsheets and pandas give them."""

import numpy as np
import pandas as pd
import pytest
import wfdb

import sweep
from sweep.recordings.model import Options
from sweep.recordings.read import read_recording
from tests.recordings.test_beats import BETWEEN_SAMPLES, PEAKS, RATE, RR, ecg
from tests.support import episode_of

TRACE, BEATS = ecg(PEAKS[:41]), RR[:40]
SECONDS = np.arange(len(TRACE)) / RATE
AS_ECG = Options(sampling_rate=RATE)


def assert_has_the_beats(recording, gaps=0):
    episode = episode_of(recording)
    assert episode.gaps == gaps
    sound = episode.values[~episode.is_gap]
    np.testing.assert_allclose(sound[:10], BEATS[:10], atol=BETWEEN_SAMPLES)
    np.testing.assert_allclose(sound[-10:], BEATS[-10:], atol=BETWEEN_SAMPLES)
    assert episode.values.sum() == pytest.approx(BEATS.sum(), abs=2)


def test_lost_packets_are_found_by_the_time_column(tmp_path):
    table = pd.DataFrame({"time (s)": SECONDS, "ecg": TRACE})
    table.drop(range(4000, 4300)).to_csv(file := tmp_path / "a.csv", index=False)
    assert_has_the_beats(read_recording(file, AS_ECG), gaps=1)
    with pytest.raises(sweep.InputError, match="gives 250 Hz, but `sampling_rate` is 500"):
        read_recording(file, Options(sampling_rate=500))


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_empty_cells_are_missing_samples(tmp_path, name):
    table = pd.DataFrame({"ecg": np.where((SECONDS > 15) & (SECONDS < 19), np.nan, TRACE)})
    (table.to_csv if name == "a.csv" else table.to_excel)(tmp_path / name, index=False)
    assert_has_the_beats(read_recording(tmp_path / name, AS_ECG), gaps=1)


def test_a_waveform_without_its_rate_is_named_as_one(tmp_path):
    np.savetxt(file := tmp_path / "a.txt", TRACE)
    with pytest.raises(sweep.InputError, match=r"waveform.*sampling_rate"):
        read_recording(file, Options())
    np.savetxt(file, TRACE + 0.8)
    assert "sampling_rate" in read_recording(file, Options()).warnings[0]


def test_a_rate_that_the_header_states_is_used(tmp_path):
    header = f"Name,Someone\nSample Rate,{RATE} hertz\nUnit,µV\n\n"
    (file := tmp_path / "a.csv").write_text(
        header + "\n".join(f"{1000 * v:.1f}" for v in TRACE), "utf-8"
    )
    assert_has_the_beats(read_recording(file, Options()))


def test_several_samples_in_a_frame_keep_their_rate(tmp_path):
    (tmp_path / "a.dat").write_bytes((1000 * TRACE[: len(TRACE) // 5 * 5]).astype("<i2").tobytes())
    (tmp_path / "a.hea").write_text(f"a 1 50 {len(TRACE) // 5}\na.dat 16x5 1000 16 0 0 0 0 II\n")
    assert_has_the_beats(read_recording(tmp_path / "a.hea", Options()))


def test_segments_are_one_record(tmp_path, cli):
    for name, part in (("a_1", TRACE[:3000]), ("a_2", TRACE[3000:])):
        wfdb.wrsamp(name, RATE, ["mV"], ["II"], part[:, None], fmt=["16"], write_dir=str(tmp_path))
    count = len(TRACE)
    (tmp_path / "a.hea").write_text(f"a/2 1 {RATE} {count}\na_1 3000\na_2 {count - 3000}\n")
    assert_has_the_beats(read_recording(tmp_path / "a.hea", Options()))
    cli("init", tmp_path)
    assert pd.read_csv(tmp_path / "cohort.csv")["path"].tolist() == ["a.hea"]


def test_bdf_and_edf_with_a_jump(tmp_path):
    edfio = pytest.importorskip("edfio")
    whole = np.pad(TRACE, (0, -len(TRACE) % RATE), "edge")
    edfio.Bdf([edfio.BdfSignal(whole, RATE, label="ECG")]).write(tmp_path / "a.bdf")
    assert_has_the_beats(read_recording(tmp_path / "a.bdf", Options()))
    spliced = np.delete(whole, np.s_[15 * RATE : 18 * RATE])
    edfio.Edf([edfio.EdfSignal(spliced, RATE, label="ECG")], annotations=()).write(
        file := tmp_path / "a.edf"
    )
    content = file.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in reversed(range(15, len(spliced) // RATE)):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 3))
    file.write_bytes(content)
    assert_has_the_beats(read_recording(file, Options()), gaps=1)


@pytest.mark.parametrize("layout", ["%d.%m.%Y %H:%M:%S.%f", "%m/%d/%Y %I:%M:%S.%f %p"])
def test_dates_of_any_country_keep_their_day(tmp_path, layout):
    ends = np.cumsum(BEATS) + 87_000_000 * (np.arange(40) >= 20)
    stamps = pd.Timestamp("2024-03-02 21:15") + pd.to_timedelta(ends, "ms")
    pd.DataFrame({"time": stamps.strftime(layout), "rr": BEATS}).to_csv(
        file := tmp_path / "a.csv", index=False
    )
    found = read_recording(file, Options())
    assert episode_of(found).gap_seconds == pytest.approx(87_000)
    assert found.notes.start_time == pytest.approx(21.25 * 3600)


def test_a_change_of_the_clocks_offset_is_no_gap(tmp_path):
    start = pd.Timestamp("2024-03-31 01:59:45", tz="Europe/Berlin")
    stamps = (start + pd.to_timedelta(np.cumsum(BEATS), "ms")).strftime("%d/%m/%Y %H:%M:%S.%f %z")
    pd.DataFrame({"time": stamps, "rr": BEATS}).to_csv(file := tmp_path / "a.csv", index=False)
    assert not episode_of(read_recording(file, Options())).gaps


def test_cells_may_carry_their_unit_and_summary_rows_are_no_beats(tmp_path):
    rows = "".join(f"beat {number},{value} ms\n" for number, value in enumerate(BEATS))
    (file := tmp_path / "a.csv").write_text(f"label,rr\n{rows}")
    np.testing.assert_array_equal(read_recording(file, Options()).values, BEATS)
    file.write_text(f"label,rr\n{rows}Mean,801 ms\nSD,25 ms\n")
    with pytest.raises(sweep.InputError, match="line 42: 'Mean' looks like a summary"):
        read_recording(file, Options())
