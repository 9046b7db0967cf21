"""The CUDA sources, and the variants in which they are compiled."""

from dataclasses import dataclass
from importlib.resources import files

NORMS = ("euclidean", "maximum", "manhattan")
_VALUE_TYPES = {"int32": "int", "float64": "double"}
THREADS = 128  # in every block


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
