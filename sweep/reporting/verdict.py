"""A landscape in plain words."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sweep.errors import counted, listing
from sweep.reporting.cautions import doubts_about
from sweep.reporting.wording import describe_null, describe_question, describe_tendency
from sweep.statistics.answers import QUESTION, Answers
from sweep.statistics.designs.exclusions import describe_exclusions
from sweep.statistics.engine.step_down import ALPHA
from sweep.statistics.family import choose_family
from sweep.statistics.findings import Findings
from sweep.statistics.saved import SavedTests
from sweep.statistics.staleness import why_outdated

_MOST_MEASURES = 8


@dataclass(frozen=True)
class Verdict:
    question: str
    headline: str
    findings: list[str]
    best: list[str]  # each measure's best cell
    limits: list[str]  # what is ruled out, what could have been found, and what to expect anew
    cautions: list[str]
    by_question: dict[str, list[str]] = field(default_factory=dict)  # where they are several

    def __str__(self) -> str:
        lines = [self.question]
        for name, (asked, *rest) in self.by_question.items():
            lines += [f"[{name}] {asked}", *(f"  {line}" for line in rest)]
        lines += [*self.findings, self.headline, *(f"  {line}" for line in self.best), *self.limits]
        return "\n".join([*lines, *(f"Note: {line}" for line in self.cautions)])


def verdict_of(answers: Answers) -> Verdict:
    table = answers.measure_table().query("cells > 0")
    table = table.sort_values(["p_measure", "p"], kind="stable")
    table["stands_out"] = (table["survivors"] > 0) | (table["p_measure"] < ALPHA)
    if answers.is_lone:
        found = answers.first
        return Verdict(
            question=describe_question(found),
            headline=_headline(answers),
            findings=[
                describe_null(found),
                *_counts(found),
                *_chance(answers),
                *_surrogates(found),
            ],
            best=_best(answers, table),
            limits=_limits(found, table),
            cautions=_cautions(answers),
        )
    by_question = {
        name: [
            describe_question(found),
            describe_null(found),
            *_counts(found),
            *_surrogates(found),
            f"{_survive(_survivors(found))}.",
            *_limits(found, table[table[QUESTION] == name]),
        ]
        for name, found in answers.by_question.items()
    }
    return Verdict(
        question=" ".join(_family_of_questions(answers)),
        headline=_headline(answers),
        findings=_chance(answers),
        best=_best(answers, table),
        limits=[],
        cautions=_cautions(answers),
        by_question=by_question,
    )


def _family_of_questions(answers: Answers) -> list[str]:
    sentences = [f"{counted(len(answers.by_question), 'question')}, corrected as one family."]
    if len(answers.groups) > 1:
        groups = "; ".join(", ".join(names) for names in answers.groups)
        sentences.append(
            "They cannot all share their relabellings, so the level is split evenly (Bonferroni) "
            f"among {len(answers.groups)} groups: {groups}."
        )
    if "declared" not in answers.history:
        return sentences
    by_status: dict[str, list[str]] = {}
    for name in answers.by_question:
        if (declared := answers.history["declared"].get(name)) is None:
            status = "Not declared in the study"
        elif declared["before_any_test"]:
            status = "Declared before any test was run"
        else:
            status = f"Declared on {declared['time'][:10]}, after a test had been run"
        by_status.setdefault(status, []).append(name)
    return sentences + [f"{status}: {', '.join(names)}." for status, names in by_status.items()]


def _counts(found: Findings) -> list[str]:
    p = found.columns["p"]
    tested, significant = int((~np.isnan(p)).sum()), int((p < ALPHA).sum())
    untested = _family_size(found) - tested
    more = f" ({untested:,} more are constant or too often undefined)" if untested else ""
    return [
        *describe_exclusions(found.record.get("excluded", [])),
        f"{tested:,} {'cell was' if tested == 1 else 'cells were'} tested{more}; {significant:,} "
        f"{'has' if significant == 1 else 'have'} p < {ALPHA}.",
    ]


def _chance(answers: Answers) -> list[str]:
    if "confirms" in answers.first.settings:
        return []
    chance = f"Chance gives {sum(counts[1:].mean() for counts in answers.counts):,.0f} on average"
    if len(answers.counts) == 1:
        most = np.quantile(answers.counts[0][1:], 0.95)
        chance += f", and up to {most:,.0f} in 19 of 20 relabellings"
    lines = [f"{chance}.", f"The landscape as a whole has p = {answers.p_landscape:.2g}."]
    if answers.is_lone:
        return lines
    significant = sum(
        int((findings.columns["p"] < ALPHA).sum()) for findings in answers.by_question.values()
    )
    return [f"Over all questions, p is below {ALPHA} in {counted(significant, 'cell')}.", *lines]


def _surrogates(found: Findings) -> list[str]:
    if "confirms" in found.settings or not (surrogates := found.record["surrogate_counts"]):
        return []
    return [
        f"The {len(surrogates)} surrogate cohorts have {min(surrogates):,} to "
        f"{max(surrogates):,} (median {np.median(surrogates):,.0f})."
    ]


def _family_size(found: Findings) -> int:
    return int(found.columns.get("sought", np.ones(len(found.columns["p"]))).sum())


def _survivors(found: Findings) -> int:
    return int((found.columns["p_fwer"] < ALPHA).sum())


def _survive(count: int) -> str:
    return {0: "No cell survives", 1: "1 cell survives"}.get(count, f"{count:,} cells survive")


def _headline(answers: Answers) -> str:
    every = answers.by_question.values()
    survivors, size = sum(map(_survivors, every)), sum(map(_family_size, every))
    if "confirms" in answers.first.settings:
        return (
            f"{survivors:,} of the first cohort's {size:,} survivors "
            f"{'is' if survivors == 1 else 'are'} "
            f"confirmed (one-sided p_fwer < {ALPHA})."
        )
    whole = len(every) * sum(part.size for part in choose_family(answers.cube, None, None, None))
    family = "the whole sweep" if size >= whole else f"a family of {size:,} of {whole:,} cells"
    if not answers.is_lone:
        family += f" under {counted(len(every), 'question')}"
    return f"{_survive(survivors)} correction for {family} (p_fwer < {ALPHA})."


def _best(answers: Answers, table: pd.DataFrame) -> list[str]:
    """A line for each measure that stands out under any question."""
    by_measure = table.groupby(["analysis", "measure"], sort=False)
    lines = [_best_cell(answers, rows) for _, rows in by_measure if rows["stands_out"].any()]
    if not lines:
        return [f"Nearest: {_best_cell(answers, table[:1])}"]
    if (more := len(lines) - _MOST_MEASURES) > 0:
        return [*lines[:_MOST_MEASURES], f"and {more:,} more measures; see by_measure()"]
    return lines


def _best_cell(answers: Answers, rows: pd.DataFrame) -> str:
    """From one measure's rows, one for each question."""
    row: Any = rows.sort_values(["p_fwer", "p"]).iloc[0]
    found = answers.first if answers.is_lone else answers.by_question[row[QUESTION]]
    under = "" if answers.is_lone else f" under {row[QUESTION]}"
    of_measure = "" if np.isnan(row.p_measure) else f"p_measure = {row.p_measure:.2g}, "
    line = (
        f"{row.best_cell}{describe_tendency(found, row.effect)}{under}: effect {row.effect:+.2f}, "
        f"p = {row.p:.2g}, p_fwer = {row.p_fwer:.2g}; {of_measure}"
        f"{row.survivors:,} of {row.cells:,} cells survive"
    )
    if answers.is_lone or len(rows) == 1:
        return line
    others = rows[rows[QUESTION] != row[QUESTION]]
    counts = (f"{row.survivors or 'none'} under {row.question}" for row in others.itertuples())
    return f"{line} ({listing(counts)})"


def _limits(found: Findings, table: pd.DataFrame) -> list[str]:
    lines, rest = [], table[~table["stands_out"]]
    if np.isfinite(bound := rest["bound"].max()):
        place = "in any other measure" if table["stands_out"].any() else "anywhere"
        sparse = rest["sparse"].sum()
        without = f"; without {sparse:,} cells that are defined for few subjects" if sparse else ""
        lines.append(
            f"No effect is above {np.ceil(100 * bound) / 100:.2f} {place} (95 %{without})."
        )
    if np.isfinite(detectable := found.detectable_effect):
        lines.append(
            f"This cohort has 80 % power for an effect of about {detectable:.2f}, after correction."
        )
    return lines + _held_out(found)


def _held_out(found: Findings) -> list[str]:
    best = found.held_out_table().iloc[-1]
    if np.isnan(best["held_out"]):
        return []
    line = (
        f"The best cell of half the subjects has an effect of {best['apparent']:.2f} in them, and "
        f"{best['held_out']:.2f} in the others"
    )
    if np.isfinite(best["subjects_needed"]):
        line += (
            f"; a new study of that one cell needs about {best['subjects_needed']:,.0f} subjects"
        )
    return [f"{line}."]


def _cautions(answers: Answers) -> list[str]:
    cube, cautions = answers.cube.current(), []
    if why := why_outdated(answers.record, cube):
        cautions.append(f"This test {why}")
    questions_of: dict[str, list[str]] = {}
    for name, found in answers.by_question.items():
        for note in _doubts(found, len(answers.groups)):
            questions_of.setdefault(note, []).append(name)
    for note, names in questions_of.items():
        is_of_all = len(names) == len(answers.by_question)
        cautions.append(note if is_of_all else f"[{', '.join(names)}] {note}")
    for name, why in answers.history.get("unanswered", {}).items():
        cautions.append(f"This test leaves out the question {name}: {why}")
    if not_asked := answers.history.get("not_asked"):
        cautions.append(
            f"The correction leaves out questions that the study declares or once declared: "
            f"{listing(not_asked)}."
        )
    records = SavedTests(cube).records().values()
    if others := sum(record["settings"] != answers.settings for record in records):
        cautions.append(
            f"The store holds {counted(others, 'other test')}. The correction does not cover the "
            "choice among them, as it would among the study's `[questions]`."
        )
    return cautions


def _doubts(found: Findings, groups: int) -> list[str]:
    settings = found.settings | {"flips_scores": found.record.get("flips_scores")}
    doubts = [*found.record["notes"], *doubts_about(settings, found.design, found.columns)]
    if groups / len(found.counts) >= ALPHA:
        doubts.append(f"With so few relabellings no cell can reach p_fwer < {ALPHA}.")
    return doubts
