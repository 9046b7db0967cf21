import numpy as np
import pytest
import wfdb

from sweep import InputError
from sweep.recordings.model import Options
from sweep.recordings.read import read_recording


def read(path, **options):
    return read_recording(path, Options(**options))


@pytest.mark.parametrize(
    ("name", "count", "first", "marked", "gaps"),
    [
        ("14121501.hrm", 19001, 869, 0, 0),
        ("exercise_rri.hrm", 4117, 1589, 0, 0),
        ("FatMaxOptimiser.20210606_161059.rr.csv", 11463, 615, 0, 0),
        ("IBI.csv", 4999, 609.403, 0, 202),
        ("Polar_Sense_PPI.txt", 442, 1117, 21, 0),
        ("SampleExport.txt", 423, 766, 0, 0),
        ("holter.txt", 4785, 8000, 24, 0),
        ("rest_rri.txt", 910, 1114, 0, 0),
    ],
)
def test_device_exports(shared_data, name, count, first, marked, gaps):
    reading = read(shared_data / "exports" / name)
    values, marks = reading.recording.values, reading.recording.marked
    assert (len(values), values[0], reading.gaps) == (count, first, gaps)
    assert (0 if marks is None else marks.sum()) == marked


@pytest.mark.parametrize(("name", "beats"), [("100", 2273), ("100.atr", 2273), ("207.hea", 1860)])
def test_mitdb_gives_its_beats_less_one(shared_data, name, beats):
    assert len(read(shared_data / "mitdb" / name).recording.values) == beats - 1


def test_mvtdb_as_wfdb_equals_its_text_without_the_first_interval(shared_data):
    as_wfdb, as_text = (
        read(shared_data / "mvtdb" / n) for n in ("data/0003_vt1", "RRdata1/0003.vt1")
    )
    np.testing.assert_array_equal(as_wfdb.recording.values, as_text.recording.values[1:])


def test_annotations_are_beats_only_at_the_records_rate(tmp_path):
    samples, symbols = np.array([5, 100, 200, 250, 260, 400, 500]), list("+NN~VNL")
    wfdb.wrann("r", "atr", samples, symbols, write_dir=str(tmp_path))
    with pytest.raises(InputError, match=r"r\.hea"):
        read(tmp_path / "r.atr")
    (tmp_path / "r.hea").write_text("r 0 125 0\n")
    recording = read(tmp_path / "r").recording
    assert recording.values.tolist() == [800, 480, 1120, 800]
    assert recording.marked.tolist() == [False, True, True, False]
    assert read(tmp_path / "r", start_seconds=1.6, stop_seconds=3.5).recording.values.tolist() == [
        480,
        1120,
    ]
    (tmp_path / "r.atr").write_bytes((tmp_path / "r.atr").read_bytes()[:-4])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "r")


SIGNALS = np.round(np.sin(np.arange(2000).reshape(1000, 2) / 17), 2)


def test_a_wfdb_waveform(tmp_path):
    wfdb.wrsamp(
        "r",
        100,
        ["mV"] * 2,
        ["I", "II"],
        SIGNALS,
        fmt=["16"] * 2,
        adc_gain=[100] * 2,
        baseline=[0, 0],
        write_dir=str(tmp_path),
    )
    for channel in ("ii", "1"):
        recording = read(tmp_path / "r", channel=channel, start_seconds=1, stop_seconds=3).recording
        np.testing.assert_allclose(recording.values, SIGNALS[100:300, 1])
        assert recording.sampling_rate == 100
    for options, message in [
        ({"channel": "V5"}, "no channel 'V5'"),
        ({"stop_seconds": 11}, "within its 10 seconds"),
        ({"sampling_rate": 250}, "100 Hz"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / "r.dat", **options)


def test_edf(tmp_path):
    edfio = pytest.importorskip("edfio")
    signals = [
        edfio.EdfSignal(x, 100, label=name)
        for x, name in zip(SIGNALS.T, ("Resp", "ECG II"), strict=True)
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    recording = read(tmp_path / "a.edf", start_seconds=2.5, stop_seconds=4).recording
    np.testing.assert_allclose(recording.values, SIGNALS[250:400, 1], atol=1e-4)
    (tmp_path / "b.edf").write_text("no EDF")
    with pytest.raises(InputError, match="EDF file cannot be read"):
        read(tmp_path / "b.edf")
