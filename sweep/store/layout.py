"""The store's format: names, the root's attributes, and how arrays are made."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec

from sweep.errors import InputError
from sweep.store.location import Location

FORMAT, FORMAT_VERSION = "hrv-sweep", 1
# An analysis's name starts with a letter, so these cannot be taken.
EPISODES, RECORDINGS, RUNS, TESTS = "_episodes", "_recordings", "_runs", "_tests"

# The checksum makes a damaged chunk an error instead of a number.
_COMPRESSORS = (ZstdCodec(level=1), Crc32cCodec())
# Written even when all NaN, so that a chunk that is absent is a chunk that was lost.
ARRAY_CONFIG: Any = {"write_empty_chunks": True}
_KEY_ENCODING: Any = {"name": "default", "separator": "."}


def read_root(location: Location) -> dict[str, Any] | None:
    """The root's attributes, or None if this is no store of ours."""
    try:
        attributes = dict(json.loads(location.read("zarr.json") or b"")["attributes"])
    except (ValueError, KeyError, TypeError, IsADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{location} cannot be read: {error}.") from None
    if attributes.get("format") != FORMAT:
        return None
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{location} has format {attributes['format_version']}, and this hrv-sweep reads up "
            f"to {FORMAT_VERSION}. Upgrade hrv-sweep."
        )
    return attributes


def write_root(location: Location, attributes: dict[str, Any]) -> zarr.Group:
    """Replace the root's one file, and nothing below it."""
    if location.read("zarr.json") is None:
        return zarr.create_group(location.zarr_store(), attributes=attributes, zarr_format=3)
    root = location.group(writable=True)
    root.attrs.put(attributes)
    return root


def publish(location: Location, attributes: dict[str, Any]) -> None:
    """Show readers the arrays' present shapes, and then the attributes that refer to them."""
    with _without_zarr_notices():
        zarr.consolidate_metadata(location.zarr_store(), zarr_format=3).attrs.put(attributes)


def update_root(location: Location, **attributes: Any) -> None:
    with _without_zarr_notices():
        zarr.open_group(location.zarr_store(), mode="r+").update_attributes(attributes)


def _without_zarr_notices() -> warnings.catch_warnings:
    """Zarr warns that consolidation is its own extension, and of the claim's files."""
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def create_array(
    group: zarr.Group,
    name: str,
    dimensions: Sequence[str],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    fill: Any,
    attributes: Mapping[str, Any],
) -> Any:
    """An array with the type of `fill`."""
    return group.create_array(
        name,
        shape=shape,
        chunks=chunks,
        dtype=str if isinstance(fill, str) else np.asarray(fill).dtype,
        fill_value=fill,
        compressors=_COMPRESSORS,
        chunk_key_encoding=_KEY_ENCODING,
        dimension_names=tuple(dimensions),
        attributes=dict(attributes),
        config=ARRAY_CONFIG,
        overwrite=True,
    )


def write_array(
    group: zarr.Group,
    name: str,
    dimensions: Sequence[str],
    values: NDArray[Any],
    attributes: Mapping[str, Any],
    chunks: tuple[int, ...] | None = None,
) -> None:
    fill = {"f": np.nan, "b": False, "i": 0}.get(values.dtype.kind, "")
    whole = tuple(max(1, size) for size in values.shape)
    array = create_array(group, name, dimensions, values.shape, chunks or whole, fill, attributes)
    array[...] = values.astype(np.dtypes.StringDType()) if fill == "" else values


def chunk_key(index: Sequence[int]) -> str:
    return ".".join(("c", *map(str, index)))
