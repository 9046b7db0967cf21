from dataclasses import replace
from hashlib import sha256

import numpy as np
import pytest

from sweep.methods.core.base import Reason
from sweep.prepare import draws, steps, surrogates
from sweep.prepare.filters import adaptive_filter
from sweep.prepare.onset import find_onset
from sweep.prepare.settings import read_preparation
from sweep.prepare.steps import prepare, prepare_batches
from sweep.recordings.episode import SPAN, episodes_of
from sweep.recordings.model import Recording
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import Series
from sweep.series.values import median, median_by_sorting
from tests.reference import intervals as reference
from tests.support import episode_of, intervals, load


def numpy_generator(x, seed, stream):
    digest = int.from_bytes(sha256(x.tobytes()).digest()[:16])
    return np.random.default_rng([digest, seed, stream])


def prepared(x, onset=None, marked=None, skipped=None, **table):
    problems = []
    preparation = read_preparation(table, problems)
    assert not problems
    recording = Recording(np.array(x, float), marked=marked, skipped=skipped)
    episode = replace(episode_of(recording, preparation.gap_limit), onset=onset)
    return [getattr(one, "values", one) for one in prepare(episode, preparation)]


def with_run(x, length=20, level=300):
    return np.concatenate([x, np.full(length, level, float)])


def test_the_onset_is_the_abrupt_drop_and_not_the_acceleration_before_it():
    accelerating = np.concatenate([intervals(300), np.linspace(800, 450, 200)])
    assert find_onset(with_run(accelerating)).kept == 500
    assert find_onset(accelerating).kept == 500


def test_a_run_that_stops_is_no_onset():
    assert find_onset(np.concatenate([with_run(intervals(200)), intervals(30)])).kept == 250


def test_a_tachycardia_that_speeds_up_is_cut_whole():
    assert find_onset(with_run(with_run(np.full(99, 800), 30, 380), 20, 220)).kept == 99


def test_doubtful_onsets_are_flagged():
    assert not find_onset(with_run(np.full(99, 800))).doubt
    assert "shallow" in find_onset(with_run(np.full(99, 500), level=420)).doubt
    assert "no abrupt drop" in find_onset(np.full(99, 400.0)).doubt


def test_onsets_of_mvtdb(shared_data):
    def cut(pattern):
        files = (shared_data / "mvtdb").glob(pattern)
        return {f.name: len(x := np.loadtxt(f)) - find_onset(x).kept for f in files}

    events, controls = cut("RRdata1/*.v*"), cut("mr/*.mr*")
    assert len(events) == len(controls) == 135
    assert np.count_nonzero(list(events.values())) >= 130
    assert np.count_nonzero(list(controls.values())) <= 2
    for name, run in {"0082.vt4": 12, "0159.vf1": 15, "8015.vt2": 24, "0135.vt1": 128}.items():
        assert abs(events[name] - run) <= 4


def test_the_manifests_onset_wins():
    x = with_run(intervals(100))
    assert len(prepared(x, trim="auto")[0]) == 100
    assert len(prepared(x, onset=110, trim="auto")[0]) == len(prepared(x, onset=110)[0]) == 110


@pytest.mark.parametrize("step", [10, 1, 7.8125])
@pytest.mark.parametrize("length", [3, 16, 700])
def test_the_adaptive_filter_equals_the_reference(length, step):
    x = np.concatenate(
        [
            intervals(length, length, step, spread=12),
            np.round(np.array([2500, 810, 150]) / step) * step,
        ]
    )
    x[1] = x[0] + step
    found = adaptive_filter(SeriesBatch.of([Series(x)]), 1)
    values, replaced = reference.adaptive_filter(x, numpy_generator(x, 1, 0).random(len(x)), step)
    assert replaced.any()
    np.testing.assert_array_equal(found.replaced, replaced)
    np.testing.assert_array_equal(found.values, values)


@pytest.mark.parametrize("artefact", [150, 400, 600, 1000, 1700, 3900])
@pytest.mark.parametrize("at", [0, 1, 6, 60, 119])
def test_a_replacement_does_not_follow_the_artefact(artefact, at):
    steady = np.round(
        820 + 20 * np.sin(np.arange(120) / 2) + np.random.default_rng(at).normal(0, 6, 120)
    )
    x = steady.copy()
    x[at] = artefact
    (found,) = prepared(x, filter="adaptive")
    near = np.delete(steady, at)[max(at - 3, 0) : at + 3]
    assert near.min() <= found[at] <= near.max()
    np.testing.assert_array_equal(np.delete(found, at), np.delete(steady, at))


def test_the_adaptive_filter_on_a_rodent_and_on_nothing_normal():
    x = np.tile([104.0, 106], 30)
    x[20] = 60
    assert np.flatnonzero(prepared(x, filter="adaptive")[0] != x).tolist() == [20]
    assert prepared([2500] * 9, filter="adaptive") == [Reason.NO_NORMAL_BEATS]


@pytest.mark.parametrize("name", ["none", "adaptive", "labels"])
def test_a_gap_is_no_value_and_enters_no_filter(name):
    x, marked = intervals(200), np.arange(200) % 17 == 0
    with_gaps = np.insert(x, [0, 100], [9000, 80_000])
    np.testing.assert_array_equal(
        prepared(with_gaps, marked=np.insert(marked, [0, 100], False), filter=name),
        prepared(x, marked=marked, filter=name),
    )


def test_the_limit_for_gaps_can_be_changed_or_lifted():
    x = [800, 810, 4000, 790, 4001, 800, 800]
    assert [len(prepared(x, gap_factor=f)[0]) for f in (3, 5, "none", np.inf)] == [5, 6, 7, 7]


@pytest.mark.parametrize("as_jump", [False, True])
def test_a_gap_stays_on_the_clock(as_jump):
    """Beats end at 1, 2.1 and 3 s; and after a gap of 20 s, at 24.2, 25 and 26 s."""
    x = [1000, 1100, 900, 1200, 800, 1000]
    given = (
        {"x": x, "skipped": np.array([0, 0, 0, 20_000, 0, 0.0])}
        if as_jump
        else {"x": [*x[:3], 20_000, *x[3:]]}
    )

    def found(**table):
        (one,) = prepared(**given, **table)
        return one if isinstance(one, Reason) else list(one)

    assert found(lead_seconds=10) == found(lead_seconds=23) == x[:3]
    assert found(lead_seconds=23.5) == x[:2]
    assert found(skip_seconds=10) == x[3:]
    assert found(last_seconds=10) == x[3:]
    assert found(last_seconds=26) == x
    assert found(last_beats=4) == x[2:]
    assert found(lead_seconds=10, last_seconds=13.5) == x[2:3]
    assert found(skip_seconds=10, last_seconds=16) == x[3:]
    for empty in (
        {"lead_seconds": 10, "last_seconds": 5},
        {"skip_seconds": 10, "last_seconds": 17},
    ):
        assert found(**empty) == Reason.SHORTER_THAN_WINDOW


def test_a_gap_does_not_hide_the_onset():
    x = with_run(np.full(99, 800))
    assert list(prepared(np.insert(x, [50, 110], 9000), trim="auto")[0]) == [800] * 99


def test_nothing_within_the_lead_time_leaks_into_the_filter():
    x = intervals(300)
    late, other = (np.concatenate([x, end]) for end in ([400, 1600, 1000], [1500, 1500]))
    results = [prepared(y, lead_seconds=3, filter="adaptive")[0] for y in (late, other)]
    assert len(results[0]) == 300
    np.testing.assert_array_equal(*results)


def test_windows():
    x = [1000, 500, 500, 1000, 2000, 1000]
    assert [list(v) for v in prepared(x, lead_seconds=[1, 1.001])] == [x[:5], x[:4]]
    assert [list(v) for v in prepared(x, skip_seconds=[1.5, 1.499])] == [x[2:], x[1:]]
    assert [list(v) for v in prepared(x, last_seconds=[3, 3.001, 6])] == [x[4:], x[3:], x]
    assert list(prepared(x, skip_seconds=1, last_beats=5)[0]) == x[1:]
    for too_long in (
        {"last_beats": 7},
        {"last_seconds": 6.1},
        {"skip_seconds": 1, "last_beats": 6},
        {"lead_seconds": 9},
    ):
        assert prepared(x, **too_long) == [Reason.SHORTER_THAN_WINDOW]


def test_labels_replace_the_marked_intervals_on_the_lattice():
    x, marked = [800, 810, 500, 1100, 850], np.array([0, 0, 1, 1, 0], bool)
    assert list(prepared(x, marked=marked, filter="labels")[0]) == [800, 810, 820, 840, 850]
    assert prepared(x, marked=np.ones(5, bool), filter="labels") == [Reason.NO_NORMAL_BEATS]


def test_the_description_of_an_episode():
    x = np.tile([800.0, 810], 50)
    x[40:42] = 500, 1100
    found = load({"x": with_run(x, 10, 250)}, prepare={"trim": "auto"}, hrv={}).table.iloc[0]
    unknown = ["beat_quality", "clock_hours", "rhythm_share"]
    assert found[unknown].isna().all()
    assert found.drop(["subject", "read_as", "duplicate_of", *unknown]).to_dict() == {
        "rhythm": "",
        "marked_intervals": 0,
        "gaps": 0,
        "gap_seconds": 0,
        "beats": 110,
        "trimmed_beats": 10,
        "cycle_length": 250,
        "onset_doubt": "",
        "ectopic_fraction": 0.02,
        "ectopy_seconds": 1.6,
    }


def autocorrelation(x):
    return np.array([np.corrcoef(x[lag:], x[:-lag])[0, 1] for lag in range(1, 11)])


@pytest.mark.parametrize(
    ("method", "tolerance"), [("aaft", 0.1), ("iaaft", 0.04), ("shuffle", None)]
)
def test_surrogates(method, tolerance):
    noise = np.random.default_rng(0).normal(size=1100)
    x = np.round(80 + 2 * np.convolve(noise, 0.85 ** np.arange(101), "valid")) * 10
    table = {"surrogates": 3, "surrogate_method": method}
    itself, *surrogates = prepared(x, **table)
    np.testing.assert_array_equal(itself, x)
    assert len({one.tobytes() for one in (itself, *surrogates)}) == 4
    for one in surrogates:
        np.testing.assert_array_equal(np.sort(one), np.sort(x))
        np.testing.assert_allclose(
            autocorrelation(one), autocorrelation(x) if tolerance else 0, atol=tolerance or 0.12
        )
    np.testing.assert_array_equal(prepared(x, **table)[1:], surrogates)
    np.testing.assert_array_equal(prepared(x, **table | {"surrogates": 1})[1], surrogates[0])
    assert not np.array_equal(prepared(x, **table, seed=1)[1], surrogates[0])


@pytest.mark.parametrize("values_at_once", [1, 3000, 2**21])
def test_a_batch_is_prepared_as_each_episode_is_alone(values_at_once, monkeypatch):
    monkeypatch.setattr(steps, "VALUES_AT_ONCE", values_at_once)
    table = {"filter": ["none", "adaptive", "labels"], "lead_seconds": [0, 5], "surrogates": 2}
    table |= {"trim": "auto", "skip_seconds": [0, 4], "last_seconds": 30}
    preparation = read_preparation(table, [])
    series = [intervals(70), [], with_run(intervals(80, 1, 7.8125)), [2500] * 30, intervals(9)]
    series += [np.insert(intervals(60, 2, None), [0, 55], 9000), intervals(50, 3, 1)]
    episodes = [
        episode_of(Recording(np.array(x, float), marked=np.arange(len(x)) % (1 + i) == 0))
        for i, x in enumerate(series)
    ]
    found = [
        Reason(reason) if reason else values.tolist()
        for batch in prepare_batches(episodes, preparation)
        for values, reason in zip(batch.series, batch.reasons, strict=True)
    ]
    alone = [one for episode in episodes for one in prepare(episode, preparation)]
    assert found == [one if isinstance(one, Reason) else one.values.tolist() for one in alone]
    assert {type(one) for one in found} == {Reason, list}


def test_medians_equal_numpys():
    for length in range(1, 60):
        for x in (intervals(length, length), intervals(length, length, None), np.ones(length)):
            assert median(x) == median_by_sorting(x) == np.median(x)


@pytest.mark.parametrize("x", [intervals(3), intervals(64), intervals(901, 1, None)], ids=len)
@pytest.mark.parametrize("in_doubt", [False, True])
def test_quick_surrogates_equal_the_plain_ones(x, in_doubt, monkeypatch):
    seeds = draws.seeds_for(x, 0, list(range(1, 30)))
    plain = [x[surrogates._aaft(x, numpy_generator(x, 0, n))] for n in range(1, 30)]
    assert not surrogates._quick_aaft(x, seeds)[1].any()
    if in_doubt:
        spoilt = np.zeros((29, len(x)), np.intp), np.ones(29, bool)
        monkeypatch.setattr(surrogates, "_quick_aaft", lambda *given: spoilt)
    np.testing.assert_array_equal(x[surrogates.surrogate_orders(x, "aaft", seeds)], plain)


def test_keys_that_nearly_tie_put_their_row_in_doubt():
    keys, in_doubt = np.array([[-1, 0.5, 0.5 + 1e-6], [-1, 0.5, 0.5 + 1e-12]]), np.zeros(2, bool)
    surrogates._add_positions(keys, np.zeros(3))
    surrogates._arrange(np.ones((1, 3)), keys, in_doubt)
    assert in_doubt.tolist() == [False, True]


def test_distinct_series_come_shortest_first_and_lead_back_to_all():
    given = [intervals(count, seed) for count, seed in [(9, 0), (9, 0), (4, 1), (7, 2), (7, 3)]]
    distinct, rows = SeriesBatch.of([Series(x) for x in given]).distinct
    assert distinct.lengths.tolist() == [4, 7, 7, 9]
    assert [x.tolist() for x in distinct.take(rows)] == [x.tolist() for x in given]


def test_overlapping_episodes_each_have_their_own_gaps():
    values = np.array([800.0, 5000, 800, 900, 800])
    unreadable, jumps = np.array([0, 0, 0, 1, 0], bool), np.array([0.0, 0, 70, 0, 0])
    spans = [(0, 10, 13, -1, 2000, 0, 30), (0, 12, 12, -1, 2000, 5, 6), (0, 11, 15, 2, 9000, 8, 0)]
    recording = Recording(values, unreadable=unreadable, skipped=jumps)
    episodes = episodes_of(recording, np.array(spans, SPAN), offset=10)
    assert [e.is_gap.tolist() for e in episodes] == [[0, 1, 0], [], [0, 0, 1, 0]]
    assert [e.skipped.tolist() for e in episodes] == [[0, 0, 70, 30], [11], [8, 70, 0, 0, 0]]
    assert [(e.gaps, e.onset) for e in episodes] == [(3, None), (1, None), (3, 2)]
