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
from sweep.store.layout import chunk_key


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
    arrays = {part: group[part] for part in (REASON_VARIABLE, *(measures if verify else ()))}
    present = cube.location.keys_below(name)
    finished = np.zeros((cube.episode_count, chunking.blocks), bool)
    reasons, damaged, to_discard = np.zeros(256, np.int64), [], []
    for row, block in np.ndindex(ceil(len(finished) / chunking.episodes), chunking.blocks):
        episodes = slice(row * chunking.episodes, min((row + 1) * chunking.episodes, len(finished)))
        region = (episodes, *chunking.slices(block).values())
        keys = {part: f"{part}/{chunk_key((row, *chunking.block_index(block)))}" for part in arrays}
        if keys[REASON_VARIABLE] in present:
            read = {p: _read(arrays[p], region) if k in present else None for p, k in keys.items()}
            bad = [keys[part] for part, values in read.items() if values is None]
            if not bad and (record := read[REASON_VARIABLE]) is not None:
                record = record.reshape(len(record), -1)
                finished[episodes, block] = (record != Reason.UNFINISHED).all(axis=1)
                reasons += np.bincount(record.ravel(), minlength=256)
                continue
            damaged.extend(f"{name}/{key}" for key in bad)
        to_discard.extend(f"{name}/{key}" for key in keys.values() if key in present)
        reasons[Reason.UNFINISHED] += (episodes.stop - episodes.start) * chunking.cells(block)
    return Survey(chunking, finished, reasons, damaged, to_discard)


def damaged_inputs(cube: Cube) -> list[str]:
    """The arrays of recordings, labels and settings that cannot be trusted."""
    damaged = []
    for name, group in cube.root.groups():
        skipped = (
            {REASON_VARIABLE, *(m.name for m in cube.analyses[name].method.measures)}
            if name in cube.analyses
            else set()
        )
        present = cube.location.keys_below(name)
        for part, array in group.arrays():
            if part in skipped:
                continue
            keys = (f"{part}/{chunk_key(index)}" for index in np.ndindex(array.cdata_shape))
            if any(key not in present for key in keys) or _read(array, ...) is None:
                damaged.append(f"{name}/{part}")
    return damaged


def _read(array: object, region: object) -> NDArray[np.uint8] | None:
    try:
        return np.asarray(array[region])  # type: ignore[index]
    except OSError:
        raise
    except Exception:  # each codec fails in its own way
        return None
