"""Copying the cells that carry over into an analysis's new arrays."""

from concurrent.futures import ThreadPoolExecutor
from math import ceil
from typing import Any

import numpy as np

from sweep.methods.core.base import REASON_VARIABLE, Reason
from sweep.progress import Reporter
from sweep.store.changes import Transfer
from sweep.store.chunks import Chunking
from sweep.store.cube import Cube
from sweep.store.result_array import ResultArray

_THREADS = 4


def stays_in_place(cube: Cube, name: str, transfer: Transfer, axes: tuple[str, ...]) -> bool:
    """Whether every stored cell keeps its position, so that the arrays only grow by episodes."""
    count, settings = cube.episode_count, cube.settings(name)
    return (
        axes == cube.chunking(name).axes
        and np.array_equal(transfer.rows[:count], np.arange(count))
        and all(
            np.array_equal(positions, np.arange(len(settings[key].values)))
            for key, positions in transfer.positions.items()
        )
    )


def copy_cells(
    cube: Cube,
    name: str,
    transfer: Transfer,
    chunking: Chunking,
    arrays: dict[str, ResultArray],
    reporter: Reporter,
) -> None:
    """Fill the empty `arrays`. The store's chunks must be sound."""
    stored_axes = cube.chunking(name).axes
    sources = {variable: cube.array(name, variable) for variable in arrays}

    def copy(chunk: tuple[int, ...]) -> None:
        rows = slice(chunk[0] * chunking.episodes, (chunk[0] + 1) * chunking.episodes)
        region = {"episode": rows, **chunking.slices(chunk[1])}
        every = {"episode": transfer.rows, **transfer.positions}
        wanted = {key: positions[region.get(key, slice(None))] for key, positions in every.items()}
        if any((positions < 0).all() for positions in wanted.values()):
            return
        known = {key: positions[positions >= 0] for key, positions in wanted.items()}
        source = tuple(known[key] for key in ("episode", *stored_axes))
        places = np.ix_(*(np.flatnonzero(wanted[key] >= 0) for key in region))
        sizes = [len(known[key]) for key in region]

        def read(variable: str) -> Any:
            return sources[variable][source].reshape(sizes)

        if not (finished := (reasons := read(REASON_VARIABLE)) != Reason.UNFINISHED).any():
            return
        files, index = {}, (chunk[0], *chunking.block_index(chunk[1]))
        for variable, array in arrays.items():
            values = np.full([len(wanted[key]) for key in region], array.format.fill)
            if variable == REASON_VARIABLE:
                values[places] = reasons
            else:
                values[places] = np.where(finished, read(variable), np.nan)
            files[array.key(index)] = array.format.encode(values)
        cube.location.write_many(files, durable=True)  # the old chunks are about to go

    counts = (ceil(len(transfer.rows) / chunking.episodes), chunking.blocks)
    reporter.start(f"Rearranging [{name}]", counts[0] * counts[1])
    with ThreadPoolExecutor(_THREADS) as pool:
        for _ in pool.map(copy, np.ndindex(counts)):
            reporter.advance()


def finished_cells(cube: Cube, name: str, transfer: Transfer) -> int:
    """How many of the cells that carry over are finished."""
    if not transfer.cells:
        return 0
    records, chunking = cube.array(name, REASON_VARIABLE), cube.chunking(name)
    rows = np.sort(transfer.rows[transfer.rows >= 0])
    grid = [
        positions[positions >= 0]
        for positions in map(transfer.positions.__getitem__, chunking.axes)
    ]
    return sum(
        int(np.count_nonzero(records[part, *grid] != Reason.UNFINISHED))
        for part in np.split(rows, np.flatnonzero(np.diff(rows // chunking.episodes)) + 1)
    )
