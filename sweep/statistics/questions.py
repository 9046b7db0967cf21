"""The questions that can be asked of every cell. Their docstrings are those of `Results`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep import limits
from sweep.errors import InputError, raise_problems
from sweep.statistics.answers import LONE, QUESTION, Answers
from sweep.statistics.designs.design import SUMMARIES, TooFew, check_choice, check_whole
from sweep.statistics.family import Names, as_list, choose_family
from sweep.statistics.findings import Findings, kind_of
from sweep.store.cube import Cube
from sweep.store.questions import find_declaration, read_declarations
from sweep.study.questions import QuestionTable, kind_of_table, read_questions

if TYPE_CHECKING:
    from sweep.statistics.run_test import Asked

Select = Mapping[str, Any] | None


def compare(
    cube: Cube,
    by: str = "group",
    levels: Sequence[Any] | None = None,
    *,
    cut: float | None = None,
    where: str | None = None,
    design: str = "auto",
    test: str = "t",
    summary: str = "mean",
    adjust: Names = None,
    permutations: int = 9999,
    seed: int = 0,
    analyses: Names = None,
    measures: Names = None,
    select: Select = None,
    client: Any = None,
) -> Answers:
    """Test every cell for a difference between two groups, and correct for the whole family.

    Args:
        by, levels: A column and two of its values. Effects are the first less the second.
        cut: In place of `levels`: the values above this number against those up to it.
        where: The episodes to use, as in "ectopic_fraction < 0.1".
        design: "paired", "independent", "auto" (whichever keeps more subjects) or "episodes".
        test: "odds" asks which group tends to have the larger values, and suits these skewed
            measures best. The others are "t", "student", "rank" and "ks".
        summary: "mean" or "median", which makes one value of a subject's episodes.
        adjust: Columns, or measures such as "hrv.mean_nn", to remove.
        permutations, seed: How many relabellings to draw, and from which seed.
        analyses, measures, select: Narrow the family, by names and by settings.
        client: A Dask client, a scheduler's address, or a `Study` with a cluster. By default, all
            of this machine's cores.

    Returns:
        A `Landscape`. Print it for the verdict.

    >>> print(results.compare("group", ("event", "control"), adjust="hrv.mean_nn"))
    """
    return _ask(**locals())


def correlate(
    cube: Cube,
    covariate: str,
    *,
    method: str = "pearson",
    where: str | None = None,
    design: str = "subjects",
    summary: str = "mean",
    adjust: Names = None,
    permutations: int = 9999,
    seed: int = 0,
    analyses: Names = None,
    measures: Names = None,
    select: Select = None,
    client: Any = None,
) -> Answers:
    """Correlate every cell with a column or a measure, and correct for the whole family.

    Args:
        covariate: A column of numbers, or a measure such as "hrv.mean_nn".
        method: "pearson", "spearman", or "odds", which ranks the episodes and allows for unequal
            spreads and counts of episodes.
        design: "subjects" (one value each, of the episodes that have the covariate) or "episodes".
        where, summary, adjust, permutations, seed, analyses, measures, select, client: As for
            `compare`.

    Returns:
        A `Landscape` whose effect is r.

    >>> print(results.correlate("cycle_length", method="spearman", measures="laminarity"))
    """
    return _ask(**locals())


def model(
    cube: Cube,
    formula: str,
    term: str | None = None,
    *,
    where: str | None = None,
    test: str = "t",
    summary: str = "mean",
    permutations: int = 9999,
    seed: int = 0,
    analyses: Names = None,
    measures: Names = None,
    select: Select = None,
    client: Any = None,
) -> Answers:
    """Test one term of a linear model in every cell, allowing for each subject's repeated rows.

    Args:
        formula: Columns and measures joined by +, * and :, as in "group * time + age". Text
            columns are factors, and C(dose) makes one of numbers. It is parsed, never executed.
        term: The one to test, as in "group:time". Not needed if there is only one.
        test: "odds" models the ranks of each cell's episodes, which suits skewed measures; "t"
            their values; and "rank" the ranks of the rows.
        where, summary, permutations, seed, analyses, measures, select, client: As for `compare`.

    Returns:
        A `Landscape`. Its effect is in residual standard deviations; for a term of several
        columns it is Cohen's f.

    >>> print(results.model("group + hrv.mean_nn", term="group"))
    """
    return _ask(**locals())


def survival(
    cube: Cube,
    time: str,
    event: str,
    *,
    adjust: Names = None,
    where: str | None = None,
    test: str = "t",
    summary: str = "mean",
    permutations: int = 9999,
    seed: int = 0,
    analyses: Names = None,
    measures: Names = None,
    select: Select = None,
    client: Any = None,
) -> Answers:
    """Test every cell as a predictor of the time to an event, in Cox's model.

    Args:
        time: The column with each subject's time to the event, or to the end of follow-up.
        event: The column with 1 (or yes) for an event, and 0 (or no) for none.
        test: "odds" uses the ranks of each cell's episodes, "t" their values, and "rank" the
            ranks of the subjects.
        adjust, where, summary, permutations, seed, analyses, measures, select, client: As for
            `compare`.

    Returns:
        A `Landscape` whose effect is the log hazard ratio for one standard deviation.

    >>> print(results.survival("days", "died", adjust="age"))  # doctest: +SKIP
    """
    return _ask(**locals())


def ask(
    cube: Cube,
    questions: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    permutations: int = 9999,
    seed: int = 0,
    client: Any = None,
) -> Answers:
    """Answer several questions as one family, so that the correction covers the choice among them.

    Args:
        questions: By name, the arguments of `compare` (with `by`), `correlate` (`covariate`),
            `model` (its formula as `model`) or `survival` (`time` and `event`). By default, the
            study's `[questions]`.
        permutations, seed, client: As for `compare`.

    Returns:
        A `Landscape` in which `question` is one more axis.

    >>> print(results.ask())
    >>> results.ask({"all": {"by": "group"}, "by_rate": {"covariate": "hrv.mean_nn"}})
    """
    from sweep.statistics.run_test import answer

    declarations = read_declarations(cube.location)
    if questions is None:
        questions = {
            declaration.name: declaration.question
            for declaration in declarations
            if not declaration.withdrawn
        }
        if not questions:
            raise InputError(
                "the store has no questions. Add [questions] to its study and run that again, "
                "which computes nothing anew; or give them to `ask`."
            )
    tables = _valid_tables(questions)
    _check_draw(permutations, seed)
    asked, unanswered = _design_all(cube, tables, permutations, seed)
    if clash := [
        p.analysis for question in asked.values() for p in question.parts if QUESTION in p.settings
    ]:
        raise InputError(f"[{clash[0]}] has a key called {QUESTION!r}. Rename it.")
    declared = {name: find_declaration(declarations, table) for name, table in tables.items()}
    history = {
        "declared": {
            name: {"time": declaration.declared, "before_any_test": declaration.before_any_test}
            for name, declaration in declared.items()
            if declaration is not None
        },
        "unanswered": unanswered,
        "not_asked": [
            declaration.name
            for declaration in declarations
            if declaration.question not in tables.values()
        ],
    }
    return Answers(answer(cube, asked, client), history)


def asked_again(found: Findings) -> Findings:
    """With the fewest relabellings, for what does not depend on them."""
    from sweep.statistics.design_test import DESIGNERS
    from sweep.statistics.run_test import Asked, answer

    cube, settings = found.cube.current(), found.asked_settings | {"permutations": 1}
    asked = Asked(DESIGNERS[found.kind](cube, settings), found.parts, settings)
    return answer(cube, {LONE: asked}, None)[LONE]


def _valid_tables(questions: Any) -> dict[str, QuestionTable]:
    if not isinstance(questions, Mapping) or not questions:
        raise InputError('give questions by name, as in: {"all": {"by": "group"}}')
    problems: list[str] = []
    tables = read_questions(questions, problems)
    raise_problems(problems, "the family of questions")
    return tables


def _design_all(
    cube: Cube, tables: Mapping[str, QuestionTable], permutations: int, seed: int
) -> tuple[dict[str, "Asked"], dict[str, str]]:
    """Those that the cohort is large enough for, and for the others why it is not."""
    asked, unanswered = {}, {}
    for name, table in tables.items():
        try:
            asked[name] = _design(cube, _arguments(table, permutations, seed))
        except TooFew as error:
            unanswered[name] = str(error)
        except InputError as error:
            raise InputError(f"question {name}: {error}") from None
    if not asked:
        raise_problems(
            [f"{name}: {why}" for name, why in unanswered.items()], "the family of questions"
        )
    return asked, unanswered


def _arguments(table: QuestionTable, permutations: int, seed: int) -> dict[str, Any]:
    """As its function would have them, with that one's defaults."""
    functions: list[Callable[..., Answers]] = [compare, correlate, model, survival]
    function = next(
        candidate for candidate in functions if candidate.__name__ == kind_of_table(table)
    )
    given = {"formula" if key == "model" else key: value for key, value in table.items()}
    bound = inspect.signature(function).bind(None, **given, permutations=permutations, seed=seed)
    bound.apply_defaults()
    return {key: value for key, value in bound.arguments.items() if key not in ("cube", "client")}


def _ask(cube: Cube, client: Any, **given: Any) -> Answers:
    from sweep.statistics.run_test import answer

    _check_draw(given["permutations"], given["seed"])
    return Answers(answer(cube, {LONE: _design(cube, given)}, client))


def _check_draw(permutations: Any, seed: Any) -> None:
    check_whole("permutations", permutations, 1, limits.PERMUTATIONS)
    check_whole("seed", seed, 0, 2**63 - 1)


def _design(cube: Cube, arguments: Mapping[str, Any]) -> "Asked":
    from sweep.statistics.design_test import DESIGNERS
    from sweep.statistics.run_test import Asked

    given = {"test" if key == "method" else key: value for key, value in arguments.items()}
    check_choice("summary", given["summary"], SUMMARIES)
    parts = choose_family(cube, given["analyses"], given["measures"], given["select"])
    settings = given | {
        **{key: as_list(given.get(key)) for key in ("adjust", "analyses", "measures")},
        **{key: int(given[key]) for key in ("permutations", "seed")},
        "select": {
            key: np.asarray(sorted(value) if isinstance(value, set) else value).tolist()
            for key, value in (given["select"] or {}).items()
        },
    }
    return Asked(DESIGNERS[kind_of(settings)](cube, settings), parts, settings)
