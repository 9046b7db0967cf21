"""Compiling with Numba, for `sweep` and `cpu_fallback` alike.

`compiling` has the decorators and their cache, which `freshness` keeps up to date. `simd`, `bits`,
`keys` and `any_less` have explicit vectors, which `emitting` defines. Whatever leans on Numba's
insides is here.
"""

from sweep_jit.compiling import compiled, inlined, is_compiling, kernel, private_folder, start_numba

__all__ = ["compiled", "inlined", "is_compiling", "kernel", "private_folder", "start_numba"]
