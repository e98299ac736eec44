"""A convolution's rows in 16-bit integers, for a few pixels at a time, whose sums stay in registers.

A 3×3 layer makes two rows from four terms, where the plain way takes six (Winograd's F(2, 3), down the columns).
With the input rows a, b, c and d, and the weights' rows u, v and w:

    terms:  (a − c) * u    (b + c) * (u + v + w)    (c − b) * (u − v + w)    (d − b) * w
    upper row = first + (second + third) / 2
    lower row = fourth + (second − third) / 2

In integers this is exact, as long as the sums stay within 31 bits. Any other layer has one term, which is its result.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple, Self

from llvmlite import ir
from numba import types
from numba.core import cgutils

from stream.page.kernels.jit import intrinsic
from stream.page.kernels.vectors import BYTE, INDEX, INT, SHORT, Value, Vectors, vector_of

LANES = 16
"""How many output channels the widest vector holds."""
BLOCK = 12
"""How many pixels are computed or skipped together, also past the end of a row."""
TERMS = 4
"""Of two rows of a 3×3 layer. The upper row alone needs three."""

_SHORTS = vector_of(SHORT, LANES)


class Shape(NamedTuple):
    """What a routine is compiled for. With these as constants, the registers are left to the sums."""

    step: int
    """The distance in memory between the inputs of neighbouring pixels."""
    channels: int


class Rows(NamedTuple):
    """What a routine is told at each call."""

    routine: int
    """The place of the layer's shape among those that were compiled."""
    terms: int
    input_rows: int
    """Of each term."""
    pairs: int
    """How many pairs of numbers a pixel reads from each input row."""
    upper: int
    lower: int
    """Where in memory the results go. With fewer than four terms, the lower row is rubbish."""
    width: int
    weight_bits: int
    ceiling: int


def routines(shapes: Sequence[Shape]) -> Any:
    """An intrinsic of `(used, memory, starts, weights, biases, active, rows)`. `starts` has where the input rows lie.

    Only as many of the shapes are compiled as the tuple `used` is long.
    """

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        rows = Rows(*cgutils.unpack_tuple(code.builder, code.arguments[-1]))
        for number, shape in enumerate(shapes[: code.arguments[0].type.count]):
            with code.builder.if_then(code.builder.icmp_signed("==", rows.routine, INDEX(number))):
                _Convolution(code, shape, rows).write()

    def convolve(_: Any, used: Any, memory: Any, starts: Any, weights: Any, biases: Any, active: Any, rows: Any) -> Any:
        return types.void(used, memory, starts, weights, biases, active, rows), generate

    return intrinsic(convolve)


class _Tiling(NamedTuple):
    """How the sums are spread over a processor's registers."""

    lanes: int
    vectors: int
    """How many a pixel has at a time. Its other channels wait for another round."""
    pixels: int

    @classmethod
    def of(cls, channels: int, features: str) -> Self:
        if "+avx512f" in features:
            vectors = -(-channels // LANES)
            return cls(LANES, vectors, BLOCK // vectors)
        # Of sixteen registers, twelve hold sums, two weights, one an input and one a product.
        lanes = 8 if "+avx2" in features else 4
        vectors = min(-(-channels // lanes), 2)
        return cls(lanes, vectors, BLOCK // vectors)


class _Convolution:
    def __init__(self, code: Vectors, shape: Shape, rows: Rows) -> None:
        self.code, self.builder, self.shape, self.rows = code, code.builder, shape, rows
        _, self.memory, self.starts, self.weights, self.biases, self.active, _ = code.arguments
        self.lanes, self.vectors, self.pixels = _Tiling.of(shape.channels, code.features)
        self.kind, self.count = vector_of(INT, self.lanes), self.pixels * self.vectors
        self.terms = cgutils.alloca_once(self.builder, self.kind, TERMS * self.count)
        self.high = code.spread(rows.ceiling, self.kind)
        self.is_last_layer = shape.channels < LANES  # its evidence may be negative
        self.low = self.builder.neg(self.high) if self.is_last_layer else self.kind(None)

    def write(self) -> None:
        code, builder, rows = self.code, self.builder, self.rows
        with (
            code.loop(rows.width, self.pixels) as (x, _),
            code.loop(INDEX(self.shape.channels), self.vectors * self.lanes) as (channel, _),
        ):
            flag = code.load(self.active, builder.udiv(x, INDEX(BLOCK)), BYTE)
            at = code.offset(channel, x, self.shape.channels)
            with builder.if_else(builder.icmp_unsigned("!=", flag, BYTE(0))) as (if_active, otherwise):
                with if_active:
                    with code.loop(rows.terms) as (term, _):
                        for number, total in enumerate(self._sums(term, x, channel)):
                            builder.store(total, self._kept(term, INDEX(number)))
                    self._store_results(at)
                with otherwise, code.loop(INDEX(self.count if self.is_last_layer else 0)) as (number, _):
                    for target in (rows.upper, rows.lower):  # of any other layer, no result depends on such pixels
                        self._store(builder.add(target, at), number, self.low)

    def _sums(self, term: Value, x: Value, channel: Value) -> list[Value]:
        """For each pixel from x on, the bias plus the weighted inputs, in vectors of the channels from `channel` on."""
        code, builder, rows, all_lanes = self.code, self.builder, self.rows, max(self.shape.channels, LANES)
        channels = [code.offset(channel, vector, self.lanes) for vector in range(self.vectors)]
        biases = [code.load(self.biases, code.offset(first, term, all_lanes), self.kind) for first in channels]
        sums = [[code.variable(bias) for bias in biases] for _ in range(self.pixels)]
        with code.loop(rows.input_rows) as (row_of_term, _):
            input_row = builder.add(builder.mul(term, rows.input_rows), row_of_term)
            start = code.offset(code.load(self.starts, input_row, INDEX), x, self.shape.step)
            for pair in self._pairs():
                tap = builder.add(builder.mul(input_row, rows.pairs), pair)
                of_tap, at = code.offset(0, tap, 2 * all_lanes), code.offset(start, pair, 2)
                weights = [code.load(self.weights, code.offset(of_tap, first, 2), self.kind) for first in channels]
                for pixel, totals in enumerate(sums):
                    given = code.spread(code.load(self.memory, code.offset(at, pixel, self.shape.step), INT), self.kind)
                    for total, weight in zip(totals, weights, strict=True):
                        builder.store(self._multiply_add(builder.load(total), weight, given), total)
        return [builder.load(total) for totals in sums for total in totals]

    def _pairs(self) -> Iterator[Value]:
        """The index of each pair that a pixel reads from an input row. The first layer has too few for a loop."""
        if self.shape.step == 2:
            yield from map(INDEX, range(3))
        else:
            with self.code.loop(self.rows.pairs) as (pair, _):
                yield pair

    def _store_results(self, at: Value) -> None:
        builder, rows, one = self.builder, self.rows, self.kind([1] * self.lanes)
        upper, lower = builder.add(rows.upper, at), builder.add(rows.lower, at)
        with builder.if_else(builder.icmp_signed("==", rows.terms, INDEX(1))) as (if_plain, otherwise):
            with if_plain, self.code.loop(INDEX(self.count)) as (number, _):
                self._store(upper, number, self._activation(builder.load(self._kept(INDEX(0), number))))
            with otherwise, self.code.loop(INDEX(self.count)) as (number, _):
                first, second, third, fourth = (builder.load(self._kept(INDEX(n), number)) for n in range(TERMS))
                for target, own, shared in ((upper, first, builder.add), (lower, fourth, builder.sub)):
                    total = builder.add(own, builder.ashr(shared(second, third), one))
                    self._store(target, number, self._activation(total))

    def _kept(self, term: Value, number: Value) -> Value:
        """Where one vector of a term's sums waits for the other terms."""
        return self.builder.gep(self.terms, [self.code.offset(number, term, self.count)])

    def _multiply_add(self, sums: Value, first: Value, second: Value) -> Value:
        """To each sum, the products of one pair of 16-bit numbers with another. Both come as 32-bit lanes."""
        code, builder = self.code, self.builder
        if "+avx512vnni" in code.features:
            return self._instruction("llvm.x86.avx512.vpdpwssd.512", sums, first, second)
        pairs = [builder.bitcast(each, vector_of(SHORT, 2 * self.lanes)) for each in (first, second)]
        if self.lanes == 8:
            return builder.add(sums, self._instruction("llvm.x86.avx2.pmadd.wd", *pairs))
        # LLVM turns this into the processor's own widening multiply.
        products = builder.mul(*(builder.sext(each, vector_of(INT, 2 * self.lanes)) for each in pairs))
        return reduce(builder.add, [*(code.pick(products, range(odd, 2 * self.lanes, 2)) for odd in (0, 1)), sums])

    def _instruction(self, name: str, *operands: Value) -> Value:
        signature = ir.FunctionType(self.kind, [operand.type for operand in operands])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), operands)

    def _activation(self, total: Value) -> Value:
        builder = self.builder
        value = builder.ashr(total, self.code.spread(self.rows.weight_bits, self.kind))
        value = builder.select(builder.icmp_signed("<", value, self.low), self.low, value)
        return builder.select(builder.icmp_signed(">", value, self.high), self.high, value)

    def _store(self, start: Value, number: Value, value: Value) -> None:
        code, builder, kept = self.code, self.builder, min(self.shape.channels, self.lanes)
        pixel, vector = (divide(number, INDEX(self.vectors)) for divide in (builder.udiv, builder.urem))
        at = code.offset(code.offset(start, pixel, self.shape.channels), vector, self.lanes)
        code.store(self.memory, at, builder.trunc(code.pick(value, range(kept)), vector_of(SHORT, kept)))


@intrinsic
def add_lanes(_: Any, memory: Any, source: Any, target: Any) -> Any:
    """`memory[target:][:16] += memory[source:][:16]`"""

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        memory, source, target = code.arguments
        code.store(memory, target, code.builder.add(*(code.load(memory, at, _SHORTS) for at in (source, target))))

    return types.void(memory, types.intp, types.intp), generate


@intrinsic
def combine_lanes(_: Any, memory: Any, rows: Any, lowering: Any, target: Any, pitch: Any) -> Any:
    """The four terms' inputs, `pitch` apart, from 16 numbers of each of the four rows. The sum is less `lowering`."""

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        builder, (memory, rows, lowering, target, pitch) = code.builder, code.arguments
        a, b, c, d = (code.load(memory, at, _SHORTS) for at in cgutils.unpack_tuple(builder, rows))
        lowered_sum = builder.sub(builder.add(b, c), code.spread(lowering, _SHORTS))
        for term, inputs in enumerate((builder.sub(a, c), lowered_sum, builder.sub(c, b), builder.sub(d, b))):
            code.store(memory, code.offset(target, pitch, term), inputs)

    return types.void(memory, rows, types.intp, types.intp, types.intp), generate
