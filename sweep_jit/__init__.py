"""Compiling with Numba, for `sweep` and `cpu_fallback` alike.

`compiling` has the decorators and their cache, and `simd`, `bits`, `keys` and `any_less` explicit
vectors, which `emitting` defines. Whatever leans on Numba's insides is here.
"""

from sweep_jit.compiling import compiled, inlined, is_compiling, kernel, private_folder, start_numba

__all__ = ["compiled", "inlined", "is_compiling", "kernel", "private_folder", "start_numba"]
