"""The demo, the tutorial, the papers' scripts and the code in the docs all run."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

import sweep
from benchmarks.filter_rates import filter_rates
from sweep.cohort.synthetic import demo_files
from tests.reference import intervals as reference
from tests.support import intervals, load

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def test_the_demo_finds_its_planted_effect_and_nothing_else(demo):
    results = sweep.open(demo / "study.zarr")
    landscape = results.tests["event_vs_control"]
    laminar = landscape["variability"].sel(measure="plvar", filter="adaptive", limit=10)
    assert laminar.p_fwer < 0.05
    assert laminar.effect > 0
    assert (landscape["hrv"].p_fwer.sel(measure="mean_nn") > 0.05).all()
    assert ((results.episodes.trimmed_beats > 0) == (results.episodes.group == "event")).all()
    assert "This cohort is synthetic" in (demo / "report.html").read_text("utf-8")


def test_the_demo_overwrites_no_file_of_the_users(cli, tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    assert cli("demo", tmp_path)[0] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_code_runs_and_their_links_resolve(page, demo, tmp_path, monkeypatch, cli):
    """Examples run beside the demo's folder. Those that need a network or a cluster are `sh`."""
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
    for text in blocks(page, "toml"):
        assert sweep.Study(**{"cohort": "cohort.csv", "hrv": {}, **tomllib.loads(text)})
    commands, code = (
        "".join(blocks(page, "console")).splitlines(),
        "\n".join(blocks(page, "python")),
    )
    if commands or code:
        shutil.copytree(demo, tmp_path / demo.name)
        monkeypatch.chdir(tmp_path)
    said = ""
    for line in commands:
        if line.startswith("$ sweep "):
            status, output, _ = cli(*shlex.split(line)[2:])
            assert status == 0, line
            said += output
    exec(code, {})
    if page.name == "walkthrough.md":
        quoted = page.read_text("utf-8").partition("| it says |")[2].partition("| Note:")[0]
        for words in re.findall(r"^\| (.+?) \|", quoted, re.MULTILINE):
            assert words in said


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "reference").iterdir())
    documented = {
        path.rpartition(".")[2] for path in re.findall(r"^::: (sweep.*)", pages, re.MULTILINE)
    }
    assert documented == set(sweep.__all__)


@pytest.mark.slow
def test_every_public_function_has_an_example_that_runs(demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / demo.name)
    monkeypatch.chdir(tmp_path)
    results, seconds = sweep.open("sweep-demo/study.zarr"), np.arange(3000) / 250
    names = {
        "sweep": sweep,
        "results": results,
        "landscape": results.tests["event_vs_control"],
        "x": intervals(600),
        "ecg": np.exp(-(((seconds % 0.8 - 0.4) / 0.015) ** 2)) + 0.1 * np.sin(7 * seconds),
    }
    public = [
        getattr(own, name) for own in (sweep, sweep.curves, sweep.plot) for name in own.__all__
    ]
    for own in (sweep.Results, sweep.Landscape, sweep.Study):
        public += [getattr(own, name) for name in vars(own) if not name.startswith("_")]
    for function in filter(inspect.isroutine, public):
        examples = doctest.DocTestParser().get_examples(function.__doc__)
        assert examples, function.__name__
        assert "cube" not in inspect.signature(function).parameters
        for example in examples:
            if doctest.SKIP not in example.options:  # those need columns that the demo lacks
                exec(example.source, dict(names))


@pytest.mark.slow
def test_the_tutorial_notebook(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for kind in output.get("data", {})
    ]
    assert shown.count("image/png") == 3
    assert (tmp_path / "tutorial.html").exists()


@pytest.fixture
def run_script(monkeypatch, capsys, tmp_path):
    def run_script(name, data):
        monkeypatch.syspath_prepend(ROOT / "examples")
        monkeypatch.setattr(sys, "argv", [name, str(data), str(tmp_path / "out")])
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
        assert (tmp_path / "out" / f"{name}.png").exists()
        return capsys.readouterr().out

    return run_script


@pytest.mark.parametrize("paper", ["wessel2000", "wessel2001", "meyerfeldt2002", "baumert2007"])
@pytest.mark.slow
def test_the_rr_papers_scripts(paper, run_script, tmp_path):
    subjects = 4 if paper.startswith("wessel") else 10
    for name, text in demo_files().items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    pd.read_csv(tmp_path / "cohort.csv", dtype=str)[: 2 * subjects].to_csv(
        tmp_path / "cohort.csv", index=False
    )
    assert "p_fwer" in run_script(paper, tmp_path)


@pytest.mark.slow
def test_the_ecg_papers_script_sweeps_cudb(shared_data, run_script, tmp_path):
    run_script("moskalenko2001", shared_data / "cudb")
    cells = sweep.open(tmp_path / "out" / "moskalenko2001.zarr")["nvaev"]
    assert set(cells.group.values) == {"vt", "vf"}
    assert cells.v1.shape == (11, 4, 5)
    assert (cells.v1 > 0).all()


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.parametrize(
    ("example", "beats"), [("heart_failure", 20_100), ("before_fibrillation", 5500)]
)
@pytest.mark.slow
def test_the_holter_examples(example, beats, run_script, tmp_path):
    rows = []
    for number in range(6):
        samples = np.cumsum(intervals(beats, number, step=4) // 4).astype(int)
        wfdb.wrann(f"r{number}", "atr", samples, ["N"] * len(samples), fs=250, write_dir=tmp_path)
        rows.append(
            (
                f"r{number}.atr",
                ["healthy", "heart_failure"][number % 2],
                50 + number**2,
                4300 if beats < 20_000 else None,
            )
        )
    pd.DataFrame(rows, columns=["path", "group", "age", "stop_seconds"]).to_csv(
        tmp_path / "cohort.csv", index=False
    )
    assert "cells were tested" in run_script(example, tmp_path)


def test_the_filters_rates_stand_in_the_docs(shared_data):
    records, hits, false_alarms = filter_rates(shared_data / "mitdb")
    page = (ROOT / "docs" / "methods.md").read_text("utf-8")
    assert records == 25
    for flags in (hits, false_alarms):
        assert f"{100 * flags.mean():.1f} % of the {len(flags):,}" in page


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.slow
def test_mvtdbs_group_means_are_near_an_independent_implementations(shared_data, tmp_path):
    # That implementation's filter kept what it rejects in its running moments, so this one does.
    read = load(shared_data / "mvtdb" / "cohort.csv", prepare={"trim": "auto"}, hrv={})
    random, rows = np.random.default_rng(0), []
    for row, about in enumerate(read.table.itertuples()):
        x = read.track.episode(row).values[: about.beats - about.trimmed_beats]
        filtered, replaced = reference.following_filter(x, random.random(len(x)), 10)
        rows.append((about.group, replaced.mean(), filtered))
    tables = {"growth": {"dimension": [3, 6, 9]}, "symbolic": {}, "variability": {}, "hrv": {}}
    cohort = pd.DataFrame(rows, columns=["group", "replaced", "values"])
    study = sweep.Study(cohort, {"last_beats": 900}, **tables)
    results = sweep.run(study, tmp_path / "s", backend="cpu", progress=False)
    measures = ["growth_rate", "neighbour_distance", "fwshannon", "plvar", "mean_nn"]
    found = results.compare(
        where="replaced < 0.1", design="episodes", measures=measures, permutations=9
    )
    # That implementation cut onsets differently, and kept 74 events where this one keeps 82.
    events = [0.37, 0.22, 0.11, 5.9, 18.6, 29.7, 2.14, 0.065, 740]
    controls = [0.48, 0.23, 0.11, 7.5, 22.5, 35.7, 2.21, 0.060, 835]
    np.testing.assert_allclose(found.to_frame()["mean_a"], events, rtol=0.1)
    np.testing.assert_allclose(found.to_frame()["mean_b"], controls, rtol=0.02)
