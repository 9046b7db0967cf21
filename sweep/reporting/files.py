"""Writing an output file without losing what was there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweep.errors import InputError, RunError


@contextmanager
def new_file(out: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """A temporary path that becomes `out` once it is whole."""
    target = Path(out).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Choose another name, or give --overwrite.")
    partial = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"cannot write {target}: {error.strerror or error}.") from error
