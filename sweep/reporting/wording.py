"""A question, its test and its null hypothesis, in words."""

from sweep.statistics.findings import Findings

_TEST_NAMES = {
    ("t", True): "paired t test",
    ("student", True): "paired t test",
    ("rank", True): "Wilcoxon signed-rank test",
    ("odds", True): "paired odds test",
    ("t", False): "Welch's t test",
    ("student", False): "Student's t test",
    ("rank", False): "Mann-Whitney U test",
    ("odds", False): "odds test",
}
_OTHER_NAMES = {
    "ks": "Kolmogorov-Smirnov test",
    "pearson": "Pearson's r",
    "spearman": "Spearman's rho",
}
_OF_RANKS = {"t": "", "rank": " of ranks", "odds": " of the episodes' ranks"}


def name_of_test(found: Findings) -> str:
    settings, paired = found.settings, found.settings["design"] == "paired"
    if found.kind in ("model", "survival"):
        name = "score test in a linear model" if found.kind == "model" else "Cox's model"
        return name + _OF_RANKS[settings["test"]]
    if settings["adjust"] and settings["test"] in ("t", "student"):
        kind = "score" if found.record.get("flips_scores") else "t"
        return f"{kind} test in a linear model{' of the paired differences' if paired else ''}"
    return _OTHER_NAMES.get(settings["test"]) or _TEST_NAMES[settings["test"], paired]


def describe_question(found: Findings) -> str:
    settings, design, record = found.settings, found.design, found.record
    first, second = design.first_count, len(design.subjects) - design.first_count
    units = "episodes" if design.kind == "episodes" else "subjects"
    sizes = f"{first} {units}"
    if second and design.kind != "paired":
        sizes = f"{first} and {second} {units}"
    if found.kind == "model":
        what = f"{settings['term']} ({record['meaning']}) in the model {settings['formula']}"
        sizes = f"{first:,} rows of {len(set(design.subjects))} subjects"
    elif found.kind == "survival":
        what, sizes = f"Time to {settings['event']}", f"{sizes} with {record['events']} events"
    elif found.kind == "correlate":
        what = f"Correlation with {settings['covariate']}"
    else:
        what = " against ".join(settings["levels"])
    if settings["summary"] == "median":
        what += ", by each subject's median"
    if settings["where"]:
        what += f", where {settings['where']}"
    if settings["adjust"]:
        what += f", adjusted for {', '.join(settings['adjust'])}"
    count = len(found.counts)
    relabellings = (
        f"all {count:,} relabellings" if record["exact"] else f"{count - 1:,} permutations"
    )
    return f"{what}: {name_of_test(found)}, {sizes}, {relabellings}."


def describe_null(found: Findings) -> str:
    given = ", once the covariates are allowed for" if found.settings["adjust"] else ""
    return f"Null hypothesis: {_null(found)}{given}."


def _null(found: Findings) -> str:
    settings, test = found.settings, found.settings["test"]
    if found.kind == "survival":
        return "the hazard does not depend on the cell"
    if found.kind == "model" and test == "t":
        return f"equal means, whatever {settings['term']} is, beside any other terms"
    if found.kind == "model":
        odds = "even odds, that is equal mean ranks" if test == "odds" else "equal mean ranks"
        return f"{odds}, whatever {settings['term']} is, beside any other terms"
    if found.kind == "correlate" and test == "pearson":
        return f"no linear relation with {settings['covariate']}"
    if found.kind == "correlate":
        return f"values tend to be neither larger nor smaller with {settings['covariate']}"
    first, second = settings["levels"]
    if test == "odds":
        return f"even odds, that a value of {first} is as often above one of {second} as below"
    if test == "rank" and settings["design"] == "paired":
        return "differences that are symmetric about 0"
    if test in ("rank", "ks"):
        return "the same distribution in both groups"
    if test == "student" and settings["design"] != "paired":
        return "equal means, with equal spreads"
    return "equal means"


def describe_tendency(found: Findings, effect: float) -> str:
    """What an effect of the odds test means, to follow a cell's name; else empty."""
    if found.settings["test"] != "odds" or not abs(effect) > 0:
        return ""
    if found.kind == "compare":
        return f" tends to be larger in {found.settings['levels'][0 if effect > 0 else 1]}"
    size = "larger" if effect > 0 else "smaller"
    if found.kind == "correlate":
        return f" tends to be {size} with a larger {found.settings['covariate']}"
    if found.kind == "survival":
        return f" tends to be {size} at a higher hazard"
    if "coefficient" not in found.columns or ":" in found.settings["term"]:
        return ""
    if found.design.labels is None:
        return f" tends to be {size} with a larger {found.settings['term']}"
    return f" tends to be {size} in {found.record['meaning'].rpartition(' less ')[0]}"
