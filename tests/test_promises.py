"""What every later release must keep: stores open, and programs go on working.

Add to these tests; never change or remove what they expect.
"""

import inspect
import shutil
from hashlib import sha256
from operator import attrgetter
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.functions.former_fingerprint import former_fingerprint
from sweep.store.layout import update_root
from sweep.store.location import Location
from tests.support import intervals, write_cohort


def digest(results):
    arrays = [
        cells[name].values for cells in results.values() for name in [*cells, "undefined_reason"]
    ]
    return sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


@pytest.fixture
def format_1(tmp_path):
    """Six synthetic episodes, two analyses and a saved test."""
    shutil.unpack_archive(Path(__file__).parent / "stores" / "format-1.zip", tmp_path / "s")
    return tmp_path / "s"


def test_a_store_of_format_1_opens_whole(format_1, cli, tmp_path):
    results = sweep.open(format_1)
    assert digest(results) == "3dc5f9883fbc1ae5"
    assert results.episodes.loc["e3", ["subject", "group", "trimmed_beats"]].tolist() == [
        "01",
        "event",
        12,
    ]
    assert results.series("e3", raw=True).sum() == 66690
    assert results.study["rqa"]["radius"] == [10, 30]
    assert results.runs[0]["backends"] == ["cpu"]
    assert results.tests["event_vs_control"].to_frame()["p"].min() == pytest.approx(
        0.0013795810596016348
    )
    assert cli("status", format_1, "--verify")[0] == 0
    assert cli("report", format_1, "--out", tmp_path / "r.html")[0] == 0


def test_a_store_of_format_1_grows(format_1, tmp_path):
    old = sweep.open(format_1)
    series = {name: old.series(name, raw=True) for name in old.episodes.index}
    labels = {name: [*old.episodes[name], "new"] for name in ("subject", "group")}
    manifest = write_cohort(tmp_path / "d", {**series, "e6": intervals(70)}, **labels)
    grown = sweep.run(sweep.Study(manifest, **old.study), format_1, backend="cpu", progress=False)
    assert grown.finished
    assert grown.runs[-1]["cells"] == {"cpu": 10}


@pytest.fixture
def format_2(tmp_path):
    """Ten synthetic recordings in windows, a gap, a user's function, a widening, and two tests."""
    shutil.unpack_archive(Path(__file__).parent / "stores" / "format-2.zip", tmp_path / "s")
    return tmp_path / "s"


def test_a_store_of_format_2_opens_whole(format_2, cli, tmp_path):
    results = sweep.open(format_2)
    assert digest(results) == "16e56317d4068085"
    window = results.episodes.loc["e0@60"]
    assert window[["recording", "subject", "beats", "gap_seconds"]].tolist() == ["e0", "00", 64, 9]
    assert results.series("e0@60", raw=True).max() == 9000
    assert results.study["mine"] == {"method": "__main__:rises", "lag": [1, 2]}
    assert results.runs[0]["cells"] == {"cpu": 200}
    assert results.tests["event_vs_control"].to_frame()["p"].min() == pytest.approx(0.0318399434)
    assert results.tests["model"].by_measure()["p_measure"].min() == 0.5625
    assert cli("status", format_2, "--verify")[0] == 0
    assert cli("report", format_2, "--out", tmp_path / "r.html")[0] == 0


def test_a_store_of_format_2_is_mended_from_its_own_recordings(format_2):
    before = sweep.open(format_2)["rqa"].load()
    next((format_2 / "rqa" / "undefined_reason").glob("[c0]*")).unlink()
    assert not sweep.open(format_2).finished
    xr.testing.assert_allclose(sweep.run(format_2, backend="cpu", progress=False)["rqa"], before)


@pytest.fixture
def format_3(tmp_path):
    """Ten synthetic WFDB records in windows, with rhythms, stretches, shards and two questions."""
    shutil.unpack_archive(Path(__file__).parent / "stores" / "format-3.zip", tmp_path / "s")
    return tmp_path / "s"


def test_a_store_of_format_3_opens_whole(format_3, cli, tmp_path):
    results = sweep.open(format_3)
    assert digest(results) == "34fb69bfcb91ca79"
    window = results.episodes.loc["r0@60"]
    assert window[["rhythm", "rhythm_share", "stage"]].tolist() == ["AFIB", 1, "deep"]
    assert window["clock_hours"] == pytest.approx(22 + 1 / 60)
    assert results.study["prepare"]["detrend"] == ["none", "500"]
    assert set(results.tests["questions"].to_frame()["question"]) == {"rhythm", "stage"}
    assert "Declared before any test was run: rhythm, stage" in str(results.tests["questions"])
    assert cli("status", format_3, "--verify")[0] == 0
    assert cli("report", format_3, "--out", tmp_path / "r.html")[0] == 0


def test_a_store_of_format_3_is_mended_from_its_own_recordings(format_3):
    before = sweep.open(format_3)["rqa"].load()
    next((format_3 / "rqa" / "determinism").glob("[c0]*")).unlink()
    xr.testing.assert_allclose(sweep.run(format_3, backend="cpu", progress=False)["rqa"], before)


@pytest.mark.parametrize("version", [2, 3])
def test_an_earlier_detectors_beats_stay_until_they_are_pruned(version, tmp_path):
    """Each archive has a synthetic ECG, its study, and the store that this release made of it."""
    shutil.unpack_archive(Path(__file__).parent / f"stores/format-{version}-beats.zip", tmp_path)
    study, store = tmp_path / "study.toml", tmp_path / "s"
    before = sweep.open(store)["poincare"].sd1.item()
    with pytest.warns(sweep.SweepWarning, match="an earlier detector .* --prune"):
        kept = sweep.run(study, store, backend="cpu", progress=False)
    assert kept["poincare"].sd1.item() == before
    assert "khamis2016" in kept.episodes["read_as"].item()
    pruned = sweep.run(study, store, backend="cpu", progress=False, prune=True)
    assert "khamis2016" not in pruned.episodes["read_as"].item()
    assert pruned.runs[-1]["cells"] == {"cpu": 1}
    assert pruned["poincare"].sd1.item() == pytest.approx(before, rel=0.02)


def test_a_detrended_series_keeps_the_bits_that_seed_its_surrogates(format_3):
    detrended = sweep.open(format_3).series("r1@60", detrend="500").to_numpy()
    assert sha256(detrended.tobytes()).hexdigest()[:16] == "534d9915d81a2093"


def test_the_fingerprint_that_format_2_gave_a_function_still_counts(tmp_path):
    def rises(x):
        return (x[1:] > x[:-1]).mean()

    study, store = sweep.Study({"a": intervals(50)}, mine={"method": rises}), tmp_path / "s"
    sweep.run(study, store, progress=False)
    functions = {"mine": {"fingerprint": former_fingerprint(rises), "measures": ["value"]}}
    update_root(Location.of(store), functions=functions)
    assert len(sweep.run(study, store, progress=False).runs) == 1


FLAGS = {
    "run": "out backend workers scheduler overwrite prune worker-timeout cores",
    "plan": "out prune",
    "status": "verify",
    "test": """by levels cut where design test summary adjust model term time event permutations
        seed analysis measure select scheduler cluster name overwrite covariate method""",
    "report": "out test overwrite",
    "export": "out analysis test overwrite",
    "doctor": "benchmark",
    "fetch": "url",
    "demo": "backend workers",
}


@pytest.mark.parametrize("command", FLAGS)
def test_released_flags_still_exist(command, cli):
    assert {f"--{flag}" for flag in FLAGS[command].split()} <= set(
        cli(command, "--help")[1].split()
    )


@pytest.mark.parametrize(
    "prepare",
    [
        {"gap_factor": "none", "window_seconds": 300, "window_step": 150, "window_from": "end"},
        {"gap_factor": 3, "window_beats": 300},
        {"filter": "lipponen", "detrend": "none"},
    ],
)
def test_released_keys_of_prepare_are_still_taken(prepare):
    assert (
        sweep.Study("cohort.csv", prepare, hrv={}).to_dict()["prepare"].items() >= prepare.items()
    )


def test_released_keys_of_the_other_tables_are_still_taken():
    cohort = {"manifest": "cohort.csv", "stretches": ["stages.csv", "*.apn"]}
    cluster = {"kind": "slurm", "interface": "ib0", "scheduler_interface": "eth0"}
    questions = {"a": {"by": "group", "test": "odds"}, "b": {"covariate": "age", "method": "odds"}}
    assert sweep.Study(cohort, {"detrend": 500}, cluster, hrv={}, questions=questions)


# Parameters that may be given by position, and after * those that go by name.
RELEASED = """
run: study out * backend workers scheduler client overwrite worker_timeout progress prune
    cores
open: store
Study: cohort prepare cluster
Study.from_file: path
rqa: x * dimension radius delay scaling norm theiler theiler_vertical min_line inclusive unit
    backend
recurrence_times: x * dimension radius delay scaling norm inclusive unit backend
recurrence_network: x * dimension radius delay scaling norm theiler inclusive unit backend
growth: x * dimension delay evolution neighbours max_fraction unit backend
symbolic: x * threshold word_length unit backend
variability: x * limit word_length unit backend
hrv: x * unit backend spectrum interpolation band_edges
dfa: x * band unit backend
higuchi: x * band unit backend
entropy: x * dimension delay radius scaling scale inclusive unit backend
poincare: x * delay unit backend
false_neighbours: x * dimension delay tolerance size_tolerance unit backend
mutual_information: x * delay bins unit backend
plot.embedding: x * delay unit ax
nvaev: x * sampling_rate sample_ms scan_ms average_ms backend
complex_variability: amplitudes widths
Results.compare: by levels * cut where design test adjust permutations seed analyses measures
    select summary client
Results.model: formula term * where test summary permutations seed analyses measures select
    client
Results.survival: time event * adjust where test summary permutations seed analyses measures
    select client
Landscape.by_measure:
Landscape.confirm: other * client where
Landscape.held_out:
Results.ask: questions * permutations seed client
Results.reliability: * across where summary analyses measures select
Results.correlate: covariate * method where design adjust permutations seed analyses measures
    select summary client
Results.correlate_measures: measures * method where design select
Results.anova: measure axis * where design select
Results.classify: by levels * cut where folds seed analyses measures select
Results.series: episode * raw
Results.to_frame: analysis
Results.export: out * analysis test overwrite
Results.report: out * test overwrite
Landscape.save: name * overwrite
Landscape.to_frame:
Landscape.to_xarray:
Landscape.verdict:
curves.curve_length: x * band unit
curves.ecg_variability: x * sampling_rate backend
curves.fluctuation: x * band unit
curves.growth_rates: x * unit backend
curves.recurrence: x * unit backend
curves.spectrum: x * unit
curves.words: x * unit
plot.beats: ecg * start_seconds stop_seconds sampling_rate channel column ax
plot.cell: tested measure * ax
plot.course: results measure * by where ax
plot.landscape: tested measure x y * show ax
plot.recurrence: x * ax
plot.scaling: x method * unit ax
plot.spectrum: x * unit ax
plot.tachogram: results episode * ax
plot.trajectory: x * ax
"""


@pytest.mark.parametrize("line", RELEASED.strip().replace("\n    ", " ").splitlines())
def test_released_calls_still_bind(line):
    name, _, parameters = line.partition(":")
    positional, _, named = (part.split() for part in parameters.partition("*"))
    signature = inspect.signature(attrgetter(name)(sweep))
    known = [key for key in signature.parameters if key not in ("self", "cube")]
    assert known[: len(positional)] == positional
    assert set(named) <= set(known)
