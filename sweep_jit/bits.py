"""Words, and vectors of them, as stretches of a stream of bits, lowest bit first."""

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
    counting,
    intrinsic,
    lanewise,
    llvm,
    picked,
    repeated,
    returning,
)


@returning(lambda words, following, step: words)
def bits_ahead(builder: Any, words: Any, following: Any, step: Any) -> Any:
    """In each position, the bit `step` < 64 further on. `following` is loaded one word later."""
    return llvm(builder, "fshr", following, words, repeated(builder, step, words.type.count))


plus = lanewise(lambda builder, a, b: builder.add(a, b))
minus = lanewise(lambda builder, a, b: builder.sub(a, b))
both = lanewise(lambda builder, a, b: builder.and_(a, b))
differing = lanewise(lambda builder, a, b: builder.xor(a, b))
without = lanewise(lambda builder, a, b: builder.and_(a, builder.not_(b)))
shifted_up = lanewise(lambda builder, words, places: builder.shl(words, places))
shifted_down = lanewise(lambda builder, words, places: builder.lshr(words, places))
bit_count = counting(lambda builder, word: llvm(builder, "ctpop", word))


@lanewise
def top_bit_in_all(builder: Any, words: Any) -> Any:
    return builder.ashr(words, constant(words, words.type.element.width - 1))


@counting
def any_bit(builder: Any, words: Any) -> Any:
    """1 if any is set, and else 0."""
    union = llvm(builder, "vector.reduce.or", words, result=words.type.element)
    return builder.zext(builder.icmp_unsigned("!=", union, union.type(0)), I64)


@counting
def total(builder: Any, counts: Any) -> Any:
    """Their sum, which must fit in a lane."""
    return builder.zext(llvm(builder, "vector.reduce.add", counts, result=counts.type.element), I64)


@returning(lambda word: types.Tuple((types.int64, types.uint64)))
def pop_lowest_bit(builder: Any, word: Any) -> Any:
    """The position of the lowest set bit (64 if none), and the word without it."""
    position = llvm(builder, "cttz", word, ir.IntType(1)(0))
    return position, builder.and_(word, builder.sub(word, I64(1)))


@lanewise
def bit_length(builder: Any, words: Any) -> Any:
    """As Python's, for words of 32 bits with no two adjacent bits set, and bit 31 only alone."""
    if HAS_AVX512:
        return builder.sub(constant(words, 32), llvm(builder, "ctlz", words, ir.IntType(1)(0)))
    # AVX2 cannot count leading zeros, so read a float's exponent. Other words might round up.
    floats = builder.sitofp(words, ir.VectorType(ir.FloatType(), words.type.count))
    patterns = builder.bitcast(builder.fadd(floats, constant(floats, 0.5)), words.type)
    exponents = builder.and_(builder.lshr(patterns, constant(words, 23)), constant(words, 255))
    return builder.sub(exponents, constant(words, 126))


@returning(lambda a, b, c: types.UniTuple(a, 2))
def carry_save(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Add three bits in each position of 16 words of 32 bits; gives (carry, sum)."""
    if HAS_AVX512:  # LLVM would share a ^ b, and so take four instructions for two
        name = "llvm.x86.avx512.pternlog.d.512"
        return tuple(call(builder, name, a, b, c, I32(table)) for table in (0xE8, 0x96))
    odd = builder.xor(a, b)
    return builder.or_(builder.and_(a, b), builder.and_(odd, c)), builder.xor(odd, c)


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


@intrinsic
def store_packed(typing: Any, array: Any, index: Any, words: Any, flags: Any) -> Code:
    """Store the words whose flag is not 0, and count them. The rest of 512 bits is spoilt."""
    width = words.dtype.bitwidth
    lanes = REGISTER_BITS // width if HAS_AVX2 else 1

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, count = address(context, builder, signature, args, ir.IntType(width)), I64(0)
        for first in range(0, words.lanes, lanes):
            part, flagged = (
                picked(builder, range(first, first + lanes), vector) for vector in args[2:]
            )
            keep = builder.icmp_unsigned("!=", flagged, constant(part, 0))
            if HAS_AVX512:
                part = llvm(builder, "x86.avx512.mask.compress", part, constant(part, 0), keep)
            elif HAS_AVX2:
                part = _packed_with_avx2(builder, part, keep)
            target = builder.bitcast(builder.gep(start, [count]), part.type.as_pointer())
            builder.store(part, target, align=1)
            bits = builder.zext(builder.bitcast(keep, ir.IntType(lanes)), I64)
            count = builder.add(count, llvm(builder, "ctpop", bits))
        return count

    return types.int64(array, index, words, flags), code


@lanewise
def add_bit_counts(builder: Any, counts: Any, words: Any) -> Any:
    return builder.add(counts, llvm(builder, "ctpop", words))
