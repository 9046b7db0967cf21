"""How a command's or a worker's process gives memory back to the system."""

import ctypes
from contextlib import suppress

# The options of glibc's `mallopt`, with their values.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = (-1, 2**28), (-3, 2**25)


def reuse_memory() -> None:
    """Keep glibc from returning freed arrays at once, so that the next one need not fault in anew.

    Those faults can double the time of a task, most of all under Dask's nannies.
    """
    with suppress(OSError, AttributeError, TypeError):  # another C library
        for option in (_TRIM_THRESHOLD, _MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(*option)
