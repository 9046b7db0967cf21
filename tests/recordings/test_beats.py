"""Beats detected in an ECG."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import wfdb

import sweep
from benchmarks import beat_detection as scoring
from sweep.recordings.beats import detect_beats
from sweep.recordings.ecg.review import Evidence
from sweep.recordings.ecg.trust import are_drowned
from sweep.recordings.leads import best_lead
from sweep.recordings.model import Signal
from sweep.reporting.cohort_page import cohort_contents
from tests.support import episode_of, intervals

RATE = 250
BETWEEN_SAMPLES = 1  # ms, a quarter of a sample; beats are timed between them, with some noise
RR = intervals(400, step=4).clip(600)
PEAKS = RATE + np.cumsum([0, *RR // 4]).astype(int)


def ecg(peaks=PEAKS, t_wave=0.3, p_wave=(-0.16, 0.03, 0.12)):
    seconds = np.arange(-100, 101) / RATE
    waves = (p_wave, (0, 0.012, 1), (0.03, 0.012, -0.2), (0.25, 0.05, t_wave))
    beat = sum(height * np.exp(-(((seconds - at) / width) ** 2)) for at, width, height in waves)
    trace = np.convolve(np.isin(np.arange(peaks[-1] + RATE), peaks), beat, "same")
    return (
        trace
        + 0.2 * np.sin(np.arange(len(trace)) / 300)
        + np.random.default_rng(0).normal(0, 0.01, len(trace))
    )


def detect(trace, reads=None):
    def read(start, stop):
        (reads if reads is not None else []).append(stop - start)
        return trace[start:stop]

    return detect_beats(Signal(len(trace), RATE, read, "a test"))


@pytest.mark.parametrize("scale", [1, -400])
def test_every_beat_is_found_at_its_sample_across_blocks(scale):
    found = detect(scale * ecg(), reads := [])
    np.testing.assert_allclose(found.values, RR, atol=BETWEEN_SAMPLES)
    assert found.start_seconds == pytest.approx(1, abs=0.002)
    assert (episode_of(found).gaps, episode_of(found).beat_quality) == (0, 1)
    assert len(reads) > 1
    assert max(reads) < 200 * RATE


@pytest.mark.parametrize(
    ("level", "seconds"), [(np.nan, 0.5), (np.nan, 150), (0.1, 2), (0.1, 150), (3, 0.5)]
)
def test_missing_flat_and_saturated_stretches_are_gaps(level, seconds):
    trace, start = ecg(), PEAKS[100] + 90
    trace[start : start + int(seconds * RATE)] = level
    episode = episode_of(detect(trace))
    assert np.flatnonzero(episode.is_gap).tolist() == [100]
    assert seconds < episode.gap_seconds < seconds + 1.7
    np.testing.assert_allclose(episode.values[:100], RR[:100], atol=BETWEEN_SAMPLES)
    np.testing.assert_allclose(
        episode.values[101:], RR[101 - len(episode.values) :], atol=BETWEEN_SAMPLES
    )


def test_a_missing_sample_is_no_gap():
    trace = ecg()
    trace[PEAKS[::9] + 30] = np.nan
    assert not episode_of(detect(trace)).gaps


@pytest.mark.parametrize(
    "trace",
    [
        np.zeros(9000),
        np.full(9000, np.nan),
        np.random.default_rng(0).normal(size=30_000),
        np.random.default_rng(0).normal(size=30_000).cumsum(),
        np.sin(2 * np.pi * 50.1 * np.arange(9000) / RATE),
        np.ones(5),
    ],
    ids=["flat", "missing", "noise", "drift", "hum", "short"],
)
def test_no_beats_are_made_up(trace):
    found = detect(trace)
    assert not len(found.values)
    assert "no beats were found" in found.warnings[0]


@pytest.mark.parametrize("prepare", [{}, {"window_seconds": 100, "filter": ["none", "adaptive"]}])
def test_one_study_has_beats_and_waveforms_and_survives_a_dead_lead(tmp_path, prepare):
    edfio = pytest.importorskip("edfio")
    trace = ecg()[: 310 * RATE]
    wfdb.wrsamp("a", RATE, ["mV"], ["II"], trace[:, None], fmt=["16"], write_dir=str(tmp_path))
    edfio.Edf([edfio.EdfSignal(trace, RATE, label="ECG")]).write(tmp_path / "b.edf")
    np.savetxt(tmp_path / "c.txt", trace)
    np.save(tmp_path / "dead.npy", 0 * trace)
    paths = [str(tmp_path / name) for name in ("a", "b.edf", "c.txt", "dead.npy")]
    study = sweep.Study(
        pd.DataFrame({"path": paths, "sampling_rate": RATE}), prepare, hrv={}, nvaev={}
    )
    with pytest.warns(sweep.SweepWarning, match="dead.npy: no beats were found"):
        results = sweep.run(study, tmp_path / "s", backend="cpu", progress=False)
    assert "NeuroKit2 0." in results.episodes["read_as"].iloc[0]
    samples = slice(101 * RATE, 201 * RATE) if prepare else slice(0, len(trace))
    inside = PEAKS[(samples.start <= PEAKS) & (samples.stop >= PEAKS)]
    for name in ("a", "b.edf", "c.txt"):
        at = {"episode": f"{name}@101", "filter": "none"} if prepare else {"episode": name}
        assert results["hrv"].mean_nn.sel(at) == pytest.approx(4 * np.diff(inside).mean(), abs=0.05)
        expected = sweep.nvaev(trace[samples], sampling_rate=RATE, backend="cpu").v1
        assert results["nvaev"].v1.sel(at) == pytest.approx(float(expected), rel=1e-3)
    if not prepare:
        assert results["hrv"].undefined_reason.sel(episode="dead.npy") == 1
    assert results.finished


def test_the_plot_shows_the_beats_of_a_study():
    figure = sweep.plot.beats(ecg(), sampling_rate=RATE, start_seconds=100, stop_seconds=110)
    shown = figure.axes[0].collections[0].get_offsets()[:, 0]
    np.testing.assert_allclose(shown, [t for t in PEAKS / RATE if 100 <= t < 110], atol=0.002)


def test_t_waves_taller_than_their_complexes_are_no_beats():
    np.testing.assert_allclose(detect(ecg(t_wave=1.4)).values, RR, atol=BETWEEN_SAMPLES)


def test_tall_p_waves_are_no_beats():
    found = detect(ecg(p_wave=(-0.22, 0.022, 0.8)))
    np.testing.assert_allclose(found.values, RR, atol=BETWEEN_SAMPLES)


def test_beats_are_timed_between_the_samples_of_a_slow_recorder():
    times, rate = 1 + np.cumsum(0.8 + 0.003 * np.sin(np.arange(100))), 128
    since = np.arange(82 * rate)[:, None] / rate - times
    trace = np.exp(-((since / 0.015) ** 2)).sum(axis=1)
    trace += np.random.default_rng(0).normal(0, 0.003, len(trace))
    found = detect_beats(Signal.of(trace, rate)).values
    np.testing.assert_allclose(found, 1000 * np.diff(times), atol=BETWEEN_SAMPLES)


def with_trouble(kind):
    """From second 100 to 140."""
    trace, random, seconds = ecg(), np.random.default_rng(1), np.arange(40 * RATE) / RATE
    wobble = np.cumsum(random.normal(0, 0.03, len(seconds)))
    trace[100 * RATE : 140 * RATE] = {
        "noise": random.normal(0, 0.3, len(seconds)),
        "fibrillation": 0.5 * np.sin(2 * np.pi * 5 * seconds + wobble) * (1 + 0.3 * np.sin(wobble)),
    }[kind]
    return trace


@pytest.mark.parametrize("kind", ["noise", "fibrillation"])
def test_time_without_beats_is_a_gap_and_lowers_the_quality(kind):
    episode = episode_of(detect(with_trouble(kind)))
    begins, ends = detect(with_trouble(kind)).times()
    assert episode.is_gap[(ends > 100.5) & (begins < 139.5)].all()
    assert episode.gap_seconds == pytest.approx(41.5, abs=1.5)
    assert 0.8 < episode.beat_quality < 1 - 40 / (PEAKS[-1] / RATE)


def test_poor_windows_are_warned_of_left_out_by_init_and_shown_in_the_report(tmp_path, cli):
    signals = np.column_stack([np.sin(np.arange(len(ecg())) / 200), with_trouble("noise")])
    wfdb.wrsamp(
        "a", RATE, ["V", "mV"], ["RESP", "II"], signals, fmt=["16"] * 2, write_dir=str(tmp_path)
    )
    assert cli("init", tmp_path)[0] == 0
    assert 'where = "beat_quality >= 0.9"' in (tmp_path / "study.toml").read_text()
    study = sweep.Study(tmp_path / "cohort.csv", {"window_seconds": 80}, hrv={})
    with pytest.warns(sweep.SweepWarning, match="beat_quality is below 0.9 in 1 of 3 windows of a"):
        results = sweep.run(study, tmp_path / "s", backend="cpu", progress=False)
    assert "channel II" in results.episodes["read_as"].iloc[0]
    assert (results.episodes["beat_quality"] >= 0.9).tolist() == [True, False, True]
    (card,) = cohort_contents(results._cube, [])["cards"]
    assert card["worst_stretches"][0] == pytest.approx([100, 140], abs=4)


def test_a_beat_that_leaves_no_trace_casts_doubt():
    assert detect(ecg(np.delete(PEAKS, 205))).doubtful[204]


def test_bigeminy_is_not_taken_for_missed_beats():
    peaks = np.cumsum(np.tile([RATE, RATE // 2], 60))
    found = detect(ecg(peaks))
    assert (len(found.values), found.doubtful.sum()) == (119, 0)


def test_the_better_lead_is_taken():
    noisy = 0.1 * ecg() + np.random.default_rng(0).normal(0, 0.2, len(ecg()))
    first, second = Signal.of(noisy, RATE, "first"), Signal.of(ecg(), RATE, "second")
    assert best_lead(replace(first, other_leads=(second,))).read_as == "second"
    assert best_lead(replace(second, other_leads=(first,))).read_as == "second"


def with_step(trace, at):
    """As when an electrode is knocked."""
    trace[at:] += 3 * np.exp(-np.arange(len(trace) - at) / (0.3 * RATE))
    return trace


def with_witness(lead, witness):
    return replace(Signal.of(lead, RATE), other_leads=(Signal.of(witness, RATE),))


@pytest.mark.parametrize(
    "lead",
    [
        with_trouble("noise"),
        ecg(np.delete(PEAKS, 205)),
        *(with_step(ecg(), PEAKS[205] - lead) for lead in (60, 30)),
    ],
    ids=["lost", "missed", "false", "displaced"],
)
def test_another_lead_mends_the_beats_that_are_in_doubt(lead):
    assert np.abs(detect(lead).values[:300] - RR[:300]).max() > 100
    found = detect_beats(with_witness(lead, -np.roll(ecg(), 8)))
    np.testing.assert_allclose(found.values, RR, atol=4 * BETWEEN_SAMPLES)
    assert not found.unreadable.any()


def test_a_witness_takes_no_typical_beat_away_and_a_noisy_one_adds_none():
    peaks = np.cumsum(np.tile([RATE, RATE // 2], 60))
    lead = np.append(ecg(peaks), np.full(2 * RATE, np.nan))
    blind = np.append(ecg(peaks[1::2]), np.full(2 * RATE, np.nan))
    assert len(detect_beats(with_witness(lead, blind)).values) == len(detect(lead).values) >= 119
    both = detect_beats(with_witness(with_trouble("noise"), with_trouble("fibrillation")))
    assert episode_of(both).gap_seconds == pytest.approx(41.5, abs=1.5)


@pytest.mark.parametrize(
    ("likeness", "noise_height", "is_drowned"),
    [(0.5, 1, True), (0.99, 1, False), (0.5, 0.1, False)],
)
def test_an_early_beat_is_a_gap_only_if_it_is_odd_and_beside_strong_noise(
    likeness, noise_height, is_drowned
):
    early, noise = 10, 11
    peaks = RATE * np.array([*range(10), 9.6, 10.3, *range(11, 20)])
    heights, likenesses, chosen = np.ones(21), np.ones(21), np.arange(21) != noise
    heights[noise], likenesses[[early, noise]] = noise_height, (likeness, 0.5)
    evidence = Evidence(heights, heights, np.full(21, 10.0), likenesses, chosen)
    assert np.flatnonzero(are_drowned(peaks, evidence, chosen)).tolist() == [early] * is_drowned


def test_the_plot_shows_the_lead_that_a_study_takes(tmp_path):
    noisy = 0.1 * ecg() + np.random.default_rng(0).normal(0, 0.2, len(ecg()))
    signals, folder = np.column_stack([noisy, ecg()]), str(tmp_path)
    wfdb.wrsamp("a", RATE, ["mV"] * 2, ["I", "II"], signals, fmt=["16"] * 2, write_dir=folder)
    axes = sweep.plot.beats(tmp_path / "a").axes[0]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), ecg()[: 10 * RATE], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [None, 128, 500])
def test_the_detectors_rates_on_mitdb(shared_data, rate):
    found, missed, false = sum(
        scoring.count_beats(
            record, scoring.seconds_of(scoring.ours(scoring.signal_of(record, rate)))
        )
        for record in scoring.records_in(shared_data / "mitdb")
    )
    assert min(found / (found + missed), found / (found + false)) >= 0.996


@pytest.mark.slow
def test_rmssd_is_right_in_nine_of_ten_windows_that_pass(shared_data):
    right, passing, _ = sum(
        scoring.count_windows(record, scoring.ours(scoring.signal_of(record)))
        for record in scoring.records_in(shared_data / "mitdb")
    )
    assert right >= 0.9 * passing > 40


@pytest.mark.slow
def test_no_minute_of_fibrillation_passes(shared_data):
    records = [own for name in ("cudb", "vfdb") for own in scoring.records_in(shared_data / name)]
    assert max(share for own in records for share in scoring.fibrillation_qualities(own)) < 0.9
