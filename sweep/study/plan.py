"""A study, validated: the cohort, its preparation, and the analyses to run on it."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sweep import limits
from sweep.errors import InputError, raise_problems, suggest
from sweep.methods import custom
from sweep.methods.core.base import Method
from sweep.methods.registry import METHODS
from sweep.prepare.settings import Preparation, read_preparation
from sweep.series.lattice import Kind
from sweep.settings.grid import Grid
from sweep.study.cluster import Cluster, read_cluster
from sweep.study.questions import QuestionTable, holds_questions, read_questions

_ANALYSIS_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")
_SETUP_TABLES = ("cohort", "prepare", "cluster")


@dataclass(frozen=True)
class Analysis:
    """One analysis table."""

    name: str
    method_name: str
    grid: Grid
    given: frozenset[str]  # the keys that the study sets
    function: custom.Function | None = None  # the user's own, in place of a built-in method

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return self.method.kinds(self.grid)

    @property
    def method(self) -> Method:
        return self.function.method if self.function else METHODS[self.method_name]


@dataclass(frozen=True, eq=False)
class Plan:
    """What the public `Study` holds."""

    cohort: Any  # a manifest's Path, or the user's data frame or mapping of arrays
    preparation: Preparation
    analyses: Mapping[str, Analysis]
    cluster: Cluster | None
    folder: Path  # of the study file
    functions: Mapping[str, Callable[..., Any]]  # by analysis, those that were given as such
    for_gpus: bool = False  # whether this run of it is, so that new chunks should suit them
    questions: Mapping[str, QuestionTable] = field(default_factory=dict)  # they decide no result
    stretches: tuple[Any, ...] = ()  # Paths and data frames

    def to_dict(self) -> dict[str, Any]:
        return {
            "prepare": self.preparation.to_table(),
            **{
                name: {"method": analysis.method_name, **analysis.grid.to_table()}
                for name, analysis in self.analyses.items()
            },
        }

    def describe_functions(self) -> dict[str, dict[str, Any]]:
        """What a store keeps of the user's own."""
        functions = {name: a.function for name, a in self.analyses.items() if a.function}
        return {
            n: {"fingerprint": f.fingerprint, "measures": list(f.measures)}
            for n, f in functions.items()
        }

    def with_described_functions(self, described: Mapping[str, Mapping[str, Any]]) -> "Plan":
        """From `describe_functions`. They cannot be called, so opening a store runs no code."""
        analyses = dict(self.analyses)
        for name, about in described.items():
            function = custom.Function(
                name=analyses[name].method_name,
                fingerprint=about["fingerprint"],
                measures=tuple(about["measures"]),
                continues=about["fingerprint"],
            )
            analyses[name] = replace(analyses[name], function=function)
        return replace(self, analyses=analyses)

    def check_size(self, episodes: int) -> None:
        settings = sum(analysis.grid.size for analysis in self.analyses.values())
        cells = episodes * self.preparation.grid.size * settings
        if cells > limits.CELLS:
            raise InputError(
                f"the study has {cells:,} results; the limit is {limits.CELLS:,}. Shorten an axis."
            )


def read_plan(tables: Mapping[str, Any], where: str, folder: Path = Path()) -> Plan:
    """From parsed tables; `where` names their source in errors."""
    problems: list[str] = []
    given_cohort, stretches = _split_off_stretches(tables.get("cohort"), folder, problems)
    cohort = _read_cohort(given_cohort, folder, problems)
    usable = {}
    for name, table in tables.items():
        if isinstance(table, Mapping):
            usable[name] = table
        elif name != "cohort":
            problems.append(f"{name!r} stands outside a table. Put it under a [heading].")
    found: dict[str, list[str]] = {name: [] for name in (*_SETUP_TABLES, *usable)}
    preparation = read_preparation(usable.get("prepare", {}), found["prepare"])
    cluster = read_cluster(usable.get("cluster", {}), found["cluster"])
    analyses: dict[str, Analysis] = {}
    questions: dict[str, QuestionTable] = {}
    for name, table in usable.items():
        if name in _SETUP_TABLES:
            continue
        if holds_questions(name, table):
            questions = read_questions(table, found[name])
        elif name.lower() in map(str.lower, analyses):
            found[name].append("differs from another table only in case. Rename one.")
        elif analysis := _read_analysis(name, table, preparation, found[name]):
            analyses[name] = analysis
    problems.extend(f"[{name}] {problem}" for name, listed in found.items() for problem in listed)
    if not analyses and not problems:
        problems.append(f"there is no analysis table. Add one of: {', '.join(METHODS)}.")
    raise_problems(problems, where)
    given = {name: usable[name].get("method") for name in analyses}
    functions = {name: method for name, method in given.items() if callable(method)}
    return Plan(
        cohort,
        preparation,
        analyses,
        cluster,
        folder.absolute(),
        functions,
        questions=questions,
        stretches=stretches,
    )


def _read_analysis(
    name: str, table: Mapping[str, Any], preparation: Preparation, problems: list[str]
) -> Analysis | None:
    method = table.get("method", name)
    keys = {key: value for key, value in table.items() if key != "method"}
    if not _ANALYSIS_NAME.fullmatch(name):
        problems.append("needs a name of letters, digits, _ and - that starts with a letter.")
    elif "method" not in table and name not in METHODS:
        hint = suggest(name, [*METHODS, *_SETUP_TABLES, "questions"])
        problems.append(f"is not a method, and has no `method` key. {hint}")
    elif callable(method) or (isinstance(method, str) and ":" in method):
        function_name = custom.name_of(method) if callable(method) else method
        if clashes := set(keys) & set(preparation.grid.settings):
            problems.append(
                f"{min(clashes)!r} is a key of [prepare]. Wrap the function, and rename it."
            )
        grid = custom.read_grid(keys, problems, preparation.grid.size)
        return Analysis(name, function_name, grid, frozenset(keys), custom.Function(function_name))
    elif not isinstance(method, str) or method not in METHODS:
        hint = "For a function of your own, write module:function."
        problems.append(f"unknown method {method!r}. {suggest(method, METHODS)} {hint}")
    else:
        grid = METHODS[method].read_grid(keys, problems, preparation.grid.size)
        return Analysis(name, method, grid, frozenset(keys))
    return None


def _split_off_stretches(
    given: Any, folder: Path, problems: list[str]
) -> tuple[Any, tuple[Any, ...]]:
    """Arrays by episode name are a mapping too, in which these keys mean nothing."""
    manifest = given.get("manifest") if isinstance(given, Mapping) else None
    if not isinstance(manifest, str | PathLike | pd.DataFrame):
        return given, ()
    named, stretches = given.get("stretches", ()), []
    for source in named if isinstance(named, list | tuple) else [named]:
        if isinstance(source, str | PathLike):
            stretches.append(_path_in(folder, source))
        elif isinstance(source, pd.DataFrame):
            stretches.append(source)
        else:
            problems.append("[cohort] stretches must be a path in quotes, or a list of them.")
    rest = {key: value for key, value in given.items() if key != "stretches"}
    is_frame = isinstance(manifest, pd.DataFrame) and "stretches" in given
    return manifest if is_frame else rest, tuple(stretches)


def _path_in(folder: Path, written: Any) -> Path:
    return (folder / Path(str(written).replace("\\", "/")).expanduser()).absolute()


def _read_cohort(given: Any, folder: Path, problems: list[str]) -> Any:
    if isinstance(given, str | PathLike):
        given = {"manifest": given}
    if given is None or (isinstance(given, Mapping) and not given):
        problems.append('[cohort] needs a manifest, as in: manifest = "cohort.csv".')
    elif isinstance(given, Mapping) and any(isinstance(v, str | PathLike) for v in given.values()):
        problems.extend(
            f"[cohort] unknown key {key!r}. {suggest(key, ['manifest', 'stretches'])}"
            for key in given
            if key != "manifest"
        )
        if isinstance(manifest := given.get("manifest"), str | PathLike):
            return _path_in(folder, manifest)
        if "manifest" in given:
            problems.append("[cohort] manifest must be a path in quotes.")
    elif isinstance(given, Mapping) and "manifest" in given:
        problems.append("[cohort] manifest must be one path in quotes.")
    return given
