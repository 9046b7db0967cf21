"""What the report shows of the cube and its tests, within a size that can be mailed."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep.arrays import Floats, Indices
from sweep.errors import InputError, listing
from sweep.progress import Reporter
from sweep.reporting.cohort_page import cohort_contents, groups_in_cohort
from sweep.reporting.course import Groups, has_windows
from sweep.reporting.methods_page import describe_methods, study_text
from sweep.reporting.packing import number, packed
from sweep.reporting.robustness import robustness_of, status_of
from sweep.reporting.values import Layer, layers_of, read_layers, share_out
from sweep.reporting.verdict import verdict_of
from sweep.statistics.answers import QUESTION, Answers
from sweep.statistics.covariates import read_covariates
from sweep.statistics.designs.design import Design
from sweep.statistics.family import Part, choose_family, labels_of, name_of, positions_in, union_of
from sweep.statistics.findings import Findings
from sweep.statistics.parallel import unfinished_analyses
from sweep.statistics.reliability import COLUMNS, find_repeats
from sweep.statistics.saved import SavedTests
from sweep.statistics.staleness import has_lost_its_data, why_outdated
from sweep.store.cube import Cube

MOST_TESTS = 6
MOST_MAP_CELLS = 60_000  # over all tests
MOST_BYTES = 14_000_000
_BYTES_FOR_A_VALUE = 4  # three that may not deflate, in Base64
_LONGEST_AXIS = 48
_TABLE_ROWS = 200
_CURVE_POINTS = 1200
_OVERVIEW = "p_measure cells significant survivors effect p bound held_out subjects_needed"
_COLUMNS = "n n_a n_b mean_a mean_b effect effect_low effect_high auc p q p_fwer undefined_differs"


@dataclass(frozen=True, eq=False)
class _View:
    """What one choice in the report shows."""

    content: dict[str, Any]  # with an entry of `questions` for each dict of `layers`
    cells: Indices  # in the cube's whole family: those of the maps, then those of the table
    layers: list[dict[str, Layer]]


def report_contents(cube: Cube, test: str | None, reporter: Reporter) -> dict[str, Any]:
    saved, whole = SavedTests(cube), choose_family(cube, None, None, None)
    names = [test] if test is not None else list(saved)[::-1]
    omissions = []
    for name in list(names):
        if has_lost_its_data(record := saved.record(name), cube):
            if test is not None:
                raise InputError(f"the test {name!r} {why_outdated(record, cube)}")
            omissions.append(f"The test {name} is left out. It {why_outdated(record, cube)}")
            names.remove(name)
    if len(names) > MOST_TESTS:
        omissions.append(f"Older tests are left out: {listing(names[MOST_TESTS:])}.")
    names = names[:MOST_TESTS]
    budget = MOST_MAP_CELLS // max(1, len(names))
    tests = {name: saved[name] for name in names}
    parts = (part for found in tests.values() for part in found.parts if part.analysis not in cube)
    if columns := [f"{part.analysis}.{name}" for part in parts for name in part.measures]:
        whole += choose_family(cube, None, columns, None)
    views = [_test_view(cube, whole, name, found, budget) for name, found in tests.items()]
    views.append(_measures_view(cube, whole, budget, has_tests=bool(names)))
    unfinished = unfinished_analyses(cube, whole, reporter)
    contents = {
        "title": cube.location.address.rstrip("/").rsplit("/", 1)[-1],
        "banner": _banner(cube, unfinished),
        "views": [view.content for view in views],
        "cohort": cohort_contents(cube, omissions),
        "omissions": omissions,
        "study": study_text(cube),
        "runs": cube.runs,
    }
    _add_values(cube, whole, views, MOST_BYTES - len(json.dumps(contents)), reporter)
    return contents


def _add_values(
    cube: Cube, whole: list[Part], views: list[_View], room: int, reporter: Reporter
) -> None:
    layers = [layer for view in views for by_key in view.layers for layer in by_key.values()]
    columns = _measure_columns(cube, views[-1].cells)
    # The columns, and every layer's rows for the cells, come on top of the layers' values.
    room -= len(columns) * len(views[-1].cells) * 2 * _BYTES_FOR_A_VALUE
    room -= sum(len(view.cells) * len(by_key) for view in views for by_key in view.layers)
    share_out(layers, room // _BYTES_FOR_A_VALUE)
    read_layers(cube, whole, [*layers, *columns.values()], reporter)
    views[-1].content["columns"] = {key: packed(layer.values) for key, layer in columns.items()}
    for view in views:
        for question, by_key in zip(view.content["questions"], view.layers, strict=True):
            question["layers"] = {key: layer.contents(view.cells) for key, layer in by_key.items()}
        if "icc" in columns:
            view.content["columns"]["icc"] = packed(columns["icc"].values_of(view.cells))
        which = "with the least p" if "verdict" in view.content else "that come first"
        shown = [layer for by_key in view.layers for layer in by_key.values()]
        cut = [layer for layer in shown if len(layer.kept) < len(layer.wanted)]
        for what in dict.fromkeys(layer.what for layer in cut):
            kept = sum(len(layer.kept) for layer in cut if layer.what == what)
            wanted = sum(len(layer.wanted) for layer in cut if layer.what == what)
            note = f"{what} are included for {kept:,} of {wanted:,} cells, those {which}."
            view.content["notes"].append(note)


def _measure_columns(cube: Cube, cells: Indices) -> dict[str, Layer]:
    """What can be said of a cell with no test."""
    everyone = Design("subjects", np.zeros(cube.episode_count, np.intp), [""], 1, [])
    columns = {"mean": Layer("Means", 1, everyone.means, cells, cells)}
    if (repeats := find_repeats(cube.table, np.ones(cube.episode_count, bool))) is not None:

        def icc(values: Floats) -> Floats:
            return repeats.intraclass(values)[:, COLUMNS.index("icc")]

        columns["icc"] = Layer("Reliabilities", 1, icc, cells, cells)
    return columns


def _banner(cube: Cube, unfinished: list[str]) -> str:
    sentences = []
    if "origin" in cube.table and (cube.table["origin"] == "synthetic").all():
        sentences.append("This cohort is synthetic: it holds no patient's data.")
    if unfinished:
        sentences.append(f"The store is unfinished: {listing(unfinished)}.")
    return " ".join(sentences)


def _test_view(cube: Cube, whole: list[Part], name: str, answers: Answers, budget: int) -> _View:
    every, family = answers.by_question, answers.parts
    columns = answers.gathered({question: _columns(found) for question, found in every.items()})
    by_p = np.lexsort((columns["p"], columns["p_fwer"]))[:_TABLE_ROWS]
    best = by_p[~np.isnan(columns["p"][by_p])]
    robustness = None if answers.is_lone else robustness_of(answers)
    # Those of the table and of the questions' picture; thinned maps may lack them.
    listed = best if robustness is None else np.concatenate([best, robustness.cells.ravel()])
    parts, notes = _thinned(family, budget, int(best[0]))
    mapped, (question_of, in_whole) = positions_in(family, parts), _places(answers, whole)
    on_map = {cell: index for index, cell in enumerate(mapped.tolist())}
    entries = [
        {"label": name_of(family, cell), "index": on_map.get(cell), "slot": slot}
        | {"question": int(question_of[cell])}
        | {key: number(values[cell]) for key, values in columns.items()}
        for slot, cell in enumerate(listed.tolist(), len(mapped))
    ]
    wanted = np.concatenate([listed, mapped[np.argsort(columns["p"][mapped], kind="stable")]])
    questions, layers = [], []
    for index, (question, found) in enumerate(every.items()):
        of_question = in_whole[wanted[question_of[wanted] == index]]
        own_layers, about = layers_of(cube, found.design, Groups.of_test(found), parts, of_question)
        questions.append(about | {"question": question} | _question_contents(found, answers))
        layers.append(own_layers)
    verdict = verdict_of(answers)
    content = {
        "name": name,
        "verdict": asdict(verdict),
        "plain": str(verdict),
        "notes": notes,
        "questions": questions,
        "parts": [_describe_part(cube, part, answers.is_lone) for part in parts],
        "columns": {key: packed(values[mapped]) for key, values in columns.items()},
        "overview": _overview(answers, columns, mapped),
        "best": entries[: len(best)],
    }
    if robustness is not None:
        content["robustness"] = {
            "labels": robustness.labels,
            "cells": entries[len(best) :],
            "survivors": robustness.survivors.ravel().tolist(),
            "left_out": robustness.left_out,
        }
    return _View(content, in_whole[np.concatenate([mapped, listed])], layers)


def _columns(tested: Findings) -> dict[str, NDArray[Any]]:
    columns = {key: tested.columns[key] for key in _COLUMNS.split() if key in tested.columns}
    # The status is decided here, since single precision could round a p of 0.05 to either side.
    return columns | {
        "status": status_of(columns["p"], columns["p_fwer"]),
        "sparse": tested.is_sparse,
    }


def _places(answers: Answers, whole: list[Part]) -> tuple[Indices, Indices]:
    """For each cell of the answers' parts: its question's number, and its place in `whole`."""
    if answers.is_lone:
        places = positions_in(whole, answers.parts)
        return np.zeros_like(places), places
    count, questions, places_by_part = len(answers.by_question), [], []
    for part in union_of(answers.cube, [found.parts for found in answers.by_question.values()]):
        offsets = positions_in(whole, [part]).reshape(len(part.measures), 1, -1)
        numbers, offsets = np.broadcast_arrays(np.arange(count)[:, None], offsets)
        questions.append(numbers.ravel())
        places_by_part.append(offsets.ravel())
    return np.concatenate(questions), np.concatenate(places_by_part)


def _question_contents(tested: Findings, answers: Answers) -> dict[str, Any]:
    content = {
        "methods": describe_methods(tested, answers),
        "settings": tested.settings,
        "curve": _specification_curve(tested),
        "counts": packed(tested.counts[1:]),
        "observed": int(tested.counts[0]),
        "surrogates": tested.record["surrogate_counts"],
        "excluded": tested.record.get("excluded", []),
    }
    if against := tested.against:
        content["against"] = against
        covariate = read_covariates(tested.cube, [against])[:, 0]
        # A measure differs between preparations, and the page could not tell which to show.
        if np.array_equal(
            covariate, np.broadcast_to(covariate[0], covariate.shape), equal_nan=True
        ):
            content["covariate"] = packed(tested.design.means(covariate[0]))
    return content


def _overview(
    answers: Answers, columns: dict[str, NDArray[Any]], mapped: Indices
) -> list[dict[str, Any]]:
    """A row for each question and measure, with the place of its best cell among the mapped."""
    rows = []
    for question, tested in answers.by_question.items():
        places = answers.places(question)
        held_out = tested.held_out_table()[["held_out", "subjects_needed"]]
        table = tested.measure_table().join(held_out).to_dict("records")
        for row, (_, _, cells) in zip(table, tested.by_measure(), strict=True):
            on_map = np.flatnonzero(np.isin(mapped, places[cells]))
            by_p = on_map[
                np.lexsort((columns["p"][mapped[on_map]], columns["p_fwer"][mapped[on_map]]))
            ]
            label = f"{row['analysis']}.{row['measure']}"
            rows.append(
                {key: number(row[key]) for key in _OVERVIEW.split()}
                | {
                    "label": label if answers.is_lone else f"{label} under {question}",
                    "index": int(by_p[0]) if len(on_map) else None,
                }
            )
    return rows


def _measures_view(cube: Cube, whole: list[Part], budget: int, has_tests: bool) -> _View:
    parts, notes = _thinned(whole, budget, 0)
    cells, groups = positions_in(whole, parts), groups_in_cohort(cube)
    names = cube.table["subject"] if has_windows(cube) else cube.table.index
    unit_of, units = pd.MultiIndex.from_arrays([names, groups.of_episode]).factorize()
    design = Design("subjects", unit_of, units.get_level_values(0).tolist(), len(units), [])
    layers, about = layers_of(cube, design, groups, parts, cells)
    if has_tests:
        layers.pop("lines", None)  # the largest layer; the tests' own need the room
    content = {
        "name": "measures only",
        "questions": [about],
        "plain": "The measures, with no test."
        if has_tests
        else "No test is saved yet; `sweep test` adds one.",
        "notes": notes,
        "parts": [_describe_part(cube, part, True) for part in parts],
        "best": [],
    }
    return _View(content, cells, [layers])


def _thinned(parts: list[Part], budget: int, best: int) -> tuple[list[Part], list[str]]:
    """Evenly fewer values on the longest axes, keeping those of the best cell, until it fits."""
    offsets = np.cumsum([0, *(part.size for part in parts)])
    owner = int(np.searchsorted(offsets, best, "right")) - 1
    keep = parts[owner].settings_at(best - int(offsets[owner]))[1]

    def thin(part: Part, longest: int) -> Part:
        axes = {}
        for key, values in part.axes.items():
            chosen = np.linspace(0, len(values) - 1, min(longest, len(values))).round().astype(int)
            if part is parts[owner]:
                at = values.index(keep[key])
                chosen[np.abs(chosen - at).argmin()] = at
            axes[key] = values if key == QUESTION else [values[index] for index in chosen]
        return replace(part, axes=axes)

    for longest in range(_LONGEST_AXIS, 0, -1):
        thinned = [thin(part, longest) for part in parts]
        if (shown := sum(part.size for part in thinned)) <= budget:
            break
    note = (
        f"The maps show {shown:,} of {offsets[-1]:,} cells: at most {longest} values of each axis. "
        "The verdict, the charts and the table cover them all."
    )
    return thinned, [note] if shown < offsets[-1] else []


def _describe_part(cube: Cube, part: Part, is_lone: bool) -> dict[str, Any]:
    keys = list(part.axes) if is_lone else list(part.axes)[1:]
    labels = {name: labels_of(cube, part, name) for name in (*part.measures, *keys)}
    return {
        "analysis": part.analysis,
        "axes": {"measure": part.measures, **part.axes},
        "labels": labels,
    }


def _specification_curve(tested: Findings) -> dict[str, Any]:
    """Tested cells in order of their effect: an even sample, and the best."""
    columns = tested.columns
    cells = np.flatnonzero(~np.isnan(columns["p"]) & np.isfinite(columns["effect"]))
    cells = cells[np.argsort(columns["effect"][cells])]
    even = np.linspace(0, len(cells) - 1, min(len(cells), _CURVE_POINTS)).round().astype(int)
    ranks = np.union1d(even, np.flatnonzero(np.isin(cells, tested.best_cells(_TABLE_ROWS))))
    shown, ends = cells[ranks], np.cumsum([part.size for part in tested.parts])
    series = {key: columns[key][shown] for key in ("effect", "effect_low", "effect_high")}
    series |= {
        "rank": ranks,
        "status": status_of(columns["p"], columns["p_fwer"])[shown],
        "part": np.searchsorted(ends, shown, "right"),
    }
    about = {"count": len(cells), "analyses": [part.analysis for part in tested.parts]}
    return about | {key: packed(values) for key, values in series.items()}
