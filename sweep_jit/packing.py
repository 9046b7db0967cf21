"""Storing only the flagged lanes of a vector, or their positions, end to end and without a branch.

What follows them in the array is spoilt, up to the vector's length.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from sweep_jit.emitting import (
    HAS_AVX2,
    HAS_AVX512,
    HAS_BYTE_COMPRESS,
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
    lanes = REGISTER_BITS // words.dtype.bitwidth if HAS_AVX2 else 1

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def packed(some: range, keep: Any) -> Any:
            part = picked(builder, some, args[2])
            if HAS_AVX512:
                return _compressed(builder, part, keep)
            return _packed_with_avx2(builder, part, keep) if HAS_AVX2 else part

        start = address(context, builder, signature, args, args[2].type.element)
        return _store_in_parts(builder, start, args[3], lanes, packed)

    return types.int64(array, index, words, flags), code


@intrinsic
def store_positions(typing: Any, array: Any, index: Any, first: Any, flags: Any) -> Code:
    """Store `first` + lane for each flag that is not 0. They wrap around in the array's type.

    Bytes need `HAS_BYTE_COMPRESS`, and a register's worth of flags.
    """
    element = ir.IntType(array.dtype.bitwidth)
    lanes = REGISTER_BITS // element.width if HAS_AVX512 else 8

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        firsts = repeated(builder, context.cast(builder, args[2], first, array.dtype), lanes)

        def packed(some: range, keep: Any) -> Any:
            if HAS_AVX512:
                positions = builder.add(firsts, ir.Constant(firsts.type, list(some)))
                return _compressed(builder, positions, keep)
            starts = builder.add(firsts, constant(firsts, some.start))
            return builder.add(starts, _kept_lanes(builder, keep, firsts.type))

        start = address(context, builder, signature, args, element)
        _store_in_parts(builder, start, args[3], lanes, packed)

    return types.void(array, index, first, flags), code


def _store_in_parts(
    builder: Any, start: Any, flags: Any, lanes: int, packed: Callable[[range, Any], Any]
) -> Any:
    """Of so many `lanes`. `packed` makes each, from its lanes and which of them to keep."""
    count = I64(0)
    for first in range(0, flags.type.count, lanes):
        some = range(first, first + lanes)
        # Only in these orders does LLVM compare each lane once, and not merge and split masks.
        if HAS_BYTE_COMPRESS:
            keep = picked(builder, some, _is_set(builder, flags))
        else:
            keep = _is_set(builder, picked(builder, some, flags))
        part = packed(some, keep)
        target = builder.bitcast(builder.gep(start, [count]), part.type.as_pointer())
        builder.store(part, target, align=1)
        count = builder.add(count, llvm(builder, "ctpop", _as_number(builder, keep)))
    return count


def _is_set(builder: Any, flags: Any) -> Any:
    return builder.icmp_unsigned("!=", flags, constant(flags, 0))


def _as_number(builder: Any, keep: Any) -> Any:
    return builder.zext(builder.bitcast(keep, ir.IntType(keep.type.count)), I64)


def _compressed(builder: Any, words: Any, keep: Any) -> Any:
    return llvm(builder, "x86.avx512.mask.compress", words, constant(words, 0), keep)


def _packed_with_avx2(builder: Any, words: Any, keep: Any) -> Any:
    """Of one register, which AVX2 permutes in lanes of 32 bits."""
    register = ir.VectorType(I32, 8)
    places = _kept_lanes(builder, keep, register)
    moved = call(builder, "llvm.x86.avx2.permd", builder.bitcast(words, register), places)
    return builder.bitcast(moved, words.type)


def _kept_lanes(builder: Any, keep: Any, vector: Any) -> Any:
    """Their numbers, from a table, for a `vector` of eight lanes. A flag may stand for two."""
    flags = keep.type.count
    table = builder.module.globals.get(name := f".kept{flags}.{vector.element}")
    if table is None:
        chosen = ([at for at in range(8) if n >> (at * flags // 8) & 1] for n in range(2**flags))
        rows = [ir.Constant(vector, (row + [0] * 8)[:8]) for row in chosen]
        table = cgutils.global_constant(builder, name, ir.Constant.literal_array(rows))
    return builder.load(builder.gep(table, [I64(0), _as_number(builder, keep)]))
