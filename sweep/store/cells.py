"""The cells of whole chunks, as a task reads and writes them. The reasons are written last."""

import errno
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from sweep.errors import StopRun
from sweep.methods.core.base import REASON_VARIABLE, ResultBlock
from sweep.store.claim import holds
from sweep.store.cube import Cube

Region = Sequence[slice]  # of an analysis's grid: one block


def read_cells(cube: Cube, name: str, rows: Sequence[int], region: Region) -> ResultBlock:
    at = (list(rows), *region)
    # The reasons first, should another run of this task be writing.
    reasons = cube.array(name, REASON_VARIABLE)[at]
    measures = cube.analyses[name].method.measures
    return ResultBlock({one.name: cube.array(name, one.name)[at] for one in measures}, reasons)


def write_cells(
    cube: Cube, name: str, rows: Sequence[int], region: Region, cells: ResultBlock
) -> None:
    # In a folder the write itself would fail. Object storage has only this check.
    if not holds(location := cube.location):
        raise StopRun(f"this run no longer holds {location}.")
    chunking = cube.chunking(name)
    block = [part.start // size for part, size in zip(region, chunking.chunks, strict=True)]

    def files_of(variables: Mapping[str, NDArray[Any]]) -> Iterator[tuple[str, bytes]]:
        """One at a time, so that each is written while it is in the processor's cache."""
        for variable, values in variables.items():
            array = cube.array(name, variable)
            for first in range(0, len(rows), chunking.episodes):
                key = array.key((rows[first] // chunking.episodes, *block))
                yield key, array.format.encode(values[first : first + chunking.episodes])

    try:
        location.write_each(files_of(cells.values))
        # The reasons are the record that the measures are there.
        location.write_each(files_of({REASON_VARIABLE: cells.reason}))
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise StopRun(f"the disk that holds {location} is full. Free some space.") from error
