"""Storing only the flagged lanes of a vector, or their positions, end to end and without a branch.

What follows them in the array is spoilt, up to the vector's length.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from sweep_jit.emitting import (
    HAS_AVX2,
    HAS_AVX512,
    I32,
    I64,
    REGISTER_BITS,
    Code,
    address,
    call,
    constant,
    intrinsic,
    llvm,
    picked,
    repeated,
)


@intrinsic
def store_packed(typing: Any, array: Any, index: Any, words: Any, flags: Any) -> Code:
    """Store the words whose flag is not 0, and count them."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = address(context, builder, signature, args, args[2].type.element)
        return _store_flagged(builder, start, args[2], args[3])

    return types.int64(array, index, words, flags), code


@intrinsic
def store_positions(typing: Any, array: Any, index: Any, first: Any, flags: Any) -> Code:
    """Store `first` + lane for each flag that is not 0. They wrap around in the array's type.

    Bytes need `PACKS_BYTES`, and 64 flags.
    """

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        firsts = repeated(builder, context.cast(builder, args[2], first, array.dtype), flags.lanes)
        positions = builder.add(firsts, ir.Constant(firsts.type, list(range(flags.lanes))))
        start = address(context, builder, signature, args, firsts.type.element)
        _store_flagged(builder, start, positions, args[3])

    return types.void(array, index, first, flags), code


def _store_flagged(builder: Any, start: Any, words: Any, flags: Any) -> Any:
    """A register at a time. Gives their number."""
    lanes, count = REGISTER_BITS // words.type.element.width if HAS_AVX2 else 1, I64(0)
    flagged = builder.icmp_unsigned("!=", flags, constant(flags, 0))
    for first in range(0, words.type.count, lanes):
        part, keep = (picked(builder, range(first, first + lanes), v) for v in (words, flagged))
        if HAS_AVX512:
            part = llvm(builder, "x86.avx512.mask.compress", part, constant(part, 0), keep)
        elif HAS_AVX2:
            part = _packed_with_avx2(builder, part, keep)
        target = builder.bitcast(builder.gep(start, [count]), part.type.as_pointer())
        builder.store(part, target, align=1)
        bits = builder.zext(builder.bitcast(keep, ir.IntType(lanes)), I64)
        count = builder.add(count, llvm(builder, "ctpop", bits))
    return count


def _packed_with_avx2(builder: Any, words: Any, keep: Any) -> Any:
    """Of one register. A table has, for each choice of its lanes, the places of their 32 bits."""
    lanes, register = words.type.count, ir.VectorType(I32, 8)
    table = builder.module.globals.get(name := f".packing{lanes}")
    if table is None:
        chosen = ([at for at in range(8) if n >> (at * lanes // 8) & 1] for n in range(2**lanes))
        rows = [ir.Constant(register, (row + [0] * 8)[:8]) for row in chosen]
        table = cgutils.global_constant(builder, name, ir.Constant.literal_array(rows))
    choice = builder.zext(builder.bitcast(keep, ir.IntType(lanes)), I64)
    places = builder.load(builder.gep(table, [I64(0), choice]))
    moved = call(builder, "llvm.x86.avx2.permd", builder.bitcast(words, register), places)
    return builder.bitcast(moved, words.type)
