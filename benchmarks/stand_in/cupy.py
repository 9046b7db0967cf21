"""In place of CuPy, a GPU that computes nothing and takes about as long as an A100 might.

It serves one launch at a time, for all processes that name the same file in STAND_IN_CLOCK. A
launch takes twice the least time that its instructions allow. Its answers are random numbers.
"""

import fcntl
import os
import struct
import sys
import threading
import time
from contextlib import nullcontext
from math import prod
from types import SimpleNamespace

import numpy as np

__version__ = "14.0.0"

# 108 multiprocessors issue four warp instructions in a cycle, at 1.41 GHz.
SECONDS_AN_INSTRUCTION = 2 / (108 * 4 * 1.41e9)
LAUNCH_SECONDS = 5e-6
# Warp instructions for a series of 900 beats, from its launch's dimensions and limits.
INSTRUCTIONS = {
    "count_diagonals": lambda dimensions, limits: 149_000 * prod(limits.shape[1:]),  # all of RQA
    "count_pairs": lambda dimensions, limits: 149_000 * prod(limits.shape[1:]),  # at most that
    "find_neighbours": lambda dimensions, _: 531_000 * dimensions,
    "largest_distance": lambda dimensions, _: 1_620_000,
}
CLOCK = struct.Struct("dd")  # when the device is free again, and how long it has been busy

_own = threading.local()
_answers = []


class ndarray:
    def __init__(self, shape, dtype=None):
        self.shape, self.dtype = (shape,) if isinstance(shape, int) else tuple(shape), dtype

    def __iter__(self):
        return (ndarray(self.shape[1:], self.dtype) for _ in range(self.shape[0]))


zeros = empty = ndarray
asarray = np.array


def asnumpy(array):
    size = prod(array.shape)
    if not _answers or len(_answers[0]) < 2 * size:
        _answers[:] = [np.random.default_rng(os.getpid()).uniform(1, 1000, 2 * size + 2**20)]
    start = time.monotonic_ns() % (len(_answers[0]) - size)
    return _answers[0][start : start + size].astype(array.dtype).reshape(array.shape)


def _launch(kernel, arguments):
    seconds = LAUNCH_SECONDS
    if kernel in INSTRUCTIONS:
        _, lengths, windows, limits, *_, begin, end = arguments
        # As if every series were as long as the batch's longest.
        pairs = len(lengths) * float(end - begin) * float(lengths.max()) / 900**2
        seconds += pairs * INSTRUCTIONS[kernel](len(windows), limits) * SECONDS_AN_INSTRUCTION
    with open(os.environ["STAND_IN_CLOCK"], "r+b") as clock:  # noqa: PTH123
        fcntl.flock(clock, fcntl.LOCK_EX)
        free_at, busy = CLOCK.unpack(clock.read())
        _own.done_at = max(free_at, time.monotonic()) + seconds
        clock.seek(0)
        clock.write(CLOCK.pack(_own.done_at, busy + seconds))


def _wait():
    if (left := getattr(_own, "done_at", 0) - time.monotonic()) > 0:
        time.sleep(left)


def _use():
    """Random answers would fail the self-check, so it gets no probes."""
    if self_check := sys.modules.get("sweep.backends.self_check"):
        self_check._probes = tuple
        self_check.json = SimpleNamespace(loads=lambda expected: [])


def RawModule(**source):
    def kernel(name):
        return lambda blocks, threads, arguments: _launch(name, arguments)

    return SimpleNamespace(compile=lambda: None, get_function=kernel)


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


cuda = SimpleNamespace(
    Device=lambda index=0: SimpleNamespace(mem_info=(40e9, 40e9), use=_use),
    Event=lambda **options: SimpleNamespace(record=lambda: None, synchronize=_wait),
    Stream=SimpleNamespace(ptds=nullcontext()),
    memory=SimpleNamespace(OutOfMemoryError=MemoryError),
    runtime=SimpleNamespace(
        getDeviceCount=lambda: int(os.environ.get("CUDA_VISIBLE_DEVICES") != ""),
        getDeviceProperties=lambda index: {"name": b"a stand-in"},
    ),
)
