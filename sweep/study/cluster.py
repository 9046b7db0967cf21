"""The `[cluster]` table: which workers to start."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from sweep.errors import suggest

# One word, so that nothing from the study file becomes a second line of the job script.
_Word = Annotated[str, Field(pattern=r"^[\w.,:@+-]+$")]


class Cluster(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)

    kind: Literal["slurm", "cuda"]
    queue: _Word | None = None
    account: _Word | None = None
    interface: _Word | None = None
    scheduler_interface: _Word | None = None
    gpu: bool = False
    cores: Annotated[int, Field(ge=1)] = 2
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[MGT]i?B$")] = "4GB"
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+:[0-5]\d:[0-5]\d$")] = "01:00:00"
    min_jobs: Annotated[int, Field(ge=1)] = 1
    max_jobs: Annotated[int, Field(ge=1)] = 4
    directives: list[Annotated[str, Field(pattern=r"^-[^\r\n]+$")]] = []
    prologue: list[str] = []  # shell lines, by the user's own wish

    @property
    def has_gpus(self) -> bool:
        return self.gpu or self.kind == "cuda"

    @property
    def walltime_seconds(self) -> int:
        parts = reversed(re.split("[-:]", self.walltime))
        return sum(
            int(part) * size for part, size in zip(parts, (1, 60, 3600, 86400), strict=False)
        )


def read_cluster(table: Mapping[str, Any], problems: list[str]) -> Cluster | None:
    if not table:
        return None
    try:
        cluster = Cluster(**table)
    except ValidationError as invalid:
        for error in invalid.errors():
            key = error["loc"][0]
            if error["type"] == "extra_forbidden":
                problems.append(f"unknown key {key!r}. {suggest(key, Cluster.model_fields)}")
            else:
                problems.append(f"{key}: {error['msg']}.")
        return None
    if cluster.kind == "cuda" and len(table) > 1:
        problems.append("kind = 'cuda' takes no other key.")
    if cluster.min_jobs > cluster.max_jobs:
        problems.append("min_jobs is above max_jobs.")
    if cluster.walltime_seconds < 120:
        problems.append("walltime must be at least 00:02:00.")
    return cluster
