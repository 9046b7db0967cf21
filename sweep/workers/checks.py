"""Whether a worker or a scheduler is fit to work with this driver."""

import platform
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

from sweep.errors import StopRun
from sweep.sources import code_version

_LIBRARIES = ("numpy", "numba", "scipy", "dask", "zarr")


class Broken(StopRun):
    """A worker's GPU can do no more, though others may. Its argument says why."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]}. No episode is known to be at fault. Only a new process can use that "
            "GPU again; see `sweep doctor`, or use backend 'cpu'."
        )


@dataclass(frozen=True)
class WorkerInfo:
    """What a worker answers when it is checked."""

    backend: str
    reason: str  # why that backend
    versions: dict[str, str]


@cache
def versions() -> dict[str, str]:
    ours = {"hrv-sweep": code_version(), "python": platform.python_version()}
    return ours | {library: version(library) for library in _LIBRARIES}


def check_code(drivers_version: str) -> None:
    if code_version() != drivers_version:
        raise StopRun(f"a worker has hrv-sweep {code_version()}, but the driver {drivers_version}.")


def check_scheduler(client: Any) -> None:
    """Tasks travel as pickles of Dask's own classes, which differ between its versions."""
    found = client.get_versions(check=False)
    ours, theirs = (found[side]["packages"] for side in ("client", "scheduler"))
    for name, parts in (("distributed", None), ("dask", None), ("python", 2)):
        here, other = (".".join(str(side.get(name)).split(".")[:parts]) for side in (ours, theirs))
        if here != other:
            raise StopRun(
                f"the scheduler has {name} {other}, but this process {here}. Start the scheduler "
                "and its workers from the same environment."
            )
