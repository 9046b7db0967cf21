"""Words, and vectors of uint64, as stretches of a stream of bits, lowest bit first."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from sweep_jit.emitting import (
    HAS_AVX2,
    HAS_AVX512,
    I32,
    I64,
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


@lanewise
def changed_bits(builder: Any, words: Any, preceding: Any) -> Any:
    """The bits that differ from their predecessor. `preceding` is loaded one word earlier."""
    return builder.xor(words, llvm(builder, "fshl", words, preceding, constant(words, 1)))


@returning(lambda a, b, c: types.UniTuple(a, 2))
def carry_save(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Add three bits in each position; gives (carry, sum)."""
    if HAS_AVX512:  # LLVM would share a ^ b, and so take four instructions for two
        name = "llvm.x86.avx512.pternlog.q.512"
        return tuple(call(builder, name, a, b, c, I32(table)) for table in (0xE8, 0x96))
    odd = builder.xor(a, b)
    return builder.or_(builder.and_(a, b), builder.and_(odd, c)), builder.xor(odd, c)


plus = lanewise(lambda builder, a, b: builder.add(a, b))
minus = lanewise(lambda builder, a, b: builder.sub(a, b))
both = lanewise(lambda builder, a, b: builder.and_(a, b))
either = lanewise(lambda builder, a, b: builder.or_(a, b))
differing = lanewise(lambda builder, a, b: builder.xor(a, b))
top_bit = lanewise(lambda builder, words: builder.lshr(words, constant(words, 63)))
bit_count = counting(lambda builder, word: llvm(builder, "ctpop", word))
total = counting(lambda builder, counts: llvm(builder, "vector.reduce.add", counts, result=I64))


@returning(lambda word: types.Tuple((types.int64, types.uint64)))
def pop_lowest_bit(builder: Any, word: Any) -> Any:
    """The position of the lowest set bit (64 if none), and the word without it."""
    position = llvm(builder, "cttz", word, ir.IntType(1)(0))
    return position, builder.and_(word, builder.sub(word, I64(1)))


@returning(lambda words: types.UniTuple(words, 2))
def split_lowest_bits(builder: Any, words: Any) -> Any:
    """Each word's lowest set bit, and the word without it."""
    rest = builder.and_(words, builder.sub(words, constant(words, 1)))
    return builder.xor(words, rest), rest


trailing_zeros = lanewise(lambda builder, words: llvm(builder, "cttz", words, ir.IntType(1)(0)))


def _packed_with_avx2(builder: Any, words: Any, keep: Any) -> Any:
    """Of four words. A table has, for each choice of them, the places of their 32-bit halves."""
    halves = ir.VectorType(I32, 8)
    chosen = ([2 * w + h for w in range(4) if n >> w & 1 for h in (0, 1)] for n in range(16))
    rows = [ir.Constant(halves, (row + [0] * 8)[:8]) for row in chosen]
    table = cgutils.global_constant(builder, ".packing", ir.Constant.literal_array(rows))
    choice = builder.zext(builder.bitcast(keep, ir.IntType(4)), I64)
    places = builder.load(builder.gep(table, [I64(0), choice]))
    moved = call(builder, "llvm.x86.avx2.permd", builder.bitcast(words, halves), places)
    return builder.bitcast(moved, words.type)


@intrinsic
def store_packed(typing: Any, array: Any, index: Any, words: Any, flags: Any) -> Code:
    """Store the words whose flag is not 0, and count them. The rest of eight places is spoilt."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, count = 8 if HAS_AVX512 else 4 if HAS_AVX2 else 1, I64(0)
        start = address(context, builder, signature, args, I64)
        for first in range(0, 8, lanes):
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


@lanewise
def running_bit_counts(builder: Any, words: Any) -> Any:
    """In each lane, the bits of the words up to its own."""
    sums = llvm(builder, "ctpop", words)
    for step in (1, 2, 4):
        moved = picked(builder, range(8 - step, 16 - step), constant(sums, 0), sums)
        sums = builder.add(sums, moved)
    return sums


last_in_all_lanes = lanewise(lambda builder, words: picked(builder, [7] * 8, words))
