"""A file of numbers, in the bytes that the Zarr 3 specification gives it.

Each file holds one chunk. It is either compressed whole, or it is a *shard*: an index, and then
*inner chunks* that are compressed one by one, so that a reader can take some settings alone.
Zarr's own library handles each inner chunk in one event loop for the whole process, which takes
five to ten times as long as decoding it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from math import prod
from struct import Struct
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
from numpy.typing import NDArray

_MOST_INNER_CHUNKS = 32
_LEAST_INNER_BYTES = 2**14  # fewer cost more to handle than to decode
_SHUFFLES = {"noshuffle": 0, "shuffle": 1, "bitshuffle": 2}  # Blosc's numbers for Zarr's names
_RESIDUE = 0x48674BC7  # the CRC-32C of any bytes that end with their own
_ENTRY = Struct("<QQ")  # of an index: an inner chunk's offset and size
_ABSENT = 2**64 - 1  # in an index: the inner chunk holds only the fill value

# The bytes of a file from an offset on, up to a count of them.
ReadRange = Callable[[int, int], bytes]


class Damaged(Exception):
    """A file, or a part of it, does not match its checksum."""


def inner_shape(chunk: Sequence[int], value_bytes: int) -> tuple[int, ...]:
    """How to divide a chunk of (episode, *axes). An inner chunk keeps all its episodes."""
    shape, count = list(chunk), 1
    for axis in range(1, len(shape)):
        most = min(_MOST_INNER_CHUNKS // count, prod(shape) * value_bytes // _LEAST_INNER_BYTES)
        parts = max((n for n in range(1, most + 1) if shape[axis] % n == 0), default=1)
        shape[axis] //= parts
        count *= parts
    return tuple(shape)


def is_sound(content: bytes) -> bool:
    """Whether these bytes end with their own checksum. An absent file reads as empty."""
    return len(content) > 4 and google_crc32c.value(content) == _RESIDUE


def _checksum(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(4, "little")


def _checked(content: bytes) -> memoryview:
    if not is_sound(content):
        raise Damaged
    return memoryview(content)[:-4]


def _compressor(codec: Mapping[str, Any]) -> Any:
    if codec["name"] == "zstd":  # in formats 1 and 2
        return numcodecs.Zstd(1)
    blosc = codec["configuration"]
    return numcodecs.Blosc(blosc["cname"], blosc["clevel"], _SHUFFLES[blosc["shuffle"]])


@dataclass(frozen=True)
class ChunkFormat:
    """Of the files of one array. Inner chunks are numbered in C order."""

    shape: tuple[int, ...]
    inner: tuple[int, ...]
    is_shard: bool
    dtype: np.dtype[Any]
    fill: Any
    compressor: Any

    @classmethod
    def of(cls, metadata: Mapping[str, Any]) -> "ChunkFormat":
        shape, codecs = metadata["chunk_grid"]["configuration"]["chunk_shape"], metadata["codecs"]
        inner, is_shard = shape, codecs[0]["name"] == "sharding_indexed"
        if is_shard:
            inner, codecs = (codecs[0]["configuration"][key] for key in ("chunk_shape", "codecs"))
        dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
        fill = dtype.type(metadata["fill_value"])
        return cls(tuple(shape), tuple(inner), is_shard, dtype, fill, _compressor(codecs[1]))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """Of the inner chunks, along each axis."""
        return tuple(size // inner for size, inner in zip(self.shape, self.inner, strict=True))

    @cached_property
    def _index_bytes(self) -> int:
        return _ENTRY.size * prod(self.counts) + 4

    def encode(self, values: NDArray[Any]) -> bytes:
        """`values` may be smaller than the chunk, at the array's edge."""
        if values.shape != self.shape:
            whole = np.full(self.shape, self.fill)
            whole[tuple(map(slice, values.shape))] = values
            values = whole
        parts = []
        for inner in self._inner_chunks(np.ascontiguousarray(values, self.dtype)):
            compressed = bytes(self.compressor.encode(inner))
            parts += [compressed, _checksum(compressed)]
        if not self.is_shard:
            return b"".join(parts)
        offsets = list(accumulate(map(len, parts), initial=self._index_bytes))[::2]
        index = b"".join(_ENTRY.pack(start, stop - start) for start, stop in pairwise(offsets))
        return b"".join([index, _checksum(index), *parts])

    def _inner_chunks(self, values: NDArray[Any]) -> NDArray[Any]:
        """As (inner chunk, value)."""
        last_divided = max((axis for axis, n in enumerate(self.counts) if n > 1), default=0)
        # Values that stay together move as one item, which is twice as fast.
        together = np.dtype((np.void, prod(self.inner[last_divided:]) * self.dtype.itemsize))
        sizes = [n for pair in zip(self.counts, self.inner, strict=True) for n in pair]
        paired = values.reshape(-1).view(together).reshape(sizes[: 2 * last_divided + 1])
        # (count, inner, count, inner, ...) becomes (*counts, *inner).
        order = [*range(0, paired.ndim, 2), *range(1, paired.ndim, 2)]
        return paired.transpose(order).ravel().view(self.dtype).reshape(prod(self.counts), -1)

    def decode(self, read: ReadRange, wanted: Sequence[int]) -> NDArray[Any]:
        """The `wanted` inner chunks, as (inner chunk, value). Raises `Damaged`."""
        values = np.empty((len(wanted), prod(self.inner)), self.dtype)
        for row, compressed in zip(values, self._compressed(read, wanted), strict=True):
            if compressed is None:
                row[:] = self.fill
            else:
                self.compressor.decode(compressed, row)
        return values

    def is_sound(self, content: bytes) -> bool:
        try:
            self._compressed(range_reader(content), range(prod(self.counts)))
        except Damaged:
            return False
        return True

    def _compressed(self, read: ReadRange, wanted: Sequence[int]) -> list[memoryview | None]:
        if not self.is_shard:
            return [_checked(read(0, -1))]
        index = list(_ENTRY.iter_unpack(_checked(read(0, self._index_bytes))))
        return [
            None if offset == _ABSENT else _checked(read(offset, size))
            for offset, size in map(index.__getitem__, wanted)
        ]


def range_reader(content: bytes) -> ReadRange:
    """A count of −1 takes all the rest."""
    return lambda offset, count: content[offset : None if count < 0 else offset + count]
