"""How an analysis's cube is cut into chunks, each of which one task owns."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, prod

import numpy as np

from sweep.arrays import Floats, Whole
from sweep.prepare.settings import Preparation
from sweep.prepare.steps import VALUES_AT_ONCE
from sweep.settings.grid import Grid
from sweep.study.plan import Analysis

# Seconds on one core, by the methods' rough costs. A task costs milliseconds to send and store.
TARGET_SECONDS = 1.0
# Chunks are up to this many times as large to keep an analysis to `_ENOUGH_CHUNKS`, and for a GPU.
# A core must still finish one soon, which bounds both.
_MOST_FACTOR, _GPU_FACTOR = 8, 16
_ENOUGH_CHUNKS = 64
_SPLIT_ABOVE_SECONDS = 4.0
# Splitting can lose shared work. Accept this much more in all, or any amount past the limit.
_ACCEPTED_LOSS = 1.3
_LIMIT_SECONDS = 60.0
MOST_CELLS = 2**18
_PREPARE_SECONDS = 2e-5
_SLOW_STEP_SECONDS = 5e-7  # for each value
_SURROGATE_SECONDS = {"shuffle": 4e-8, "aaft": 1e-7, "iaaft": 3e-6}  # for each value


@dataclass(frozen=True)
class Chunking:
    """`shape` and `chunks` are over `axes`, which follow the dimension `episode`."""

    episodes: int
    axes: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @property
    def block_counts(self) -> tuple[int, ...]:
        return tuple(
            ceil(size / chunk) for size, chunk in zip(self.shape, self.chunks, strict=True)
        )

    @property
    def blocks(self) -> int:
        """A *block* is one chunk's part of the grid."""
        return prod(self.block_counts)

    def block_index(self, block: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(block, self.block_counts))) if self.axes else ()

    def slices(self, block: int) -> dict[str, slice]:
        parts = zip(self.axes, self.block_index(block), self.chunks, self.shape, strict=True)
        return {
            axis: slice(i * chunk, min((i + 1) * chunk, size)) for axis, i, chunk, size in parts
        }

    def cells(self, block: int) -> int:
        return prod(part.stop - part.start for part in self.slices(block).values())


def prepared_length(grid: Grid, length: int) -> int:
    """About the most values that this grid of [prepare] leaves of so many."""
    if (seconds := max(limit or 0 for limit in grid["last_seconds"])) > 0:
        return min(length, int(1.5 * seconds))
    return min(length, max(beats or length for beats in grid["last_beats"]))


def seconds_for(
    analysis: Analysis, preparation: Preparation, slices: Mapping[str, slice], length: int
) -> float:
    """The rough cost of one episode in one block."""
    prepared = preparation.grid.block(slices)
    length = prepared_length(prepared, length)
    cost = analysis.method.cost(length, analysis.grid.block(slices))
    if preparation.surrogates:
        cost += _SURROGATE_SECONDS[preparation.surrogate_method] * length
    if "lipponen" in prepared["filter"] or "detrend" in prepared.settings:
        cost += _SLOW_STEP_SECONDS * length
    return prepared.size * (cost + _PREPARE_SECONDS)


def seconds_by_episode(
    analysis: Analysis, preparation: Preparation, slices: Mapping[str, slice], lengths: Whole
) -> Floats:
    """`seconds_for` each of these lengths, interpolated between some that lie a tenth apart."""
    steps = np.ceil(np.log(1 + lengths) / np.log(1.1))
    known = np.sort(lengths[np.unique(steps, return_index=True)[1]])
    seconds = [seconds_for(analysis, preparation, slices, length) for length in known.tolist()]
    return np.interp(lengths, known, seconds)


def total_seconds(analysis: Analysis, preparation: Preparation, lengths: Whole) -> float:
    """The rough cost of episodes of these lengths."""
    return float(seconds_by_episode(analysis, preparation, {}, lengths).sum())


def choose_chunking(
    analysis: Analysis, preparation: Preparation, lengths: Whole, for_gpus: bool = False
) -> Chunking:
    longest = int(lengths.max())
    axes = preparation.grid.axes + analysis.grid.axes
    shape = preparation.grid.shape + analysis.grid.shape

    def costs(chunks: tuple[int, ...]) -> tuple[float, float]:
        """Of the dearer end block, and of all blocks."""
        trial = Chunking(1, axes, shape, chunks)
        last = {a: slice(size - c, size) for a, size, c in zip(axes, shape, chunks, strict=True)}
        ends = [seconds_for(analysis, preparation, s, longest) for s in (trial.slices(0), last)]
        return max(ends), sum(ends) / 2 * prod(shape) / prod(chunks)

    chunks = shape
    seconds, unsplit = costs(chunks)
    while prod(chunks) > MOST_CELLS or (seconds > _SPLIT_ABOVE_SECONDS and prod(chunks) > 1):
        halves = [
            (*chunks[:i], ceil(c / 2), *chunks[i + 1 :]) for i, c in enumerate(chunks) if c > 1
        ]
        best = min(halves, key=lambda trial: round(costs(trial)[1] / unsplit, 3))
        best_seconds, total = costs(best)
        needed = prod(chunks) > MOST_CELLS or seconds > max(_LIMIT_SECONDS, 1.3 * best_seconds)
        if total > _ACCEPTED_LOSS * unsplit and not needed:
            break
        chunks, seconds = best, best_seconds
    most_seconds = _MOST_FACTOR * TARGET_SECONDS
    # As if every episode were as long as the longest, as `seconds` has it too.
    target = min(max(TARGET_SECONDS, unsplit * len(lengths) / _ENOUGH_CHUNKS), most_seconds)
    if for_gpus and analysis.method.uses_backend:
        target = _GPU_FACTOR * TARGET_SECONDS
    values = max(1, longest) * prod(chunks[: len(preparation.grid.axes)])
    most = min(int(target / seconds), MOST_CELLS // prod(chunks), VALUES_AT_ONCE // values, 1024)
    # Powers of two nest, so that the analyses of a task share their prepared series.
    return Chunking(2 ** (max(1, most).bit_length() - 1), axes, shape, chunks)
