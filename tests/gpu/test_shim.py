"""The shim catches what it is there to catch."""

import numpy as np
import pytest

from gpu_kernels import Device
from gpu_kernels.modules import Variant
from sweep.backends.self_check import self_check
from tests.gpu.shim import cupy
from tests.gpu.shim.launcher import KernelFault

pytestmark = [pytest.mark.emulated, pytest.mark.usefixtures("emulated_device")]

FIRST_BARRIER = "    __syncthreads();\n\n    auto record"
LAST_BARRIER = "    __syncthreads();\n    for (int at"


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (FIRST_BARRIER, "    auto record", "order of its threads|out-of-bounds|does not end"),
        (LAST_BARRIER, "    for (int at", "order of its threads"),
        (LAST_BARRIER, "    if (lane) __syncthreads();\n    for (int at", "divergent barrier"),
        (
            "if (job == PAIRS) continue;",
            "if (job == PAIRS || lane) continue; __ballot_sync(ALL_LANES, 1);",
            "divergent warp",
        ),
        ("short_lines[line_length - 1]", "short_lines[line_length - 2]", "out-of-bounds index"),
        (
            "lengths[place.series];\n\n    for (int cell",
            "lengths[place.series + 1];\n\n    for (int cell",
            "out-of-bounds access",
        ),
        ("int width, int cells", "long long width, int cells", "takes .* but got"),
    ],
)
def test_a_broken_kernel_is_a_fault(monkeypatch, old, new, fault):
    source = Variant.source.fget
    assert old in source(Variant("lines", "int32"))
    monkeypatch.setattr(Variant, "source", property(lambda v: source(v).replace(old, new)))
    with pytest.raises(KernelFault, match=fault):
        self_check(Device(cupy, "broken"))


@pytest.mark.parametrize(
    ("old", "new", "kernel"),
    [
        ("start <= line_length", "start + WARP <= line_length", "count_pairs"),
        (
            "distance < distance_at(slot - 1)",
            "distance <= distance_at(slot - 1)",
            "evolved_neighbours",
        ),
    ],
)
def test_a_wrong_kernel_fails_the_self_check(monkeypatch, old, new, kernel):
    source = Variant.source.fget
    monkeypatch.setattr(Variant, "source", property(lambda v: source(v).replace(old, new)))
    assert not self_check(Device(cupy, "wrong"))[kernel]


def test_host_and_device_arrays_do_not_mix():
    device, host = cupy.arange(3), np.arange(3)
    for mix in (
        lambda: device + host,
        lambda: host + device,
        lambda: np.asarray(device),
        lambda: cupy.where(host, device, 0),
    ):
        with pytest.raises(TypeError):
            mix()


def test_launches_are_checked():
    variant = Variant("distances", "int32")
    kernel = cupy.RawModule(code=variant.source, options=variant.options).get_function(
        "recurrence_matrix"
    )
    x, matrix, sizes = cupy.zeros(8, np.int32), cupy.zeros((4, 4), bool), np.int32([4, 0, 1, 1])
    for block, arguments, fault in [
        (256, (x[::2], matrix, *sizes), "not contiguous"),
        (256, (np.zeros(8, np.int32), matrix, *sizes), "host array"),
        (256, (x, matrix, 4, 0, 1, 1), "takes"),
        (512, (x, matrix, *sizes), "invalid launch"),
    ]:
        with pytest.raises(KernelFault, match=fault):
            kernel((4,), (block,), arguments)
