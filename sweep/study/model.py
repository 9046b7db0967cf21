"""The study: a cohort, its preparation, and the analyses to run on it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from sweep import limits
from sweep.errors import InputError, raise_problems, suggest
from sweep.methods.base import Method
from sweep.methods.registry import METHODS
from sweep.prepare.settings import Preparation, read_preparation
from sweep.study.cluster import Cluster, read_cluster
from sweep.study.grid import Grid

_ANALYSIS_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")
_SETUP_TABLES = ("cohort", "prepare", "cluster")


@dataclass(frozen=True)
class Analysis:
    """One analysis table."""

    name: str
    method_name: str
    grid: Grid

    @property
    def method(self) -> Method:
        return METHODS[self.method_name]


class Study:
    """A validated study. Each argument is one table of the study file.

    >>> Study(cohort={"manifest": "cohort.csv"}, rqa={"dimension": range(1, 16), "radius": 20})

    `cohort` may also be a manifest's path, a data frame with a manifest's columns, or a mapping
    from episode names to arrays.
    """

    def __init__(
        self,
        cohort: Any,
        prepare: Mapping[str, Any] | None = None,
        cluster: Mapping[str, Any] | None = None,
        **analyses: Mapping[str, Any],
    ) -> None:
        tables = {"cohort": cohort, "prepare": prepare or {}, "cluster": cluster or {}, **analyses}
        self._read(tables, "the study")

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> "Study":
        """Read a study file. Its manifest is found relative to it."""
        from sweep.study.file import read_study_file

        file = Path(path).expanduser()
        return study_from_tables(read_study_file(file), str(path), file.parent)

    def _read(self, tables: Mapping[str, Any], where: str, folder: Path = Path()) -> None:
        problems: list[str] = []
        # Internal: a manifest's Path, or the user's data frame or mapping of arrays.
        self._cohort: Any = _read_cohort(tables.get("cohort"), folder, problems)
        usable = {}
        for name, table in tables.items():
            if isinstance(table, Mapping):
                usable[name] = table
            elif name != "cohort":
                problems.append(f"{name!r} stands outside a table. Put it under a [heading].")
        found: list[str] = []
        self._preparation: Preparation = read_preparation(usable.get("prepare", {}), found)
        problems.extend(f"[prepare] {problem}" for problem in found)
        found = []
        self._cluster: Cluster | None = read_cluster(usable.get("cluster", {}), found)
        problems.extend(f"[cluster] {problem}" for problem in found)
        self._analyses: dict[str, Analysis] = {}
        for name, table in usable.items():
            if name not in _SETUP_TABLES:
                found = []
                self._add_analysis(name, table, found)
                problems.extend(f"[{name}] {problem}" for problem in found)
        if not self._analyses and not problems:
            problems.append(f"there is no analysis table. Add one of: {', '.join(METHODS)}.")
        raise_problems(problems, where)

    def _add_analysis(self, name: str, table: Mapping[str, Any], problems: list[str]) -> None:
        method = table.get("method", name)
        if not _ANALYSIS_NAME.fullmatch(name):
            problems.append("needs a name of letters, digits, _ and - that starts with a letter.")
        elif name.lower() in map(str.lower, self._analyses):
            problems.append("differs from another table only in case. Rename one.")
        elif "method" not in table and name not in METHODS:
            hint = suggest(name, [*METHODS, *_SETUP_TABLES])
            problems.append(f"is not a method, and has no `method` key. {hint}")
        elif not isinstance(method, str) or method not in METHODS:
            problems.append(f"unknown method {method!r}. {suggest(method, METHODS)}")
        else:
            keys = {key: value for key, value in table.items() if key != "method"}
            grid = METHODS[method].read_grid(keys, problems, self._preparation.grid.size)
            self._analyses[name] = Analysis(name, method, grid)

    def to_dict(self) -> dict[str, Any]:
        """The tables that decide the results, with every default and range written out."""
        return {
            "prepare": self._preparation.to_table(),
            **{
                name: {"method": analysis.method_name, **analysis.grid.to_table()}
                for name, analysis in self._analyses.items()
            },
        }

    def __repr__(self) -> str:
        sizes = (f"{name}: {a.grid.size:,} settings" for name, a in self._analyses.items())
        return f"<Study {', '.join(sizes)}>"


def study_from_tables(tables: Mapping[str, Any], where: str, folder: Path = Path()) -> Study:
    """A study from parsed tables; `where` names their source in errors."""
    study = Study.__new__(Study)
    study._read(tables, where, folder)
    return study


def check_size(study: Study, episodes: int) -> int:
    """The number of cells that the study gives on a cohort; refuses one past the limit."""
    settings = sum(analysis.grid.size for analysis in study._analyses.values())
    cells = episodes * study._preparation.grid.size * settings
    if cells > limits.CELLS:
        raise InputError(
            f"the study has {cells:,} cells; the limit is {limits.CELLS:,}. Shorten an axis."
        )
    return cells


def _read_cohort(given: Any, folder: Path, problems: list[str]) -> Any:
    if isinstance(given, str | PathLike):
        given = {"manifest": given}
    if given is None or (isinstance(given, Mapping) and not given):
        problems.append('[cohort] needs a manifest, as in: manifest = "cohort.csv".')
    elif isinstance(given, Mapping) and any(isinstance(v, str | PathLike) for v in given.values()):
        problems.extend(
            f"[cohort] unknown key {key!r}. {suggest(key, ['manifest'])}"
            for key in given
            if key != "manifest"
        )
        if isinstance(manifest := given.get("manifest"), str | PathLike):
            return (folder / Path(str(manifest).replace("\\", "/")).expanduser()).absolute()
        if "manifest" in given:
            problems.append("[cohort] manifest must be a path in quotes.")
    elif isinstance(given, Mapping) and "manifest" in given:
        problems.append("[cohort] manifest must be one path in quotes.")
    return given
