"""The stand-in for `cupy`. It has only what the product may use; anything else is an error."""

import os
import threading
from types import SimpleNamespace

import locket
import numpy as np

from tests.gpu.shim.arrays import DeviceArray, Driver, Memory, OutOfMemoryError
from tests.gpu.shim.launcher import CompileException, RawModule  # noqa: F401


def asarray(a):
    Driver.call()
    return DeviceArray(np.array(a, order="K"))


def asnumpy(a):
    Driver.call()
    Memory.copied_to_host += a.host.nbytes
    return a.host.copy()


def empty(shape, dtype):
    Driver.call()
    array = np.empty(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = 0xA5
    return DeviceArray(array)


def zeros(shape, dtype):
    Driver.call("fill")
    return DeviceArray(np.zeros(shape, dtype))


class _Device:
    compute_capability = "80"

    def __init__(self, device=0):
        self.id = device

    def use(self):
        if self.id >= _device_count():
            raise RuntimeError("cudaErrorInvalidDevice")
        if _visible()[self.id] == "busy":
            raise RuntimeError("cudaErrorDevicesUnavailable")
        if _visible()[self.id] == "crashing":
            os._exit(11)
        if _visible()[self.id] == "exclusive":
            try:
                _Device.lock = locket.lock_file(os.environ["EXCLUSIVE_GPU_LOCK"], timeout=0)
                _Device.lock.acquire()
            except locket.LockError:
                raise RuntimeError("cudaErrorDevicesUnavailable") from None
        Driver.call()

    @property
    def mem_info(self):
        Driver.call()
        return Memory.capacity - Memory.used, Memory.capacity


class _Event:
    def __init__(self, *, block, disable_timing):
        assert block

    def record(self):
        Driver.call()

    def synchronize(self):
        Driver.call()


class _OwnStream:
    """Like CuPy, it keeps a stack for each thread, so that blocks may nest."""

    def __enter__(self):
        own = vars(Driver.current)
        own.setdefault("earlier", []).append(own.get("stream"))
        own["stream"] = threading.get_ident()

    def __exit__(self, *error):
        Driver.current.stream = Driver.current.earlier.pop()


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
    Event=_Event,
    Stream=SimpleNamespace(ptds=_OwnStream()),
    compiler=SimpleNamespace(CompileException=CompileException),
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    nvrtc=SimpleNamespace(getVersion=lambda: (12, 9)),
    runtime=SimpleNamespace(
        driverGetVersion=lambda: 12040,
        getDeviceCount=_device_count,
        getDeviceProperties=lambda index: {"name": f"emulated GPU {_visible()[index]}".encode()},
    ),
)
