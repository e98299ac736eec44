"""32 bytes as one value in a kernel. LLVM makes AVX2, SSE or NEON of it.

`+` and `-` stop at 255 and at 0. A comparison gives 255 in the lanes where it holds, and 0 in the others.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, extending

from stereo.matching.jit import intrinsic

LANES = 32

_INT = ir.IntType(32)
_WHOLE, _HALF = (ir.VectorType(ir.IntType(8), count) for count in (LANES, LANES // 2))


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
extending.register_model(_LanesType)(lambda models, kind: extending.models.PrimitiveModel(models, kind, _WHOLE))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The 32 bytes from `array[index]` on. Nothing checks that they lie in the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args, arguments), align=1)

    return _LANES(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature.args, arguments), align=1)

    return types.void(array, index, _LANES), generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """The number's lowest byte in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_WHOLE(None), builder.trunc(arguments[0], _WHOLE.element), _INT(0))
        return _shuffled(builder, first, first, [0] * LANES)

    return _LANES(types.int64), generate


@intrinsic
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("<", arguments[0], _WHOLE(None)), *arguments[1:])

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def popcount(_: Any, bits: Any) -> Any:
    return _LANES(_LANES), lambda _context, builder, _signature, arguments: _llvm("ctpop")(builder, *arguments)


def distance(first: Any, second: Any) -> Any:
    """Between two numbers, or in each lane."""
    return abs(first - second)


@intrinsic
def transpose(_: Any, source: Any, source_index: Any, target: Any, target_index: Any) -> Any:
    """Copy a square of 32×32 bytes, with its rows as columns. Its rows lie along an array's first axis."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def rows_at(first: int) -> list[Any]:
            kinds, values = signature.args[first : first + 2], arguments[first : first + 2]
            start = builder.bitcast(_pointer(context, builder, kinds, values), _WHOLE.element.as_pointer())
            stride = builder.extract_value(context.make_array(kinds[0])(context, builder, values[0]).strides, 0)
            return [builder.gep(start, [builder.mul(stride, stride.type(number))]) for number in range(LANES)]

        def half_of(row: Any, side: int) -> Any:
            return builder.load(builder.gep(builder.bitcast(row, _HALF.as_pointer()), [_INT(side)]), align=1)

        # Four rounds of interleaving transpose 16×16 bytes. Each half of a vector holds such a square.
        low = [half + lane // 2 + LANES * (lane % 2) for half in (0, 16) for lane in range(16)]
        high = [lane + 8 for lane in low]
        sources, targets = rows_at(0), rows_at(2)
        for side in (0, 1):
            halves = [half_of(row, side) for row in sources]
            rows = [_shuffled(builder, halves[n], halves[n + 16], [*range(LANES)]) for n in range(16)]
            for _ in range(4):
                rows = [_shuffled(builder, rows[n], rows[n + 8], lanes) for n in range(8) for lanes in (low, high)]
            for value, row in zip(rows, targets[16 * side :], strict=False):
                builder.store(value, builder.bitcast(row, _WHOLE.as_pointer()), align=1)

    return types.void(source, source_index, target, target_index), generate


def _pointer(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """To `array[index]`, where an index that is too short goes on with zeros."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    index += [context.get_constant(types.intp, 0)] * (kinds[0].ndim - len(index))
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kinds[0], array, index), _WHOLE.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(lanes))


def _llvm(name: str) -> Callable[..., Any]:
    def call(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_WHOLE, [_WHOLE] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}i8"), values)

    return call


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
_define(
    distance, lambda builder, *values: builder.sub(_llvm("umax")(builder, *values), _llvm("umin")(builder, *values))
)
