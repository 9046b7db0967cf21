from tests.execution.conftest import (  # noqa: F401
    cluster,
    on_processes,
    single_episodes,
    spawn,
    undisturbed,
)
from tests.execution.test_slurm import jobs  # noqa: F401
