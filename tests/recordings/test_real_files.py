import numpy as np
import pytest
import wfdb

from sweep import InputError
from sweep.methods.core.base import Reason
from sweep.prepare.settings import read_preparation
from sweep.prepare.steps import prepare
from sweep.recordings.formats.wfdb_annotations import SYMBOLS, decode_annotations
from sweep.recordings.formats.wfdb_record import header_facts
from sweep.recordings.model import Options
from sweep.recordings.read import read_recording
from tests.support import episode_of, load, values_of


def read(path, as_waveform=False, **options):
    return read_recording(path, Options(**options), as_waveform)


@pytest.mark.parametrize(
    ("name", "count", "first", "marked", "gaps"),
    [
        ("14121501.hrm", 19001, 869, 0, 7),
        ("exercise_rri.hrm", 4117, 1589, 0, 0),
        ("FatMaxOptimiser.20210606_161059.rr.csv", 11463, 615, 0, 1),
        ("IBI.csv", 4999, 609.403, 0, 202),
        ("Polar_Sense_PPI.txt", 442, 1117, 21, 0),
        ("SampleExport.txt", 423, 766, 0, 0),
        ("holter.txt", 4785, 8000, 24, 12),
        ("rest_rri.txt", 910, 1114, 0, 0),
    ],
)
def test_device_exports(shared_data, name, count, first, marked, gaps):
    reading = read(shared_data / "exports" / name)
    values, marks = reading.values, reading.marked
    assert (len(values), values[0], episode_of(reading).gaps) == (count, first, gaps)
    assert (0 if marks is None else marks.sum()) == marked


@pytest.mark.parametrize(("name", "beats"), [("100", 2273), ("100.atr", 2273), ("207.hea", 1860)])
def test_mitdb_gives_its_beats_less_one(shared_data, name, beats):
    assert len(read(shared_data / "mitdb" / name).values) == beats - 1


def test_mvtdb_as_wfdb_equals_its_text_without_the_first_interval(shared_data):
    as_wfdb, as_text = (
        read(shared_data / "mvtdb" / n) for n in ("data/0003_vt1", "RRdata1/0003.vt1")
    )
    np.testing.assert_array_equal(as_wfdb.values, as_text.values[1:])


def test_annotations_are_beats_only_at_the_records_rate(tmp_path):
    samples, symbols = np.array([5, 100, 200, 250, 260, 400, 500]), list("+NN~VNL")
    wfdb.wrann("r", "atr", samples, symbols, write_dir=str(tmp_path))
    with pytest.raises(InputError, match=r"r\.hea"):
        read(tmp_path / "r.atr")
    (tmp_path / "r.hea").write_text("r 0 125 0\n")
    recording = read(tmp_path / "r")
    assert recording.values.tolist() == [800, 480, 1120, 800]
    assert recording.marked.tolist() == [False, True, True, False]
    assert values_of(tmp_path / "r", start_seconds=1.6, stop_seconds=3.5).tolist() == [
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
        recording = read(tmp_path / "r", True, channel=channel, start_seconds=1, stop_seconds=3)
        np.testing.assert_allclose(recording.values, SIGNALS[100:300, 1])
        assert recording.sampling_rate == 100
    for options, message in [
        ({"channel": "V5"}, "no channel 'V5'"),
        ({"stop_seconds": 11}, "within its 10 seconds"),
        ({"sampling_rate": 250}, "100 Hz"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / "r.dat", True, **options)


def test_edf(tmp_path):
    edfio = pytest.importorskip("edfio")
    signals = [
        edfio.EdfSignal(x, 100, label=name)
        for x, name in zip(SIGNALS.T, ("Resp", "ECG II"), strict=True)
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    recording = read(tmp_path / "a.edf", True, start_seconds=2.5, stop_seconds=4)
    np.testing.assert_allclose(recording.values, SIGNALS[250:400, 1], atol=1e-4)
    (tmp_path / "b.edf").write_text("no EDF")
    with pytest.raises(InputError, match="EDF file cannot be read"):
        read(tmp_path / "b.edf")


def assert_decoded_as_wfdb_does(file):
    theirs = wfdb.rdann(str(file.with_suffix("")), file.suffix[1:])
    ours = decode_annotations(file.read_bytes())
    # wfdb leaves out the notes that describe the file, and what only advances the time.
    rows = np.flatnonzero((ours.codes > 0) & ~(ours.are('"') & (ours.samples == 0)))
    np.testing.assert_array_equal(ours.samples[rows], theirs.sample)
    np.testing.assert_array_equal(ours.subtypes[rows], theirs.subtype)
    assert [SYMBOLS[code] for code in ours.codes[rows]] == theirs.symbol
    assert [ours.note(row) for row in rows] == theirs.aux_note
    assert ours.rate in (None, theirs.fs)


@pytest.mark.slow
@pytest.mark.parametrize(
    "pattern",
    [
        "mitdb/*.atr",
        "cudb/*.atr",
        "mvtdb/data/*.qrs",
        "sddb/*.ari",
        "holter/chf*.ecg",
        "holter/nsr*.ecg",
    ],
)
def test_every_annotation_file_is_decoded_as_wfdb_does(shared_data, pattern):
    files = sorted(shared_data.glob(pattern))
    assert files
    for file in files:
        assert_decoded_as_wfdb_does(file)


def test_long_steps_notes_and_the_files_own_rate(tmp_path):
    samples, symbols = np.array([0, 7, 1030, 70_000, 70_001, 3_000_000]), list("N+V~NN")
    fields = {"subtype": np.array([0, 0, 5, -1, 0, 0]), "chan": np.array([0, 1, 1, 0, 0, 2])}
    notes = ["", "(AFIB", "", "odd", "", "even"]
    wfdb.wrann("r", "atr", samples, symbols, aux_note=notes, fs=500, write_dir=tmp_path, **fields)
    assert_decoded_as_wfdb_does(tmp_path / "r.atr")
    assert read(tmp_path / "r.atr").values[0] == 2060


@pytest.mark.parametrize(
    ("marks", "gaps"),
    [
        ("N N ~-1 ~0 N N", [1]),
        ("N N ~1 N ~0 N", []),  # noisy, but readable
        ("N ~-1 N N ~0 N N", [0, 1, 2]),
        ("N ~-1 N N N", [0]),
        ("N N [ ! ! ] N N", [1]),
        ("N [ N N ] N N", [0, 1, 2]),
        ("N N +(VF N +(N N N", [1, 2]),
        ("N +(AFIB N +(VT N N", []),
    ],
)
def test_unreadable_stretches_and_fibrillation_are_gaps(tmp_path, marks, gaps):
    marks = marks.split()
    wfdb.wrann(
        "r",
        "atr",
        100 * np.arange(1, len(marks) + 1),
        [mark[0] for mark in marks],
        np.array([int(mark[1:]) if mark[0] == "~" else 0 for mark in marks]),
        aux_note=[mark[1:] * (mark[0] == "+") for mark in marks],
        fs=250,
        write_dir=tmp_path,
    )
    assert np.flatnonzero(episode_of(read(tmp_path / "r.atr")).is_gap).tolist() == gaps


@pytest.mark.parametrize(
    ("comments", "facts"),
    [
        ("# 69 M 1085 1629 x1", {"age": "69", "sex": "M"}),
        ("# ? F 1085", {"sex": "F"}),
        ("#Age: 55  Sex: M  NYHA class: III", {"age": "55", "sex": "M"}),
        ("# age: 81\n# sex: female", {"age": "81", "sex": "F"}),
        ("#Age: ?  Sex: ?\n#Stage: 3", {}),
        ("#vfon: 08:01:54", {"stop_seconds": "08:01:54"}),
    ],
)
def test_what_a_header_says_of_the_patient(tmp_path, comments, facts):
    (tmp_path / "r.hea").write_text(f"r 0 128 0\n{comments}\n")
    assert header_facts(tmp_path / "r") == facts


@pytest.mark.parametrize("folder", ["holter", "sddb"])
@pytest.mark.slow
def test_no_dropout_of_a_holter_reaches_a_method(shared_data, folder):
    cohort = load(shared_data / folder / "cohort.csv")
    filters = ["none", "adaptive", "labels"]
    for row, name in enumerate(cohort.table.index):
        episode = cohort.track.episode(row)
        prepared = list(prepare(episode, read_preparation({"filter": filters}, [])))
        if name == "35.ari":  # in fibrillation throughout, so that every interval is marked
            assert prepared.pop() == Reason.NO_NORMAL_BEATS
        assert max(series.values.max() for series in prepared) <= 5 * np.median(episode.values)
        if name == "nsr003.ecg":
            normal = episode.values[
                ~episode.marked & (episode.values <= 5 * np.median(episode.values))
            ]
            assert prepared[2].values.std() == pytest.approx(normal.std(), rel=0.01)
    assert cohort.table["gaps"].sum() > 100


def test_mvtdb_has_no_gap(shared_data):
    assert not load(shared_data / "mvtdb" / "cohort.csv").table["gaps"].any()
