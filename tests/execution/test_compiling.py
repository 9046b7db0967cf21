"""Compiled code is made once, and is never older than its sources."""

import ast
import shutil
from pathlib import Path

import numba
import pytest

from sweep_jit import freshness
from tests.execution.conftest import ROOT

MODULES = {
    "__init__": "",
    "constants": "STEP = 1\n",
    "helpers": """
from cpu_fallback import (
    constants,
)
from sweep_jit import compiled
@compiled
def stepped(x):
    return x + constants.STEP
""",
    "kernels": """
from cpu_fallback.helpers import stepped
from sweep_jit import compiled
@compiled
def f(x):
    return 10 * stepped(x)
""",
    "unrelated": "OTHER = 1\n",
}
CALL = "from cpu_fallback.kernels import f; print(f(5), len(f.stats.cache_misses))"


def test_processes_that_start_cold_together_compile_once(spawn, tmp_path):
    (tmp_path / "kernels.py").write_text(
        "from sweep_jit import compiled\n@compiled\ndef f(x):\n    return x + 1\n"
    )
    code = """
import os, pathlib, time, kernels
pathlib.Path(f"ready-{os.getpid()}").touch()
while len(list(pathlib.Path().glob("ready-*"))) < 3:
    time.sleep(0.01)
kernels.f(1)
print(len(kernels.f.stats.cache_misses))
"""
    processes = [spawn("-c", code) for _ in range(3)]
    assert [process.wait(90) for process in processes] == [0] * 3
    assert sorted(process.log.read_text() for process in processes) == ["0\n", "0\n", "1\n"]


@pytest.mark.parametrize("place", ["cpu_fallback/__pycache__", "given", "home"])
def test_an_upgrade_reaches_the_code_that_imports_what_changed(spawn, tmp_path, place):
    shutil.copytree(
        ROOT / "sweep_jit", tmp_path / "sweep_jit", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package := tmp_path / "cpu_fallback").mkdir()
    for name, source in MODULES.items():
        (package / f"{name}.py").write_text(source)
    if place == "home":
        (package / "__pycache__").touch()  # as good as read-only, for root too
    environment = {
        "PYTHONPATH": str(tmp_path),
        "PYTHONDONTWRITEBYTECODE": "1",
        "NUMBA_CACHE_DIR": str(tmp_path / "given") if place == "given" else "",
        **dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home")),
    }

    def value_and_compilations():
        process = spawn("-c", CALL, environment=environment)
        assert process.wait(90) == 0, process.log.read_text()
        return tuple(map(int, process.log.read_text().split()))

    def edit(name, old, new):
        (package / f"{name}.py").write_text(MODULES[name].replace(old, new))

    assert value_and_compilations() == (60, 1)
    assert list((tmp_path / place).rglob("kernels.f-*.nbi"))
    edit("unrelated", "1", "2")
    assert value_and_compilations() == (60, 0)
    edit("constants", "1", "2")
    assert value_and_compilations() == (70, 1)
    edit("helpers", "+", "-")
    assert value_and_compilations() == (30, 1)


def test_no_import_of_our_own_is_overlooked():
    packages = ("sweep", "sweep_jit", "cpu_fallback")
    for path in (path for package in packages for path in (ROOT / package).rglob("*.py")):
        modules = []
        for statement in ast.parse(path.read_text("utf-8")).body:
            if isinstance(statement, ast.Import):
                modules += [alias.name for alias in statement.names]
            elif isinstance(statement, ast.ImportFrom):
                assert not statement.level, f"{path} has a relative import"
                within = [f"{statement.module}.{alias.name}" for alias in statement.names]
                modules += [statement.module, *within]
        own = [name.replace(".", "/") for name in modules if name.split(".")[0] in packages]
        files = {ROOT / f"{name}{end}" for name in own for end in (".py", "/__init__.py")}
        assert set(freshness._imports_of(path)) == set(filter(Path.is_file, files)), path


def test_other_code_is_cached_as_its_owner_has_it(monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "InTreeCacheLocator")
    with freshness.minding_imports():
        assert "sweep_jit" in numba.config.CACHE_LOCATOR_CLASSES
    assert numba.config.CACHE_LOCATOR_CLASSES == "InTreeCacheLocator"
