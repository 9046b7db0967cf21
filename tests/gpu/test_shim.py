"""The shim catches what it is there to catch."""

import re

import numpy as np
import pytest

from gpu_kernels import Device, context
from gpu_kernels.modules import Variant
from sweep.backends.self_check import self_check
from tests.gpu.shim import cupy
from tests.gpu.shim.launcher import KernelFault, RawModule
from tests.gpu.variants import FILES
from tests.methods.test_kernels import ticks

pytestmark = [pytest.mark.emulated, pytest.mark.usefixtures("emulated_device")]

SOURCE = Variant.source.fget
FIRST_BARRIER = "    __syncthreads();\n\n    for (int start"
LAST_BARRIER = "    __syncthreads();\n    for (int at = thread; at < here"
LINES = ([ticks(150), ticks(41)], [1, 3], 1, "euclidean", np.full((2, 2, 2), [10.0, 200.0]), 1, 1)


@pytest.fixture
def edit(monkeypatch):
    """Gives a device whose kernels have this change."""

    def device_with(old, new):
        assert any(old in SOURCE(Variant(file)) for file in FILES)
        monkeypatch.setattr(Variant, "source", property(lambda v: SOURCE(v).replace(old, new)))
        return Device(cupy, "edited")

    return device_with


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (FIRST_BARRIER, "    for (int start", "order of its threads"),
        (LAST_BARRIER, "    for (int at = thread; at < here", "order of its threads"),
        (LAST_BARRIER, f"    if (thread) {LAST_BARRIER}", "divergent barrier"),
        (LAST_BARRIER, f"if (thread) __ballot_sync(ALL_LANES, 1);{LAST_BARRIER}", "divergent warp"),
        ("bins[cell][bin]", "bins[cell][bin - 1]", "out-of-bounds index"),
        (
            "lengths[place.series], first",
            "lengths[place.series + 1], first",
            "out-of-bounds access",
        ),
        ("int* by_lag, int width", "int* by_lag, long long width", "takes .* but got"),
    ],
)
def test_a_broken_kernel_is_a_fault(edit, old, new, fault):
    with pytest.raises(KernelFault, match=fault):
        edit(old, new).recurrence_lines(*LINES)


@pytest.mark.parametrize(
    ("old", "new", "kernel"),
    [
        ("room < 0 ||", "room < TILE ||", "count_pairs"),
        ("entering < key", "entering && entering <= key", "evolved_neighbours"),
    ],
)
def test_a_wrong_kernel_fails_the_self_check(edit, old, new, kernel):
    assert not self_check(edit(old, new))[kernel]


def meet_every_atomic(device, file):
    """In several blocks, and with lines that are short, long, and on the line of identity."""
    x, limits = np.tile(np.repeat([0, 1, 5], [40, 3, 2]), 6), np.full((1, 1, 1), 2.0)
    work = ([x], [2], 1, "euclidean")
    if file == "lines":
        device.count_pairs(*work, limits, 1)
        device.recurrence_lines([np.append(x, 0 * x)], *work[1:], limits, 0, 1)
    if file == "ranks":
        device.ranked_distances([x * 100], *work[1:], np.array([[[1, 36_000]]]), 1)
    if file == "distances":
        device.largest_distance(*work)


# The line of identity is the longest, so no other thread counts at its length.
ATOMICS = [
    (file, call)
    for file in ("lines", "ranks", "distances")
    for call in re.findall(r"atomic(?:Add|Max)\(.*\);", SOURCE(Variant(file)))
    if ("Max" in call) == (file == "distances") and "+ points]" not in call
]


@pytest.mark.parametrize(("file", "call"), ATOMICS)
def test_a_missing_atomic_is_a_fault(edit, monkeypatch, file, call):
    monkeypatch.setattr(RawModule, "watches_races", True)
    plain = "[](auto* at, auto value) { *at = %s; }" % (
        "*at + value" if "Add" in call else "max(*at, value)"
    )
    with pytest.raises(KernelFault, match="data race"):
        meet_every_atomic(edit(call, plain + call[9:]), file)


def test_the_kernels_have_no_race(monkeypatch):
    monkeypatch.setattr(RawModule, "watches_races", True)
    monkeypatch.setattr(RawModule, "orders", ("shuffled",))
    device, x = Device(cupy, "watched"), ticks(150)
    for file in FILES:
        meet_every_atomic(device, file)
    counts, points = device.recurrence_lines(*LINES), np.full((2, 2), 39)
    assert device.line_totals(counts, [2], points, (1, points // 2)).any()
    assert device.white_totals(device.white_lines(*LINES[:5])).any()
    assert device.network_totals(*device.count_triangles(*LINES[:5], 1)).any()
    for series in (x, x + 0.5):
        assert device.growth_totals([series], [1, 3], 1, [1, 6], [5], [0.5])[0].any()
    assert device.to_host(device.best_matches(x, 7, 45)[0]).any()


def test_work_that_is_cut_into_short_launches_gives_the_same(emulated_device, monkeypatch):
    monkeypatch.setattr(context, "LAUNCH_STEPS", 1)
    before = len(cupy.Driver.launches)
    assert all(self_check(emulated_device).values())
    cut = len(cupy.Driver.launches) - before
    monkeypatch.undo()
    self_check(emulated_device)
    assert cut > 2 * (len(cupy.Driver.launches) - before - cut)


def test_host_and_device_arrays_do_not_mix():
    device, host = cupy.zeros(3, int), np.arange(3)
    for mix in (lambda: device + host, lambda: host + device, lambda: np.asarray(device)):
        with pytest.raises(TypeError):
            mix()


def test_launches_are_checked():
    variant = Variant("distances", "int32")
    module = cupy.RawModule(code=variant.source, options=variant.options)
    x, sizes = cupy.zeros(40, np.int32), np.int32([8, 1, 1, 1, 1, 0, 8])
    rest = (cupy.zeros(1, np.int32), cupy.zeros(1, np.int32), cupy.zeros(1, np.float64))
    for block, arguments, fault in [
        (128, (x[::2], *rest, *sizes), "not contiguous"),
        (128, (np.zeros(40, np.int32), *rest, *sizes), "host array"),
        (128, (x, *rest, *sizes.tolist()), "takes"),
        (256, (x, *rest, *sizes), "invalid launch"),
    ]:
        with pytest.raises(KernelFault, match=fault):
            module.get_function("largest_distance")((1,), (block,), arguments)
