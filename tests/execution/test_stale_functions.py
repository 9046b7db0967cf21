"""However a user's function is edited, no result of its earlier version stays unnoticed."""

import warnings

import numpy as np
import pytest

import sweep
from sweep.execution import functions
from tests.execution.conftest import SERIES, run
from tests.execution.test_functions import defined
from tests.support import write_cohort

FIRST = {name: x[0] for name, x in SERIES.items()}
# Each gives x[0] * K, for the K that is written into it.
NOTEBOOKS = {
    "inherited method": """
class Base:
    def factor(self): return K
class Own(Base):
    def __call__(self, x): return x[0] * self.factor()
f = Own()""",
    "property": """
class Own:
    @property
    def factor(self): return K
own = Own()
def f(x): return x[0] * own.factor""",
    "slots": """
class Own:
    __slots__ = ("factor",)
own = Own()
own.factor = K
def f(x): return x[0] * own.factor""",
    "vectorize": """
scale = np.vectorize(lambda v: v * K)
def f(x): return scale(x)[0]""",
    "getattr": """
class Own:
    def hidden(self): return K
def f(x): return x[0] * getattr(Own(), "hid" + "den")()""",
    "alias": """
def by_2(v): return 2 * v
def by_3(v): return 3 * v
chosen = by_K
def f(x): return 0 * (by_2(1) + by_3(1)) + chosen(x[0])""",
}


def values(results):
    return results["mine"].value.to_series().to_dict()


def times(factor):
    return {name: factor * first for name, first in FIRST.items()}


@pytest.fixture
def by_fingerprint_alone(monkeypatch):
    """The second guard would notice most of these edits too, and hide a fault of the first."""
    monkeypatch.setattr(functions, "_gives_stored_results", lambda *given: True)


def study_in(folder, files):
    write_cohort(folder, SERIES)
    study = '[cohort]\nmanifest = "cohort.csv"\n[mine]\nmethod = "own:f"'
    for name, text in {"study.toml": study, **files}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return folder / "study.toml"


def run_file(study, store, **options):
    return sweep.run(study, store, backend="cpu", progress=False, **options)


@pytest.mark.parametrize("case", NOTEBOOKS)
def test_an_edit_in_a_notebook_changes_the_fingerprint(case):
    from sweep.functions.fingerprint import fingerprint

    first, again, edited = (defined(NOTEBOOKS[case].replace("K", k)) for k in "223")
    assert (first([1]), edited([1])) == (2, 3)
    assert fingerprint(first) == fingerprint(again) != fingerprint(edited)


def test_an_edit_deep_in_a_package_is_noticed_within_one_process(tmp_path, by_fingerprint_alone):
    def study(factor):
        own = "import lab.tools\ndef f(x):\n    return lab.tools.h(x)"
        tools = f"def h(x):\n    return x[0] * {factor}"
        return study_in(tmp_path, {"own.py": own, "lab/__init__.py": "", "lab/tools.py": tools})

    assert values(run_file(study(2), tmp_path / "s")) == times(2)
    with pytest.raises(sweep.InputError, match="own:f, or something that it uses, has changed"):
        run_file(study(3), tmp_path / "s")
    assert values(run_file(study(3), tmp_path / "s", prune=True)) == times(3)


def test_two_studies_each_run_the_module_beside_them(tmp_path):
    for factor in (2, 3):
        own = {"own.py": f"def f(x):\n    return x[0] * {factor}"}
        study = study_in(tmp_path / str(factor), own)
        assert values(run_file(study, study.with_name("s"))) == times(factor)


def test_a_changed_data_file_is_noticed_by_computing_again(tmp_path):
    file = tmp_path / "factor.txt"
    tables = {"mine": {"method": defined(f"f = lambda x: x[0] * np.loadtxt({str(file)!r})")}}
    file.write_text("2")
    run(SERIES, tmp_path / "s", tables)
    assert len(run(SERIES, tmp_path / "s", tables).runs) == 1
    file.write_text("3")
    with pytest.raises(sweep.InputError, match="has changed"):
        run(SERIES, tmp_path / "s", tables)
    assert values(run(SERIES, tmp_path / "s", tables, prune=True)) == times(3)


def test_a_random_function_is_named_and_keeps_its_results(tmp_path):
    tables = {"mine": {"method": defined("f = lambda x: np.random.default_rng().random()")}}
    with pytest.warns(sweep.SweepWarning, match="is random"):
        first = values(run(SERIES, tmp_path / "s", tables))
    with warnings.catch_warnings(action="ignore"):
        assert values(run(SERIES, tmp_path / "s", tables)) == first


@pytest.mark.parametrize("error", ["MemoryError", "OSError"])
def test_a_passing_error_stays_unfinished_and_is_tried_again(tmp_path, error):
    (flag := tmp_path / "trouble").touch()
    source = f"""
def f(x):
    import os
    if len(x) == 90 and os.path.exists({str(flag)!r}):
        raise {error}("for now")
    return x[0]"""
    tables = {"mine": {"method": defined(source)}}
    with pytest.raises(sweep.RunError, match=rf"\[mine\] e1: {error}: for now"):
        run(SERIES, tmp_path / "s", tables)
    reasons = sweep.open(tmp_path / "s")["mine"].undefined_reason
    np.testing.assert_array_equal(reasons, [0, 255, 0, 0, 0])
    flag.unlink()
    assert values(run(SERIES, tmp_path / "s", tables)) == times(1)
