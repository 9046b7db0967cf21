"""This machine's launcher of workers, as the driver sees it. It loads no Dask."""

import json
import subprocess
import sys
from contextlib import suppress

from joblib import cpu_count

from sweep.backends.probe import Gpus
from sweep.isolation import python_environment

# This many keep an A100 busy, and each takes some hundred MB of its memory.
PROCESSES_PER_GPU = 6
# Every core has a process, so libraries must not start threads of their own.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
ONE_THREAD["MALLOC_ARENA_MAX"] = "1"  # or glibc unmaps what a task frees, despite `reuse_memory`


def has_one_core(most_cores: int | None) -> bool:
    return 1 in (most_cores, cpu_count())


class LocalLauncher:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", "sweep.workers.launcher"],
            stdin=subprocess.PIPE,
            env=ONE_THREAD | python_environment() | {"DASK_LOGGING__DISTRIBUTED": "critical"},
            start_new_session=True,  # Ctrl-C is for the driver
            text=True,
        )

    def launch(self, arguments: list[str], key: str, cores: int, gpus: Gpus) -> None:
        """The key goes through a pipe, which no one else can read."""
        arguments = [*arguments, "--name=local", f"--cores={cores}", f"--key={key}"]
        arguments += [f"--why-no-gpu={gpus.reason}", "--gpus", *gpus.usable]
        with suppress(OSError):  # it has ended, which `is_running` will tell
            print(json.dumps(arguments), file=self._process.stdin, flush=True)

    def is_running(self) -> bool:
        return self._process.poll() is None

    def close(self) -> None:
        with suppress(OSError), self._process:
            self._process.terminate()
