"""Explicit vectors for Numba, as LLVM vector types that lower to AVX-512, AVX2 or NEON.

Indices count elements of a contiguous array from its start and are not checked. Numba's disk
cache does not notice edits to this file: delete `__pycache__` after one.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils, codegen
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic

_CHOSEN = getattr(config, "CPU_FEATURES", None)
_FEATURES = codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN
HAS_AVX512 = {"+avx512f", "+avx512cd"} <= set(_FEATURES.split(","))
_HAS_AVX2 = "+avx2" in _FEATURES.split(",")

_Code = tuple[Any, Callable[..., Any]]
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _is_float(vector: Any) -> bool:
    return not isinstance(vector.type.element, ir.IntType)


def _llvm(builder: Any, name: str, *operands: Any, result: Any = None) -> Any:
    """Call an LLVM intrinsic that is overloaded on its first operand's type."""
    first = operands[0].type
    is_vector = isinstance(first, ir.VectorType)
    suffix = f"v{first.count}{first.element.intrinsic_name}" if is_vector else first.intrinsic_name
    return _call(builder, f"llvm.{name}.{suffix}", *operands, result=result)


def _call(builder: Any, name: str, *operands: Any, result: Any = None) -> Any:
    signature = ir.FunctionType(result or operands[0].type, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _places(first: int, count: int) -> Any:
    return ir.Constant(ir.VectorType(_I32, count), [*range(first, first + count)])


def _part(builder: Any, vector: Any, first: int, count: int) -> Any:
    return builder.shuffle_vector(vector, vector, _places(first, count))


def _address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _repeat(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    zeros = ir.Constant(ir.VectorType(_I32, lanes), None)
    return builder.shuffle_vector(builder.insert_element(empty, scalar, _I32(0)), empty, zeros)


def _constant(like: Any, value: float) -> Any:
    return ir.Constant(like.type, [value] * like.type.count)


def _less(builder: Any, a: Any, b: Any) -> Any:
    return builder.fcmp_ordered("<", a, b) if _is_float(a) else builder.icmp_unsigned("<", a, b)


def _lanewise(operation: Callable[..., Any]) -> Any:
    """An intrinsic on two vectors of one type, from a function that emits its instructions."""

    def typed(typing: Any, a: Any, b: Any) -> _Code:
        return a(a, b), lambda context, builder, signature, args: operation(builder, *args)

    typed.__name__ = operation.__name__
    return intrinsic(typed)


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, lanes: Any) -> _Code:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, args, vector), align=1)

    return Vector(array.dtype, lanes.literal_value)(array, index, lanes), code


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> _Code:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, args[2].type), align=1)

    return types.void(array, index, vector), code


@intrinsic(prefer_literal=True)
def load_every(typing: Any, array: Any, index: Any, step: Any, lanes: Any) -> _Code:
    """array[index::step][:lanes]. It reads step × lanes elements."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count = step.literal_value * lanes.literal_value
        vector = ir.VectorType(context.get_value_type(array.dtype), count)
        whole = builder.load(_address(context, builder, signature, args, vector), align=1)
        places = [*range(0, count, step.literal_value)]
        return builder.shuffle_vector(
            whole, whole, ir.Constant(ir.VectorType(_I32, len(places)), places)
        )

    return Vector(array.dtype, lanes.literal_value)(array, index, step, lanes), code


@intrinsic
def converted(typing: Any, like: Any, values: Any) -> _Code:
    """To the element type of the array `like`, which holds them exactly. They are not negative."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        to_float, from_float = (isinstance(one.dtype, types.Float) for one in (like, values))
        casts = [[builder.zext, builder.fptosi], [builder.uitofp, builder.fpext]]
        return casts[to_float][from_float](args[1], context.get_value_type(signature.return_type))

    return Vector(like.dtype, values.lanes)(like, values), code


@intrinsic
def store_first(typing: Any, array: Any, index: Any, vector: Any, count: Any) -> _Code:
    """`store`, but no more than `count` lanes."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = _address(context, builder, signature, args, args[2].type)
        with builder.if_else(builder.icmp_signed(">=", args[3], _I64(vector.lanes))) as (
            whole,
            part,
        ):
            with whole:
                builder.store(args[2], target, align=1)
            with part:
                copy = cgutils.alloca_once_value(builder, args[2])
                cgutils.raw_memcpy(builder, target, copy, args[3], vector.dtype.bitwidth // 8)

    return types.void(array, index, vector, types.int64), code


@intrinsic
def get(typing: Any, array: Any, index: Any) -> _Code:
    """array[index], without the test for a negative index."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.get_value_type(array.dtype)
        return builder.load(_address(context, builder, signature, args, element))

    return array.dtype(array, index), code


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> _Code:
    """array[index] = value, without the test for a negative index."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        element = context.cast(builder, args[2], value, array.dtype)
        builder.store(element, _address(context, builder, signature, args, element.type))

    return types.void(array, index, value), code


@intrinsic(prefer_literal=True)
def repeat(typing: Any, like: Any, value: Any, lanes: Any) -> _Code:
    """A vector of one value, with the element type of the array `like`."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.cast(builder, args[1], value, like.dtype)
        return _repeat(builder, element, lanes.literal_value)

    return Vector(like.dtype, lanes.literal_value)(like, value, lanes), code


@_lanewise
def minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_less(builder, a, b), a, b)


@_lanewise
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_less(builder, b, a), a, b)


@_lanewise
def add(builder: Any, a: Any, b: Any) -> Any:
    """The sum. Integers saturate."""
    return builder.fadd(a, b) if _is_float(a) else _llvm(builder, "uadd.sat", a, b)


times = _lanewise(ir.IRBuilder.fmul)


def _gap(builder: Any, a: Any, b: Any) -> Any:
    if _is_float(a):
        return _llvm(builder, "fabs", builder.fsub(a, b))
    return builder.sub(_llvm(builder, "umax", a, b), _llvm(builder, "umin", a, b))


gap = _lanewise(_gap)


def _squared_bytes(builder: Any, sizes: Any) -> Any:
    """Bytes cannot be multiplied. A table lookup gives 0 for an index with its top bit set."""
    table = ir.Constant(sizes.type, [255 - root * root for root in range(16)] * 4)
    index = _llvm(builder, "uadd.sat", sizes, _constant(sizes, 128 - 16))
    if "+avx512bw" in _FEATURES.split(","):
        return builder.not_(_call(builder, "llvm.x86.avx512.pshuf.b.512", table, index))
    halves = ([_part(builder, vector, at, 32) for vector in (table, index)] for at in (0, 32))
    low, high = (_call(builder, "llvm.x86.avx2.pshuf.b", *half) for half in halves)
    return builder.not_(builder.shuffle_vector(low, high, _places(0, 64)))


@_lanewise
def squared_gap(builder: Any, a: Any, b: Any) -> Any:
    """(a − b)². Integers saturate, those of 16 bits at 255²."""
    if _is_float(a):
        difference = builder.fsub(a, b)
        return builder.fmul(difference, difference)
    size, bits = _gap(builder, a, b), a.type.element.width
    if bits == 8 and a.type.count == 64 and _HAS_AVX2:
        return _squared_bytes(builder, size)
    if bits == 16:
        size = _llvm(builder, "umin", size, _constant(a, 255))
        return builder.mul(size, size)
    fits = _less(builder, size, _constant(a, 2 ** (bits // 2)))
    return builder.select(fits, builder.mul(size, size), _constant(a, 2**bits - 1))


@_lanewise
def small_squared_gap(builder: Any, a: Any, b: Any) -> Any:
    """(a − b)², where that is known to fit."""
    difference = builder.fsub(a, b) if _is_float(a) else builder.sub(a, b)
    return (builder.fmul if _is_float(a) else builder.mul)(difference, difference)


@intrinsic
def sum_in_order(typing: Any, floats: Any) -> _Code:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = (builder.extract_element(args[0], _I32(lane)) for lane in range(floats.lanes))
        return reduce(builder.fadd, lanes)

    return floats.dtype(floats), code


@intrinsic
def select_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> _Code:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(_less(builder, args[0], args[1]), args[2], args[3])

    return then(a, b, then, otherwise), code


@intrinsic
def less_bits(typing: Any, a: Any, b: Any) -> _Code:
    """One bit a lane, the first lane lowest, set where a < b."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(_less(builder, *args), ir.IntType(a.lanes))
        return bits if a.lanes == 64 else builder.zext(bits, _I64)

    return types.uint64(a, b), code


@intrinsic
def put_less_bits(typing: Any, words: Any, index: Any, a: Any, b: Any) -> _Code:
    """words[index] = `less_bits` of 64 lanes. Halves that two registers give are not joined."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = 64 if HAS_AVX512 and a.dtype != types.uint16 else 32
        first = _address(context, builder, signature, args, ir.IntType(lanes))
        for part in range(64 // lanes):
            less = _less(builder, *(_part(builder, v, part * lanes, lanes) for v in args[2:]))
            builder.store(
                builder.bitcast(less, ir.IntType(lanes)), builder.gep(first, [_I32(part)])
            )

    return types.void(words, index, a, b), code


def _high_words(builder: Any, values: Any) -> Any:
    """The top 32 bits of each float, which keep the order of those from 0 up. Integers stay."""
    count = values.type.count
    words = ir.VectorType(_I32, count)
    if not _is_float(values):
        return builder.zext(values, words)
    if isinstance(values.type.element, ir.FloatType):
        return builder.bitcast(values, words)
    halves = builder.bitcast(values, ir.VectorType(_I32, 2 * count))
    return builder.shuffle_vector(halves, halves, ir.Constant(words, list(range(1, 2 * count, 2))))


@intrinsic
def high_word(typing: Any, value: Any) -> _Code:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = builder.extract_element(_high_words(builder, _repeat(builder, args[0], 1)), _I32(0))
        return builder.sext(word, _I64)

    return types.int64(value), code


@intrinsic
def coarse_keys(typing: Any, values: Any, base: Any, shift: Any) -> _Code:
    """(`high_word` − base) >> shift in each lane, clipped to 16 bits."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low, places = (_repeat(builder, builder.trunc(a, _I32), values.lanes) for a in args[1:])
        keys = builder.ashr(builder.sub(_high_words(builder, args[0]), low), places)
        keys = _llvm(builder, "smax", keys, _constant(keys, 0))
        keys = _llvm(builder, "smin", keys, _constant(keys, 2**16 - 1))
        return builder.trunc(keys, ir.VectorType(ir.IntType(16), values.lanes))

    return Vector(types.uint16, values.lanes)(values, types.int64, types.int64), code


# The rest treats vectors of uint64 as stretches of a bit stream, lowest bit first.


@_lanewise
def and_next_bit(builder: Any, words: Any, following: Any) -> Any:
    """Keep the bits whose successor is set. `following` is loaded one word later."""
    return builder.and_(words, _llvm(builder, "fshr", following, words, _constant(words, 1)))


@_lanewise
def changed_bits(builder: Any, words: Any, preceding: Any) -> Any:
    """The bits that differ from their predecessor. `preceding` is loaded one word earlier."""
    return builder.xor(words, _llvm(builder, "fshl", words, preceding, _constant(words, 1)))


@intrinsic
def carry_save(typing: Any, a: Any, b: Any, c: Any) -> _Code:
    """Add three bits in each position; gives (carry, sum)."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y, z = args
        if HAS_AVX512:  # LLVM would share x ^ y, and so take four instructions for two
            name = "llvm.x86.avx512.pternlog.q.512"
            results = [_call(builder, name, x, y, z, _I32(table)) for table in (0xE8, 0x96)]
        else:
            odd = builder.xor(x, y)
            results = [builder.or_(builder.and_(x, y), builder.and_(odd, z)), builder.xor(odd, z)]
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(a, 2)(a, b, c), code


plus, minus = _lanewise(ir.IRBuilder.add), _lanewise(ir.IRBuilder.sub)
both, either = _lanewise(ir.IRBuilder.and_), _lanewise(ir.IRBuilder.or_)
differing = _lanewise(ir.IRBuilder.xor)


@intrinsic
def top_bit(typing: Any, words: Any) -> _Code:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.lshr(args[0], _constant(args[0], 63))

    return words(words), code


@intrinsic
def pop_lowest_bits(typing: Any, words: Any) -> _Code:
    """In each word but 0, the number of bits above the lowest set one; and the words without it."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        less_one = builder.sub(args[0], _constant(args[0], 1))
        rest = builder.and_(args[0], less_one)
        if HAS_AVX512:
            above = _llvm(builder, "ctlz", builder.xor(args[0], rest), ir.IntType(1)(0))
        else:
            above = _llvm(builder, "ctpop", builder.not_(builder.xor(args[0], less_one)))
        return context.make_tuple(builder, signature.return_type, [above, rest])

    return types.UniTuple(words, 2)(words), code


def _packed_with_avx2(builder: Any, words: Any, keep: Any) -> Any:
    """Of four words. A table has, for each choice of them, the places of their 32-bit halves."""
    halves = ir.VectorType(_I32, 8)
    chosen = ([2 * w + h for w in range(4) if n >> w & 1 for h in (0, 1)] for n in range(16))
    rows = [ir.Constant(halves, (row + [0] * 8)[:8]) for row in chosen]
    table = cgutils.global_constant(builder, ".packing", ir.Constant.literal_array(rows))
    choice = builder.zext(builder.bitcast(keep, ir.IntType(4)), _I64)
    places = builder.load(builder.gep(table, [_I64(0), choice]))
    moved = _call(builder, "llvm.x86.avx2.permd", builder.bitcast(words, halves), places)
    return builder.bitcast(moved, words.type)


@intrinsic
def store_packed(typing: Any, array: Any, index: Any, words: Any, flags: Any) -> _Code:
    """Store the words whose flag is not 0, and count them. The rest of eight places is spoilt."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, count = 8 if HAS_AVX512 else 4 if _HAS_AVX2 else 1, _I64(0)
        start = _address(context, builder, signature, args, _I64)
        for first in range(0, 8, lanes):
            part, flagged = (_part(builder, vector, first, lanes) for vector in args[2:])
            keep = builder.icmp_unsigned("!=", flagged, _constant(part, 0))
            if HAS_AVX512:
                part = _llvm(builder, "x86.avx512.mask.compress", part, _constant(part, 0), keep)
            elif _HAS_AVX2:
                part = _packed_with_avx2(builder, part, keep)
            target = builder.bitcast(builder.gep(start, [count]), part.type.as_pointer())
            builder.store(part, target, align=1)
            bits = builder.zext(builder.bitcast(keep, ir.IntType(lanes)), _I64)
            count = builder.add(count, _llvm(builder, "ctpop", bits))
        return count

    return types.int64(array, index, words, flags), code


@_lanewise
def add_bit_counts(builder: Any, counts: Any, words: Any) -> Any:
    return builder.add(counts, _llvm(builder, "ctpop", words))


@intrinsic
def running_bit_counts(typing: Any, before: Any, words: Any) -> _Code:
    """In each lane: the last lane of `before`, plus the bits of the words up to its own."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def moved(vector: Any, lanes: list[int]) -> Any:
            places = ir.Constant(ir.VectorType(_I32, 8), lanes)
            return builder.shuffle_vector(_constant(vector, 0), vector, places)

        sums = _llvm(builder, "ctpop", args[1])
        for step in (1, 2, 4):
            sums = builder.add(sums, moved(sums, [*range(8 - step, 16 - step)]))
        return builder.add(sums, moved(args[0], [15] * 8))

    return words(before, words), code


@intrinsic
def total(typing: Any, counts: Any) -> _Code:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _llvm(builder, "vector.reduce.add", args[0], result=_I64)

    return types.int64(counts), code


@intrinsic
def bit_count(typing: Any, word: Any) -> _Code:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _llvm(builder, "ctpop", args[0])

    return types.int64(word), code


@intrinsic
def pop_lowest_bit(typing: Any, word: Any) -> _Code:
    """The position of the lowest set bit (64 if none), and the word without it."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        position = _llvm(builder, "cttz", args[0], ir.IntType(1)(0))
        rest = builder.and_(args[0], builder.sub(args[0], _I64(1)))
        return context.make_tuple(builder, signature.return_type, [position, rest])

    return types.Tuple((types.int64, types.uint64))(word), code
