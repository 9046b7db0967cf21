"""Choosing between the CPU and a GPU."""

from dataclasses import dataclass

from sweep.backends.protocol import Backend
from sweep.errors import InputError, suggest

BACKEND_NAMES = ("auto", "cpu", "gpu")


@dataclass(frozen=True)
class Choice:
    backend: Backend
    name: str  # "cpu" or "gpu"
    reason: str  # why this one, for the user


def usable_gpus() -> tuple[int, str]:
    """How many GPUs this process can use, and a sentence that says which, or why none."""
    return 0, "the GPU backend is not installed"


def choose_backend(requested: str, device: int = 0) -> Choice:
    """The backend for this process. A GPU has passed its self-check when it is returned."""
    if requested not in BACKEND_NAMES:
        raise InputError(f"unknown backend {requested!r}. {suggest(requested, BACKEND_NAMES)}")
    if requested == "gpu":
        raise InputError(f"backend 'gpu' cannot run: {usable_gpus()[1]}.")
    import cpu_fallback

    return Choice(cpu_fallback, "cpu", "as requested" if requested == "cpu" else usable_gpus()[1])
