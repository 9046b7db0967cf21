"""The study's `[questions]`: what will be asked of every cell, written down beforehand."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.errors import suggest

# A question's arguments as plain data, under the names that its table gives them.
QuestionTable = dict[str, Any]

MOST_QUESTIONS = 100
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
OF_EVERY_KIND = ("where", "summary", "analyses", "measures", "select")
_OF_ALL_QUESTIONS = ("permutations", "seed", "client")
# For each kind of question: the keys that tell it, and its other keys.
KINDS = {
    "compare": (("by",), ("levels", "cut", "design", "test", "adjust")),
    "correlate": (("covariate",), ("method", "design", "adjust")),
    "survival": (("time", "event"), ("test", "adjust")),
    "model": (("model",), ("term", "test")),
}
_NAMES = ("adjust", "analyses", "measures")


def holds_questions(name: str, table: Mapping[str, Any]) -> bool:
    """An analysis may be called "questions" too, and then names its method."""
    return name == "questions" and isinstance(table.get("method", {}), Mapping)


def read_questions(tables: Mapping[str, Any], problems: list[str]) -> dict[str, QuestionTable]:
    """Checks what can be checked without the cohort and its results."""
    if len(tables) > MOST_QUESTIONS:
        problems.append(f"there are {len(tables):,} questions; the limit is {MOST_QUESTIONS}.")
    questions = {}
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            problems.append(f"{name!r} is no question. Give each a table, as in [questions.all].")
        elif not isinstance(name, str) or not _NAME.fullmatch(name):
            problems.append(f"{name!r} needs a name of up to 64 letters, digits, _ and -.")
        else:
            questions[name] = {
                "model" if key == "formula" else key: _plain(value)
                for key, value in table.items()
                if value is not None
            }
            problems.extend(f"{name}: {problem}" for problem in _problems_of(questions[name]))
    return questions


def kind_of_table(table: Mapping[str, Any]) -> str:
    """The function whose arguments a valid question's keys are."""
    (kind,) = _kinds_of(table)
    return kind


def _kinds_of(table: Mapping[str, Any]) -> list[str]:
    return [kind for kind, (telling, _) in KINDS.items() if any(key in table for key in telling)]


def _problems_of(table: QuestionTable) -> list[str]:
    if len(_kinds_of(table)) != 1:
        return ["needs exactly one of `by`, `covariate`, `model`, or `time` with `event`."]
    telling, others = KINDS[kind_of_table(table)]
    known = (*telling, *others, *OF_EVERY_KIND)
    problems = [f"needs `{key}` too." for key in telling if key not in table]
    for key, value in table.items():
        if key in _OF_ALL_QUESTIONS:
            problems.append(f"all questions share `{key}`, so give it to `sweep test` or `ask`.")
        elif key not in known:
            problems.append(f"unknown key {key!r} beside `{telling[0]}`. {suggest(key, known)}")
        elif wanted := _wrong_type(key, value):
            problems.append(f"{key} must be {wanted}, not {value!r:.80}.")
    return problems


def _wrong_type(key: str, value: Any) -> str:
    """What the value should be; empty if it is."""
    items = value if isinstance(value, list) else [value]
    if key == "cut":
        return "" if type(value) in (int, float) else "a number"
    if key == "levels":
        return "" if len(items) == 2 and _are_scalars(items) else "a list of two values"
    if key == "select":
        is_table = isinstance(value, dict) and all(map(_are_scalars, value.values()))
        return "" if is_table else 'a table of settings, as in { filter = "adaptive" }'
    if key in _NAMES:
        return "" if all(isinstance(item, str) for item in items) else "a name or a list of names"
    return "" if isinstance(value, str) else "text in quotes"


def _are_scalars(value: Any) -> bool:
    items = value if isinstance(value, list) else [value]
    return all(isinstance(item, str | int | float) for item in items)


def _plain(value: Any) -> Any:
    """As it would come back from JSON, so that a stored question equals the study's."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=str)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value
