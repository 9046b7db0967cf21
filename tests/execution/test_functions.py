"""The user's own functions as methods."""

import re
import warnings
from functools import partial

import numpy as np
import pytest

import sweep
from sweep.functions.fingerprint import fingerprint
from sweep.methods.core.base import Reason
from tests.execution.conftest import ROOT, SERIES, run
from tests.support import assert_same_cube, files_of, make_unfinished, write_cohort


def defined(source, name="f"):
    """As a notebook's cell defines it."""
    exec(source, space := {"__name__": "__main__", "np": np})
    return space[name]


SPREAD = "def f(x, q=0.25):\n    return {'low': np.quantile(x, q), 'high': np.quantile(x, 1 - q)}"


@pytest.mark.slow
def test_the_docs_example_runs_on_worker_processes(tmp_path, monkeypatch, on_processes):
    page = (ROOT / "docs" / "functions.md").read_text("utf-8")
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    assert len(example.splitlines()) < 10
    monkeypatch.chdir(tmp_path)
    write_cohort(tmp_path / "sweep-demo", SERIES)
    with_pid = example.replace(
        "return ", "import os; open(f'pid-{os.getpid()}', 'w').close(); return "
    )
    exec(with_pid, space := {"__name__": "__main__"})
    assert len(list(tmp_path.glob("pid-*"))) >= 2
    (cells,) = space["results"].values()
    assert cells.value.sel(episode="e0", lag=2) == space["asymmetry"](SERIES["e0"], 2)


def test_its_cells_are_widened_tested_and_reported_like_any(tmp_path, small_chunks):
    def study(**keys):
        return {
            "prepare": {"filter": ["none", "adaptive"]},
            "mine": {"method": defined(SPREAD), **keys},
            "rqa": {"dimension": 2, "radius": [10, 20]},
        }

    manifest = write_cohort(tmp_path, SERIES, group=list("ababa"))
    run(manifest, tmp_path / "s", study(q=0.25))
    results = run(manifest, tmp_path / "s", study(q=[0.1, 0.25]))
    assert results.runs[1]["cells"] == {"cpu": 10}
    assert_same_cube(results, run(manifest, tmp_path / "fresh", study(q=[0.1, 0.25])))
    assert results["mine"].high.sel(episode="e1", filter="none", q=0.1) == np.quantile(
        SERIES["e1"], 0.9
    )
    assert "mine" in set(results.tests[results.compare().save()].by_measure()["analysis"])
    assert len(results.to_frame()) == 40
    assert "high of __main__:f" in results.report(tmp_path / "r.html").read_text("utf-8")
    with pytest.raises(sweep.InputError, match=r"q was \[0.1, 0.25\] and is not set"):
        run(manifest, tmp_path / "s", study())


@pytest.mark.slow
def test_libraries_work_unwrapped(tmp_path):
    import antropy
    import neurokit2

    tables = {
        "a": {"method": "antropy:perm_entropy", "order": [3, 4], "normalize": True},
        "b": {"method": neurokit2.entropy_sample, "dimension": 2, "tolerance": 15.0},
    }
    results = run({"x": (x := SERIES["e0"])}, tmp_path / "s", tables)
    assert results["a"].value.sel(order=4) == antropy.perm_entropy(x, 4, normalize=True)
    assert results["b"].value == neurokit2.entropy_sample(x, dimension=2, tolerance=15.0)[0]


def test_faults_make_cells_undefined_and_are_shown_once(tmp_path, small_chunks):
    function = defined("def f(x, k):\n    x[:] = 0 * x[100]\n    return np.float64(1) / k")
    with warnings.catch_warnings(record=True, action="always") as shown:
        results = run(
            SERIES, tmp_path / "s", {"mine": {"method": function, "k": [0, 2]}, "hrv": {}}
        )
    (message,) = (str(one.message) for one in shown if one.category is sweep.SweepWarning)
    assert "Traceback" in message
    assert "IndexError: index 100" in message
    sound, failed = [Reason.NOT_FINITE, 0], [Reason.FUNCTION_FAILED] * 2
    assert results["mine"].undefined_reason.values.tolist() == [sound, failed, failed, sound, sound]
    assert results["hrv"].mean_nn.sel(episode="e0") == pytest.approx(SERIES["e0"].mean())
    assert results.finished


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            {"method": defined("f = lambda x: 1 / 0")},
            r"(?s)failed on all 5 trials.*ZeroDivisionError",
        ),
        ({"method": np.sort}, "must give a number or a mapping of numbers"),
        (
            {"method": defined(SPREAD), "qq": 1},
            "unexpected keyword argument 'qq'. Did you mean 'q'",
        ),
        ({"method": defined(SPREAD), "q": [1, "a"]}, "mixes"),
        ({"method": defined("f = lambda x: {'beats': 1}")}, "also a setting or a column"),
        ({"method": np.mean, "filter": 1}, r"a key of \[prepare\]"),
        ({"method": "no_such_module:f"}, "cannot be imported"),
        ({"method": "math:pi"}, "is no function"),
    ],
)
def test_a_function_that_cannot_work_stops_the_run_before_it_writes(tmp_path, table, message):
    with pytest.raises(sweep.InputError, match=message):
        run(SERIES, tmp_path / "s", {"mine": table})
    assert not (tmp_path / "s").exists()


def test_an_edit_is_noticed_wherever_it_is_and_a_comment_is_none():
    source = (
        "W = [1, 2]\ndef g(x):\n    return x * 3\ndef f(x, k=4):\n    return sum(g(v) * W[0] "
        "for v in x) + 5"
    )
    edits = [source.replace(digit, "9") for digit in "1345"]
    marks = [fingerprint(defined(text)) for text in (source, *edits)]
    assert len(set(marks)) == 5
    assert fingerprint(defined(f"# note\n\n{source}  # more")) == marks[0]
    assert fingerprint(partial(np.quantile, q=0.1)) != fingerprint(partial(np.quantile, q=0.2))


@pytest.mark.slow
def test_a_module_beside_the_study_file_runs_only_from_that_file(tmp_path, cli, spawn):
    write_cohort(tmp_path, SERIES, group=list("ababa"))
    study, store, module = tmp_path / "study.toml", tmp_path / "s", tmp_path / "my_measures.py"
    study.write_text('[cohort]\nmanifest = "cohort.csv"\n[hrv]\n[mine]\nmethod = "my_measures:f"')

    def run_with(body, *options):
        module.write_text(f"def f(x):\n    return {body}\n")
        return cli("run", study, "--out", store, "--backend", "cpu", *options)

    assert run_with("x[0]")[0] == 0
    before = files_of(store)
    code, _, errors = run_with("x[-1]")
    assert (code, "my_measures:f, or something that it uses, has changed" in errors) == (2, True)
    assert files_of(store) == before
    assert run_with("x[-1]", "--prune")[0] == 0
    assert sweep.open(store)["mine"].value.sel(episode="e0") == SERIES["e0"][-1]

    module.write_text("open('imported', 'w')")
    make_unfinished(store, "hrv", "mine")
    code = (
        "import sweep\nr = sweep.open('s')\nr.report('r.html')\n"
        "try: sweep.run('s', backend='cpu')\nfinally: print(r.compare(analyses='hrv'))"
    )
    process = spawn("-c", code)
    assert process.wait(90) == 1
    assert "[mine] cannot be finished from the store alone" in process.log.read_text()
    assert "cells were tested" in process.log.read_text()
    assert not (tmp_path / "imported").exists()
