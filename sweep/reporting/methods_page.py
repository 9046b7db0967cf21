"""The report's methods section."""

import json

import numpy as np

from sweep.reporting.wording import describe_null, name_of_test
from sweep.statistics.answers import Answers
from sweep.statistics.findings import Findings
from sweep.store.cube import Cube

_SUMMARISED = "Each subject's episodes were summarised by their {summary}"
_RANKED = "In each combination the episodes were ranked first, as were any covariates."
_UNITS = {
    "paired": _SUMMARISED + " within each group, and the groups were swapped within subjects",
    "independent": _SUMMARISED + ", and subjects were permuted between the groups",
    "subjects": _SUMMARISED + ", and subjects were permuted",
    "model": _SUMMARISED + " within each row of the design",
    "episodes": "Episodes were treated as independent and permuted, which overstates the evidence",
}


def study_text(cube: Cube) -> str:
    """The study as a study file, with every default written out."""
    return "\n\n".join(
        "\n".join([f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())])
        for name, table in cube.study.to_dict().items()
    )


def describe_methods(tested: Findings, answers: Answers) -> str:
    settings, tested_cells = tested.settings, np.count_nonzero(~np.isnan(tested.columns["p"]))
    count = len(tested.counts)
    how_many = (
        f"all {count:,} relabellings"
        if tested.record["exact"]
        else f"{count - 1:,} random relabellings (seed {settings['seed']})"
    )
    sentences = [
        f"Episodes were kept where {settings['where']}." if settings["where"] else "",
        f"Each of {tested_cells:,} combinations of measure and setting was tested two-sidedly "
        f"({name_of_test(tested)}), leaving out undefined values.",
        describe_null(tested),
        _RANKED if settings["test"] == "odds" else "",
        f"The model included {', '.join(settings['adjust'])}." if settings["adjust"] else "",
        f"{_UNITS[settings['design']].format(summary=settings['summary'])}.",
    ]
    if tested.kind == "model" or tested.record.get("flips_scores"):
        sentences.append(
            "In place of permuting, the signs of the subjects' scores were flipped, which allows "
            "for unequal spreads."
        )
    if tested.record.get("relabels_episodes"):
        sentences.append("The groups were swapped by relabelling each subject's episodes.")
    sentences.append(
        "The family-wise error rate was controlled by Westfall and Young's step-down procedure on "
        f"the least p-value, with {how_many} shared by all combinations."
    )
    if len(answers.by_question) > 1:
        sentences.append(f"One correction covered all {len(answers.by_question)} questions.")
    if len(answers.groups) > 1:
        sentences.append(
            f"Its level was split evenly among {len(answers.groups)} groups of questions, each "
            "with relabellings of its own."
        )
    return " ".join(filter(None, sentences))
