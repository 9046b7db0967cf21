"""What of a store is finished.

A task writes its chunk of `undefined_reason` after all its measures, and a cell that was never
written reads there as `Reason.UNFINISHED`. That array is thus the record of finished work.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Whole
from sweep.errors import listing
from sweep.methods.core.base import REASON_VARIABLE, Reason
from sweep.progress import Reporter
from sweep.store.arrays import chunk_keys, holds_results
from sweep.store.chunks import Chunking
from sweep.store.cube import Cube
from sweep.store.shards import is_sound


@dataclass(frozen=True, eq=False)
class Completeness:
    chunking: Chunking
    pending: NDArray[np.int32]  # (episode, block): the count of unfinished cells
    reasons: Whole  # the count of cells with each `Reason`
    damaged: list[str]  # keys of chunks that are unreadable, or missing though recorded
    # Keys to delete before a run: every part of a damaged chunk, its record first.
    to_discard: list[str]

    @property
    def cells(self) -> int:
        return int(self.reasons.sum())

    @property
    def unfinished(self) -> int:
        return int(self.reasons[Reason.UNFINISHED])

    @property
    def undefined(self) -> dict[str, int]:
        counted = (r for r in Reason if r not in (Reason.DEFINED, Reason.UNFINISHED))
        return {r.name.lower(): int(self.reasons[r]) for r in counted if self.reasons[r]}


def find_completeness(cube: Cube, name: str, verify: bool = False) -> Completeness:
    """A lost chunk counts as unfinished. With `verify` all are read, and a damaged one does too."""
    chunking, measures = cube.chunking(name), cube.analyses[name].method.measures
    records = cube.array(name, REASON_VARIABLE)
    arrays = [records, *(cube.array(name, measure.name) for measure in measures)]
    was_finished = name in cube.attributes.get("finished", [])
    present = {f"{name}/{key}" for key in cube.location.keys_below(name)}
    pending = np.zeros((cube.episode_count, chunking.blocks), np.int32)
    reasons, damaged = np.zeros(256, np.int64), []
    to_discard: list[str] = []
    for row, block in np.ndindex(ceil(len(pending) / chunking.episodes), chunking.blocks):
        episodes = slice(row * chunking.episodes, min((row + 1) * chunking.episodes, len(pending)))
        chunk = (row, *chunking.block_index(block))
        keys = {array.key(chunk): array for array in arrays}
        if (record_key := records.key(chunk)) in present or was_finished:
            # The listing may be older than a chunk, so one that it lacks is asked for by name.
            doubtful = [key for key in keys if verify or key == record_key or key not in present]
            files = dict(zip(doubtful, cube.location.read_many(doubtful), strict=True))
            if not (bad := [key for key in files if not keys[key].format.is_sound(files[key])]):
                record = records.values_in(chunk, files[record_key])
                pending[episodes, block] = _count_reasons(record, reasons)
                continue
            damaged.extend(bad)
        to_discard.extend(key for key in keys if key in present)
        pending[episodes, block] = chunking.cells(block)
        reasons[Reason.UNFINISHED] += (episodes.stop - episodes.start) * chunking.cells(block)
    return Completeness(chunking, pending, reasons, damaged, to_discard)


def _count_reasons(record: NDArray[np.uint8], counts: Whole) -> Whole | int:
    """Add its cells to the `counts` by reason. Gives the unfinished ones of each episode."""
    # Counting is slow, so it gets only the few that are undefined. NumPy would widen the bytes to
    # compare them with the enum itself.
    found = np.bincount(record[record != Reason.DEFINED.value], minlength=len(counts))
    found[Reason.DEFINED] = record.size - found.sum()
    counts += found
    if not found[Reason.UNFINISHED]:
        return 0
    return np.count_nonzero(record.reshape(len(record), -1) == Reason.UNFINISHED.value, axis=1)


def discard_damaged(cube: Cube, found: Completeness, reporter: Reporter) -> None:
    """Remove the chunks that a check with `verify` has rejected, to be computed again."""
    if found.damaged:
        reporter.say(f"Computing damaged chunks again: {listing(found.damaged)}.")
    for key in found.to_discard:
        cube.location.remove(key)


def damaged_inputs(cube: Cube) -> list[str]:
    """The arrays of recordings, labels and settings that cannot be trusted."""
    keys = []
    for path, node in cube.nodes.items():
        if node["node_type"] == "array" and not holds_results(node):
            keys += chunk_keys(path, node)
    files = zip(keys, cube.location.read_many(keys), strict=True)
    return list(dict.fromkeys(key.rpartition("/")[0] for key, file in files if not is_sound(file)))
