"""One measure of an analysis in a store, or its reasons: reading any part, and making files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Indices
from sweep.store.arrays import chunk_key
from sweep.store.location import Location
from sweep.store.shards import ChunkFormat, Damaged, ReadRange, range_reader
from sweep.store.versions import Snapshot, damage_error


@dataclass(frozen=True, eq=False)
class _Overlap:
    """Along one axis: the wanted positions that lie in one chunk."""

    chunk: int
    target: slice  # their place in the answer
    inner_chunks: list[int]  # that hold them
    within: slice | Indices  # their place among those inner chunks, joined


class ResultArray:
    """It never gives NaN for a chunk that was lost, or the values of a later state of the store."""

    def __init__(
        self,
        location: Location,
        path: str,
        metadata: Mapping[str, Any],
        snapshot: Snapshot | None = None,  # None for an array that is only written
    ) -> None:
        self._location, self.path, self._snapshot = location, path, snapshot
        self._metadata = metadata
        self.shape = tuple(metadata["shape"])
        self.format = ChunkFormat.of(metadata)

    def key(self, chunk: Sequence[int]) -> str:
        return chunk_key(self.path, self._metadata, chunk)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        """A number, a slice or a list of positions for each axis, each apart from the others."""
        given = index if isinstance(index, tuple) else (index,)
        given += (slice(None),) * (len(self.shape) - len(given))
        wanted = [
            np.arange(size)[selection] for size, selection in zip(self.shape, given, strict=True)
        ]
        ascending = [np.unique(positions) for positions in wanted]
        values = self._read(ascending)
        for axis, (positions, distinct) in enumerate(zip(wanted, ascending, strict=True)):
            if not np.array_equal(positions.ravel(), distinct):
                values = values.take(np.searchsorted(distinct, positions), axis)
        return values.reshape([len(positions) for positions in wanted if positions.ndim])

    def values_in(self, chunk: Sequence[int], content: bytes) -> NDArray[Any]:
        """Of one chunk up to the array's edge, from its file, which was found sound."""
        assert self._snapshot is not None
        self._snapshot.check_unchanged(self.path)
        axes = zip(chunk, self.format.shape, self.format.counts, self.shape, strict=True)
        place = [
            _Overlap(index, slice(None), list(range(count)), slice(extent - index * size))
            for index, size, count, extent in axes
        ]
        return self._decode(range_reader(content), place)

    def _read(self, positions: Sequence[Indices]) -> NDArray[Any]:
        assert self._snapshot is not None
        form = self.format
        values = np.empty([len(along_axis) for along_axis in positions], form.dtype)
        by_axis = [
            list(_overlaps(*axis)) for axis in zip(positions, form.shape, form.inner, strict=True)
        ]
        places = list(product(*by_axis))
        keys = [self.key([overlap.chunk for overlap in place]) for place in places]
        for place, key, read in zip(places, keys, self._location.open_many(keys), strict=True):
            target = tuple(overlap.target for overlap in place)
            if read is None:
                if not self._snapshot.is_due(key):
                    values[target] = form.fill
                    continue
                read = range_reader(self._location.read(key) or b"")  # it may have come since
            try:
                values[target] = self._decode(read, place)
            except Damaged:
                self._snapshot.check_unchanged(self.path)
                raise damage_error(self._location, [key], are_results=True) from None
        self._snapshot.check_unchanged(self.path)
        return values

    def _decode(self, read: ReadRange, place: Sequence[_Overlap]) -> NDArray[Any]:
        form, numbers = self.format, [0]
        for overlap, count in zip(place, form.counts, strict=True):
            numbers = [n * count + inner for n in numbers for inner in overlap.inner_chunks]
        counts = [len(overlap.inner_chunks) for overlap in place]
        # (*counts, *inner) becomes (count, inner, count, inner, ...), and each pair one axis.
        order = [axis + half for axis in range(len(place)) for half in (0, len(place))]
        paired = form.decode(read, numbers).reshape(*counts, *form.inner).transpose(order)
        joined = paired.reshape([n * size for n, size in zip(counts, form.inner, strict=True)])
        for axis, overlap in enumerate(place):
            joined = joined[(slice(None),) * axis + (overlap.within,)]
        return joined


def _overlaps(positions: Indices, chunk_size: int, inner_size: int) -> Iterator[_Overlap]:
    """`positions` ascend."""
    chunks, starts = np.unique(positions // chunk_size, return_index=True)
    stops = [*starts[1:].tolist(), len(positions)]
    for chunk, start, stop in zip(chunks.tolist(), starts.tolist(), stops, strict=False):
        if stop - start == chunk_size:
            every = list(range(chunk_size // inner_size))
            yield _Overlap(chunk, slice(start, stop), every, slice(None))
            continue
        inner_chunk, offset = np.divmod(positions[start:stop] % chunk_size, inner_size)
        inner_chunks, rank = np.unique(inner_chunk, return_inverse=True)
        yield _Overlap(chunk, slice(start, stop), inner_chunks.tolist(), rank * inner_size + offset)
