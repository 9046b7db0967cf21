"""One GPU as a backend in the sense of `sweep.backends.protocol`: the kernels' launchers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.context import Array, Context, device_count, load_cupy, stretches
from gpu_kernels.modules import THREADS, Unavailable, Variant

Batch = Sequence[NDArray[Any]]
Floats = NDArray[np.float64]

# As in the CUDA sources.
_TILE = 32
_WARPS = THREADS // 32
_CELLS_PER_BLOCK = 160
_DIMENSIONS_PER_BLOCK = 16
_HELD_ENTRIES = 8
_DIGIT_BITS = 11

_INT_MAX = 2**31 - 1
_SCRATCH_BYTES = 2**28
_NEIGHBOUR_BYTES = 32
_STEPS_OF_A_ROOT = 10


def open_device(index: int = 0) -> "Device":
    """Make this GPU the calling thread's. Other threads use the first visible one."""
    device_count()
    cupy = load_cupy()
    try:
        cupy.cuda.Device(index).use()
        device = Device(cupy, cupy.cuda.runtime.getDeviceProperties(index)["name"].decode())
        device.to_host(cupy.zeros(1, np.int32))  # needs a context
    except Exception as error:  # drivers and libraries each fail in their own way
        raise Unavailable(f"it cannot be opened: {error}") from error
    return device


@dataclass(frozen=True)
class _Embedded:
    """A batch on the device, in the narrowest type that is exact for it."""

    arrays: tuple[Array, Array, Array]  # values (series, width + a tile), lengths, windows
    dtype: str
    bound: float  # of its distances
    norm: str
    delay: int
    series: int
    dimensions: Sequence[int]
    width: int

    @property
    def parts(self) -> int:
        """Blocks for each series, with a thread for each line or point."""
        return ceil(self.width / THREADS)

    def variant(self, file: str) -> Variant:
        return Variant(file, self.dtype, self.norm)


class Device(Context):
    def largest_distance(
        self, batch: Batch, dimensions: Sequence[int], delay: int, norm: str
    ) -> Array:
        on = self._embed(batch, dimensions, delay, norm)
        largest = self.xp.zeros((on.series, len(dimensions)), np.float64)
        groups = ceil(len(dimensions) / _DIMENSIONS_PER_BLOCK)
        arguments = (largest, on.width, len(dimensions), delay, groups, on.parts)
        steps = groups * dimensions[-1] + len(dimensions)
        self._walk(on, "distances", "largest_distance", groups * on.parts, steps, arguments)
        return largest

    def ranked_distances(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        ranks: NDArray[np.int64],
        first_lag: int,
    ) -> Floats:
        xp, on = self.xp, self._embed(batch, dimensions, delay, norm)
        left, count = xp.asarray(np.ascontiguousarray(ranks)), ranks.shape[2]
        prefixes, longer = (xp.asarray(np.zeros(ranks.shape, np.int64)) for _ in range(2))
        counts = xp.zeros((*ranks.shape, 2**_DIGIT_BITS), np.int64)
        bits = int(on.bound).bit_length() if on.dtype == "int32" else 63
        blocks, steps = len(dimensions) * on.parts, sum(dimensions) + 8 * len(dimensions)
        for shift in reversed(range(0, bits, _DIGIT_BITS)):
            sizes = (on.width, len(dimensions), count, delay, first_lag, shift, on.parts)
            self._walk(on, "ranks", "count_digits", blocks, steps, (prefixes, counts, *sizes))
            choice = (prefixes, longer, counts, left, count)
            self._launch(on.variant("ranks"), "choose_digits", on.series * len(dimensions), *choice)
            prefixes, longer = longer, prefixes
        patterns = self.to_host(prefixes)
        return patterns.astype(np.float64) if on.dtype == "int32" else patterns.view(np.float64)

    def count_pairs(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        limits: Floats,
        first_lag: int,
    ) -> Array:
        on = self._embed(batch, dimensions, delay, norm)
        counts, unused = self.xp.zeros(limits.shape, np.int64), self.xp.empty(1, np.int32)
        self._scan(on, "count_pairs", first_lag, self._limits(on, limits), counts, unused, unused)
        return counts

    def recurrence_lines(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        limits: Floats,
        theiler: int,
        theiler_vertical: int,
    ) -> tuple[Array, Array, Array]:
        on = self._embed(batch, dimensions, delay, norm)
        diagonal, vertical = self.xp.zeros((2, *limits.shape, on.width), np.int64)
        open_runs, by_lag = self.xp.zeros((2, *limits.shape, on.width), np.int32)
        on_device = self._limits(on, limits)
        self._scan(on, "count_diagonals", theiler, on_device, diagonal, open_runs, by_lag)
        self._scan(on, "count_rows", theiler_vertical, on_device, vertical, open_runs, by_lag)
        return by_lag, diagonal, vertical

    def line_totals(
        self,
        counts: tuple[Array, Array, Array],
        min_lines: Sequence[int],
        points: NDArray[np.int64],
        lags: tuple[int, NDArray[np.int64]],
    ) -> Floats:
        *shape, width = counts[0].shape
        totals = self.xp.empty((11, *shape, len(min_lines)), np.float64)
        arrays = (*counts, *map(self._whole, (min_lines, points, lags[1])), totals)
        sizes = (width, prod(shape), shape[-1], len(min_lines), lags[0])
        blocks = ceil(prod(shape) * len(min_lines) / _WARPS)
        self._launch(Variant("reductions"), "line_totals", blocks, *arrays, *sizes)
        return self.to_host(totals)

    def white_lines(
        self, batch: Batch, dimensions: Sequence[int], delay: int, norm: str, limits: Floats
    ) -> Array:
        on, shape = self._embed(batch, dimensions, delay, norm), limits.shape
        lines, open_runs = (self.xp.zeros((*shape, on.width), t) for t in (np.int64, np.int32))
        unused = self.xp.empty(1, np.int32)
        self._scan(on, "count_white_rows", 0, self._limits(on, limits), lines, open_runs, unused)
        return lines

    def white_totals(self, lines: Array) -> Floats:
        return self._totals("white_totals", 5, lines)

    def count_triangles(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        limits: Floats,
        first_lag: int,
    ) -> tuple[Array, Array]:
        xp, on = self.xp, self._embed(batch, dimensions, delay, norm)
        words, variant = ceil(on.width / _TILE), on.variant("network")
        rows = xp.zeros((*limits.shape, on.width, words), np.int32)
        sizes = (on.width, words, *limits.shape[1:], delay, first_lag, on.parts)
        arguments = (self._limits(on, limits), rows, *sizes)
        steps = prod(limits.shape[1:]) + dimensions[-1]
        self._walk(on, "network", "link_rows", on.parts, steps, arguments)
        links, triangles = xp.empty((2, *limits.shape, on.width), np.int64)
        for begin, end in stretches(variant, on.width, limits.size * on.width * words):
            parts = ceil((end - begin) / _WARPS)
            counting = (rows, links, triangles, on.width, words, parts, begin, end)
            self._launch(variant, "count_triangles", limits.size * parts, *counting)
        return links, triangles

    def network_totals(self, links: Array, triangles: Array) -> Floats:
        return self._totals("network_totals", 3, links, triangles)

    def _totals(self, kernel: str, count: int, *arrays: Array) -> Floats:
        """Reduce the last axis of the arrays to `count` numbers, with a warp for each."""
        *shape, width = arrays[0].shape
        totals, blocks = self.xp.empty((count, *shape), np.float64), ceil(prod(shape) / _WARPS)
        self._launch(Variant("reductions"), kernel, blocks, *arrays, totals, width, prod(shape))
        return self.to_host(totals)

    def evolved_neighbours(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        evolutions: Sequence[int],
        count: int,
    ) -> tuple[Array, Array, Array, Array]:
        xp, on = self.xp, self._embed(batch, dimensions, delay, "euclidean")
        # Each longer time can rule out that many more of the listed candidates.
        depth = count + evolutions[-1] - evolutions[0]
        slots, lists = max(depth, _HELD_ENTRIES), (on.series, len(dimensions))
        threads = prod(lists) * on.parts * THREADS
        found = (
            xp.empty(threads * slots, on.dtype),
            xp.empty(threads * slots, np.int32),
            xp.empty(threads, on.dtype),
        )
        sizes = (on.width, len(dimensions), delay)
        index_bits = on.width.bit_length()
        layout = (depth, slots, index_bits * ((on.bound + 1) * 2**index_bits < _INT_MAX))
        search = (*found, *sizes, evolutions[0], *layout, on.parts)
        steps = dimensions[-1] + len(dimensions) * slots // 2
        self._walk(on, "neighbours", "find_neighbours", on.parts, steps, search)

        shape = (*lists, len(evolutions), count, on.width)
        chosen, before, after = (xp.empty(shape, t) for t in (np.int32, np.float64, np.float64))
        largest, variant = xp.zeros(lists, np.float64), on.variant("neighbours")
        arrays = (*on.arrays, *found, self._whole(evolutions), chosen, before, after, largest)
        for begin, end in stretches(variant, on.width, prod(shape[:-1]) * dimensions[-1]):
            parts = ceil((end - begin) / THREADS)
            rest = (*sizes, len(evolutions), count, *layout, parts, begin, end)
            self._launch(variant, "evolve_neighbours", prod(lists) * parts, *arrays, *rest)
        return chosen, before, after, largest

    def growth_totals(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        evolutions: Sequence[int],
        counts: Sequence[int],
        fractions: Sequence[float],
    ) -> tuple[Floats, Floats]:
        lists = (len(dimensions), len(evolutions))
        totals = np.empty((3, len(batch), *lists, len(counts), len(fractions)))
        largest = np.empty((len(batch), len(dimensions)))

        def fill(some: slice) -> None:
            found = self.evolved_neighbours(batch[some], dimensions, delay, evolutions, counts[-1])
            _, before, after, largest_on_device = found
            largest[some] = self.to_host(largest_on_device)
            reaches = np.sqrt(largest[some])[..., None] * fractions
            totals[:, some] = self._reduce_neighbours(before, after, counts, reaches)

        neighbours = prod(lists) * counts[-1] * (1 + max(map(len, batch)))
        self.in_batches(fill, len(batch), _NEIGHBOUR_BYTES * neighbours)
        return totals, largest

    def _reduce_neighbours(
        self, before: Array, after: Array, counts: Sequence[int], reaches: Floats
    ) -> Floats:
        *lists, ranks, width = before.shape
        shape, variant = (*lists, len(counts), reaches.shape[-1]), Variant("reductions")
        totals = self.xp.empty((3, *shape), np.float64)
        on_device = self._whole(counts), self.xp.asarray(np.ascontiguousarray(reaches))
        arguments = (before, after, *on_device, totals, width, prod(shape), lists[-1], ranks)
        for begin, end in stretches(variant, prod(shape), width * ranks * _STEPS_OF_A_ROOT):
            blocks = ceil((end - begin) / _WARPS)
            self._launch(variant, "growth_totals", blocks, *arguments, *shape[-2:], begin, end)
        return self.to_host(totals)

    def best_matches(self, signal: NDArray[Any], sample: int, scan: int) -> tuple[Array, Array]:
        on = self._embed([signal], [sample], 1, "euclidean")
        variant, count = on.variant("matches"), len(signal) - scan - sample + 1
        affordable = max(1, _SCRATCH_BYTES // (8 * sample * THREADS))
        blocks = min(affordable, ceil(count / sample / _WARPS))
        heads = self.xp.empty(blocks * THREADS * sample, on.dtype)
        least, lags = self.xp.empty(count, np.float64), self.xp.empty(count, np.int32)
        arguments = (on.arrays[0], heads, least, lags, count, sample, scan)
        for stretch in stretches(variant, ceil(count / sample), 8 * sample * (scan - sample + 32)):
            self._launch(variant, "best_matches", blocks, *arguments, *stretch)
        return least, lags

    def _whole(self, numbers: Iterable[Any]) -> Array:
        return self.xp.asarray(np.ascontiguousarray(numbers, np.int32))

    def _limits(self, on: _Embedded, limits: Floats) -> Array:
        largest = _INT_MAX if on.dtype == "int32" else 1e308
        return self.xp.asarray(np.array(np.minimum(limits, largest), on.dtype, order="C"))

    def _embed(self, batch: Batch, dimensions: Sequence[int], delay: int, norm: str) -> _Embedded:
        lengths = [len(series) for series in batch]
        width, bound = 1 + max(lengths), np.inf
        are_ticks = all(series.dtype == np.int64 for series in batch)
        values = np.zeros((len(batch), width + _TILE), np.int32 if are_ticks else np.float64)
        for row, series in enumerate(batch):
            values[row, : len(series)] = series
        if are_ticks:
            terms = 1 if norm == "maximum" else dimensions[-1]
            bound = terms * int(values.max()) ** (2 if norm == "euclidean" else 1)
        # Most GPUs are slow in float64.
        dtype = "int32" if bound < _INT_MAX else "float64"
        values = values.astype(dtype, copy=False)
        windows = (np.array(dimensions) - 1) * delay
        arrays = (self.xp.asarray(values), self._whole(lengths), self._whole(windows))
        return _Embedded(arrays, dtype, bound, norm, delay, len(batch), dimensions, width)

    def _scan(
        self, on: _Embedded, kernel: str, theiler: int, limits: Array, *results: Array
    ) -> None:
        cells, radii = prod(limits.shape[1:]), limits.shape[2]
        groups = ceil(cells / _CELLS_PER_BLOCK)
        arguments = (limits, *results, on.width, cells, radii, on.delay, theiler, groups, on.parts)
        steps = cells + groups * on.dimensions[-1]
        self._walk(on, "lines", kernel, groups * on.parts, steps, arguments)

    def _walk(
        self,
        on: _Embedded,
        file: str,
        kernel: str,
        blocks_each: int,
        steps_for_a_pair: int,
        arguments: tuple[Any, ...],
    ) -> None:
        """Run a kernel that visits every pair of every series, in launches of bounded length."""
        variant, blocks = on.variant(file), on.series * blocks_each
        for stretch in stretches(variant, on.width, on.series * on.width * steps_for_a_pair):
            self._launch(variant, kernel, blocks, *on.arrays, *arguments, *stretch)
