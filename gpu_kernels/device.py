"""One GPU as a backend in the sense of `sweep.backends.protocol`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_kernels import reductions
from gpu_kernels.modules import Unavailable, Variant

Array = Any
Batch = Sequence[NDArray[Any]]

# As in the CUDA sources.
_CELLS_PER_BLOCK = 128
_DIMENSIONS_PER_BLOCK = 8
_LISTS_PER_THREAD, _SHARED_SLOTS = 4, 28
_PAIRS, _DIAGONALS, _ROWS = range(3)

_LINES_PER_BLOCK = 64
_INT_MAX = 2**31 - 1
_MEMORY_SHARE = 0.5
_SCRATCH_BYTES = 2**28


def _cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        missing = error.name == "cupy"
        why = "is not installed (the `cuda12` or `cuda13` extra)" if missing else "fails to load"
        raise Unavailable(f"CuPy {why}" + ("" if missing else f": {error}".strip())) from error
    return cupy


def device_count() -> int:
    """At least 1, or `Unavailable`."""
    cupy = _cupy()
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except RuntimeError as error:
        raise Unavailable(f"CUDA finds no GPU: {error}") from error
    if not count:
        raise Unavailable("CUDA finds no GPU")
    return count


def open_device(index: int = 0) -> "Device":
    """Make this GPU the calling thread's. Other threads use the first visible one."""
    device_count()
    cupy = _cupy()
    try:
        cupy.cuda.Device(index).use()
        name = cupy.cuda.runtime.getDeviceProperties(index)["name"].decode()
        cupy.asnumpy(cupy.arange(4).sum())  # needs the compiler, its headers and a context
    except Exception as error:  # drivers, libraries and compilers each fail in their own way
        raise Unavailable(f"GPU {index} does not work: {error}") from error
    return Device(cupy, name)


@dataclass(frozen=True)
class _Upload:
    """A batch on the device, in the narrowest type that is exact for it."""

    arrays: tuple[Array, Array, Array]  # values (series, width), lengths, windows
    dtype: str
    series: int
    width: int


class Device:
    def __init__(self, cupy: Any, name: str) -> None:
        self.xp, self.name = cupy, name
        self._modules: dict[Variant, Any] = {}

    def to_host(self, array: Array) -> NDArray[Any]:
        return self.xp.asnumpy(array)

    def in_batches(self, work: Callable[[slice], None], count: int, bytes_each: int) -> None:
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.Device().mem_info[0] + pool.free_bytes()
        size = max(1, int(_MEMORY_SHARE * free / bytes_each))
        start = 0
        while start < count:
            size = min(size, count - start)
            try:
                work(slice(start, start + size))
            except self.xp.cuda.memory.OutOfMemoryError:
                if size == 1:
                    raise
                size //= 2
            else:
                start += size
                continue
            # Only outside the handler has the traceback let go of the failed attempt's arrays.
            pool.free_all_blocks()

    def largest_distance(
        self, batch: Batch, dimensions: Sequence[int], delay: int, norm: str
    ) -> Array:
        return self._largest(
            self._upload(batch, dimensions, delay, norm), len(dimensions), delay, norm
        )

    def count_pairs(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        limits: NDArray[np.float64],
        first_lag: int,
    ) -> Array:
        counts = self.xp.zeros(limits.shape, np.int64)
        scan = self._line_scanner(batch, dimensions, delay, norm, limits)
        scan(_PAIRS, first_lag, counts, counts)
        return counts

    def recurrence_lines(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        limits: NDArray[np.float64],
        theiler: int,
        theiler_vertical: int,
    ) -> tuple[Array, Array, Array]:
        shape = (*limits.shape, 1 + max(map(len, batch)))
        by_lag, diagonal, vertical = (self.xp.zeros(shape, np.int64) for _ in range(3))
        scan = self._line_scanner(batch, dimensions, delay, norm, limits)
        scan(_DIAGONALS, theiler, by_lag, diagonal)
        scan(_ROWS, theiler_vertical, by_lag, vertical)
        return by_lag, diagonal, vertical

    def recurrence_matrix(
        self, series: NDArray[Any], dimension: int, delay: int, norm: str, limit: float
    ) -> Array:
        upload = self._upload([series], [dimension], delay, norm)
        window = (dimension - 1) * delay
        points = len(series) - window
        matrix = self.xp.empty((points, points), np.bool_)
        typed_limit = _as_limits(np.array(limit), upload.dtype)[()]
        arguments = (upload.arrays[0], matrix, points, window, delay, typed_limit)
        self._launch(
            Variant("distances", upload.dtype, norm), "recurrence_matrix", points, arguments
        )
        return matrix

    def evolved_neighbours(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        evolutions: Sequence[int],
        count: int,
    ) -> tuple[Array, Array, Array, Array]:
        xp, upload = self.xp, self._upload(batch, dimensions, delay, "euclidean")
        variant = Variant("neighbours", upload.dtype)
        # Each longer time can rule out that many more of the listed candidates.
        depth = count + evolutions[-1] - evolutions[0]
        group_size = min(_LISTS_PER_THREAD, _SHARED_SLOTS // depth) or _LISTS_PER_THREAD
        groups, parts = ceil(len(dimensions) / group_size), ceil(upload.width / variant.threads)
        blocks = upload.series * groups * parts
        spilled = blocks * group_size * depth * variant.threads if depth > _SHARED_SLOTS else 1
        shape = (upload.series, len(dimensions), len(evolutions), count, upload.width)
        results = (
            xp.full(shape, -1, np.int32),
            xp.zeros(shape, np.float64),
            xp.zeros(shape, np.float64),
        )
        arguments = (
            *upload.arrays,
            xp.asarray(np.array(evolutions, np.int32)),
            *(xp.empty(spilled, upload.dtype), xp.empty(spilled, np.int32)),
            *results,
            *(upload.width, len(dimensions), len(evolutions), delay, count, depth),
            *(group_size, groups, parts),
        )
        self._launch(variant, "evolved_neighbours", blocks, arguments)
        return (*results, self._largest(upload, len(dimensions), delay, "euclidean"))

    def line_totals(self, histograms: Array, min_lines: Sequence[int]) -> NDArray[np.float64]:
        return self.to_host(reductions.line_totals(self.xp, histograms, min_lines))

    def lag_moments(
        self, by_lag: Array, points: NDArray[np.int64], lags: tuple[int, NDArray[np.int64]]
    ) -> NDArray[np.float64]:
        on_device = self.xp.asarray(points), lags[0], self.xp.asarray(lags[1])
        return self.to_host(reductions.lag_moments(self.xp, by_lag, *on_device))

    def growth_totals(
        self, before: Array, after: Array, counts: Sequence[int], reaches: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        return self.to_host(
            reductions.growth_totals(self.xp, before, after, counts, self.xp.asarray(reaches))
        )

    def best_matches(self, signal: NDArray[Any], sample: int, scan: int) -> tuple[Array, Array]:
        variant = Variant("matches", _exact_type([signal], sample, "euclidean"))
        count = len(signal) - scan - sample + 1
        affordable = max(1, _SCRATCH_BYTES // (8 * sample * variant.threads))
        blocks = min(affordable, ceil(count / sample / (variant.threads // 32)))
        x = self.xp.asarray(signal.astype(variant.dtype))
        heads = self.xp.empty(blocks * variant.threads * sample, variant.dtype)
        least, lags = self.xp.empty(count, np.float64), self.xp.empty(count, np.int32)
        self._launch(variant, "best_matches", blocks, (x, heads, least, lags, count, sample, scan))
        return least, lags

    def _upload(self, batch: Batch, dimensions: Sequence[int], delay: int, norm: str) -> _Upload:
        dtype, width = _exact_type(batch, dimensions[-1], norm), 1 + max(map(len, batch))
        values = np.zeros((len(batch), width), dtype)
        for row, series in zip(values, batch, strict=True):
            row[: len(series)] = series
        lengths = np.array([len(series) for series in batch], np.int32)
        windows = ((np.array(dimensions) - 1) * delay).astype(np.int32)
        arrays = (self.xp.asarray(values), self.xp.asarray(lengths), self.xp.asarray(windows))
        return _Upload(arrays, dtype, len(batch), width)

    def _largest(self, upload: _Upload, dimensions: int, delay: int, norm: str) -> Array:
        largest = self.xp.zeros((upload.series, dimensions), np.float64)
        groups, parts = (
            ceil(dimensions / _DIMENSIONS_PER_BLOCK),
            ceil(upload.width / _LINES_PER_BLOCK),
        )
        arguments = (*upload.arrays, largest, upload.width, dimensions, delay, groups, parts)
        variant = Variant("distances", upload.dtype, norm)
        self._launch(variant, "largest_distance", upload.series * groups * parts, arguments)
        return largest

    def _line_scanner(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        limits: NDArray[np.float64],
    ) -> Callable[[int, int, Array, Array], None]:
        upload = self._upload(batch, dimensions, delay, norm)
        on_device = self.xp.asarray(_as_limits(limits, upload.dtype))
        cells, radii = limits[0].size, limits.shape[2]
        groups, parts = ceil(cells / _CELLS_PER_BLOCK), ceil(upload.width / _LINES_PER_BLOCK)
        variant = Variant("lines", upload.dtype, norm)

        def scan(job: int, theiler: int, counts: Array, histograms: Array) -> None:
            sizes = (upload.width, cells, radii, delay, job, theiler, groups, parts)
            arguments = (*upload.arrays, on_device, counts, histograms, *sizes)
            self._launch(variant, "count_lines", upload.series * groups * parts, arguments)

        return scan

    def _launch(
        self, variant: Variant, kernel: str, blocks: int, arguments: tuple[Any, ...]
    ) -> None:
        if variant not in self._modules:
            module = self.xp.RawModule(code=variant.source, options=variant.options)
            try:
                module.compile()
            except self.xp.cuda.compiler.CompileException as error:
                raise Unavailable(f"the kernels do not compile for {self.name}: {error}") from error
            self._modules[variant] = module
        # CuPy would pass a Python int as 64 bits, and checks nothing.
        typed = tuple(np.int32(given) if isinstance(given, int) else given for given in arguments)
        self._modules[variant].get_function(kernel)((blocks,), (variant.threads,), typed)


def _exact_type(batch: Batch, terms: int, norm: str) -> str:
    """int32 for ticks whose distances fit it, since most GPUs are slow in float64."""
    if any(series.dtype != np.int64 for series in batch):
        return "float64"
    span = max(int(series.max(initial=0)) for series in batch)
    return "int32" if terms * span ** (2 if norm == "euclidean" else 1) < _INT_MAX else "float64"


def _as_limits(limits: NDArray[np.float64], dtype: str) -> NDArray[Any]:
    return np.array(np.minimum(limits, _INT_MAX if dtype == "int32" else 1e308), dtype, order="C")
