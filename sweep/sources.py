"""Which code is running: digests of the sources, since two checkouts can share a version number."""

from functools import cache
from hashlib import sha256
from pathlib import Path

import sweep

PACKAGES = ("sweep", "sweep_jit", "cpu_fallback", "gpu_kernels")


@cache
def source_digest(*folders: str) -> str:
    """The same on every system."""
    root, digest = Path(__file__).parents[1], sha256()
    for path in (path for folder in folders for path in sorted((root / folder).rglob("*"))):
        is_litter = ".ipynb_checkpoints" in path.parts or path.name.startswith("._")
        if path.suffix in (".py", ".cu", ".cuh") and not is_litter:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def code_version() -> str:
    return f"{sweep.__version__}+{source_digest(*PACKAGES)[:8]}"
