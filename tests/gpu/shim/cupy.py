"""The stand-in for `cupy`. It has only what the product may use; anything else is an error."""

import os
from types import SimpleNamespace

import numpy as np

from tests.gpu.shim.arrays import DeviceArray, Memory, OutOfMemoryError, on_device
from tests.gpu.shim.launcher import CompileException, RawModule  # noqa: F401

FUNCTIONS = """arange concatenate cumsum flatnonzero full log maximum rint
    searchsorted sqrt stack where zeros"""
globals().update({name: on_device(getattr(np, name)) for name in FUNCTIONS.split()})
nan, int64, float64 = np.nan, np.int64, np.float64


def asarray(a):
    return a if isinstance(a, DeviceArray) else DeviceArray(np.array(a))


def asnumpy(a):
    Memory.copied_to_host += a.host.nbytes
    return a.host.copy()


def empty(shape, dtype):
    array = np.empty(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = 0xA5
    return DeviceArray(array)


class _Device:
    def __init__(self, device=0):
        self.id = device

    def use(self):
        if self.id >= _device_count():
            raise RuntimeError("cudaErrorInvalidDevice")

    @property
    def mem_info(self):
        return Memory.capacity - Memory.used, Memory.capacity


def _visible():
    return [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",") if name]


def _device_count():
    if not _visible():
        raise RuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return len(_visible())


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None)


cuda = SimpleNamespace(
    Device=_Device,
    compiler=SimpleNamespace(CompileException=CompileException),
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    runtime=SimpleNamespace(
        getDeviceCount=_device_count,
        getDeviceProperties=lambda index: {"name": f"emulated GPU {_visible()[index]}".encode()},
    ),
)
