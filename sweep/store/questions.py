"""The questions that a store's study declares, and whether each came before the first test.

They have files of their own, so editing them changes neither the root nor any result.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any

from sweep.errors import InputError
from sweep.store.arrays import METADATA
from sweep.store.layout import RUNS, TESTS
from sweep.store.location import Location
from sweep.study.plan import Plan
from sweep.study.questions import QuestionTable

_QUESTIONS = f"{RUNS}/questions.json"
_FIRST_TEST = f"{RUNS}/first_test.json"


@dataclass(frozen=True)
class Declaration:
    name: str
    question: QuestionTable
    declared: str  # an ISO time, in UTC
    before_any_test: bool
    withdrawn: str | None = None  # when it left the study, if that was after a test


def declare_questions(location: Location, plan: Plan) -> None:
    """Make the plan's questions the store's. One that is only renamed keeps its date."""
    try:
        earlier = read_declarations(location)
    except InputError:
        earlier = None
    now, is_tested = datetime.now(UTC).isoformat(timespec="seconds"), _was_tested(location)
    declarations = []
    for name, question in plan.questions.items():
        same = find_declaration(earlier or [], question)
        first = same or Declaration(name, question, now, before_any_test=not is_tested)
        declarations.append(replace(first, name=name, withdrawn=None))
    # Dropping a question whose answer may be known is a choice too, so it stays on record.
    if is_tested:
        declarations += [
            replace(old, withdrawn=old.withdrawn or now)
            for old in earlier or []
            if old.question not in plan.questions.values()
        ]
    if declarations != earlier:
        text = json.dumps([asdict(declaration) for declaration in declarations], indent=2)
        location.write_many({_QUESTIONS: text.encode()})


def read_declarations(location: Location) -> list[Declaration]:
    """The study's questions in its order, and then those that it has withdrawn."""
    try:
        return [Declaration(**entry) for entry in json.loads(location.read(_QUESTIONS) or b"[]")]
    except (ValueError, TypeError):
        raise InputError(
            f"the questions of {location} are damaged. Run its study file to declare them again."
        ) from None


def find_declaration(
    declarations: list[Declaration], question: Mapping[str, Any]
) -> Declaration | None:
    return next((found for found in declarations if found.question == question), None)


def note_test(location: Location) -> None:
    """Record that a test was run, saved or not. A store that cannot be written is left alone."""
    with suppress(Exception):  # object storage refuses in its client's own ways
        if location.read(_FIRST_TEST) is None:
            record = {"time": datetime.now(UTC).isoformat(timespec="seconds")}
            location.write(_FIRST_TEST, json.dumps(record).encode(), exclusive=True)


def _was_tested(location: Location) -> bool:
    # Earlier releases left no note, only the tests that were saved.
    saved = [name for name in location.children(TESTS) if name[0].isalnum() and name != METADATA]
    return bool(saved) or location.read(_FIRST_TEST) is not None
