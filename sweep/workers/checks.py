"""Whether a worker or a scheduler is fit to work with this driver."""

import platform
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import sweep
from sweep.errors import RunError, StopRun

_LIBRARIES = ("numpy", "numba", "scipy", "dask", "zarr")


class Broken(RunError):
    """A worker can do no more, though others may."""


def gpu_failure(why: str) -> StopRun:
    return StopRun(
        f"{why}. No episode is known to be at fault. Only a new process can use that GPU again; "
        "see `sweep doctor`, or use backend 'cpu'."
    )


@dataclass(frozen=True)
class WorkerInfo:
    """What a worker answers when it is checked."""

    backend: str
    reason: str  # why that backend
    versions: dict[str, str]


@cache
def code_version() -> str:
    """The version with a digest of the sources, since two checkouts can share a number."""
    root, digest = Path(sweep.__file__).parents[1], sha256()
    for package in ("sweep", "sweep_jit", "cpu_fallback", "gpu_kernels"):
        for path in sorted((root / package).rglob("*")):
            is_litter = ".ipynb_checkpoints" in path.parts or path.name.startswith("._")
            if path.suffix in (".py", ".cu", ".cuh") and not is_litter:
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{sweep.__version__}+{digest.hexdigest()[:8]}"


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
