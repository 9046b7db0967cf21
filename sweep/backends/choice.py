"""Choosing between the CPU and a GPU."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import inf
from threading import Lock

from sweep.backends.protocol import Backend
from sweep.errors import InputError, RunError, listing, suggest

BACKEND_NAMES = ("auto", "cpu", "gpu")
# Opening and checking a GPU takes seconds, so it gains only where the cores would need longer.
SECONDS_FOR_A_GPU = 10.0

_opening = Lock()


@dataclass(frozen=True)
class Choice:
    backend: Backend
    name: str  # "cpu" or "gpu"
    reason: str  # why this one, for the user


# For a process that a run has started: its backend, and whether its machine has a GPU that works.
_assigned: tuple[Choice, bool] | None = None


def check_backend_name(requested: str) -> None:
    if requested not in BACKEND_NAMES:
        raise InputError(f"unknown backend {requested!r}. {suggest(requested, BACKEND_NAMES)}")


def no_gpu(reason: str) -> InputError:
    return InputError(f"backend 'gpu' cannot run: {reason}. Use backend 'cpu' or 'auto'.")


def choose_backend(requested: str, kernel_seconds: float = inf) -> Choice:
    """The backend for work that would keep the CPU's kernels that long.

    A GPU has passed its self-check when it is returned.
    """
    check_backend_name(requested)
    if requested == "cpu":
        return on_cpu("as requested")
    if _assigned is not None:
        assigned, has_gpus = _assigned
        if requested == "gpu" and not has_gpus:
            raise no_gpu(assigned.reason)
        return assigned
    if requested == "auto" and kernel_seconds < SECONDS_FOR_A_GPU:
        return on_cpu("too little of this work would gain from a GPU")
    with _opening:
        gpu, reason = _open_gpu()
    if gpu is not None:
        return Choice(gpu, "gpu", reason)
    if requested == "gpu":
        raise no_gpu(reason)
    return on_cpu(reason)


def on_cpu(reason: str) -> Choice:
    import cpu_fallback

    return Choice(cpu_fallback, "cpu", reason)


def assign_gpu(name: str, usable: Sequence[str], why_none: str) -> None:
    """Give this new process one of the GPUs that were checked; or, with no `name`, the CPU."""
    import gpu_kernels

    global _assigned
    if not name:
        chosen = on_cpu("each GPU has enough processes" if usable else why_none)
    else:
        os.environ["CUDA_VISIBLE_DEVICES"] = name
        try:
            device = gpu_kernels.open_device()
            chosen = Choice(device, "gpu", f"{device.name} passed its self-check")
        except gpu_kernels.Unavailable as error:  # as in exclusive mode
            chosen = on_cpu(f"GPU {name} takes no further process: {error}")
    _assigned = chosen, bool(usable)


@cache
def _open_gpu() -> tuple[Backend | None, str]:
    return checked_gpu()


def holds_gpu() -> bool:
    """Whether this process has a context on its first GPU."""
    return bool(_open_gpu.cache_info().currsize and _open_gpu()[0])


def checked_gpu() -> tuple[Backend | None, str]:
    """The first visible GPU if it passes its self-check; and that, or why it cannot run."""
    import gpu_kernels
    from sweep.backends.self_check import self_check

    try:
        device = gpu_kernels.open_device()
        results = self_check(device)
    except gpu_kernels.Unavailable as error:
        return None, str(error)
    except (MemoryError, RuntimeError) as error:  # CuPy's out-of-memory and driver errors
        return None, f"the GPU cannot finish its self-check: {error}"
    # A GPU that runs but is wrong is never passed over in silence.
    if failed := [kernel for kernel, agrees in results.items() if not agrees]:
        raise RunError(
            f"{device.name} failed its self-check: {listing(failed)} differ from the CPU's. "
            "Use backend 'cpu', and see `sweep doctor`."
        )
    return device, f"{device.name} passed its self-check"
