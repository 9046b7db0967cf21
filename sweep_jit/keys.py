"""*Keys*: narrow signed integers in the order of some distances, which are quicker to compare."""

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
    constant,
    counting,
    intrinsic,
    is_float,
    is_less,
    llvm,
    packed_to_bytes,
    picked,
    repeated,
    returning,
)

# AVX2 narrows two registers of 16-bit lanes by halves: first, third, second, fourth. Keys are made
# in that order once, so that their bits for every limit come out in order.
_SWAPS_HALVES = HAS_AVX2 and not HAS_AVX512
_SWAPPED = [8 * eight + lane for eight in (0, 2, 1, 3, 4, 6, 5, 7) for lane in range(8)]


def _high_words(builder: Any, values: Any) -> Any:
    """The top 32 bits of each float, which keep the order of those from 0 up. Integers stay."""
    count = values.type.count
    words = ir.VectorType(I32, count)
    if not is_float(values):
        return builder.zext(values, words)
    if isinstance(values.type.element, ir.FloatType):
        return builder.bitcast(values, words)
    halves = builder.bitcast(values, ir.VectorType(I32, 2 * count))
    return picked(builder, range(1, 2 * count, 2), halves)


@counting
def high_word(builder: Any, value: Any) -> Any:
    word = builder.extract_element(_high_words(builder, repeated(builder, value, 1)), I32(0))
    return builder.sext(word, I64)


def _key_type(values: Any, base: Any, shift: Any) -> Vector:
    return Vector(types.int8 if values.dtype == types.uint8 else types.int16, values.lanes)


@returning(_key_type)
def signed_keys(builder: Any, values: Any, base: Any, shift: Any) -> Any:
    """Signed integers in the values' order.

    A float's is (`high_word` − base) >> shift, clipped to 16 bits, so floats may tie. Only
    `put_less_bits` knows which lane is which value's.
    """
    if is_float(values):
        keys = _keys_of_floats(builder, values, base, shift)
    else:
        keys = builder.xor(values, constant(values, 1 << (values.type.element.width - 1)))
    is_swapped = _SWAPS_HALVES and keys.type == ir.VectorType(ir.IntType(16), 64)
    return picked(builder, _SWAPPED, keys) if is_swapped else keys


def _keys_of_floats(builder: Any, values: Any, base: Any, shift: Any) -> Any:
    lanes = values.type.count
    low, places = (repeated(builder, builder.trunc(one, I32), lanes) for one in (base, shift))
    keys = builder.ashr(builder.sub(_high_words(builder, values), low), places)
    keys = llvm(builder, "smax", keys, constant(keys, -(2**15)))
    keys = llvm(builder, "smin", keys, constant(keys, 2**15 - 1))
    return builder.trunc(keys, ir.VectorType(ir.IntType(16), lanes))


@returning(lambda vector: Vector(vector.dtype, 64))
def in_64_lanes(builder: Any, vector: Any) -> Any:
    return picked(builder, [0] * 64, vector)


def _less_in_swapped_keys(builder: Any, a: Any, b: Any) -> Any:
    """Of 32 lanes."""
    masks = []
    for places in (range(16), range(16, 32)):
        left, right = picked(builder, places, a), picked(builder, places, b)
        masks.append(builder.sext(builder.icmp_signed("<", left, right), left.type))
    narrowed = packed_to_bytes(builder, *masks)
    return builder.icmp_signed("<", narrowed, constant(narrowed, 0))


@intrinsic
def put_less_bits(typing: Any, words: Any, index: Any, a: Any, b: Any) -> Code:
    """words[index] = `less_bits` of 64 distances, or of their `signed_keys`."""
    are_keys, width = getattr(a.dtype, "signed", False), a.dtype.bitwidth

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        # Halves that two registers give are stored apart, and not joined.
        lanes = 64 if HAS_AVX512 and width != 16 else 32
        first = address(context, builder, signature, args, ir.IntType(lanes))
        for part in range(64 // lanes):
            places = range(part * lanes, (part + 1) * lanes)
            sides = [picked(builder, places, vector) for vector in args[2:]]
            if not are_keys:
                less = is_less(builder, *sides)
            elif width == 16 and _SWAPS_HALVES:
                less = _less_in_swapped_keys(builder, *sides)
            else:
                less = builder.icmp_signed("<", *sides)
            builder.store(builder.bitcast(less, ir.IntType(lanes)), builder.gep(first, [I32(part)]))

    return types.void(words, index, a, b), code
