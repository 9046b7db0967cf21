"""Defining Numba intrinsics on LLVM vectors, which lower to AVX-512, AVX2 or NEON.

Numba's disk cache does not notice edits to an intrinsic: delete `__pycache__` after one.
"""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils, codegen
from numba.extending import models, register_model

_CHOSEN = getattr(config, "CPU_FEATURES", None)
FEATURES = set((codegen.get_host_cpu_features() if _CHOSEN is None else _CHOSEN).split(","))
HAS_AVX512, HAS_AVX2 = {"+avx512bw", "+avx512cd"} <= FEATURES, "+avx2" in FEATURES
HAS_VECTOR_POPCOUNT = HAS_AVX512 and "+avx512vpopcntdq" in FEATURES
HAS_BYTE_COMPRESS = HAS_AVX512 and "+avx512vbmi2" in FEATURES
REGISTER_BITS = 512 if HAS_AVX512 else 256  # with one of those

I32, I64 = ir.IntType(32), ir.IntType(64)
intrinsic: Any = extending.intrinsic
Code = tuple[Any, Callable[..., Any]]  # of an intrinsic: its signature, and what emits it


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def returning(result_type: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of `emit(builder, *values)`. `result_type` gets the arguments' types."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            result = emit(builder, *args)
            if isinstance(result, tuple):
                return context.make_tuple(builder, signature.return_type, result)
            return result

        @wraps(emit)
        def typed(typing: Any, *given: Any) -> Code:
            return result_type(*given)(*given), code

        return intrinsic(typed)

    return decorate


lanewise = returning(lambda *given: given[-1])
counting = returning(lambda *given: types.int64)


def is_float(vector: Any) -> bool:
    return not isinstance(vector.type.element, ir.IntType)


def is_less(builder: Any, a: Any, b: Any) -> Any:
    """Integers count as unsigned."""
    return builder.fcmp_ordered("<", a, b) if is_float(a) else builder.icmp_unsigned("<", a, b)


def llvm(builder: Any, name: str, *operands: Any, result: Any = None) -> Any:
    """Call an LLVM intrinsic that is overloaded on its first operand's type."""
    first = operands[0].type
    is_vector = isinstance(first, ir.VectorType)
    suffix = f"v{first.count}{first.element.intrinsic_name}" if is_vector else first.intrinsic_name
    return call(builder, f"llvm.{name}.{suffix}", *operands, result=result)


def call(builder: Any, name: str, *operands: Any, result: Any = None) -> Any:
    signature = ir.FunctionType(result or operands[0].type, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def picked(builder: Any, places: Iterable[int], first: Any, second: Any = None) -> Any:
    """These lanes of a vector, or of two end to end."""
    places = list(places)
    mask = ir.Constant(ir.VectorType(I32, len(places)), places)
    return builder.shuffle_vector(first, first if second is None else second, mask)


def packed_to_bytes(builder: Any, first: Any, second: Any) -> Any:
    """Two registers of 16-bit lanes as one, 128 bits of each in turn. The lanes saturate."""
    shorts = ir.VectorType(ir.IntType(16), REGISTER_BITS // 16)
    name = "llvm.x86.avx512.packsswb.512" if HAS_AVX512 else "llvm.x86.avx2.packsswb"
    operands = (builder.bitcast(register, shorts) for register in (first, second))
    return call(builder, name, *operands, result=ir.VectorType(ir.IntType(8), 2 * shorts.count))


def address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    """Of args[0][args[1]]."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def repeated(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    return picked(builder, [0] * lanes, builder.insert_element(empty, scalar, I32(0)))


def constant(like: Any, value: float) -> Any:
    return ir.Constant(like.type, [value] * like.type.count)
