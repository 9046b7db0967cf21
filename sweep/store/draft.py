"""The next state of a store, written beside the one that readers see."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from sweep.store import layout
from sweep.store.arrays import KEY_ENCODINGS, METADATA, Files, LongVector, in_encoding, is_chunk_of
from sweep.store.layout import Nodes
from sweep.store.location import Location
from sweep.store.result_array import ResultArray


class Draft:
    """Its nodes, and the chunks that it does not share with the present state."""

    def __init__(self, location: Location, groups: list[str]) -> None:
        self._location, self._groups = location, groups
        self.before: Nodes = layout.read_nodes(location)
        self.nodes: Nodes = {}
        self.replaced: list[str] = []
        self.has_begun = False

    def begin(self) -> None:
        """Have the root say that there may be something to clean up."""
        if not self.has_begun:
            layout.update_root(self._location, changing=True, groups=self._groups)
            self.has_begun = True

    def add(self, files: Files) -> None:
        """Groups and whole arrays. One that the store has already, byte for byte, stays."""
        by_node: dict[str, Files] = defaultdict(dict)
        for key, content in files.items():
            path, _, name = key.rpartition("/")
            by_node[path][name] = content
        for path, chunks in by_node.items():
            node = json.loads(chunks.pop(METADATA))
            if node["node_type"] == "group":
                self.nodes[path] = node
            else:
                self._add_whole_array(path, node, chunks)

    def add_vector(self, group: str, vector: LongVector) -> None:
        self._add_array(f"{group}/{vector.name}", vector.metadata(), vector.chunk_files)

    def _add_whole_array(self, path: str, node: dict[str, Any], chunks: Files) -> None:
        self._add_array(path, node, lambda: [chunks])

    def _add_array(
        self, path: str, node: dict[str, Any], chunk_files: Callable[[], Iterable[Files]]
    ) -> None:
        """`chunk_files` gives them a few at a time: once to compare, and once to write."""
        if self._keep(path, node) and all(self._has(path, chunks) for chunks in chunk_files()):
            return
        self._replace(path, node)
        for chunks in chunk_files():
            renamed = dict(zip(self._keys(path, chunks), chunks.values(), strict=True))
            self._location.write_many(renamed, durable=path in self.before)

    def add_cells(self, files: Files, in_place: bool) -> dict[str, ResultArray]:
        """Arrays of results; gives them by name."""
        arrays = {}
        for key, content in files.items():
            path, node = key.removesuffix(f"/{METADATA}"), json.loads(content)
            (self._keep if in_place else self._replace)(path, node)
            arrays[path.rpartition("/")[2]] = ResultArray(self._location, path, self.nodes[path])
        return arrays

    def _keep(self, path: str, node: dict[str, Any]) -> bool:
        """Go on with its chunks' names and codecs. Gives whether that is all there is to it."""
        if path in self.before:
            kept = {key: self.before[path][key] for key in ("chunk_key_encoding", "codecs")}
            self.nodes[path] = node | kept
        return path in self.before and all(
            self.before[path][key] == node[key] for key in ("shape", "chunk_grid", "data_type")
        )

    def _replace(self, path: str, node: dict[str, Any]) -> None:
        self.begin()
        uses_first = path in self.before and is_chunk_of("c", self.before[path])
        self.nodes[path] = node | {"chunk_key_encoding": KEY_ENCODINGS[uses_first]}
        self.replaced.append(path)

    def _keys(self, path: str, chunks: Files) -> list[str]:
        return [
            f"{path}/{in_encoding(name, self.nodes[path]['chunk_key_encoding'])}" for name in chunks
        ]

    def _has(self, path: str, chunks: Files) -> bool:
        return all(
            map(bytes.__eq__, self._location.read_many(self._keys(path, chunks)), chunks.values())
        )
