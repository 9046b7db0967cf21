"""The GPU backend as users meet it. Its values are tested in tests/methods, with the CPU's."""

import sys
from unittest.mock import Mock

import numpy as np
import pytest

import cpu_fallback
import gpu_kernels
import sweep
from gpu_kernels.modules import Variant
from sweep.backends import choice
from sweep.backends.self_check import self_check
from sweep.execution import trial
from sweep.execution.evaluate import evaluate
from sweep.methods.registry import METHODS
from sweep.prepare.steps import Prepared
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import Series
from sweep.settings.keys import REQUIRED
from tests.execution.conftest import SERIES, TABLES, run
from tests.gpu.shim.arrays import Driver, Memory, OutOfMemoryError
from tests.gpu.shim.launcher import RawModule
from tests.support import intervals


def test_a_study_gives_the_same_cube(backend, tmp_path):
    tables = TABLES | {"rate": {"method": "rqa", "scaling": "rate", "dimension": 2, "radius": 0.1}}
    found, expected = (
        run(SERIES, tmp_path / str(i), tables, backend=b) for i, b in enumerate((backend, "cpu"))
    )
    assert list(found.runs[0]["cells"]) == [backend]
    for name in expected:
        for variable in [*expected[name], "undefined_reason"]:
            np.testing.assert_allclose(
                found[name][variable], expected[name][variable], 1e-12, 1e-15
            )


@pytest.mark.gpu
def test_a_whole_day_of_beats_on_hardware():
    if (found := choice.choose_backend("auto")).name != "gpu":
        pytest.skip(found.reason)
    x = intervals(100_000)
    for method, settings in ((sweep.rqa, {"radius": [20, 1000]}), (sweep.growth, {})):
        found, expected = (
            method(x, dimension=3, backend=b, **settings).to_dataarray() for b in ("gpu", "cpu")
        )
        np.testing.assert_allclose(found, expected, 1e-12, 1e-15)


@pytest.mark.emulated
class TestEmulated:
    @pytest.fixture
    def compute(self, emulated_device):
        series = SeriesBatch.of([Series(intervals(60, seed)) for seed in range(8)])
        grid = METHODS["rqa"].read_grid({"dimension": [1, 2, 3], "radius": [10, 20, 30]}, [])
        return lambda: METHODS["rqa"].compute(series, grid, emulated_device).values["laminarity"]

    def test_many_series_share_a_launch_and_only_measures_come_back(self, compute):
        launches, copied = len(Driver.launches), Memory.copied_to_host
        compute()
        names = [name for name, _ in Driver.launches[launches:]]
        assert names == ["fill", "fill", "count_diagonals", "count_rows", "line_totals"]
        assert Memory.copied_to_host - copied == 8 * 9 * 11 * 8

    def test_growth_rates_take_four_launches(self, emulated_device):
        launches, grid = (
            len(Driver.launches),
            METHODS["growth"].read_grid(trial.GRIDS["growth"] | {"delay": 1}, []),
        )
        METHODS["growth"].compute(
            SeriesBatch.of([Series(intervals(60))] * 3), grid, emulated_device
        )
        assert len(Driver.launches) - launches == 4

    def test_batches_follow_free_memory_and_halve_when_it_runs_out(
        self, compute, emulated_device, monkeypatch
    ):
        expected = compute()
        monkeypatch.setattr(Memory, "capacity", Memory.used + 8 * 30_000)
        launches = len(Driver.launches)
        np.testing.assert_array_equal(compute(), expected)
        assert len(Driver.launches) - launches == 4 * 5
        monkeypatch.setattr(emulated_device.xp.cuda.Device, "mem_info", (2**40, 2**40))
        monkeypatch.setattr(Memory, "capacity", Memory.used + 50_000)
        np.testing.assert_array_equal(compute(), expected)
        monkeypatch.setattr(Memory, "capacity", Memory.used + 1000)
        with pytest.raises(MemoryError):
            compute()

    def test_a_long_series_needs_no_square_array(self, emulated_device, monkeypatch):
        monkeypatch.setattr(Memory, "capacity", Memory.used + 20 * 2**20)
        monkeypatch.setattr(RawModule, "orders", ("forward",))
        x, limits = np.zeros(100_000, np.int64), np.ones((1, 1, 1))
        count = emulated_device.count_pairs([x], [1], 1, "maximum", limits, 99_900)
        assert emulated_device.to_host(count).item() == 5050

    def test_auto_takes_a_gpu_that_passes_and_says_so(
        self, emulated_cupy, cli, tmp_path, capsys, monkeypatch
    ):
        monkeypatch.setattr(choice, "SECONDS_FOR_A_GPU", 0)
        run(SERIES, tmp_path / "s", {"entropy": {}}, backend="auto", progress=True)
        assert "Backend: gpu (emulated GPU 0 passed its self-check)" in capsys.readouterr().err
        code, output, _ = cli("doctor")
        assert (code, output.count("equals the CPU")) == (0, 8)

    def test_small_work_opens_no_gpu(self, emulated_cupy, tmp_path, capsys):
        calls = Driver.calls
        sweep.hrv(intervals(300))
        sweep.rqa(intervals(300), dimension=2, radius=10)
        sweep.curves.recurrence(intervals(300), dimension=2, radius=10)
        run(SERIES, tmp_path / "s", backend="auto", progress=True)
        assert "Backend: cpu (too little of this work would gain" in capsys.readouterr().err
        assert Driver.calls == calls

    def test_checking_a_gpu_needs_no_cpu_kernel(self, emulated_device, monkeypatch):
        monkeypatch.setitem(sys.modules, "cpu_fallback", None)
        assert list(self_check(emulated_device).values()) == [True] * 8

    def test_a_series_off_a_lattice_leaves_the_others_in_integers(
        self, emulated_device, monkeypatch
    ):
        embed, launched = emulated_device._embed, []

        def note(*given):
            launched.append(((found := embed(*given)).dtype, found.series))
            return found

        monkeypatch.setattr(emulated_device, "_embed", note)
        steps = [10, 1, None, 7.8125, 0.001]
        batch = SeriesBatch.of([Series(intervals(60, n, step)) for n, step in enumerate(steps)])
        analysis = sweep.Study(SERIES, rqa={"dimension": 3, "radius": 30})._plan.analyses["rqa"]
        found = evaluate([Prepared(batch, np.zeros(5, np.uint8))], analysis, emulated_device)
        assert launched == [("int32", 3), ("float64", 2)]
        expected = analysis.method.compute(batch, analysis.grid, cpu_fallback)
        np.testing.assert_allclose(found.values["laminarity"], expected.values["laminarity"])

    def test_without_a_gpu(self, emulated_cupy, monkeypatch, cli, tmp_path):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
        assert "cudaErrorNoDevice" in choice.choose_backend("auto").reason
        with pytest.raises(sweep.InputError, match=r"'gpu' cannot run.*cudaErrorNoDevice"):
            run(SERIES, tmp_path / "s", backend="gpu")
        assert not (tmp_path / "s").exists()
        assert "GPU: none usable" in cli("doctor")[1]

    def test_a_gpu_that_is_wrong_stops_the_run(self, emulated_cupy, monkeypatch, cli):
        source = Variant.source.fget
        monkeypatch.setattr(
            Variant,
            "source",
            property(lambda v: source(v).replace("__ffs(winners) - 1", "__ffs(winners)")),
        )
        with pytest.raises(sweep.RunError, match="failed its self-check: best_matches"):
            sweep.rqa(intervals(50), dimension=2, radius=10, backend="gpu")
        with pytest.raises(sweep.RunError, match="failed its self-check: best_matches"):
            choice.choose_backend("auto")
        code, output, _ = cli("doctor")
        assert (code, "best_matches: DIFFERS" in output) == (1, True)

    @pytest.mark.parametrize("error", [OutOfMemoryError("out of memory"), RuntimeError("ECC")])
    def test_a_self_check_that_cannot_run_leaves_auto_to_the_cpu(
        self, emulated_cupy, monkeypatch, cli, error
    ):
        monkeypatch.setattr(emulated_cupy, "empty", Mock(side_effect=error))
        chosen = choice.choose_backend("auto")
        assert (chosen.name, chosen.reason) == (
            "cpu",
            f"the GPU cannot finish its self-check: {error}",
        )
        with pytest.raises(sweep.InputError, match=str(error)):
            choice.choose_backend("gpu")
        assert f"GPU 0 is not usable: {error}" in cli("doctor")[1]

    def test_doctor_times_each_backend_and_compares_them(self, emulated_cupy, monkeypatch, cli):
        monkeypatch.setattr(trial, "BEATS", 70)
        monkeypatch.setattr(trial, "_LEAST_SECONDS", 0)
        code, output, _ = cli("doctor", "--benchmark")
        assert (code, output.count("µs a result"), output.count("speed; equals the CPU")) == (
            0,
            4,
            2,
        )
        monkeypatch.setattr(
            gpu_kernels.device, "_CELLS_PER_BLOCK", 1000
        )  # too large for the probes to show
        monkeypatch.setitem(trial.GRIDS, "rqa", {"dimension": [1, 2], "radius": range(1, 100)})
        code, output, _ = cli("doctor", "--benchmark")
        assert (code, output.count("speed; DIFFERS from the CPU")) == (1, 1)


def test_the_self_checks_answers_are_the_cpus():
    assert list(self_check(cpu_fallback).values()) == [True] * 8


def test_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(gpu_kernels.Unavailable, match="not installed"):
        gpu_kernels.open_device()


@pytest.mark.parametrize("name", METHODS)
def test_methods_say_whether_they_use_the_backend(name):
    method, backend = METHODS[name], Mock(wraps=cpu_fallback)
    needed = {
        key.name: "hf" if key.name == "band" else 2
        for key in method.keys
        if key.default is REQUIRED
    }
    series = Series(
        intervals(3000 if name == "nvaev" else 300),
        method.kinds(method.read_grid(needed, []))[0],
        250,
    )
    method.compute(SeriesBatch.of([series]), method.read_grid(needed, []), backend)
    assert bool(backend.mock_calls) == method.uses_backend
