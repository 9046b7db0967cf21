"""What this process has worked out from stores, so that a second question need not read again."""

import json
import threading
from collections.abc import Hashable
from contextlib import suppress
from hashlib import blake2b
from typing import Any

from cachetools import LRUCache
from numpy.typing import NDArray

from sweep.store.cube import Cube

MOST_BYTES = 2**28
_BYTES_FOR_AN_ENTRY = 500


def version_of(cube: Cube) -> bytes:
    """It changes with the study, the cohort, and every run that wrote a result."""
    state = json.dumps([cube.location.address, cube.attributes, cube.runs], default=str)
    return blake2b(state.encode(), digest_size=16).digest()


class Cache:
    """Arrays by key; the least recently used go first. Keys must hold the store's version."""

    def __init__(self) -> None:
        self._arrays: Any = LRUCache(MOST_BYTES, lambda array: array.nbytes + _BYTES_FOR_AN_ENTRY)
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> NDArray[Any] | None:
        with self._lock:
            return self._arrays.get(key)

    def put(self, key: Hashable, values: NDArray[Any]) -> None:
        values.flags.writeable = False
        with self._lock, suppress(ValueError):  # it is larger than the whole cache
            self._arrays[key] = values


CACHE = Cache()
