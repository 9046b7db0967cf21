"""Compile every CUDA kernel variant with NVRTC, which needs no GPU, and print what each takes."""

import ctypes
import re
import sysconfig
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gpu_kernels.modules import THREADS, Variant
from tests.gpu.variants import all_variants

# For each multiprocessor: threads, blocks, shared bytes, and shared bytes reserved for a block.
ARCHITECTURES = {
    70: (2048, 32, 96 * 1024, 0),
    75: (1024, 16, 64 * 1024, 0),
    80: (2048, 32, 164 * 1024, 1024),
    90: (2048, 32, 228 * 1024, 1024),
    120: (1536, 24, 100 * 1024, 1024),
}
# NVRTC 13 no longer compiles for Volta.
COMPILERS = {architecture: 12 if architecture < 75 else 13 for architecture in ARCHITECTURES}
REGISTERS = 65536


@dataclass(frozen=True)
class Resources:
    registers: int
    shared_bytes: int
    local_bytes: int  # spills and stack
    occupancy: float


@cache
def nvrtc(major: int) -> ctypes.CDLL | None:
    """From NVIDIA's wheel for that CUDA version, if it is installed."""
    for folder in Path(sysconfig.get_path("purelib"), "nvidia").glob("*/lib"):
        if (library := folder / f"libnvrtc.so.{major}").exists():
            for builtins in folder.glob("libnvrtc-builtins.so.*"):
                ctypes.CDLL(builtins)
            return ctypes.CDLL(library)
    return None


def compile_variant(variant: Variant, architecture: int) -> dict[str, Resources]:
    compiler, program, size = nvrtc(COMPILERS[architecture]), ctypes.c_void_p(), ctypes.c_size_t()
    # CuPy adds -ftz to the product's own options.
    options = [
        *variant.options,
        "-ftz=true",
        f"-arch=sm_{architecture}",
        "--ptxas-options=-v",
        "--no-cache",
    ]
    compiler.nvrtcCreateProgram(
        ctypes.byref(program), variant.source.encode(), b"kernels.cu", 0, None, None
    )
    encoded = (ctypes.c_char_p * len(options))(*map(str.encode, options))
    failed = compiler.nvrtcCompileProgram(program, len(options), encoded)
    compiler.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    compiler.nvrtcGetProgramLog(program, text := ctypes.create_string_buffer(size.value))
    compiler.nvrtcDestroyProgram(ctypes.byref(program))
    log = text.value.decode()
    if failed or "warning" in log.replace("warning: Architectures prior to", ""):
        raise RuntimeError(log)
    resources = {}
    for report in log.split("Compiling entry function '")[1:]:
        registers = sum(map(int, re.findall(r"Used (\d+) registers", report)))
        shared = sum(map(int, re.findall(r"(\d+) bytes smem", report)))
        frame, stores, loads = map(int, re.findall(r"(\d+) bytes (?:stack|spill)", report)[:3])
        share = occupancy(architecture, THREADS, registers, shared)
        resources[report.split("'")[0]] = Resources(
            registers, shared, frame + stores + loads, share
        )
    return resources


def occupancy(architecture: int, threads: int, registers: int, shared_bytes: int) -> float:
    """The share of a multiprocessor's threads that can be resident."""
    most_threads, most_blocks, shared_capacity, reserved = ARCHITECTURES[architecture]
    # Registers go to a warp in units of 256, from one of four partitions.
    warps = 4 * (REGISTERS // 4 // (-(-registers * 32 // 256) * 256))
    by_shared = shared_capacity // max(1, shared_bytes + reserved)
    blocks = min(most_threads // threads, most_blocks, warps * 32 // threads, by_shared)
    return blocks * threads / most_threads


def main() -> None:
    rows: dict[tuple[str, str], dict[int, list[Resources]]] = {}
    for variant in all_variants():
        for architecture in ARCHITECTURES:
            for kernel, found in compile_variant(variant, architecture).items():
                rows.setdefault((kernel, variant.dtype), {}).setdefault(architecture, []).append(
                    found
                )
    print("| kernel | type | shared bytes |", " | ".join(f"sm_{a}" for a in ARCHITECTURES), "|")
    print("|---" * (3 + len(ARCHITECTURES)) + "|")
    for (kernel, dtype), found in sorted(rows.items()):
        worst = [max(norms, key=lambda r: r.registers) for norms in found.values()]
        cells = " | ".join(f"{r.registers}, {r.occupancy:.0%}" for r in worst)
        print(f"| `{kernel}` | {dtype} | {worst[0].shared_bytes:,} | {cells} |")


if __name__ == "__main__":
    main()
