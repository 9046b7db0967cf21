"""A model's formula, which is parsed and never executed, and the design that it spans."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from sweep.arrays import Flags, Floats
from sweep.cohort.manifest import column_name
from sweep.errors import InputError, listing, suggest
from sweep.statistics.designs.design import Design, TooFew, levels_of
from sweep.statistics.designs.where import column_of

Term = tuple[str, ...]  # the variables of a main effect or an interaction

_TOKEN = re.compile(r"C\(\s*\w+\s*\)|[^\W\d][\w-]*\.\w+|[^\W\d]\w*|\S")
_MOST_TOKENS, _MOST_TERMS, _MOST_COLUMNS, _MOST_TESTED = 200, 64, 60, 12
_EXAMPLE = "Write columns or measures with +, * and :, as in: group * time + age"


@dataclass(frozen=True, eq=False)
class ModelDesign:
    design: Design  # a unit is a subject's episodes that share a row
    columns: Floats  # (preparation, column, episode), those of the tested term first
    tested: int
    term: str
    meaning: str  # of the term's effect, in words


def terms_of(formula: str) -> list[Term]:
    tokens = _TOKEN.findall(formula) if isinstance(formula, str) else []
    if not 0 < len(tokens) <= _MOST_TOKENS:
        raise InputError(f"the formula must be text of 1 to {_MOST_TOKENS} words. {_EXAMPLE}")
    pending = [*tokens, ""][::-1]

    def refusal() -> InputError:
        place = f"at {pending[-1]!r}" if pending[-1] else "at its end"
        return InputError(f"the formula {formula!r:.200} is not understood {place}. {_EXAMPLE}")

    def joined(signs: str) -> list[Term]:
        """The signs go from the loosest to the tightest."""
        if not signs:
            return variable()
        terms = joined(signs[1:])
        while pending[-1] == signs[0]:
            pending.pop()
            more = joined(signs[1:])
            both = [tuple(dict.fromkeys(a + b)) for a, b in product(terms, more)]
            every = {"+": terms + more, "*": terms + more + both, ":": both}[signs[0]]
            terms = list({frozenset(term): term for term in every}.values())
            if len(terms) > _MOST_TERMS:
                raise InputError(f"the formula has more than {_MOST_TERMS} terms.")
        return terms

    def variable() -> list[Term]:
        if re.match(r"[^\W\d]", name := pending[-1]):
            pending.pop()
            if name.startswith("C("):
                return [(f"C({column_name(name[2:])})",)]
            return [(name if "." in name else column_name(name),)]
        if name == "(":
            pending.pop()
            terms = joined("+*:")
            if pending[-1] == ")":
                pending.pop()
                return terms
        raise refusal()

    terms = joined("+*:")
    if pending[-1]:
        raise refusal()
    return terms


def variables_of(formula: str) -> list[str]:
    names = (name for term in terms_of(formula) for name in term)
    return list(dict.fromkeys(name.removeprefix("C(").removesuffix(")") for name in names))


def model_design(
    table: pd.DataFrame,
    formula: str,
    term: str | None,
    used: Flags,
    summary: str,
    measure: Callable[[str], Floats] | None = None,
    ranked: bool = False,
) -> ModelDesign:
    """`used` episodes lack no variable. `measure` gives one's values (preparation, episode).

    With `ranked`, numbers enter by their ranks among the episodes used.
    """
    terms = terms_of(formula)
    tested = _tested_term(terms, term)
    coded, keys, levels = {}, {"subject": table["subject"][used]}, {}
    for name in dict.fromkeys(name for one_term in terms for name in one_term):
        if "." in name and measure is not None:
            coded[name] = [measure(name)]
            continue
        column = keys[f"by {name}"] = column_of(table, name.removeprefix("C("))[used]
        if is_numeric_dtype(column) and not name.startswith("C("):
            coded[name] = [table[column.name].to_numpy(np.float64)[None]]
            continue
        labels, levels[name] = levels_of(column)
        if not 2 <= len(levels[name]) <= _MOST_COLUMNS:
            raise InputError(
                f"{name} has {len(levels[name])} levels among the episodes used; a model "
                "takes 2 to "
                f"{_MOST_COLUMNS}."
                + (" Every model allows for the subject already." if name == "subject" else "")
            )
        labels = labels.reindex(table.index).to_numpy()
        # These sum to 0 over the levels, so a main effect is the mean over those of an interaction.
        coded[name] = [
            (labels == level)[None] - 1 / len(levels[name]) for level in levels[name][:-1]
        ]
    design = _rows(pd.DataFrame(keys), used, summary, [name for name in tested if name in levels])
    for name in set(coded) - set(levels):
        (values,) = coded[name]
        if ranked:
            values = pd.DataFrame(np.where(used, values, np.nan)).rank(axis=1).to_numpy()
        rows = pd.DataFrame(design.means(values))
        deviation = rows.std(axis=1).to_numpy()[:, None]
        coded[name] = [
            (values - rows.mean(axis=1).to_numpy()[:, None]) / np.where(deviation > 0, deviation, 1)
        ]

    widths = [prod(len(coded[name]) for name in one_term) for one_term in terms]
    width = widths[terms.index(tested)]
    if sum(widths) > _MOST_COLUMNS or width > _MOST_TESTED:
        raise InputError(
            f"the model has {sum(widths)} columns, and its term {width}; the limits are "
            f"{_MOST_COLUMNS} and {_MOST_TESTED}."
        )

    def columns_of(one_term: Term) -> Iterator[Floats]:
        return (prod(factors) for factors in product(*(coded[name] for name in one_term)))  # type: ignore[misc]

    ordered = [tested, *(one_term for one_term in terms if one_term != tested)]
    columns = np.stack(
        np.broadcast_arrays(*(c for one_term in ordered for c in columns_of(one_term))), axis=1
    )
    _check(design, columns, width, ":".join(tested))
    meaning = " by ".join(
        f"{levels[name][0]} less {levels[name][1]}"
        if name in levels
        else f"one deviation of {'the ranks of ' if ranked else ''}{name}"
        for name in tested
    )
    return ModelDesign(
        design, columns, width, ":".join(tested), meaning if width == 1 else "Cohen's f"
    )


def _tested_term(terms: list[Term], given: str | None) -> Term:
    names = [":".join(term) for term in terms]
    if given is None:
        if len(terms) > 1:
            raise InputError(f"say which term to test: {listing(names, 30)}.")
        return terms[0]

    def bare(term: Term) -> set[str]:
        return {name.removeprefix("C(").removesuffix(")") for name in term}

    wanted = list(map(bare, terms_of(given)))
    for term in terms:
        if [bare(term)] == wanted:
            return term
    raise InputError(f"the formula has no term {given!r}. {suggest(given, names)}")


def _rows(keys: pd.DataFrame, used: Flags, summary: str, shown: list[str]) -> Design:
    unit_of = np.full(len(used), -1)
    unit_of[used] = keys.groupby(list(keys)).ngroup()
    first = keys.iloc[np.unique(unit_of[used], return_index=True)[1]]
    labels = [
        ", ".join(parts)
        for parts in zip(*(levels_of(first[f"by {name}"])[0] for name in shown), strict=True)
    ]
    return Design(
        "model", unit_of, first["subject"].tolist(), len(first), [], summary, labels or None
    )


def _check(design: Design, columns: Floats, width: int, term: str) -> None:
    subjects = len(set(design.subjects))
    rows = max(
        (means[:, ~np.isnan(means).any(axis=0)] for means in design.means(columns)), key=np.size
    )
    rows = np.vstack([rows, np.ones(rows.shape[1])])
    rank, without = (np.linalg.matrix_rank(part) for part in (rows, rows[width:]))
    is_determined = rank - without < width
    if subjects < width + 4 or (rows.shape[1] < rank + 2 and not is_determined):
        raise TooFew(
            f"too few subjects: {subjects} give {rows.shape[1]} rows for a model of {len(rows)} "
            f"columns. It needs {width + 4} subjects, and two rows more than columns."
        )
    if is_determined:
        raise InputError(
            f"{term} cannot be tested: it is constant, the other terms determine it, or one of its "
            "combinations has no episode."
        )
