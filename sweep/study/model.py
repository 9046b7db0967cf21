"""The public face of a study."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from sweep.study.file import read_study_file
from sweep.study.plan import Plan, read_plan


class Study:
    """A validated study. Each argument is one table of the study file.

    >>> Study(cohort={"manifest": "cohort.csv"}, rqa={"dimension": range(1, 16), "radius": 20})

    `cohort` may also be a manifest's path, a data frame with a manifest's columns, or a mapping
    from episode names to arrays. `questions` maps names to the tables that `Results.ask` answers.
    """

    def __init__(
        self,
        cohort: Any,
        prepare: Mapping[str, Any] | None = None,
        cluster: Mapping[str, Any] | None = None,
        **analyses: Mapping[str, Any],
    ) -> None:
        tables = {"cohort": cohort, "prepare": prepare or {}, "cluster": cluster or {}, **analyses}
        self._plan = read_plan(tables, "the study")

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> "Study":
        """Read a study file. Its manifest is found relative to it.

        >>> sweep.Study.from_file("sweep-demo/study.toml")
        """
        file, study = Path(path).expanduser(), cls.__new__(cls)
        study._plan = read_plan(read_study_file(file), str(path), file.parent)
        return study

    def to_dict(self) -> dict[str, Any]:
        """The tables that decide the results, with every default and range written out.

        >>> sweep.Study({"first": x}, hrv={}).to_dict()
        """
        return self._plan.to_dict()

    def __repr__(self) -> str:
        sizes = (f"{name}: {a.grid.size:,} settings" for name, a in self._plan.analyses.items())
        return f"<Study {', '.join(sizes)}>"


def plan_of(study: Study | str | PathLike[str]) -> Plan:
    """Of a study, or of a study file."""
    return (study if isinstance(study, Study) else Study.from_file(study))._plan
