"""Compute heart-rate variability measures at every setting, and see which findings survive.

The names in `__all__` are the public interface; every other module is internal. They load on
first use, so that the command line starts quickly.
"""

import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from sweep import curves, plot
    from sweep.errors import InputError, RunError, SweepError, SweepWarning
    from sweep.execution.api import run
    from sweep.landscape import Landscape
    from sweep.methods.dfa import dfa
    from sweep.methods.entropy import entropy
    from sweep.methods.false_neighbours import false_neighbours
    from sweep.methods.growth import growth
    from sweep.methods.higuchi import higuchi
    from sweep.methods.hrv import hrv
    from sweep.methods.mutual_information import mutual_information
    from sweep.methods.nvaev import complex_variability, nvaev
    from sweep.methods.poincare import poincare
    from sweep.methods.recurrence_network import recurrence_network
    from sweep.methods.recurrence_times import recurrence_times
    from sweep.methods.rqa import rqa
    from sweep.methods.symbolic import symbolic
    from sweep.methods.variability import variability
    from sweep.results import Results, open
    from sweep.study.model import Study

__all__ = [
    "InputError",
    "Landscape",
    "Results",
    "RunError",
    "Study",
    "SweepError",
    "SweepWarning",
    "complex_variability",
    "curves",
    "dfa",
    "entropy",
    "false_neighbours",
    "growth",
    "higuchi",
    "hrv",
    "mutual_information",
    "nvaev",
    "open",
    "plot",
    "poincare",
    "recurrence_network",
    "recurrence_times",
    "rqa",
    "run",
    "symbolic",
    "variability",
]

_SUBMODULES = ("curves", "plot")
_HOMES = {
    **dict.fromkeys(("InputError", "RunError", "SweepError", "SweepWarning"), "errors"),
    "Landscape": "landscape",
    "Results": "results",
    "Study": "study.model",
    "complex_variability": "methods.nvaev",
    "open": "results",
    "run": "execution.api",
}


def _find_a_cache_for_cupy() -> None:
    """Zarr imports CuPy if it is there, and that fails unless it can make its cache at home."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (pathlib's raises if there is none)
    if "CUPY_CACHE_DIR" not in os.environ and not (home.is_dir() and os.access(home, os.W_OK)):
        from sweep_jit import private_folder

        if folder := private_folder():
            os.environ["CUPY_CACHE_DIR"] = f"{folder}/cupy"


_find_a_cache_for_cupy()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    if name in _SUBMODULES:
        return import_module(f"sweep.{name}")
    # A one-series function lives in the module of its method.
    value = getattr(import_module(f"sweep.{_HOMES.get(name, f'methods.{name}')}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return list(__all__)
