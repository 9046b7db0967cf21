"""The CUDA sources, and the variants in which they are compiled."""

from dataclasses import dataclass
from importlib.resources import files
from itertools import product

NORMS = ("euclidean", "maximum", "manhattan")
_VALUE_TYPES = {"int32": "int", "float64": "double"}
# For each file: its kernels, their threads in a block, and the norms that it is built for.
FILES = {
    "lines": (("count_lines",), 256, NORMS),
    "distances": (("largest_distance", "recurrence_matrix"), 256, NORMS),
    "neighbours": (("evolved_neighbours",), 128, NORMS[:1]),
    "matches": (("best_matches",), 128, NORMS[:1]),
}


class Unavailable(RuntimeError):
    """No GPU can be used; the message says why."""


@dataclass(frozen=True)
class Variant:
    file: str
    dtype: str
    norm: str = "euclidean"

    @property
    def threads(self) -> int:
        return FILES[self.file][1]

    @property
    def source(self) -> str:
        # Joined here and not by #include, since CuPy's cache would not notice a changed header.
        folder = files("gpu_kernels") / "cuda"
        return "\n".join((folder / n).read_text("utf-8") for n in ("common.cuh", f"{self.file}.cu"))

    @property
    def options(self) -> tuple[str, ...]:
        # Without fused multiply-add, float distances equal the CPU's to the bit.
        defines = (f"-DVALUE={_VALUE_TYPES[self.dtype]}", f"-DNORM={NORMS.index(self.norm)}")
        return ("--std=c++17", "--fmad=false", *defines)


def all_variants() -> list[Variant]:
    return [
        Variant(file, dtype, norm)
        for file, (_, _, norms) in FILES.items()
        for dtype, norm in product(_VALUE_TYPES, norms)
    ]
