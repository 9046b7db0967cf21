"""The CUDA sources, and the variants in which they are compiled."""

from dataclasses import dataclass
from importlib.resources import files
from itertools import product

NORMS = ("euclidean", "maximum", "manhattan")
_VALUE_TYPES = {"int32": "int", "float64": "double"}
THREADS = 128  # in every block
# For each file: its kernels, and the types and norms that it is built for.
FILES = {
    "lines": (
        ("count_pairs", "count_diagonals", "count_rows", "count_white_rows"),
        _VALUE_TYPES,
        NORMS,
    ),
    "network": (("link_rows", "count_triangles"), _VALUE_TYPES, NORMS),
    "distances": (("largest_distance",), _VALUE_TYPES, NORMS),
    "ranks": (("count_digits", "choose_digits"), _VALUE_TYPES, NORMS),
    "neighbours": (("find_neighbours", "evolve_neighbours"), _VALUE_TYPES, NORMS[:1]),
    "matches": (("best_matches",), _VALUE_TYPES, NORMS[:1]),
    "reductions": (
        ("line_totals", "growth_totals", "white_totals", "network_totals"),
        ("float64",),
        NORMS[:1],
    ),
}


class Unavailable(RuntimeError):
    """No GPU can be used; the message says why."""


@dataclass(frozen=True)
class Variant:
    file: str
    dtype: str = "float64"
    norm: str = "euclidean"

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
        for file, (_, dtypes, norms) in FILES.items()
        for dtype, norm in product(dtypes, norms)
    ]
