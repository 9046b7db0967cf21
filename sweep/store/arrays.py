"""Zarr's groups and arrays as files in memory."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import ceil
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.abc.store import Store
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, ShardingCodec
from zarr.storage import MemoryStore, StorePath

from sweep.store.shards import ChunkFormat, inner_shape

METADATA = "zarr.json"
# The checksum makes a damaged chunk an error instead of a number.
# LZ4 is several times as quick as Zstandard. Recordings repeat whole values, which shuffling the
# bytes would hide.
_COMPRESSORS = (BloscCodec(cname="lz4", clevel=5, shuffle="noshuffle"), Crc32cCodec())
_FOR_RESULTS = (BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec())
# Written even when all NaN, so that a chunk that is absent is a chunk that was lost.
ARRAY_CONFIG: Any = {"write_empty_chunks": True}
# Zarr has two ways to name chunks, c.0.1 and 0.1. An array's next contents are written under the
# names that it does not use, so that they replace the old ones with its metadata, all at once.
KEY_ENCODINGS: tuple[Any, ...] = tuple(
    {"name": name, "configuration": {"separator": "."}} for name in ("default", "v2")
)

_FILLS = {"f": np.nan, "b": False, "i": 0}  # by the kind of type

# The files of some part of a store, by key.
Files = dict[str, bytes]


def group_files(path: str, attributes: Mapping[str, Any] | None = None) -> Files:
    return {f"{path}/{METADATA}": json.dumps(group_metadata(attributes or {}), indent=2).encode()}


def group_metadata(
    attributes: Mapping[str, Any], nodes: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """With `nodes`, it holds the metadata of what lies below, and so shows it all at once."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
    return group if nodes is None else group | {"consolidated_metadata": consolidated}


@dataclass(frozen=True)
class Frame:
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @classmethod
    def of(cls, dimensions: Sequence[str], shape: tuple[int, ...], chunk: int | None) -> "Frame":
        """With chunks of that size at most; by default, with one."""
        return cls(tuple(dimensions), shape, tuple(max(1, min(chunk or n, n)) for n in shape))


def empty_array_files(path: str, frame: Frame, fill: Any, attributes: Mapping[str, Any]) -> Files:
    """An array of results with the type of `fill`, and no chunk yet."""
    return moved({METADATA: _metadata(frame, fill, for_results=True)}, path, attributes)


def array_files(
    path: str,
    dimensions: Sequence[str],
    values: NDArray[Any],
    attributes: Mapping[str, Any],
    chunk: int | None = None,
) -> Files:
    """A scalar or a vector, by default in one chunk."""
    fill, frame = _FILLS.get(values.dtype.kind, ""), Frame.of(dimensions, values.shape, chunk)
    if not values.ndim:
        files = _rendered_once(frame, fill, values.item())
    elif isinstance(fill, str):
        files = _rendered(frame, fill, values)
    else:
        files = {METADATA: _metadata(frame, fill), **dict(_chunk_files(frame, fill, [values]))}
    return moved(files, path, attributes)


@dataclass(frozen=True)
class LongVector:
    """All the `parts` end to end. It need not fit in memory, even when compressed."""

    name: str
    dimension: str
    parts: Callable[[], Iterable[NDArray[Any]]]
    length: int
    dtype: type
    chunk: int

    def metadata(self) -> dict[str, Any]:
        return dict(json.loads(_metadata(*self._layout)))

    def chunk_files(self) -> Iterator[Files]:
        """One at a time."""
        return ({key: content} for key, content in _chunk_files(*self._layout, self.parts()))

    @property
    def _layout(self) -> tuple[Frame, Any]:
        frame = Frame.of([self.dimension], (self.length,), self.chunk)
        return frame, _FILLS[np.dtype(self.dtype).kind]


def _chunk_files(
    frame: Frame, fill: Any, parts: Iterable[NDArray[Any]]
) -> Iterator[tuple[str, bytes]]:
    """Of a vector of numbers, which is all the `parts` end to end."""
    form = ChunkFormat.of(json.loads(_metadata(frame, fill)))
    for index, values in enumerate(_in_chunks(parts, *frame.chunks)):
        yield f"c.{index}", form.encode(values)


def _in_chunks(parts: Iterable[NDArray[Any]], size: int) -> Iterator[NDArray[Any]]:
    """The same values, `size` at a time, and then the rest."""
    waiting, count = [], 0
    for part in parts:
        waiting.append(part)
        count += len(part)
        if count >= size:
            *whole, rest = np.split(np.concatenate(waiting), range(size, count + 1, size))
            yield from whole
            waiting, count = [rest], len(rest)
    if count:
        yield np.concatenate(waiting)


def moved(files: Files, path: str, attributes: Mapping[str, Any] | None = None) -> Files:
    """The files below `path`; with `attributes`, those of the one array that they make up."""
    if attributes is not None:
        metadata = json.loads(files[METADATA]) | {"attributes": attributes}
        files = files | {METADATA: json.dumps(metadata).encode()}
    return {f"{path}/{key}": content for key, content in files.items()}


# Zarr takes milliseconds to make an array, so each is made once, in memory, and copied.
@lru_cache(maxsize=256, typed=True)
def _metadata(frame: Frame, fill: Any, for_results: bool = False) -> bytes:
    return _taken(_in_memory(frame, fill, for_results)[1])[METADATA]


def _rendered(frame: Frame, fill: Any, values: Any) -> Files:
    """An array that holds these values, as Zarr writes it."""
    array, buffers = _in_memory(frame, fill, for_results=False)
    array[...] = np.asarray(values, array.dtype)
    return _taken(buffers)


_rendered_once = lru_cache(maxsize=256, typed=True)(_rendered)


def _in_memory(frame: Frame, fill: Any, for_results: bool) -> tuple[Any, dict[str, Any]]:
    """An empty Zarr array, and the dictionary into which it writes its files."""
    buffers: dict[str, Any] = {}
    codecs = (
        _codecs_for_results(frame.chunks, fill) if for_results else {"compressors": _COMPRESSORS}
    )
    array = zarr.create_array(
        MemoryStore(buffers),
        shape=frame.shape,
        chunks=frame.chunks,
        dtype=str if isinstance(fill, str) else np.asarray(fill).dtype,
        fill_value=fill,
        **codecs,
        chunk_key_encoding=KEY_ENCODINGS[0],
        dimension_names=frame.dimensions,
        config=ARRAY_CONFIG,
        zarr_format=3,
    )
    return array, buffers


def _taken(buffers: dict[str, Any]) -> Files:
    return {key: buffers.pop(key).to_bytes() for key in list(buffers)}


def _codecs_for_results(chunks: tuple[int, ...], fill: Any) -> dict[str, Any]:
    if (inner := inner_shape(chunks, np.asarray(fill).itemsize)) == chunks:
        return {"compressors": _FOR_RESULTS}
    codecs = (BytesCodec(), *_FOR_RESULTS)
    shards = ShardingCodec(chunk_shape=inner, codecs=codecs, index_location="start")
    return {"serializer": shards, "compressors": None}


def open_array(store: Store, path: str, metadata: Any) -> Any:
    """The array with this metadata, whatever its own file says."""
    return zarr.Array(zarr.AsyncArray(metadata, StorePath(store, path), ARRAY_CONFIG))


def in_encoding(key: str, encoding: Mapping[str, Any]) -> str:
    """The name of the chunk that is `key` in the default encoding."""
    return key if encoding["name"] == "default" else key.removeprefix("c.").replace("c", "0")


def chunk_key(path: str, metadata: Mapping[str, Any], chunk: Sequence[int]) -> str:
    """Of the array at `path`, from the chunk's index along each axis."""
    name = ".".join(["c", *map(str, chunk)])
    return f"{path}/{in_encoding(name, metadata['chunk_key_encoding'])}"


def chunk_keys(path: str, metadata: Mapping[str, Any]) -> list[str]:
    """Of all the array's chunks."""
    sizes = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    counts = [ceil(extent / size) for extent, size in zip(metadata["shape"], sizes, strict=True)]
    return [chunk_key(path, metadata, chunk) for chunk in np.ndindex(*counts)]


def is_chunk_of(key: str, metadata: Mapping[str, Any]) -> bool:
    return key.startswith("c") == (metadata["chunk_key_encoding"]["name"] == "default")


def holds_results(metadata: Mapping[str, Any]) -> bool:
    """Whether this array is a measure or the reasons, and not a coordinate or an input."""
    attributes = metadata.get("attributes", {})
    return "coordinates" in attributes or "flag_meanings" in attributes
