"""Whether a test still matches its store."""

import re
from collections.abc import Mapping
from typing import Any

from sweep.cohort.manifest import column_name
from sweep.statistics.designs.formula import variables_of
from sweep.store.cube import Cube
from sweep.store.edits import Edit


def state_of(cube: Cube) -> dict[str, Any]:
    """What a test records of its store."""
    return {"episodes": cube.episode_count, "analyses": list(cube), "generation": cube.generation}


def edits_since(record: Mapping[str, Any], cube: Cube) -> list[Edit]:
    """The changes to the store that bear on the test with this record."""
    if "questions" in record:
        edits = [
            edit
            for question in record["questions"].values()
            for edit in edits_since(question, cube)
        ]
        return [edit for index, edit in enumerate(edits) if edit not in edits[:index]]
    then, settings = record["store"], record["settings"]
    named = [*map(settings.get, ("by", "covariate", "time", "event")), *settings["adjust"]]
    named += variables_of(settings["formula"]) if "formula" in settings else []
    named += [name.removeprefix("episodes.") for name in settings["measures"]]
    unquoted = re.sub(r"'[^']*'|\"[^\"]*\"", "", settings["where"] or "")
    columns = {"subject", *map(column_name, [*filter(None, named), *re.findall(r"\w+", unquoted)])}
    analyses = {name.partition(".")[0] for name in named if name and "." in name}
    analyses |= set(record["tested"])

    def would_cover(name: str) -> bool:
        if settings["analyses"] or name not in cube:
            return False
        measures = [measure.name for measure in cube.analyses[name].method.measures]
        return not settings["measures"] or not set(measures).isdisjoint(settings["measures"])

    def bears(edit: Edit) -> bool:
        return {
            "episodes": True,
            "prepare": True,
            "column": edit.name in columns,
            "analysis": edit.name in analyses,
            "new analysis": would_cover(edit.name),
        }.get(edit.scope, False)

    edits = [edit for edit in cube.edits if edit.generation > then.get("generation", 0)]
    if "generation" not in then:  # format 1 kept no edits, and could only grow
        if then["episodes"] != cube.episode_count and all(e.scope != "episodes" for e in edits):
            edits.append(Edit("the cohort gained episodes", "episodes"))
        known = {*then["analyses"], *(edit.name for edit in edits)}
        edits += [
            Edit(f"[{name}] is new", "new analysis", name) for name in cube if name not in known
        ]
    return [edit for edit in edits if bears(edit)]


def why_outdated(record: Mapping[str, Any], cube: Cube) -> str:
    """The end of a sentence about the test; empty if it matches the store."""
    texts = [edit.text for edit in edits_since(record, cube)]
    more = f"; and {len(texts) - 4} more changes" if len(texts) > 4 else ""
    return (
        f"no longer matches the store: {'; '.join(texts[:4])}{more}. Run it again." if texts else ""
    )


def has_lost_its_data(record: Mapping[str, Any], cube: Cube) -> bool:
    """Whether episodes, cells or columns that it was computed from are gone."""
    return any(edit.removes for edit in edits_since(record, cube))
