"""A vector of 32 bytes as a value in a kernel, with Python's operators. LLVM makes AVX2, SSE or NEON of it.

`+` and `-` stop at 255 and at 0. A comparison gives 255 in the lanes where it holds, and 0 in the others.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, extending

from stereo.vectors import BYTE, INDEX, INT, Value, Vectors, call_llvm, intrinsic, vector_of

LANES = 32

_WHOLE = vector_of(BYTE, LANES)
_HALF = vector_of(BYTE, LANES // 2)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
extending.register_model(_LanesType)(lambda models, kind: extending.models.PrimitiveModel(models, kind, _WHOLE))


@intrinsic(returns=_LANES)
def load(code: Vectors, array: Value, index: Value) -> Value:
    """The 32 bytes from `array[index]` on. Nothing checks that they lie in the array."""
    return code.builder.load(_pointer(code, array, index), align=1)


@intrinsic()
def store(code: Vectors, array: Value, index: Value, value: Value) -> None:
    code.builder.store(value, _pointer(code, array, index), align=1)


@intrinsic(returns=_LANES)
def spread(code: Vectors, number: Value) -> Value:
    """The number's lowest byte in every lane."""
    return code.spread(number, _WHOLE)


@intrinsic(returns=_LANES)
def where(code: Vectors, condition: Value, chosen: Value, otherwise: Value) -> Value:
    return code.builder.select(code.builder.icmp_signed("<", condition, _WHOLE(None)), chosen, otherwise)


@intrinsic(returns=_LANES)
def popcount(code: Vectors, bits: Value) -> Value:
    return _llvm("ctpop")(code.builder, bits)


def distance(first: Any, second: Any) -> Any:
    """The absolute difference of two numbers, or of each two lanes."""
    return abs(first - second)


@intrinsic()
def transpose(code: Vectors, source: Value, source_index: Value, target: Value, target_index: Value) -> None:
    """Copy a square of 32×32 bytes, with its rows as columns. Its rows lie along an array's first axis."""
    builder = code.builder

    def rows_at(array: Value, index: Value, argument: int) -> list[Value]:
        start = builder.bitcast(_pointer(code, array, index, argument), BYTE.as_pointer())
        stride = builder.extract_value(array.strides, 0)
        return [builder.gep(start, [builder.mul(stride, INDEX(number))]) for number in range(LANES)]

    def half_of(row: Value, side: int) -> Value:
        return builder.load(builder.gep(builder.bitcast(row, _HALF.as_pointer()), [INT(side)]), align=1)

    def shuffled(first: Value, second: Value, lanes: list[int]) -> Value:
        return builder.shuffle_vector(first, second, vector_of(INT, LANES)(lanes))

    # Four rounds of interleaving transpose 16×16 bytes. Each half of a vector holds such a square.
    low = [half + lane // 2 + LANES * (lane % 2) for half in (0, 16) for lane in range(16)]
    high = [lane + 8 for lane in low]
    sources = rows_at(source, source_index, argument=0)
    targets = rows_at(target, target_index, argument=2)
    for side in (0, 1):
        halves = [half_of(row, side) for row in sources]
        rows = [shuffled(halves[n], halves[n + 16], [*range(LANES)]) for n in range(16)]
        for _ in range(4):
            rows = [shuffled(rows[n], rows[n + 8], lanes) for n in range(8) for lanes in (low, high)]
        for value, row in zip(rows, targets[16 * side :], strict=False):
            builder.store(value, builder.bitcast(row, _WHOLE.as_pointer()), align=1)


def _pointer(code: Vectors, array: Value, index: Value, argument: int = 0) -> Value:
    """The address of `array[index]`, which are the intrinsic's arguments from that one on. A short index ends in 0s."""
    builder = code.builder
    array_type, index_types = code.signature.args[argument : argument + 2]
    given = zip(cgutils.unpack_tuple(builder, index), index_types, strict=True)
    places = [code.context.cast(builder, value, kind, types.intp) for value, kind in given]
    places += [INDEX(0)] * (array_type.ndim - len(places))
    item = cgutils.get_item_pointer(code.context, builder, array_type, array, places)
    return builder.bitcast(item, _WHOLE.as_pointer())


def _llvm(name: str) -> Callable[..., Value]:
    return lambda builder, *values: call_llvm(builder, f"{name}.v{LANES}i8", _WHOLE, *values)


def _distance(builder: Any, first: Value, second: Value) -> Value:
    return builder.sub(_llvm("umax")(builder, first, second), _llvm("umin")(builder, first, second))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, first, second: builder.sext(builder.icmp_unsigned(sign, first, second), _WHOLE)


def _define(function: Callable[..., Any], write: Callable[..., Any]) -> None:
    """Let that function or operator take two `Lanes`."""
    extending.type_callable(function)(lambda _: lambda first, second: _LANES if first == second == _LANES else None)
    extending.lower_builtin(function, _LanesType, _LanesType)(lambda _, builder, __, values: write(builder, *values))


_define(min, _llvm("umin"))
_define(max, _llvm("umax"))
_define(operator.add, _llvm("uadd.sat"))
_define(operator.sub, _llvm("usub.sat"))
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.xor, ir.IRBuilder.xor)
_define(operator.lt, _comparison("<"))
_define(operator.eq, _comparison("=="))
_define(distance, _distance)
