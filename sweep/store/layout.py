"""The store's format: names, the root's attributes, and how arrays are made."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from sweep.errors import InputError
from sweep.store.location import Location

FORMAT, FORMAT_VERSION = "hrv-sweep", 1
# An analysis's name starts with a letter, so these cannot be taken.
EPISODES, RECORDINGS, RUNS, TESTS = "_episodes", "_recordings", "_runs", "_tests"
METADATA = "zarr.json"

# The checksum makes a damaged chunk an error instead of a number.
_COMPRESSORS = (ZstdCodec(level=1), Crc32cCodec())
# Written even when all NaN, so that a chunk that is absent is a chunk that was lost.
ARRAY_CONFIG: Any = {"write_empty_chunks": True}
_KEY_ENCODING: Any = {"name": "default", "separator": "."}

# The files of some part of a store, by key.
Files = dict[str, bytes]


def read_root(location: Location) -> dict[str, Any] | None:
    """The root's attributes, or None if this is no store of ours."""
    try:
        attributes = dict(json.loads(location.read(METADATA) or b"")["attributes"])
    except (ValueError, KeyError, TypeError, IsADirectoryError):
        return None
    except Exception as error:  # object storage fails in its client's own ways
        raise InputError(f"{location} cannot be read: {error}.") from error
    if attributes.get("format") != FORMAT:
        return None
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{location} has format {attributes['format_version']}, and this hrv-sweep reads up "
            f"to {FORMAT_VERSION}. Upgrade hrv-sweep."
        )
    return attributes


def publish(location: Location, attributes: Mapping[str, Any], groups: Sequence[str] = ()) -> None:
    """Show readers these groups as they now are, in one atomic write of the root.

    Zarr's own consolidation would take two writes, and parse every array's metadata.
    """
    keys = [
        f"{g}/{key}"
        for g in groups
        for key in sorted(location.keys_below(g))
        if key.endswith(METADATA)
    ]
    nodes = {
        key.rpartition("/")[0]: json.loads(text)
        for key, text in zip(keys, location.read_many(keys), strict=True)
    }
    root = _group({"format": FORMAT, "format_version": FORMAT_VERSION, **attributes})
    root["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": nodes}
    location.write_many({METADATA: json.dumps(root).encode()})


def update_root(location: Location, **attributes: Any) -> None:
    root = json.loads(location.read(METADATA) or b"")
    root["attributes"] |= attributes
    location.write_many({METADATA: json.dumps(root).encode()})


def group_files(path: str, attributes: Mapping[str, Any] | None = None) -> Files:
    return {f"{path}/{METADATA}": json.dumps(_group(attributes or {}), indent=2).encode()}


def _group(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


@dataclass(frozen=True)
class Frame:
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]


def empty_array_files(path: str, frame: Frame, fill: Any, attributes: Mapping[str, Any]) -> Files:
    """An array with the type of `fill`, and no chunk yet."""
    return moved(_rendered_once(frame, fill, None), path, attributes)


def array_files(
    path: str,
    dimensions: Sequence[str],
    values: NDArray[Any],
    attributes: Mapping[str, Any],
    chunk: int | None = None,
) -> Files:
    """A scalar or a vector, by default in one chunk."""
    fill = {"f": np.nan, "b": False, "i": 0}.get(values.dtype.kind, "")
    frame = Frame(tuple(dimensions), values.shape, tuple(chunk or max(1, n) for n in values.shape))
    if values.ndim:
        return moved(_rendered(frame, fill, values), path, attributes)
    return moved(_rendered_once(frame, fill, values.item()), path, attributes)


def moved(files: Files, path: str, attributes: Mapping[str, Any] | None = None) -> Files:
    """The files below `path`; with `attributes`, those of the one array that they make up."""
    if attributes is not None:
        metadata = json.loads(files[METADATA]) | {"attributes": attributes}
        files = files | {METADATA: json.dumps(metadata, indent=2).encode()}
    return {f"{path}/{key}": content for key, content in files.items()}


def _rendered(frame: Frame, fill: Any, values: Any) -> Files:
    """Zarr takes milliseconds to make an array, so each is made once, in memory, and copied."""
    buffers: dict[str, Any] = {}
    array = zarr.create_array(
        MemoryStore(buffers),
        shape=frame.shape,
        chunks=frame.chunks,
        dtype=str if isinstance(fill, str) else np.asarray(fill).dtype,
        fill_value=fill,
        compressors=_COMPRESSORS,
        chunk_key_encoding=_KEY_ENCODING,
        dimension_names=frame.dimensions,
        config=ARRAY_CONFIG,
        zarr_format=3,
    )
    if values is not None:
        array[...] = np.asarray(values, array.dtype)
    return {key: buffer.to_bytes() for key, buffer in buffers.items()}


_rendered_once = lru_cache(maxsize=256, typed=True)(_rendered)


def chunk_key(index: Sequence[int]) -> str:
    return ".".join(("c", *map(str, index)))


def is_sound(chunk: bytes) -> bool:
    """Whether a chunk ends with its own checksum. An absent chunk reads as empty."""
    return len(chunk) > 4 and google_crc32c.value(chunk[:-4]) == int.from_bytes(
        chunk[-4:], "little"
    )
