"""Reading a store's vector of numbers. Zarr's event loop would take longer than the decoding."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.store.arrays import chunk_key
from sweep.store.shards import ChunkFormat, Damaged, range_reader
from sweep.store.versions import Snapshot, damage_error


class StoredVector:
    """Of labels or recordings. All its chunks were written, so one that is absent was lost."""

    def __init__(self, snapshot: Snapshot, path: str, metadata: Mapping[str, Any]) -> None:
        self._snapshot, self._path = snapshot, path
        self._metadata, self._format = metadata, ChunkFormat.of(metadata)
        self.shape = tuple(metadata["shape"])

    def __getitem__(self, part: slice) -> NDArray[Any]:
        """Successive values."""
        (start, stop, _), (size,) = part.indices(*self.shape), self._format.shape
        chunks = range(start // size, ceil(stop / size))
        keys = [chunk_key(self._path, self._metadata, [chunk]) for chunk in chunks]
        location, values = self._snapshot.location, np.empty((len(keys), size), self._format.dtype)
        for row, key, content in zip(values, keys, location.read_many(keys), strict=True):
            try:
                row[:] = self._format.decode(range_reader(content), [0])
            except Damaged:
                self._snapshot.check_unchanged(self._path)
                raise damage_error(location, [key], are_results=False) from None
        self._snapshot.check_unchanged(self._path, trusts_last_look=True)
        offset = chunks.start * size
        return values.reshape(-1)[start - offset : stop - offset]
