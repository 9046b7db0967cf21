"""Choosing between the CPU and a GPU."""

from dataclasses import dataclass
from functools import cache
from threading import Lock

from sweep.backends.protocol import Backend
from sweep.errors import InputError, RunError, listing, suggest

BACKEND_NAMES = ("auto", "cpu", "gpu")

_opening = Lock()


@dataclass(frozen=True)
class Choice:
    backend: Backend
    name: str  # "cpu" or "gpu"
    reason: str  # why this one, for the user


def check_backend_name(requested: str) -> None:
    if requested not in BACKEND_NAMES:
        raise InputError(f"unknown backend {requested!r}. {suggest(requested, BACKEND_NAMES)}")


def choose_backend(requested: str) -> Choice:
    """The backend for this process. A GPU has passed its self-check when it is returned."""
    check_backend_name(requested)
    reason = "as requested"
    if requested != "cpu":
        with _opening:
            gpu, reason = _open_gpu()
        if gpu is not None:
            return Choice(gpu, "gpu", reason)
        if requested == "gpu":
            raise InputError(f"backend 'gpu' cannot run: {reason}. Use backend 'cpu' or 'auto'.")
    import cpu_fallback

    return Choice(cpu_fallback, "cpu", reason)


def usable_gpus() -> tuple[int, str]:
    """How many GPUs this process can use, and which the first is, or why there is none."""
    import gpu_kernels

    with _opening:
        gpu, reason = _open_gpu()
    return (0 if gpu is None else gpu_kernels.device_count()), reason


@cache
def _open_gpu() -> tuple[Backend | None, str]:
    import gpu_kernels
    from sweep.backends.self_check import self_check

    try:
        device = gpu_kernels.open_device()
        results = self_check(device)
    except gpu_kernels.Unavailable as error:
        return None, str(error)
    # A GPU that runs but is wrong is never passed over in silence.
    if failed := [kernel for kernel, agrees in results.items() if not agrees]:
        raise RunError(
            f"{device.name} failed its self-check: {listing(failed)} differ from the CPU's. "
            "Use backend 'cpu', and see `sweep doctor`."
        )
    return device, f"{device.name} passed its self-check"
