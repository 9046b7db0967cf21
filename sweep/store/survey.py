"""What of a store is finished.

A task writes its chunk of `undefined_reason` after all its measures, and a cell that was never
written reads there as `Reason.UNFINISHED`. That array is thus the record of finished work.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import NDArray

from sweep.methods.base import REASON_VARIABLE, Reason
from sweep.store.chunks import Chunking
from sweep.store.cube import Cube
from sweep.store.layout import chunk_key, is_sound


@dataclass(frozen=True, eq=False)
class Survey:
    chunking: Chunking
    finished: NDArray[np.bool_]  # (episode, block)
    reasons: NDArray[np.int64]  # the count of cells with each `Reason`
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


def survey(cube: Cube, name: str, verify: bool = False) -> Survey:
    """With `verify`, every chunk is read, and a damaged one counts as unfinished."""
    chunking, group = cube.chunking(name), cube.root[name]
    measures = [measure.name for measure in cube.analyses[name].method.measures]
    parts = (REASON_VARIABLE, *(measures if verify else ()))
    records = group[REASON_VARIABLE]
    present = {f"{name}/{key}" for key in cube.location.keys_below(name)}
    finished = np.zeros((cube.episode_count, chunking.blocks), bool)
    reasons, damaged = np.zeros(256, np.int64), []
    to_discard: list[str] = []
    for row, block in np.ndindex(ceil(len(finished) / chunking.episodes), chunking.blocks):
        episodes = slice(row * chunking.episodes, min((row + 1) * chunking.episodes, len(finished)))
        region = (episodes, *chunking.slices(block).values())
        chunk = chunk_key((row, *chunking.block_index(block)))
        keys = [f"{name}/{part}/{chunk}" for part in parts]
        if keys[0] in present:
            if not (bad := _unsound(cube, keys)):
                record = records[region].reshape(episodes.stop - episodes.start, -1)
                finished[episodes, block] = (record != Reason.UNFINISHED).all(axis=1)
                reasons += np.bincount(record.ravel(), minlength=256)
                continue
            damaged.extend(bad)
        to_discard.extend(key for key in keys if key in present)
        reasons[Reason.UNFINISHED] += (episodes.stop - episodes.start) * chunking.cells(block)
    return Survey(chunking, finished, reasons, damaged, to_discard)


def damaged_inputs(cube: Cube) -> list[str]:
    """The arrays of recordings, labels and settings that cannot be trusted."""
    results = {
        f"{name}/{part}"
        for name, analysis in cube.analyses.items()
        for part in (REASON_VARIABLE, *(measure.name for measure in analysis.method.measures))
    }
    keys = [
        f"{path}/{chunk_key(index)}"
        for _, group in cube.root.groups()
        for _, array in group.arrays()
        if (path := array.path) not in results
        for index in np.ndindex(array.cdata_shape)
    ]
    return list(dict.fromkeys(key.rpartition("/")[0] for key in _unsound(cube, keys)))


def _unsound(cube: Cube, keys: list[str]) -> list[str]:
    return [
        key
        for key, chunk in zip(keys, cube.location.read_many(keys), strict=True)
        if not is_sound(chunk)
    ]
