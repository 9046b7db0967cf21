"""The store's format: its names, and the root, whose one file decides what readers see."""

import json
from collections.abc import Mapping
from typing import Any

from sweep.errors import InputError
from sweep.store.arrays import METADATA, group_metadata
from sweep.store.location import Location

FORMAT, FORMAT_VERSION = "hrv-sweep", 3
# An analysis's name starts with a letter, so these cannot be taken.
EPISODES, RUNS, TESTS = "_episodes", "_runs", "_tests"
TRACKS = RECORDINGS, WAVEFORMS = "_recordings", "_waveforms"
# The root is the one file that a store cannot do without, so it is kept twice.
ROOT_COPY = f"{RUNS}/root.json"
# Which arrays were replaced when. The root has the same news, but is too large to read often.
MARKER = f"{RUNS}/replaced.json"

# The metadata of every group and array, by path.
Nodes = dict[str, dict[str, Any]]


def read_root(location: Location) -> dict[str, Any] | None:
    """The root's attributes, or None if this is no store of ours."""
    return attributes_in(read_root_file(location), location)


def read_root_file(location: Location) -> bytes:
    """Its copy, if it is lost or cut short."""
    try:
        root = location.read(METADATA) or b""
        return root if _parsed(root) else _current_copy(location) or root
    except IsADirectoryError:
        return b""
    except Exception as error:  # object storage fails in its client's own ways
        raise InputError(f"{location} cannot be read: {error}.") from error


def _current_copy(location: Location) -> bytes | None:
    """An earlier release changes a store without renewing the copy."""
    copy = location.read(ROOT_COPY) or b""
    if not (attributes := _parsed(copy).get("attributes")):
        return None
    marker = _parsed(location.read(MARKER) or b"")
    is_stale = marker.get("generation", 0) > attributes.get("generation", 0)
    is_another = marker.get("id", attributes["id"]) != attributes["id"]
    return None if "study" in attributes and (is_stale or is_another) else copy


def _parsed(content: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError):
        return {}


def has_lost_its_root(location: Location) -> bool:
    """Whether this was a store of ours, though neither its root nor a copy can be read."""
    groups = (
        _parsed(location.read(f"{name}/{METADATA}") or b"") for name in (EPISODES, RECORDINGS)
    )
    return not _parsed(read_root_file(location)) and all(groups)


def lost_root(location: Location) -> InputError:
    return InputError(
        f"{location}/{METADATA} is damaged, and the store has no copy of it. Restore that file "
        "from a backup, or run the study with --overwrite."
    )


def analysis_groups(location: Location) -> list[str]:
    """The folders that hold analyses, or did. Without a root, their own files tell."""
    if (attributes := read_root(location)) is not None:
        return list(attributes.get("groups", []))
    names = location.children() if has_lost_its_root(location) else []
    files = location.read_many([f"{name}/{METADATA}" for name in names])
    return [
        name
        for name, file in zip(names, files, strict=True)
        if "method" in _parsed(file).get("attributes", {})
    ]


def attributes_in(root: bytes, location: Location) -> dict[str, Any] | None:
    try:
        attributes = dict(json.loads(root)["attributes"])
    except (ValueError, KeyError, TypeError):
        return None
    if attributes.get("format") != FORMAT:
        return None
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{location} has format {attributes['format_version']}, and this hrv-sweep reads up "
            f"to {FORMAT_VERSION}. Upgrade hrv-sweep."
        )
    return attributes


def read_nodes(location: Location) -> Nodes:
    root = _parsed(read_root_file(location))
    return dict((root.get("consolidated_metadata") or {}).get("metadata", {}))


def publish(location: Location, attributes: Mapping[str, Any], nodes: Nodes) -> None:
    """Show readers these nodes, in one atomic write. Zarr's own consolidation would take two."""
    root = group_metadata({"format": FORMAT, "format_version": FORMAT_VERSION, **attributes}, nodes)
    _write_root(location, json.dumps(root).encode())


def update_root(location: Location, **attributes: Any) -> None:
    root = json.loads(read_root_file(location))
    root["attributes"] |= attributes
    _write_root(location, json.dumps(root).encode())


def mend_root(location: Location) -> None:
    """Write the root from its copy, or the copy from the root, if they differ."""
    root = read_root_file(location)
    if any(content != root for content in location.read_many([METADATA, ROOT_COPY])):
        _write_root(location, root)


def _write_root(location: Location, root: bytes) -> None:
    # The copy goes first, so that it never shows chunks that a later state has replaced.
    for key in (ROOT_COPY, METADATA):
        location.write_many({key: root}, durable=True)
