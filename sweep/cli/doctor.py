from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from sweep.backends.protocol import Backend
    from sweep.execution.trial import Timing


def command(
    benchmark: Annotated[
        bool, Option("--benchmark", help="Also time each backend, for a bug report.")
    ] = False,
) -> None:
    """Show versions and devices, and run the GPU kernels' self-check."""
    import platform
    from importlib.metadata import PackageNotFoundError, version

    from dask.system import CPU_COUNT
    from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

    import cpu_fallback
    from sweep.errors import RunError
    from sweep.sources import code_version

    print(f"hrv-sweep {code_version()} on Python {platform.python_version()}")
    names = "numpy numba scipy pandas xarray zarr dask cupy-cuda12x cupy-cuda13x dask-jobqueue s3fs"
    for name in [*names.split(), "edfio"]:
        try:
            print(f"  {name} {version(name)}")
        except PackageNotFoundError:
            print(f"  {name}: not installed")
    features = get_host_cpu_features()
    vectors = [name for name in ("avx512bw", "avx2", "neon") if features.get(name)]
    print(
        f"CPU: {CPU_COUNT} cores, {get_host_cpu_name()}, vectors: {', '.join(vectors) or 'basic'}"
    )
    expected = _time(cpu_fallback, {})[0] if benchmark else {}
    are_sound = [_check_gpu(index, expected) for index in range(_gpu_count())]
    if not all(are_sound):
        raise RunError("a GPU failed its self-check. Use --backend cpu.")


def _gpu_count() -> int:
    import gpu_kernels

    try:
        return gpu_kernels.device_count()
    except gpu_kernels.Unavailable as error:
        print(f"GPU: none usable, so no self-check: {error}")
        return 0


def _check_gpu(index: int, expected: dict[str, "Timing"]) -> bool:
    """Whether it has given nothing wrong. With the CPU's timings, it is timed too."""
    import gpu_kernels
    from sweep.backends.self_check import self_check

    try:
        device = gpu_kernels.open_device(index)
        print(f"GPU {index}: {device.name}, {device.versions()}")
        results = self_check(device)
        for kernel, agrees in results.items():
            print(f"  {kernel}: {_verdict(agrees)}")
        return all(results.values()) and (not expected or _time(device, expected)[1])
    except (MemoryError, RuntimeError) as error:
        print(f"GPU {index} is not usable: {error}")
        return True


def _time(backend: "Backend", expected: dict[str, "Timing"]) -> tuple[dict[str, "Timing"], bool]:
    from sweep.execution import trial

    timings, all_agree = {}, True
    for name in trial.GRIDS:
        timings[name] = timing = trial.time_grid(name, backend)
        line = f"  {name}: {1e6 * timing.seconds_a_result:.3g} µs a result"
        line += f" ({timing.series} series of {trial.BEATS} beats, one thread)"
        if on_cpu := expected.get(name):
            agrees, speed = (
                timing.agrees_with(on_cpu),
                on_cpu.seconds_a_result / timing.seconds_a_result,
            )
            line += f"; {speed:.3g} times a core's speed; {_verdict(agrees)}"
            all_agree &= agrees
        print(line, flush=True)
    return timings, all_agree


def _verdict(agrees: bool) -> str:
    return "equals the CPU" if agrees else "DIFFERS from the CPU"
