"""Each kind of question, from its settings to the form that the engine takes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from sweep.arrays import Flags
from sweep.errors import InputError, listing
from sweep.statistics.covariates import has_all, read_covariates
from sweep.statistics.designs.design import (
    DESIGNS,
    Design,
    TooFew,
    check_choice,
    check_group_sizes,
    group_episodes,
    levels_of,
    make_design,
)
from sweep.statistics.designs.exclusions import count_exclusions
from sweep.statistics.designs.formula import model_design, terms_of, variables_of
from sweep.statistics.designs.where import column_of, select_episodes
from sweep.statistics.engine.comparison import Comparison
from sweep.statistics.engine.correlation import Correlation
from sweep.statistics.engine.model import Model
from sweep.statistics.engine.survival import Survival
from sweep.statistics.run_test import DesignedQuestion
from sweep.store.cube import Cube

Settings = Mapping[str, Any]

_EVENT_WORDS = {
    **dict.fromkeys(("1", "yes", "y", "true"), 1.0),
    **dict.fromkeys(("0", "no", "n", "false"), 0.0),
}
_EVENTS_FOR_EACH_COLUMN = 5


def compare(cube: Cube, settings: Settings) -> DesignedQuestion:
    test, adjust = settings["test"], settings["adjust"]
    check_choice("design", settings["design"], DESIGNS)
    check_choice("test", test, ("odds", "t", "student", "rank", "ks"))
    if adjust and test in ("rank", "ks"):
        raise InputError(f"adjust needs a linear model, so test 'odds' or 't', not {test!r}.")
    cut, subjects = settings["cut"], cube.table["subject"]
    group, names = group_episodes(cube.table, settings["by"], settings["levels"], cut)
    covariates = read_covariates(cube, adjust)
    steps, usable = _selections(cube, settings, has_all(cube, covariates))
    units = make_design(
        subjects, np.where(usable, group, -1), settings["design"], settings["summary"]
    )
    check_group_sizes(units, names)
    return DesignedQuestion(
        Comparison(units, test, covariates),
        count_exclusions(subjects, group, names, steps | {"the design": units.unit_of >= 0}),
        {"levels": list(names)},
    )


def correlate(cube: Cube, settings: Settings) -> DesignedQuestion:
    check_choice("method", settings["test"], ("odds", "pearson", "spearman"))
    if read_covariates(cube, [settings["covariate"]]).shape[1] != 1:
        raise InputError(f"{settings['covariate']} must hold numbers, or just two labels.")
    names = [settings["covariate"], *settings["adjust"]]
    covariates = read_covariates(cube, names)
    steps, usable = _selections(cube, settings, has_all(cube, covariates))
    units = single_group(cube, usable, settings["design"], 3 + covariates.shape[1])
    units = replace(units, summary=settings["summary"])
    return DesignedQuestion(
        Correlation(units, settings["test"], covariates), _excluded_of_all(cube, steps)
    )


def model(cube: Cube, settings: Settings) -> DesignedQuestion:
    check_choice("test", settings["test"], ("odds", "t", "rank"))
    table, formula = cube.table, settings["formula"]
    variables = variables_of(formula)
    known = has_all(cube, read_covariates(cube, [name for name in variables if "." in name]))
    columns = {name: column_of(table, name) for name in variables if "." not in name}
    for column in columns.values():
        known &= (column.notna() & (column != "")).to_numpy()
    steps, usable = _selections(cube, settings, known)
    if not usable.any():
        raise TooFew("too few subjects: no episode is left that has every variable.")

    found = model_design(
        table,
        formula,
        settings["term"],
        usable,
        settings["summary"],
        measure=lambda name: read_covariates(cube, [name])[:, 0],
        ranked=settings["test"] == "odds",
    )
    shape = (cube.preparation.grid.size, *found.columns.shape[1:])
    question = Model(
        found.design, settings["test"], np.broadcast_to(found.columns, shape), found.tested
    )
    (tested,) = terms_of(found.term)
    factors = [
        name
        for name in variables_of(found.term)
        if f"C({name})" in tested or (name in columns and not is_numeric_dtype(columns[name]))
    ]
    excluded = _excluded_of_all(cube, steps)
    if factors:
        labels, levels = levels_of(columns[factors[0]])
        excluded = count_exclusions(
            table["subject"], pd.Index(levels).get_indexer(labels), levels, steps
        )
    return DesignedQuestion(question, excluded, {"term": found.term}, {"meaning": found.meaning})


def survival(cube: Cube, settings: Settings) -> DesignedQuestion:
    check_choice("test", settings["test"], ("odds", "t", "rank"))
    table, adjust = cube.table, settings["adjust"]
    times, events = column_of(table, settings["time"]), _events(column_of(table, settings["event"]))
    if not is_numeric_dtype(times) or (times < 0).any():
        raise InputError(f"{settings['time']} must hold times: numbers of 0 or more.")
    covariates = read_covariates(cube, adjust)
    known = (times.notna() & events.notna()).to_numpy() & has_all(cube, covariates)
    steps, usable = _selections(cube, settings, known)
    units = single_group(cube, usable, "subjects", 5 + covariates.shape[1])
    outcomes = pd.DataFrame({"time": times, "event": events})[usable].groupby(
        table["subject"], sort=False
    )
    if len(unclear := outcomes.nunique().query("time > 1 or event > 1").index):
        raise InputError(
            f"{settings['time']} or {settings['event']} differs between the episodes of "
            f"{listing(unclear)}. A subject has one outcome; choose its episodes with `where`."
        )
    time, event = outcomes.first().loc[units.subjects].to_numpy(np.float64).T
    if event.sum() < (least := _EVENTS_FOR_EACH_COLUMN * (1 + covariates.shape[1])):
        raise TooFew(f"too few events: {event.sum():.0f}, and this model needs {least}.")
    units = replace(
        units, summary=settings["summary"], labels=["event" if e else "censored" for e in event]
    )
    return DesignedQuestion(
        Survival(units, settings["test"], covariates, time, event),
        count_exclusions(
            table["subject"], (1 - events).fillna(-1).to_numpy(int), ["event", "censored"], steps
        ),
        record={"events": int(event.sum())},
    )


DESIGNERS = {function.__name__: function for function in (compare, correlate, model, survival)}


def single_group(cube: Cube, used: Any, design: str, least: int) -> Design:
    check_choice("design", design, ("subjects", "episodes"))
    units = make_design(cube.table["subject"], np.where(used, 0, -1), design)
    if len(units.subjects) < least:
        raise TooFew(f"too few {design}: {len(units.subjects)} are left, and {least} are needed.")
    return units


def _events(column: pd.Series) -> pd.Series:
    labels, present = levels_of(column)
    if odd := [label for label in present if label.lower() not in _EVENT_WORDS]:
        raise InputError(
            f"{column.name} must hold 1 for an event and 0 for none, not {listing(odd, 4)}."
        )
    return labels.str.lower().map(_EVENT_WORDS)


def _selections(cube: Cube, settings: Settings, known: Flags) -> tuple[dict[str, Flags], Flags]:
    """The episodes that each step keeps, and those that all do."""
    chosen = select_episodes(cube.table, settings["where"]).to_numpy()
    return {"`where`": chosen, "missing covariates": known}, chosen & known


def _excluded_of_all(cube: Cube, steps: Mapping[str, Flags]) -> list[dict[str, Any]]:
    return count_exclusions(
        cube.table["subject"], np.zeros(cube.episode_count, int), ["All"], steps
    )
