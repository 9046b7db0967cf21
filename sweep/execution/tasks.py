"""The chunks that a store still lacks, joined into tasks as workers ask for them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sweep.execution.worker import Part, Task
from sweep.prepare.steps import VALUES_AT_ONCE
from sweep.store import chunks
from sweep.store.completeness import Completeness
from sweep.store.cube import Cube
from sweep.workers.supply import Failure

# With many workers, tasks grow so that the driver handles about this many.
_TASKS_A_SECOND = 20
# A process that feeds a GPU gets through about this many times as much of the kernels' work.
_GPU_SPEED = 64
_STRETCH = 8  # of a task's time, rather than prepare the same episodes twice
_CHUNK = np.dtype(
    [(name, np.int32) for name in ("analysis", "block", "start", "stop")]
    + [(name, np.float64) for name in ("seconds", "gpu_seconds", "cells", "values")]
)


class Backlog:
    """A `Supply` of tasks. Its seconds are the methods' rough costs on one core."""

    def __init__(self, cube: Cube, completeness: Mapping[str, Completeness]) -> None:
        self._cube, self._completeness, self._names = cube, completeness, list(completeness)
        self.results = sum(state.unfinished for state in completeness.values())
        found = np.concatenate(
            [
                self._chunks_of(index, block)
                for index, state in enumerate(completeness.values())
                for block in np.flatnonzero(state.pending.any(axis=0)).tolist()
            ]
        )
        # In the order of their episodes, so that a task's analyses share the prepared series.
        self._chunks = found[np.lexsort((found["start"], found["stop"]))]
        self.seconds = float(found["seconds"].sum())
        self.kernel_seconds = float(found["seconds"][found["gpu_seconds"] < found["seconds"]].sum())

    def __len__(self) -> int:
        return len(self._chunks)

    def take(self, threads: int, on_gpu: bool) -> Task:
        costs = "gpu_seconds" if on_gpu else "seconds"
        target = chunks.TARGET_SECONDS * max(1, threads / _TASKS_A_SECOND)
        longest = _STRETCH * target
        if threads > 1:  # tasks shrink towards the end, so that the workers finish together
            share = self._chunks[costs].sum() / threads
            target, longest = min(target, share / 4), min(longest, share)
        count = self._count_within(costs, target, longest)
        taken, self._chunks = self._chunks[:count], self._chunks[count:]
        rows: dict[tuple[int, int], list[int]] = defaultdict(list)
        for index, block, start, stop in taken[["analysis", "block", "start", "stop"]].tolist():
            rows[index, block] += range(start, stop)
        parts = [
            self._part(self._names[i], block, episodes) for (i, block), episodes in rows.items()
        ]
        parts.sort(key=lambda part: -len(part.rows))  # the series of the first serve the others
        return Task(tuple(parts), float(taken["seconds"].sum()))

    def for_retry(self, task: Task, failure: Failure) -> Task:
        return replace(task, is_retry=True, is_isolated=task.is_isolated or failure.is_lost)

    def _count_within(self, costs: str, target: float, longest: float) -> int:
        seconds = cells = 0.0
        values: dict[tuple[int, int], float] = defaultdict(float)  # by block
        for count, chunk in enumerate(self._chunks):
            key = chunk["analysis"], chunk["block"]
            seconds, cells = seconds + chunk[costs], cells + chunk["cells"]
            values[key] += chunk["values"]
            is_large = cells > 4 * chunks.MOST_CELLS or values[key] > VALUES_AT_ONCE
            is_alike = chunk["stop"] == self._chunks[count - 1]["stop"]
            if count and (seconds > (longest if is_alike else target) or is_large):
                return count
        return len(self._chunks)

    def _part(self, name: str, block: int, rows: list[int]) -> Part:
        analysis, state = self._cube.analyses[name], self._completeness[name]
        slices = state.chunking.slices(block)
        return Part(
            self._cube.preparation.block(slices),
            replace(analysis, grid=analysis.grid.block(slices)),
            tuple(slices.values()),
            tuple(rows),
            is_begun=bool((state.pending[rows, block] < state.chunking.cells(block)).any()),
        )

    def _chunks_of(self, index: int, block: int) -> NDArray[np.void]:
        """The unfinished ones of one block of one analysis."""
        name = self._names[index]
        analysis, state = self._cube.analyses[name], self._completeness[name]
        chunking, preparation = state.chunking, self._cube.preparation
        slices, pending = chunking.slices(block), state.pending[:, block]
        lengths = self._cube.track_for(analysis).lengths
        seconds = chunks.seconds_by_episode(analysis, preparation, slices, lengths)
        starts, size = np.arange(0, len(pending), chunking.episodes), chunking.cells(block)
        found = np.zeros(len(starts), _CHUNK)
        found["analysis"], found["block"] = index, block
        found["start"], found["stop"] = starts, np.append(starts[1:], len(pending))
        found["seconds"] = np.add.reduceat(seconds * pending / size, starts)
        found["cells"] = (found["stop"] - starts) * size
        found["values"] = np.add.reduceat(lengths, starts) * preparation.grid.block(slices).size
        speed = _GPU_SPEED if analysis.method.uses_backend else 1
        found["gpu_seconds"] = found["seconds"] / speed
        return found[np.logical_or.reduceat(pending > 0, starts)]
