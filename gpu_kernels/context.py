"""A process's context on one GPU: its batches, launches and faults. Threads may share it."""

from collections.abc import Callable, Iterator
from math import ceil
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.modules import THREADS, Unavailable, Variant

Array = Any

# Enough to fill a GPU, and small enough for several processes to share one.
_BATCH_BYTES = 2**29
_MEMORY_SHARE = 1 / 8  # of what is free
# A launch does at most this many steps on a pair, counted for 32-bit integers. A display's GPU
# ends a launch after about two seconds, and does float64 far more slowly.
LAUNCH_STEPS = 2**36
_FLOAT_STEP = 8
_GRAIN = 32  # a launch ends at a whole tile


def load_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        missing = error.name == "cupy"
        why = "is not installed (the `cuda12` or `cuda13` extra)" if missing else "fails to load"
        raise Unavailable(f"CuPy {why}" + ("" if missing else f": {error}".strip())) from error
    return cupy


def device_count() -> int:
    """At least 1, or `Unavailable`. Counting takes no context on any GPU."""
    cupy = load_cupy()
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except RuntimeError as error:
        raise Unavailable(f"CUDA finds no GPU: {error}") from error
    if not count:
        raise Unavailable("CUDA finds no GPU")
    return count


class Context:
    def __init__(self, cupy: Any, name: str) -> None:
        self.xp, self.name = cupy, name
        self._modules: dict[Variant, Any] = {}
        self._compiling = Lock()
        self._fault = ""

    def versions(self) -> str:
        cuda = self.xp.cuda
        driver, compiler = cuda.runtime.driverGetVersion(), cuda.nvrtc.getVersion()
        return (
            f"sm_{cuda.Device().compute_capability}, driver for CUDA "
            f"{driver // 1000}.{driver % 1000 // 10}, NVRTC {compiler[0]}.{compiler[1]}"
        )

    def to_host(self, array: Array) -> NDArray[Any]:
        self._wait()
        return self.xp.asnumpy(array)

    def _wait(self) -> None:
        """Asleep, since a copy would spin on a core that another process can use."""
        done = self.xp.cuda.Event(block=True, disable_timing=True)
        done.record()
        done.synchronize()

    def in_batches(self, work: Callable[[slice], None], count: int, bytes_each: int) -> None:
        with self.xp.cuda.Stream.ptds:  # each thread's own stream
            pool = self.xp.get_default_memory_pool()
            free = self.xp.cuda.Device().mem_info[0] + pool.free_bytes()
            most = max(1, int(min(_BATCH_BYTES, _MEMORY_SHARE * free) / bytes_each))
            start = 0
            while start < count:
                size = ceil((count - start) / ceil((count - start) / most))  # equal parts
                try:
                    work(slice(start, start + size))
                except self.xp.cuda.memory.OutOfMemoryError:
                    if size == 1:
                        raise
                    most = size // 2
                else:
                    start += size
                    continue
                # Only outside the handler has the traceback let go of the failed attempt's arrays.
                pool.free_all_blocks()

    def fault(self) -> str:
        """After a fault in a launch, CUDA refuses every further call of the process."""
        if not self._fault:
            try:
                with self.xp.cuda.Stream.ptds:
                    self._wait()
            except RuntimeError as error:
                self._fault = f"{self.name} has failed: {error}"
        return self._fault

    def _launch(self, variant: Variant, kernel: str, blocks: int, *arguments: Any) -> None:
        with self._compiling:
            if variant not in self._modules:
                self._modules[variant] = self._compiled(variant)
        # CuPy would pass a Python int as 64 bits, and checks nothing.
        typed = tuple(np.int32(given) if isinstance(given, int) else given for given in arguments)
        self._modules[variant].get_function(kernel)((blocks,), (THREADS,), typed)

    def _compiled(self, variant: Variant) -> Any:
        module = self.xp.RawModule(code=variant.source, options=variant.options)
        try:
            module.compile()
        except self.xp.cuda.compiler.CompileException as error:
            raise Unavailable(
                f"the kernels do not compile for {self.name}. A GPU older than Turing, such as a "
                f"V100, needs the `cuda12` extra. The compiler says: {error}"
            ) from error
        return module


def stretches(variant: Variant, extent: int, steps_each: int) -> Iterator[tuple[int, int]]:
    """range(extent) in parts that are each short enough for one launch."""
    steps = max(1, steps_each) * (_FLOAT_STEP if variant.dtype == "float64" else 1)
    size = _GRAIN * max(1, LAUNCH_STEPS // steps // _GRAIN)
    for begin in range(0, extent, size):
        yield begin, min(begin + size, extent)
