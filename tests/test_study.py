import inspect

import numpy as np
import pytest

import sweep
from sweep.methods.registry import METHODS
from sweep.settings.keys import REQUIRED
from sweep.study.model import plan_of

RQA = "[rqa]\ndimension = 3\nradius = 20\n"


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "study.toml"
    path.write_bytes(f'[cohort]\nmanifest = "cohort.csv"\n{text}'.encode(encoding))
    return sweep.Study.from_file(path)


def test_ranges_include_both_ends_and_give_typed_decimals(tmp_path):
    text = (
        "[rqa]\ndimension = { from = 1, to = 3 }\nradius = { from = 0.05, to = 0.35, step = 0.05 }"
    )
    table = read(tmp_path, text).to_dict()["rqa"]
    assert table["dimension"] == [1, 2, 3]
    assert table["radius"] == [0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35]
    assert table["delay"] == 1


def test_a_list_is_an_axis_and_a_value_is_a_scalar():
    cells = sweep.rqa([1, 2, 3, 1, 2], dimension=[1], radius=np.arange(0.05, 0.2, 0.05), delay=1.0)
    assert cells.determinism.dims == ("dimension", "radius")
    assert cells.sel(radius=0.15).delay == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[rqa]\ndimensions = 3\nradius = 1", "unknown key 'dimensions'. Did you mean 'dimension'"),
        ("[rqa]\ndimension = 3", r"\[rqa\] radius .* is missing"),
        ("[rqa]\ndimension = { from = 5, to = 3 }\nradius = 1", "from 5 to 3 is empty"),
        ("[rqa]\ndimension = [3, 3]\nradius = 1", "twice"),
        ("[rqa]\ndimension = 3\nradius = { from = 1, to = 9, step = 1e-9 }", "the limit is 10,000"),
        ("[rqa]\ndimension = 3\nradius = { from = 1, to = 9, step = 0 }", "above 0"),
        ("[rqa]\ndimension = 3\nradius = { from = 0.1, to = 0.5 }", "needs a step"),
        ("[rqa]\ndimension = 3\nradius = { from = 1, too = 2 }", "Did you mean 'to'"),
        ("[rqa]\ndimension = 3\nradius = nan", "finite"),
        ("[rqa]\ndimension = 3\nradius = 0,5", "not valid TOML.*line 5.*with a point"),
        (f"{RQA}scaling = ['std', 'rate']", "takes one value"),
        (
            f"{RQA}delay = {{ from = 1, to = 9000 }}\ntheiler = {{ from = 1, to = 9000 }}",
            "81,000,000",
        ),
        ("[grwoth]\ndimension = 3", "Did you mean 'growth'"),
        ("[mine]\nmethod = 'symbolc'", "Did you mean 'symbolic'"),
        ("['../x']\nmethod = 'hrv'", "needs a name"),
        ("[hrv]\n[HRV]\nmethod = 'hrv'", "only in case"),
        ("", "no analysis"),
        (f"{RQA}[question.all]\nby = 'group'", "Did you mean 'questions'"),
        (f"{RQA}[questions]\nby = 'group'", "Give each a table"),
        (f"{RQA}[questions.'a b']\nby = 'group'", "needs a name"),
        (f"{RQA}[questions.all]\ntest = 't'", "all: needs exactly one of"),
        (f"{RQA}[questions.all]\nby = 'group'\nmodel = 'age'", "exactly one of"),
        (f"{RQA}[questions.all]\ntime = 'days'", "needs `event` too"),
        (f"{RQA}[questions.all]\nby = 'group'\nwere = 'a < 1'", "Did you mean 'where'"),
        (f"{RQA}[questions.all]\nby = 'group'\nseed = 1", "all questions share `seed`"),
        (f"{RQA}[questions.all]\nby = 'group'\nlevels = 'a'", "a list of two values"),
        (f"{RQA}[questions.all]\nby = 2001-01-01", "by must be text"),
        (f"[prepare]\nlast_beats = 9\nlast_seconds = 9\n{RQA}", "not both"),
        (f"[prepare]\nfilter = 'median'\n{RQA}", "'adaptive'"),
        (f"[cluster]\nkind = 'slurm'\nqeue = 'x'\n{RQA}", "Did you mean 'queue'"),
        (f'[cluster]\nkind = "slurm"\nqueue = "a\\nb"\n{RQA}', "queue"),
    ],
)
def test_bad_studies(tmp_path, text, message):
    with pytest.raises(sweep.InputError, match=message):
        read(tmp_path, text)


def test_a_table_with_a_method_is_an_analysis_whatever_its_name(tmp_path):
    assert "questions" in read(tmp_path, "[questions]\nmethod = 'hrv'").to_dict()
    study = read(tmp_path, f"{RQA}[questions.method]\ncovariate = 'age'\nmethod = 'spearman'")
    assert study.to_dict() == read(tmp_path, RQA).to_dict()
    assert plan_of(study).questions == {"method": {"covariate": "age", "method": "spearman"}}


def test_all_problems_are_listed_at_once(tmp_path):
    with pytest.raises(sweep.InputError, match="3 problems"):
        read(tmp_path, "[prepare]\ntrim = 1\n[rqa]\ndimension = 0\nradius = -1")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding):
    text = f"# Größe\n{RQA}".replace("\n", "\r\n")
    assert read(tmp_path, text, encoding).to_dict() == read(tmp_path, RQA).to_dict()


def test_a_windows_path_to_the_manifest(tmp_path):
    (tmp_path / "s.toml").write_text('[cohort]\nmanifest = "data\\new.csv"\n[hrv]')
    assert plan_of(tmp_path / "s.toml").cohort == tmp_path / "data" / "new.csv"


@pytest.mark.parametrize("name", METHODS)
def test_a_methods_function_takes_its_keys_and_passes_each_on(name, monkeypatch):
    function, keys = getattr(sweep, name), {key.name: key.default for key in METHODS[name].keys}
    parameters = inspect.signature(function).parameters
    own = {
        key: REQUIRED if parameter.default is parameter.empty else parameter.default
        for key, parameter in parameters.items()
        if key not in ("x", "unit", "backend", "sampling_rate")
    }
    assert own == keys

    def caught(method, table, *rest):
        raise LookupError(dict(table))

    monkeypatch.setattr(type(METHODS[name]), "read_grid", caught)
    given = {key: f"my {key}" for key in keys}
    rate = {"sampling_rate": 250} if "sampling_rate" in parameters else {}
    with pytest.raises(LookupError) as passed:
        function([800, 810], **given, **rate)
    assert passed.value.args[0] == given
