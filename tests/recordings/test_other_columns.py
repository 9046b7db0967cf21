"""What a table's header and its other columns say: units, other signals, labels and the clock."""

import numpy as np
import pandas as pd
import pytest

from sweep import InputError
from sweep.recordings.model import Options
from sweep.recordings.read import read_recording
from tests.support import episode_of, intervals, values_of

RR = intervals(60, 4, step=2, spread=30).clip(700)
ENDS = np.cumsum(RR) / 1000
PEAKS = 100 + np.cumsum([0, *RR // 2]).astype(int)  # at 500 Hz


@pytest.fixture
def read(tmp_path):
    def read(columns, header=True, **options):
        pd.DataFrame(columns).to_csv(tmp_path / "rr.csv", index=False, header=header)
        return read_recording(tmp_path / "rr.csv", Options(**options))

    return read


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("ECG_R_Peaks", PEAKS),
        ("R_Peak_Idx", PEAKS),
        ("sample", PEAKS),
        ("RR (samples)", RR // 2),
        ("", PEAKS),
    ],
)
def test_sample_numbers_need_their_rate(read, name, counts):
    with pytest.raises(InputError, match="`unit` to samples, and `sampling_rate`"):
        read({name: counts}, bool(name))
    with pytest.raises(InputError, match="`unit` to samples"):
        read({name: counts}, bool(name), sampling_rate=500)
    with pytest.raises(InputError, match="set `sampling_rate` too"):
        read({name: counts}, bool(name), unit="samples")
    with pytest.raises(InputError, match="Check `sampling_rate`"):
        read({name: counts}, bool(name), unit="samples", sampling_rate=5)
    found = read({name: counts}, bool(name), unit="samples", sampling_rate=500)
    np.testing.assert_array_equal(found.values, RR)
    assert found.start_seconds == (0.2 if counts is PEAKS else 0)


@pytest.mark.parametrize("values", [PEAKS // 2, PEAKS // 4, PEAKS[:12] // 2, RR // 8])
def test_no_advice_makes_ms_of_samples(read, values):
    with pytest.raises(InputError, match="samples") as refusal:
        read({"": values}, header=False)
    assert "to ms" not in str(refusal.value)


def test_intervals_that_could_count_samples_get_a_warning(read):
    assert "If it counts samples" in read({"rr": RR // 2}).warnings[0]
    assert not read({"rr": RR // 2}, unit="ms").warnings


def test_a_header_outranks_a_unit_that_contradicts_it(read):
    for name in ("RR (samples)", "RR [s/256]"):
        with pytest.raises(InputError, match="counts"):
            read({name: RR // 2}, unit="ms")


def test_a_rodents_intervals_need_a_stated_unit(read):
    for found in (
        read({"RR (ms)": RR // 8}),
        read({"": RR / 8000}, header=False, unit="s"),
        read({"": RR / 8}, header=False, unit="ms"),
    ):
        np.testing.assert_allclose(found.values, RR / 8, atol=1)
        assert "unusual for a human" in found.warnings[0]
    with pytest.raises(InputError, match="heart rates"):
        read({"": RR // 8}, header=False, unit="ms")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"ECG": RR}, "waveform.*sampling_rate"),
        ({"time": ENDS, "ECG II": RR, "PPG": RR}, "waveform"),
        ({"QT (ms)": RR / 2}, "no column of RR intervals"),
        ({"beat": range(60), "QT interval (ms)": RR / 2, "HR": 70}, "no column of RR intervals"),
        ({"meanRR": RR, "SDNN": 41.5, "pNN50": 0}, "summaries"),
        ({"time": np.arange(60) / 4, "rr": RR}, "0.25 s apart.*resampled"),
        ({"time": np.arange(60), "rr": RR + 130}, "1 s apart.*resampled"),
        ({"time (s)": ENDS, "rr": RR * 0.512}, "1.95 times as fast.*samples"),
        ({"time": ENDS, "rr1": RR, "rr2": [800, *[None] * 59]}, "'rr1', 'rr2'"),
    ],
)
def test_other_signals_are_refused(read, columns, message):
    with pytest.raises(InputError, match=message):
        read(columns)


def test_another_interval_is_read_if_it_is_asked_for(read):
    assert read({"QT (ms)": RR / 2}, column="QT (ms)").values[0] == RR[0] / 2


def test_a_smooth_wave_gets_a_warning_and_slow_breathing_none(read):
    beats = np.arange(300)
    pulse = 500 + 200 * np.sin(beats / 13) ** 8
    assert "looks like a waveform" in read({"": pulse.round()}, header=False).warnings[0]
    assert not read({"": 900 + 90 * np.sin(0.6 * beats)}, header=False).warnings


@pytest.mark.parametrize("header", ["time,hr,rr\n", "rr\n"])
def test_extra_cells_are_not_dropped(tmp_path, header):
    before = "" if header == "rr\n" else "{},70,"
    rows = [f"{before.format(i)}{rr:.0f}{',790' * (i == 3)}\n" for i, rr in enumerate(RR)]
    (tmp_path / "rr.csv").write_text(header + "".join(rows))
    with pytest.raises(InputError, match="line 5"):
        values_of(tmp_path / "rr.csv")


ECTOPIC = np.concatenate([RR[:9], [520, 1100], RR[11:]])
ENDING = ["V" if row == 9 else "N" for row in range(60)]
STARTING = ["N", *ENDING[:-1]]


@pytest.mark.parametrize(
    ("columns", "header"),
    [
        ({"a": STARTING, "rr": ECTOPIC, "b": ENDING}, False),
        ({"rr": ECTOPIC, "a": ENDING, "b": STARTING}, False),
        ({"a": STARTING, "rr": ECTOPIC}, False),
        ({"a": ENDING, "rr": ECTOPIC}, False),
        ({"rr": RR, "start_beat": STARTING}, True),
        ({"rr": RR, "label": [label.lower() for label in ENDING]}, True),
        ({"rr": RR, "type": [{"N": "Normal", "V": "PVC"}[label] for label in ENDING]}, True),
        ({"rr": RR, "x": [{"N": "sinus beat", "V": "Artifact"}[label] for label in ENDING]}, True),
        ({"rr": RR, "annotation": [label.strip("N") for label in ENDING]}, True),
        ({"rr": RR, "stage": list("NNNRRW") * 10, "label": ENDING}, True),
    ],
)
def test_labels_mark_the_two_intervals_beside_the_beat(read, columns, header):
    found = read(columns, header)
    assert np.flatnonzero(found.marked).tolist() == [9, 10]
    assert not found.warnings


def test_the_label_of_a_first_beat_without_an_interval(read):
    found = read({"time": [0, *ENDS], "rr": [None, *RR], "label": ["V", *"N" * 60]})
    assert np.flatnonzero(found.marked).tolist() == [0]


@pytest.mark.parametrize("name", ["condition", "x", ""])
@pytest.mark.parametrize("letters", ["AB", "WNR", "YN"])
def test_stages_and_conditions_mark_nothing(read, name, letters):
    found = read({"rr": RR, name: np.repeat(list(letters), 60 // len(letters))}, bool(name))
    assert (found.marked, found.warnings) == (None, ())


@pytest.mark.parametrize("labels", [["gut", "schlecht"], [1, 5]])
def test_labels_that_are_not_understood_get_a_warning(read, labels):
    found = read({"rr": RR, "beat_type": labels * 30})
    assert found.marked is None
    assert "not understood" in found.warnings[0]


def stamps(seconds, form):
    return (pd.Timestamp("2024-03-01 23:59:40") + pd.to_timedelta(seconds, "s")).strftime(form)


KEPT = np.r_[:20, 35:60]
CLOCKS = {
    "ends in s": ENDS,
    "starts in ms": 1000 * ENDS - RR,
    "minutes": ENDS / 60,
    "epoch in ms": 1.7e12 + 1000 * ENDS,
    "whole seconds": np.floor(ENDS),
    "late stamps": np.maximum.accumulate(ENDS + np.random.default_rng(0).uniform(0, 1.2, 60)),
    "ISO": stamps(ENDS, "%Y-%m-%dT%H:%M:%S.%f"),
    "past midnight": stamps(ENDS, "%H:%M:%S.%f"),
    "American": stamps(ENDS, "%m/%d/%Y %I:%M:%S %p"),
}


@pytest.mark.parametrize("form", CLOCKS)
def test_a_jump_of_the_clock_is_a_gap(read, form):
    whole = read({"time": CLOCKS[form], "rr": RR})
    assert (episode_of(whole).gaps, whole.warnings) == (0, ())
    found = read({"time": CLOCKS[form][KEPT], "rr": RR[KEPT]})
    np.testing.assert_array_equal(found.values, RR[KEPT])
    assert np.flatnonzero(found.skipped).tolist() == [20]
    is_rough = form in ("whole seconds", "late stamps", "American")
    assert found.skipped[20] == pytest.approx(RR[20:35].sum(), abs=400 if is_rough else 0.01)


def test_a_table_is_cut_by_its_own_clock(read, tmp_path):
    read({"time": 20 + ENDS[KEPT], "rr": RR[KEPT]})
    assert len(values_of(tmp_path / "rr.csv", start_seconds=20)) == len(KEPT)
    np.testing.assert_array_equal(values_of(tmp_path / "rr.csv", start_seconds=40), RR[35:])


def test_a_clock_that_drifts_or_has_no_known_unit_gets_a_warning(read):
    assert "Check their unit" in read({"time": ENDS, "rr": RR * 1.024}).warnings[0]
    assert "no rising times" in read({"time": [f"at {t}" for t in ENDS], "rr": RR}).warnings[0]
    assert "was not used" in read({"time": PEAKS[1:], "rr (ms)": RR}).warnings[0]


def test_a_dropout_of_minutes_is_a_gap_and_no_other_unit(read):
    for columns in (
        {"rr": np.insert(RR, 9, 6e5)},
        {"time": np.append(0, ENDS) + 600 * (np.arange(61) > 9)},
    ):
        assert np.flatnonzero(episode_of(read(columns)).is_gap).tolist() == [9]
    with pytest.raises(InputError, match="another unit"):
        read({"rr": [*RR / 1000, 812, 790]})
