"""Keeping a reader from taking a lost chunk for NaN, or a later state's chunk for its own."""

import json
import time
from asyncio import to_thread
from collections.abc import Iterable, Mapping
from typing import Any

from zarr.storage import WrapperStore

from sweep.errors import InputError, RunError, listing
from sweep.methods.core.base import REASON_VARIABLE
from sweep.store.arrays import in_encoding
from sweep.store.layout import MARKER
from sweep.store.location import Location
from sweep.store.shards import is_sound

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


class Snapshot:
    """A store as its root was when it was opened."""

    def __init__(self, location: Location, root: bytes) -> None:
        self.location = location
        parsed = json.loads(root)
        self._attributes = parsed["attributes"]
        self.nodes = parsed["consolidated_metadata"]["metadata"]
        self._marker: dict[str, Any] = {}
        self._looked = 0.0

    def check_unchanged(self, path: str, trusts_last_look: bool = False) -> None:
        """Call this after reading from the array at `path`."""
        if not trusts_last_look or abs(time.time() - self._looked) > _TRUSTED_SECONDS:
            self._marker, self._looked = read_marker(self.location), time.time()
        if has_changed(self._marker, self._attributes, path):
            raise StoreChanged(f"{self.location} has changed since this was opened. Open it again.")

    def is_due(self, key: str) -> bool:
        """Whether this chunk of results was written once. Only unfinished ones may be absent."""
        analysis, array, chunk = key.split("/")
        if analysis in self._attributes.get("finished", []):
            return True
        if array == REASON_VARIABLE:
            return False
        reasons = f"{analysis}/{REASON_VARIABLE}"
        encoding = self.nodes[reasons]["chunk_key_encoding"]
        record = in_encoding(f"c.{chunk.removeprefix('c.')}", encoding)
        return self.location.read(f"{reasons}/{record}") is not None


class InputStore(WrapperStore[Any]):
    """The chunks of a snapshot's text. Zarr would read a lost one as empty."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._files, self._snapshot = snapshot.location.zarr_store(read_only=True), snapshot
        super().__init__(self._files)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        snapshot, path = self._snapshot, key.rpartition("/")[0]
        found = await self._files.get(key, prototype, byte_range)
        await to_thread(snapshot.check_unchanged, path, trusts_last_look=found is not None)
        if found is None or not is_sound(found.to_bytes()):
            raise damage_error(snapshot.location, [key], are_results=False)
        return found


class StoreChanged(InputError):
    pass


def damage_error(location: Location, keys: Iterable[str], are_results: bool) -> RunError:
    mend = f"`sweep run {location}`" if are_results else "Running the study file"
    return RunError(f"damaged or missing in {location}: {listing(keys)}. {mend} mends that.")
