"""Words, and vectors of them, as stretches of a stream of bits, lowest bit first."""

from typing import Any

from llvmlite import ir
from numba import types

from sweep_jit.emitting import (
    HAS_AVX512,
    I32,
    I64,
    Vector,
    call,
    constant,
    counting,
    lanewise,
    llvm,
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


@returning(lambda values: Vector(types.uint32, values.lanes))
def as_words(builder: Any, values: Any) -> Any:
    """Unsigned values of up to 32 bits."""
    return builder.zext(values, ir.VectorType(I32, values.type.count))


@lanewise
def add_bit_counts(builder: Any, counts: Any, words: Any) -> Any:
    return builder.add(counts, llvm(builder, "ctpop", words))
