"""What the real NVRTC and the real CuPy can confirm without a GPU."""

import inspect
import os
from importlib.util import find_spec
from operator import attrgetter

import pytest

from benchmarks.gpu_resources import ARCHITECTURES, COMPILERS, compile_variant, nvrtc
from tests.gpu.shim import cupy as stand_in
from tests.gpu.variants import FILES, all_variants

pytestmark = pytest.mark.skipif(
    find_spec("cupy") is None and not os.environ.get("CI"),
    reason="needs the cuda12 or cuda13 extra",
)


@pytest.mark.nvrtc
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("variant", all_variants(), ids=lambda v: f"{v.file}-{v.dtype}-{v.norm}")
def test_every_variant_compiles_without_spills(variant, architecture):
    if not (nvrtc(COMPILERS[architecture]) or os.environ.get("CI")):
        pytest.skip(f"needs NVRTC {COMPILERS[architecture]}")
    kernels = compile_variant(variant, architecture)
    assert set(kernels) == set(FILES[variant.file][0])
    for resources in kernels.values():
        assert resources.registers > 0
        assert resources.local_bytes == 0
        assert resources.occupancy > 0


def test_the_stand_in_offers_nothing_that_cupy_lacks():
    import cupy

    names = """asarray asnumpy empty zeros RawModule.compile RawModule.get_function cuda.Device.use
        cuda.Device.mem_info cuda.Device.compute_capability cuda.Event.record cuda.Event.synchronize
        cuda.Stream.ptds.__enter__ cuda.compiler.CompileException cuda.memory.OutOfMemoryError
        cuda.nvrtc.getVersion cuda.runtime.driverGetVersion cuda.runtime.getDeviceCount
        cuda.runtime.getDeviceProperties get_default_memory_pool"""
    for name in names.split():
        assert attrgetter(name)(cupy) is not None
        assert attrgetter(name)(stand_in) is not None
    assert {"free_bytes", "free_all_blocks"} <= set(dir(cupy.cuda.MemoryPool))
    assert {"block", "disable_timing"} <= set(inspect.signature(cupy.cuda.Event).parameters)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    for error in (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError):
        assert issubclass(error, RuntimeError)
    for name in ("zeros", "empty"):  # the product passes it by position
        assert list(inspect.signature(getattr(cupy, name)).parameters)[1] == "dtype"
