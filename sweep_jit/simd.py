"""Explicit vectors of numbers. Indices count a contiguous array's elements, and are not checked."""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types

from sweep_jit.emitting import (
    HAS_AVX2,
    HAS_AVX512,
    I32,
    I64,
    Code,
    Vector,
    address,
    call,
    constant,
    intrinsic,
    is_float,
    is_less,
    lanewise,
    llvm,
    picked,
    repeated,
    returning,
)


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, lanes: Any) -> Code:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(address(context, builder, signature, args, vector), align=1)

    return Vector(array.dtype, lanes.literal_value)(array, index, lanes), code


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Code:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], address(context, builder, signature, args, args[2].type), align=1)

    return types.void(array, index, vector), code


@intrinsic(prefer_literal=True)
def load_every(typing: Any, array: Any, index: Any, step: Any, lanes: Any) -> Code:
    """array[index::step][:lanes]. It reads step × lanes elements."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count = step.literal_value * lanes.literal_value
        vector = ir.VectorType(context.get_value_type(array.dtype), count)
        whole = builder.load(address(context, builder, signature, args, vector), align=1)
        return picked(builder, range(0, count, step.literal_value), whole)

    return Vector(array.dtype, lanes.literal_value)(array, index, step, lanes), code


@intrinsic
def get(typing: Any, array: Any, index: Any) -> Code:
    """array[index], without the test for a negative index."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.get_value_type(array.dtype)
        return builder.load(address(context, builder, signature, args, element))

    return array.dtype(array, index), code


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Code:
    """array[index] = value, without the test for a negative index."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        element = context.cast(builder, args[2], value, array.dtype)
        builder.store(element, address(context, builder, signature, args, element.type))

    return types.void(array, index, value), code


@intrinsic(prefer_literal=True)
def repeat(typing: Any, like: Any, value: Any, lanes: Any) -> Code:
    """A vector of one value, with the element type of the array `like`."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.cast(builder, args[1], value, like.dtype)
        return repeated(builder, element, lanes.literal_value)

    return Vector(like.dtype, lanes.literal_value)(like, value, lanes), code


@lanewise
def minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(is_less(builder, a, b), a, b)


@lanewise
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(is_less(builder, b, a), a, b)


@lanewise
def add(builder: Any, a: Any, b: Any) -> Any:
    """The sum. Integers saturate."""
    return builder.fadd(a, b) if is_float(a) else llvm(builder, "uadd.sat", a, b)


@lanewise
def just_above(builder: Any, values: Any) -> Any:
    """A little more than each value, which is not negative. Integers saturate."""
    if not is_float(values):
        return llvm(builder, "uadd.sat", values, constant(values, 1))
    return builder.fadd(
        builder.fmul(values, constant(values, 1 + 2**-20)), constant(values, 2**-100)
    )


@lanewise
def subtract(builder: Any, a: Any, b: Any) -> Any:
    return builder.fsub(a, b)


@lanewise
def times(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b)


@lanewise
def divided(builder: Any, a: Any, b: Any) -> Any:
    return builder.fdiv(a, b)


@returning(lambda squares: Vector(types.float64, squares.lanes))
def roots(builder: Any, squares: Any) -> Any:
    """In float64, whatever the squares' type."""
    widen = builder.fpext if is_float(squares) else builder.uitofp
    return llvm(builder, "sqrt", widen(squares, ir.VectorType(ir.DoubleType(), squares.type.count)))


def _gap(builder: Any, a: Any, b: Any) -> Any:
    if is_float(a):
        return llvm(builder, "fabs", builder.fsub(a, b))
    return builder.sub(llvm(builder, "umax", a, b), llvm(builder, "umin", a, b))


gap = lanewise(_gap)


def _squared_bytes(builder: Any, sizes: Any) -> Any:
    """Bytes cannot be multiplied. A table lookup gives 0 for an index with its top bit set."""
    table = ir.Constant(sizes.type, [255 - root * root for root in range(16)] * 4)
    index = llvm(builder, "uadd.sat", sizes, constant(sizes, 128 - 16))
    if HAS_AVX512:
        return builder.not_(call(builder, "llvm.x86.avx512.pshuf.b.512", table, index))
    halves = (range(32), range(32, 64))
    operands = ([picked(builder, half, vector) for vector in (table, index)] for half in halves)
    low, high = (call(builder, "llvm.x86.avx2.pshuf.b", *half) for half in operands)
    return builder.not_(picked(builder, range(64), low, high))


@lanewise
def squared_gap(builder: Any, a: Any, b: Any) -> Any:
    """(a − b)². Integers saturate, those of 16 bits at 255²."""
    if is_float(a):
        difference = builder.fsub(a, b)
        return builder.fmul(difference, difference)
    size, bits = _gap(builder, a, b), a.type.element.width
    if bits == 8 and a.type.count == 64 and HAS_AVX2:
        return _squared_bytes(builder, size)
    if bits == 16:
        size = llvm(builder, "umin", size, constant(a, 255))
        return builder.mul(size, size)
    fits = is_less(builder, size, constant(a, 2 ** (bits // 2)))
    return builder.select(fits, builder.mul(size, size), constant(a, 2**bits - 1))


@lanewise
def small_squared_gap(builder: Any, a: Any, b: Any) -> Any:
    """(a − b)², where that is known to fit."""
    difference = builder.fsub(a, b) if is_float(a) else builder.sub(a, b)
    return (builder.fmul if is_float(a) else builder.mul)(difference, difference)


@returning(lambda floats: floats.dtype)
def sum_in_order(builder: Any, floats: Any) -> Any:
    lanes = (builder.extract_element(floats, I32(lane)) for lane in range(floats.type.count))
    return reduce(builder.fadd, lanes)


@lanewise
def select_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(is_less(builder, a, b), then, otherwise)


@returning(lambda a, b: types.uint64)
def less_bits(builder: Any, a: Any, b: Any) -> Any:
    """One bit a lane, the first lane lowest, set where a < b."""
    return builder.zext(builder.bitcast(is_less(builder, a, b), ir.IntType(a.type.count)), I64)
