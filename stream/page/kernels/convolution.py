"""A convolution's rows in 16-bit integers, for a few pixels at a time, whose sums stay in registers.

A 3×3 layer makes two rows from four terms, where the plain way takes six (Winograd's F(2, 3), down the columns).
With the input rows a, b, c and d, and the weights' rows u, v and w:

    terms:  (a − c) * u    (b + c) * (u + v + w)    (c − b) * (u − v + w)    (d − b) * w
    upper row = first + (second + third) / 2
    lower row = fourth + (second − third) / 2

In integers this is exact, as long as the sums stay within 31 bits. Any other layer has one term, which is its result.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numba  # noqa: F401  # first, or two threads that load it at once may each get half of it
from numba.core import cgutils

from stereo.vectors import (
    BYTE,
    INDEX,
    INT,
    SHORT,
    Value,
    Vectors,
    call_llvm,
    intrinsic,
    vector_of,
)

LANES = 16
"""How many output channels the widest vector holds."""
BLOCK = 12
"""How many pixels are computed or skipped together, also past the end of a row."""
TERMS = 4
"""How many terms make two rows of a 3×3 layer. The upper row alone needs three."""

_SHORTS = vector_of(SHORT, LANES)


class RoutineShape(NamedTuple):
    """The constants that a routine is compiled for, so that the registers are left to the sums."""

    step: int
    """The distance in memory between the inputs of neighbouring pixels."""
    channels: int


class ConvolutionRows(NamedTuple):
    """The numbers that a routine is told at each call."""

    routine: int
    """The place of the layer's shape among those that were compiled."""
    terms: int
    input_rows: int
    """How many input rows each term has."""
    pairs: int
    """How many pairs of numbers a pixel reads from each input row."""
    upper: int
    lower: int
    """Where in memory the results go. With fewer than four terms, the lower row is rubbish."""
    width: int
    weight_bits: int
    ceiling: int


def routines(shapes: Sequence[RoutineShape]) -> Any:
    """An intrinsic of `(used, memory, starts, weights, biases, active, rows)`. `starts` has where the input rows lie.

    Only as many of the shapes are compiled as the tuple `used` is long.
    """

    @intrinsic()
    def convolve(
        code: Vectors,
        used: Value,
        memory: Value,
        starts: Value,
        weights: Value,
        biases: Value,
        active: Value,
        rows: Value,
    ) -> None:
        rows = ConvolutionRows(*cgutils.unpack_tuple(code.builder, rows))
        for number, shape in enumerate(shapes[: used.type.count]):
            with code.builder.if_then(code.builder.icmp_signed("==", rows.routine, INDEX(number))):
                _Convolution(code, shape, rows, memory, starts, weights, biases, active).write()

    return convolve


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


@dataclass
class _Convolution:
    """The writer of one shape's routine."""

    code: Vectors
    shape: RoutineShape
    rows: ConvolutionRows
    memory: Value
    starts: Value
    weights: Value
    biases: Value
    active: Value

    def __post_init__(self) -> None:
        self.builder = self.code.builder
        self.lanes, self.vectors, self.pixels = _Tiling.of(self.shape.channels, self.code.features)
        self.kind = vector_of(INT, self.lanes)
        self.count = self.pixels * self.vectors
        self.terms = cgutils.alloca_once(self.builder, self.kind, TERMS * self.count)
        self.high = self.code.spread(self.rows.ceiling, self.kind)
        self.is_last_layer = self.shape.channels < LANES  # its evidence may be negative
        self.low = self.builder.neg(self.high) if self.is_last_layer else self.kind(None)

    def write(self) -> None:
        code = self.code
        builder = self.builder
        rows = self.rows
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
        """The bias plus the weighted inputs for each pixel from x on, in vectors of channels from `channel` on."""
        code = self.code
        builder = self.builder
        rows = self.rows
        all_lanes = max(self.shape.channels, LANES)
        channels = [code.offset(channel, vector, self.lanes) for vector in range(self.vectors)]
        biases = [code.load(self.biases, code.offset(first, term, all_lanes), self.kind) for first in channels]
        sums = [[code.variable(bias) for bias in biases] for _ in range(self.pixels)]
        with code.loop(rows.input_rows) as (row_of_term, _):
            input_row = builder.add(builder.mul(term, rows.input_rows), row_of_term)
            start = code.offset(code.load(self.starts, input_row, INDEX), x, self.shape.step)
            for pair in self._pairs():
                tap = builder.add(builder.mul(input_row, rows.pairs), pair)
                of_tap = code.offset(0, tap, 2 * all_lanes)
                at = code.offset(start, pair, 2)
                weights = [code.load(self.weights, code.offset(of_tap, first, 2), self.kind) for first in channels]
                for pixel, totals in enumerate(sums):
                    inputs = code.load(self.memory, code.offset(at, pixel, self.shape.step), INT)
                    given = code.spread(inputs, self.kind)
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
        builder = self.builder
        rows = self.rows
        one = self.kind([1] * self.lanes)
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
        """Each sum plus the products of one pair of 16-bit numbers with another. Pairs come as 32-bit lanes."""
        code = self.code
        builder = self.builder
        if "+avx512vnni" in code.features:
            return call_llvm(builder, "x86.avx512.vpdpwssd.512", self.kind, sums, first, second)
        pairs = [builder.bitcast(each, vector_of(SHORT, 2 * self.lanes)) for each in (first, second)]
        if self.lanes == 8:
            return builder.add(sums, call_llvm(builder, "x86.avx2.pmadd.wd", self.kind, *pairs))
        # LLVM turns this into the processor's own widening multiply.
        products = builder.mul(*(builder.sext(each, vector_of(INT, 2 * self.lanes)) for each in pairs))
        even, odd = (code.pick(products, range(first, 2 * self.lanes, 2)) for first in (0, 1))
        return builder.add(builder.add(even, odd), sums)

    def _activation(self, total: Value) -> Value:
        builder = self.builder
        value = builder.ashr(total, self.code.spread(self.rows.weight_bits, self.kind))
        value = builder.select(builder.icmp_signed("<", value, self.low), self.low, value)
        return builder.select(builder.icmp_signed(">", value, self.high), self.high, value)

    def _store(self, start: Value, number: Value, value: Value) -> None:
        code = self.code
        builder = self.builder
        kept = min(self.shape.channels, self.lanes)
        pixel, vector = (divide(number, INDEX(self.vectors)) for divide in (builder.udiv, builder.urem))
        at = code.offset(code.offset(start, pixel, self.shape.channels), vector, self.lanes)
        code.store(self.memory, at, builder.trunc(code.pick(value, range(kept)), vector_of(SHORT, kept)))


@intrinsic()
def add_lanes(code: Vectors, memory: Value, source: Value, target: Value) -> None:
    """`memory[target:][:16] += memory[source:][:16]`"""
    code.store(memory, target, code.builder.add(*(code.load(memory, at, _SHORTS) for at in (source, target))))


@intrinsic()
def combine_lanes(code: Vectors, memory: Value, rows: Value, lowering: Value, target: Value, pitch: Value) -> None:
    """Write the four terms' inputs, `pitch` apart, from 16 numbers of each of four rows. The sum loses `lowering`."""
    builder = code.builder
    a, b, c, d = (code.load(memory, at, _SHORTS) for at in cgutils.unpack_tuple(builder, rows))
    lowered_sum = builder.sub(builder.add(b, c), code.spread(lowering, _SHORTS))
    for term, inputs in enumerate((builder.sub(a, c), lowered_sum, builder.sub(c, b), builder.sub(d, b))):
        code.store(memory, code.offset(target, pitch, term), inputs)
