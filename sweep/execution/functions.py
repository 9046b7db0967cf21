"""Trying a study's own functions: for their measures, their cost, and whether they have changed."""

import uuid
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice
from time import perf_counter

import numpy as np

from sweep.cohort.model import YIELDING_COLUMNS, Cohort, derived_columns
from sweep.errors import InputError, RunError, SweepWarning, described
from sweep.functions import calling
from sweep.functions.calling import PASSING_ERRORS, Outcome, Settings
from sweep.isolation import ProcessDied
from sweep.methods.core.base import REASON_VARIABLE, Reason
from sweep.methods.custom import Function, settings_of
from sweep.prepare.steps import prepare
from sweep.progress import Reporter
from sweep.series.lattice import Series
from sweep.store.cells import read_cells
from sweep.store.completeness import find_completeness
from sweep.store.cube import Cube
from sweep.study.plan import Analysis, Plan

_MOST_EPISODES, _MOST_SETTINGS, _MOST_COMPARED = 12, 64, 24
_ENOUGH_SECONDS = 5.0
_NO_OUTCOME = (ProcessDied, *PASSING_ERRORS)


def with_functions(plan: Plan, cohort: Cohort, store: Cube | None, reporter: Reporter) -> Plan:
    """The plan with its functions loaded. This runs the user's code, in a child process."""
    analyses, run = dict(plan.analyses), uuid.uuid4().hex
    for name, analysis in plan.analyses.items():
        if analysis.function is None:
            continue
        reporter.start(f"Trying [{name}]")
        function = replace(analysis.function, run=run, folder=str(plan.folder))
        try:
            function, former = _loaded(function, analysis, plan)
            function, is_random = _tried(function, analysis, plan, cohort)
        except (InputError, ProcessDied) as error:
            raise InputError(f"[{name}] {error}") from error
        before = store.analyses[name].function if store and name in store else None
        if store and before and before.fingerprint in (function.fingerprint, former):
            # A trial need not meet every measure that the same function has given before.
            measures = tuple(dict.fromkeys(before.measures + function.measures))
            same = replace(function, measures=measures, continues=before.fingerprint)
            if is_random or _gives_stored_results(same, store, name):
                function = same
        if is_random:
            warnings.warn(
                f"[{name}] {function.name} is random: two calls differed. Its results cannot be "
                "repeated, or checked against the store. Seed it within the function.",
                SweepWarning,
                stacklevel=5,
            )
        analyses[name] = replace(analysis, function=function)
    return replace(plan, analyses=analyses)


def _loaded(function: Function, analysis: Analysis, plan: Plan) -> tuple[Function, str]:
    """With its code; and the fingerprint that earlier releases gave it."""
    name, keys = function.name, list(analysis.grid.settings)
    if given := plan.functions.get(analysis.name):
        packed = calling.check_and_pack(given, name, keys)
    elif name.startswith("__main__:"):
        packed = calling.load(name, keys)
    else:  # this process may hold an earlier version of the module, or another of its name
        packed = function.process.call(calling.load, name, keys)
    function = replace(function, packed=packed.content, fingerprint=packed.fingerprint)
    return function, packed.former_fingerprint


def _call(function: Function, series: Series, settings: Settings) -> Outcome:
    arguments = function.packed, [series.values], [settings]
    return function.process.call(calling.call_on_each, *arguments)[0]


def _tried(
    function: Function, analysis: Analysis, plan: Plan, cohort: Cohort
) -> tuple[Function, bool]:
    """With its measures and its cost; and whether it is random."""
    every = settings_of(analysis.grid)
    some = [every[index] for index in _spread(len(every), _MOST_SETTINGS)]
    measures: dict[str, None] = {}
    times, faults, is_random, started = [], [], False, perf_counter()
    for tried, series in enumerate(_sample(plan, cohort)):
        for settings in some:
            try:
                if isinstance(outcome := _call(function, series, settings), str):
                    faults.append(outcome)
                    continue
                measures |= dict.fromkeys(outcome)
                begun = perf_counter()  # only now, since the first call may have compiled it
                is_random |= not _agree(outcome, _call(function, series, settings))
                times.append((perf_counter() - begun, len(series)))
            except _NO_OUTCOME as error:
                faults.append(described(error))
                break
            if perf_counter() - started > _ENOUGH_SECONDS:
                break
        if times and (tried >= 2 or perf_counter() - started > _ENOUGH_SECONDS):
            break
    if not times or not measures:
        why = f"failed on all {len(faults)} trials. {faults[0]}" if faults else "gave no result."
        raise InputError(f"{function.name} {why}")
    taken = {*analysis.grid.settings, *plan.preparation.grid.coordinates(), *cohort.table.columns}
    taken -= set(YIELDING_COLUMNS) & set(derived_columns(cohort.table))
    for measure in set(measures) & (taken | {"episode", "analysis", "measure", REASON_VARIABLE}):
        raise InputError(
            f"{function.name} gives {measure!r}, which is also a setting or a column. Rename one."
        )
    seconds, length = np.mean(times, axis=0).tolist()
    function = replace(function, measures=tuple(measures), seconds=seconds, length=int(length))
    return function, is_random


def _gives_stored_results(function: Function, store: Cube, name: str) -> bool:
    """Compute some again. That notices what no fingerprint can, such as a data file's change."""
    found, preparation = find_completeness(store, name), store.preparation
    settings = settings_of(store.analyses[name].grid)
    outdated = [row for rows in store.outdated.get(name, {}).values() for row in rows]
    rows = np.setdiff1d(np.flatnonzero(~found.pending.any(axis=1)), outdated)
    random, started = np.random.default_rng(0), perf_counter()
    for row in islice(cycle(rows[_spread(len(rows), _MOST_COMPARED)]), _MOST_COMPARED):
        cell = int(random.integers(preparation.grid.size * len(settings)))
        at = np.unravel_index(cell, found.chunking.shape) if found.chunking.axes else ()
        block = {axis: slice(i, i + 1) for axis, i in zip(found.chunking.axes, at, strict=True)}
        with suppress(RunError, *_NO_OUTCOME):  # a damaged chunk is computed again anyway
            (series,) = prepare(store.tracks[0].episodes([row])[0], preparation.block(block))
            if not isinstance(series, Series):
                continue
            stored = read_cells(store, name, [row], list(block.values()))
            values = {measure: value.item() for measure, value in stored.values.items()}
            outcome = function.as_stored(_call(function, series, settings[cell % len(settings)]))
            has_failed = stored.reason.item() == Reason.FUNCTION_FAILED
            if not _agree("a fault" if has_failed else values, outcome):
                return False
        if perf_counter() - started > _ENOUGH_SECONDS:
            break
    return True


def _agree(first: Outcome, second: Outcome) -> bool:
    """To rounding, since another machine may have computed one of them."""
    if isinstance(first, str) or isinstance(second, str):
        return isinstance(first, str) and isinstance(second, str)
    pairs = [(first.get(key, np.nan), second.get(key, np.nan)) for key in first | second]
    return all(np.isclose(a, b, rtol=1e-9, atol=1e-15, equal_nan=True) for a, b in pairs)


def _spread(count: int, most: int) -> list[int]:
    """Some positions, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int)).tolist()


def _sample(plan: Plan, cohort: Cohort) -> Iterator[Series]:
    """Prepared series: of a typical episode, of the longest, and then from all over the cohort."""
    by_length = np.argsort(cohort.track.lengths, kind="stable")
    spread = by_length[_spread(len(by_length), _MOST_EPISODES)]
    for row in dict.fromkeys([by_length[len(by_length) // 2], by_length[-1], *spread]):
        prepared = prepare(cohort.track.episode(int(row)), plan.preparation)
        yield from islice((one for one in prepared if isinstance(one, Series)), 1)
