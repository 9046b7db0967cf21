"""Which of this machine's GPUs work.

Each is tried in a process of its own. A fault spoils a process for every GPU; and a context in the
driver would hold memory, and in exclusive mode lock that GPU's own worker out.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass

from sweep.backends import choice
from sweep.isolation import ChildProcess, ProcessDied

_LONGEST_SECONDS = 300


@dataclass(frozen=True)
class Gpus:
    usable: tuple[str, ...] = ()  # as CUDA_VISIBLE_DEVICES names them
    problems: tuple[str, ...] = ()  # why the others are not usable

    @property
    def reason(self) -> str:
        return "; ".join(dict.fromkeys(self.problems))


def visible_gpus() -> Gpus:
    """Those that CUDA lists, untried."""
    import gpu_kernels

    try:
        count = gpu_kernels.device_count()
    except gpu_kernels.Unavailable as error:
        return Gpus(problems=(str(error),))
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = [name.strip() for name in listed.split(",")] if listed else map(str, range(count))
    return Gpus(tuple(names)[:count])


def find_gpus(meanwhile: Callable[[], None] = lambda: None) -> Gpus:
    """`meanwhile` is done while they are tried, which takes seconds."""
    if not (names := (visible := visible_gpus()).usable):
        return visible
    # One that this process has opened already has passed, and might refuse the probe.
    first = int(choice.holds_gpu())
    with ThreadPoolExecutor(len(names)) as pool:
        answers = pool.map(_probe, names[first:])
        meanwhile()
        problems = [""] * first + list(answers)
    found = list(zip(names, problems, strict=True))
    usable = tuple(name for name, problem in found if not problem)
    return Gpus(usable, tuple(f"GPU {name}: {problem}" for name, problem in found if problem))


def _probe(name: str) -> str:
    """What is wrong with it, if anything."""
    with closing(ChildProcess({"CUDA_VISIBLE_DEVICES": name}, _LONGEST_SECONDS)) as child:
        try:
            return child.call(_problem)
        except ProcessDied as error:
            return f"its self-check crashed, as {error}"


def _problem() -> str:
    device, why = choice.checked_gpu()
    return "" if device else why
