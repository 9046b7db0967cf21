import tomllib

import pytest

import sweep
from sweep.cohort.suggested_questions import suggest_questions
from sweep.store.location import Location
from sweep.store.questions import declare_questions, note_test, read_declarations
from sweep.study.model import plan_of

ALL, NORTH, AGE = {"by": "group"}, {"by": "group", "where": "site == 'north'"}, {"covariate": "age"}


def declare(store, **questions):
    location = Location.of(store)
    declare_questions(location, plan_of(sweep.Study("cohort.csv", hrv={}, questions=questions)))
    return {found.name: found for found in read_declarations(location)}


def test_a_store_records_which_questions_came_before_its_first_test(tmp_path):
    first = declare(tmp_path, all=ALL, dropped_in_time=AGE)
    assert list(declare(tmp_path, all=ALL, north=NORTH)) == ["all", "north"]
    note_test(Location.of(tmp_path))
    found = declare(tmp_path, renamed=ALL, age=AGE)
    assert {name: own.before_any_test for name, own in found.items()} == {
        "renamed": True,
        "age": False,
        "north": True,
    }
    assert [name for name, own in found.items() if own.withdrawn] == ["north"]
    assert found["renamed"].declared == first["all"].declared


def test_an_edited_question_is_a_new_one(tmp_path):
    declare(tmp_path, all=ALL)
    (tmp_path / "_tests" / "saved_by_an_earlier_release").mkdir(parents=True)
    declare(tmp_path, all=NORTH)
    new, old = read_declarations(Location.of(tmp_path))
    assert (new.question, new.before_any_test, new.withdrawn) == (NORTH, False, None)
    assert old.question == ALL and old.withdrawn


def test_damaged_declarations_are_named_and_mended(tmp_path):
    declare(tmp_path, all=ALL)
    (tmp_path / "_runs" / "questions.json").write_text("[{")
    with pytest.raises(sweep.InputError, match="Run its study file"):
        read_declarations(Location.of(tmp_path))
    assert list(declare(tmp_path, all=ALL)) == ["all"]


def suggested(groups, detected=False, **columns):
    rows = [
        {"group": group, **{name: values[i] for name, values in columns.items()}}
        for i, group in enumerate(groups)
    ]
    tables = tomllib.loads(suggest_questions(rows, detected))
    return plan_of(sweep.Study("cohort.csv", hrv={}, **tables)).questions


def test_suggested_questions_fit_the_manifest():
    two = suggested(["a", "b"])
    assert list(two) == ["everyone", "few_ectopics", "beyond_heart_rate"]
    assert two["everyone"] == {"by": "group", "test": "odds"}
    assert suggested(["", ""]) == two
    three = suggested("abc", age=["50", "61", ""])
    assert three["beyond_age"] == {"model": "group + age", "term": "group", "test": "odds"}
    assert all(q["where"].startswith("beat_quality >= 0.9") for q in suggested("ab", True).values())
