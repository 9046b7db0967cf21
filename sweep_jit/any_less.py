"""Which of many vectors have a lane below a limit, with no step for each vector alone."""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types

from sweep_jit.emitting import (
    HAS_AVX2,
    I32,
    I64,
    REGISTER_BITS,
    Code,
    address,
    constant,
    intrinsic,
    is_float,
    is_less,
    llvm,
    packed_to_bytes,
    picked,
)


@intrinsic
def any_less(typing: Any, array: Any, index: Any, limit: Any) -> Code:
    """A bit for each of the 16 vectors at `index`, set if it is below `limit` in any lane."""
    emit = _by_narrowing if HAS_AVX2 else _by_lane

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = address(context, builder, signature, args, args[2].type)
        vectors = [builder.load(builder.gep(first, [I32(k)]), align=1) for k in range(16)]
        return builder.zext(emit(builder, vectors, args[2], limit.dtype.bitwidth), I64)

    return types.uint64(array, index, limit), code


def _by_lane(builder: Any, vectors: list[Any], limit: Any, width: int) -> Any:
    """Each lane collects its own bits, so that the lanes are joined only once."""
    bits = none = ir.Constant(ir.VectorType(ir.IntType(width), limit.type.count), None)
    for k, vector in enumerate(vectors):
        own = builder.select(is_less(builder, vector, limit), constant(none, 1 << k), none)
        bits = builder.or_(bits, own)
    return llvm(builder, "vector.reduce.or", bits, result=none.type.element)


def _by_narrowing(builder: Any, vectors: list[Any], limit: Any, width: int) -> Any:
    """Narrowing two registers into one saturates, so what is not 0 stays so."""
    registers = [_nonzero_if_less(builder, vector, limit, width) for vector in vectors]
    while len(registers) > 1:
        pairs = zip(registers[::2], registers[1::2], strict=True)
        registers = [packed_to_bytes(builder, *pair) for pair in pairs]
    # Each 128 bits now have a byte for every vector.
    parts = (range(at, at + 16) for at in range(0, REGISTER_BITS // 8, 16))
    joined = reduce(builder.or_, (picked(builder, part, registers[0]) for part in parts))
    return builder.bitcast(builder.icmp_unsigned("!=", joined, constant(joined, 0)), ir.IntType(16))


def _nonzero_if_less(builder: Any, vector: Any, limit: Any, width: int) -> Any:
    lanes, registers = REGISTER_BITS // width, []
    for first in range(0, limit.type.count, lanes):
        a, b = (picked(builder, range(first, first + lanes), one) for one in (vector, limit))
        if is_float(a):
            as_integers = ir.VectorType(ir.IntType(width), lanes)
            registers.append(builder.sext(is_less(builder, a, b), as_integers))
        else:
            registers.append(llvm(builder, "usub.sat", b, a))
    return reduce(builder.or_, registers)
