"""Keeping a reader from taking a lost chunk for NaN, or a later state's chunk for its own."""

import json
import time
from asyncio import to_thread
from collections.abc import Iterable, Mapping
from typing import Any

from zarr.storage import WrapperStore

from sweep.errors import InputError, RunError, listing
from sweep.methods.base import REASON_VARIABLE
from sweep.store.arrays import METADATA, holds_results, in_encoding, is_sound
from sweep.store.layout import MARKER
from sweep.store.location import Location

_TRUSTED_SECONDS = 0.1  # two changes take far longer


def read_marker(location: Location) -> dict[str, Any]:
    """The store's `id` and `generation`, and the generation that last `replaced` each array."""
    try:
        return dict(json.loads(location.read(MARKER) or b"{}"))
    except ValueError:
        return {}


def mark_replaced(location: Location, attributes: Mapping[str, Any], paths: Iterable[str]) -> None:
    """Call this before the arrays' earlier chunks are removed."""
    generation = attributes.get("generation", 0)
    replaced = read_marker(location).get("replaced", {}) | dict.fromkeys(paths, generation)
    marker = {"id": attributes.get("id"), "generation": generation, "replaced": replaced}
    location.write_many({MARKER: json.dumps(marker).encode()})


def has_changed(marker: Mapping[str, Any], attributes: Mapping[str, Any], path: str = "") -> bool:
    """Whether the store, or its array at `path`, has changed since the root had `attributes`."""
    if not marker:
        return False
    latest = marker["replaced"].get(path, 0) if path else marker["generation"]
    return bool(marker["id"] != attributes["id"] or latest > attributes.get("generation", 0))


class Snapshot(WrapperStore[Any]):
    """A store as its root was when it was opened. A chunk that is gone would else read as NaN."""

    def __init__(self, location: Location, root: bytes) -> None:
        super().__init__(location.zarr_store(read_only=True))
        self._location, self._root = location, root
        parsed = json.loads(root)
        self._attributes = parsed["attributes"]
        self.nodes = parsed["consolidated_metadata"]["metadata"]
        self._marker: dict[str, Any] = {}
        self._looked = 0.0

    def _with_store(self, store: Any) -> "Snapshot":
        return self

    def with_read_only(self, read_only: bool = False) -> "Snapshot":
        return self

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key == METADATA:
            return prototype.buffer.from_bytes(self._root)
        path, _, name = key.rpartition("/")
        is_chunk = name != METADATA and self.nodes.get(path, {}).get("node_type") == "array"
        found, is_due = await self._store.get(key, prototype, byte_range), True
        if is_chunk and found is None and (is_due := await self._is_due(path, name)):
            found = await self._store.get(key, prototype, byte_range)  # it may have come since
        if found is None or abs(time.time() - self._looked) > _TRUSTED_SECONDS:
            self._marker, self._looked = await to_thread(read_marker, self._location), time.time()
        if path and has_changed(self._marker, self._attributes, path):
            raise StoreChanged(
                f"{self._location} has changed since this was opened. Open it again."
            )
        if is_chunk and (is_due if found is None else not is_sound(found.to_bytes())):
            raise damage_error(self._location, [key], holds_results(self.nodes[path]))
        return found

    async def _is_due(self, path: str, chunk: str) -> bool:
        """Whether the chunk was written once. Only results that are unfinished may lack one."""
        analysis, _, array = path.partition("/")
        if not holds_results(self.nodes[path]) or analysis in self._attributes.get("finished", []):
            return True
        reasons = f"{analysis}/{REASON_VARIABLE}"
        record = in_encoding(
            f"c.{chunk.removeprefix('c.')}", self.nodes[reasons]["chunk_key_encoding"]
        )
        return array != REASON_VARIABLE and bool(await self._store.exists(f"{reasons}/{record}"))


class StoreChanged(InputError):
    pass


def damage_error(location: Location, keys: Iterable[str], are_results: bool) -> RunError:
    mend = f"`sweep run {location}`" if are_results else "Running the study file"
    return RunError(f"damaged or missing in {location}: {listing(keys)}. {mend} mends that.")
