"""LLVM's portable vector instructions, for the loops that numba wouldn't vectorize, or would be slow to compile.

An intrinsic is a function that writes instructions into the kernel that calls it. It does so through `Vectors`. The
intrinsics at the end of this file serve many kernels, and work on their lines of scratch memory.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, extending
from numpy.typing import NDArray

from stereo.jit import helper

Value: TypeAlias = Any
"""A number, a vector, a pointer or an array in the code that is being written."""
VectorType: TypeAlias = Any
Bytes: TypeAlias = NDArray[np.uint8]

BYTE = ir.IntType(8)
SHORT = ir.IntType(16)
INT = ir.IntType(32)
INDEX = ir.IntType(64)
FLOAT = ir.FloatType()

CACHE_LINE = 64  # bytes; a vector load across two of them costs double
SPARE_BYTES = 64  # the widest vector, which may reach that far past the end of a line's data


def vector_of(element: Any, lanes: int) -> VectorType:
    """The type of a vector with so many lanes. Calling a type with a number or a list makes a constant."""
    return ir.VectorType(element, lanes)


def call_llvm(builder: Any, name: str, result: Any, *operands: Value) -> Value:
    """Call one of LLVM's own functions, such as `ctpop.v32i16`, whose result has the type `result`."""
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), operands)


class Vectors:
    """The writer of one intrinsic's instructions. `builder` has LLVM's arithmetic."""

    def __init__(self, context: Any, builder: Any, signature: Any) -> None:
        self.context = context
        self.builder = builder
        self.signature = signature
        self.features: str = context.codegen().magic_tuple()[2]
        self.lanes = 16 if "+avx512f" in self.features else 8  # of 32 bits; any more, and sums spill from the registers
        self.ints = vector_of(INT, self.lanes)
        self.floats = vector_of(FLOAT, self.lanes)

    def load(self, array: Any, at: Value, kind: VectorType) -> Value:
        """The values at `array[at:]`, read as `kind`."""
        return self.builder.load(self.pointer(array, at, kind), align=1)

    def store(self, array: Any, at: Value, value: Value) -> None:
        self.builder.store(value, self.pointer(array, at, value.type), align=1)

    def prefetch(self, pointer: Value) -> None:
        """Fetch those bytes into the cache. It is only a hint, so any address will do."""
        for_reading, to_keep, of_data = INT(0), INT(3), INT(1)
        call_llvm(self.builder, "prefetch.p0", ir.VoidType(), pointer, for_reading, to_keep, of_data)

    def spread(self, scalar: Value, kind: VectorType) -> Value:
        """A vector with `scalar` in every lane."""
        element = scalar if scalar.type == kind.element else self.builder.trunc(scalar, kind.element)
        return self.pick(self.builder.insert_element(kind(None), element, INT(0)), [0] * kind.count)

    def pick(self, vector: Value, lanes: Iterable[int]) -> Value:
        """A vector of those lanes. A negative lane gives 0."""
        picked = [lane if lane >= 0 else vector.type.count for lane in lanes]
        return self.builder.shuffle_vector(vector, vector.type(None), vector_of(INT, len(picked))(picked))

    def maximum(self, first: Value, second: Value) -> Value:
        """The larger of two unsigned numbers, or of each two lanes."""
        return self.builder.select(self.builder.icmp_unsigned(">", first, second), first, second)

    def running_total(self, values: Value, carry: Value) -> Value:
        """`carry + cumsum(values)`, in a few shifted adds. The variable `carry` moves on by the values' sum."""
        lanes = values.type.count
        # Shuffles are quick within 128 bits. So each four lanes are summed first, and then groups are joined in pairs.
        shuffles = [[lane - shift if lane % 4 >= shift else -1 for lane in range(lanes)] for shift in (1, 2)]
        for group in (1 << step for step in range(2, (lanes - 1).bit_length())):
            shuffles.append([lane // group * group - 1 if lane & group else -1 for lane in range(lanes)])
        for shuffle in shuffles:
            values = self.builder.add(values, self.pick(values, shuffle))
        before = self.builder.load(carry)
        self.builder.store(self.builder.add(before, self.pick(values, [lanes - 1] * lanes)), carry)
        return self.builder.add(before, values)

    def offset(self, base: Value, steps: Value, stride: int = 1) -> Value:
        """`base + steps × stride`. Either of the first two may be a plain number."""
        base, steps = (INDEX(each) if isinstance(each, int) else each for each in (base, steps))
        return self.builder.add(base, self.builder.mul(steps, INDEX(stride)))

    def variable(self, start: Value) -> Value:
        """A place for a value that changes in a loop. LLVM keeps it in a register."""
        return cgutils.alloca_once_value(self.builder, start)

    @contextmanager
    def loop(self, stop: Value, step: int = 1) -> Iterator[tuple[Value, Value]]:
        """Repeat the instructions within for each index from 0 to `stop`. Yields the index and the round."""
        with cgutils.for_range_slice(self.builder, INDEX(0), stop, INDEX(step)) as counters:
            yield counters
            last_block = self.builder.block
        # Unrolled, it would spill from the registers, and take twice as long to compile.
        module = self.builder.module
        hint = module.add_metadata(["llvm.loop.unroll.disable"])
        hints = ir.MDValue(module, (), name=str(len(module.metadata)))
        hints.operands = (hints, hint)  # LLVM knows a loop's hints by their naming themselves
        last_block.terminator.set_metadata("llvm.loop", hints)

    def pointer(self, array: Any, at: Value, kind: VectorType) -> Value:
        return self.builder.bitcast(self.builder.gep(array.data, [at]), kind.as_pointer())


def intrinsic(returns: Any = types.void) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator for a function that takes a `Vectors` and a kernel's arguments, and writes instructions.

    Each whole number among the arguments comes as an `INDEX`. `returns` is numba's type for the result.
    """

    def decorate(write: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Value:
            arguments = [
                context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return write(Vectors(context, builder, signature), *arguments)

        @wraps(write)
        def typed(_typing_context: Any, *kinds: Any) -> Any:
            return returns(*(types.intp if isinstance(kind, types.Integer) else kind for kind in kinds)), generate

        return extending.intrinsic(typed)

    return decorate


@intrinsic()
def use_widest_vectors(code: Vectors) -> None:
    """Let LLVM fill whole AVX-512 registers in this kernel. Left alone, it fills only half of each."""
    set.add(code.builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite's own add knows no such name


@extending.intrinsic  # type: ignore[untyped-decorator]
def zeros(_: Any, count: Any, dtype: Any) -> Any:
    """A line of zeros that starts on a cache line. Numba's `np.zeros` takes 0.2 s to compile for each type."""
    kind = types.Array(dtype.instance_type, 1, "C")

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        length = arguments[0]
        item = INDEX(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        size = builder.mul(length, item)
        array = context.make_array(kind)(context, builder)
        memory = context.nrt.meminfo_alloc_aligned(builder, size, CACHE_LINE)
        data = context.nrt.meminfo_data(builder, memory)
        cgutils.memset(builder, data, size, 0)
        start = builder.bitcast(data, array.data.type)
        context.populate_array(array, data=start, shape=[length], strides=[item], itemsize=item, meminfo=memory)
        return array._getvalue()

    return kind(types.intp, dtype), generate


@intrinsic()
def copy_bytes(code: Vectors, target: Value, at: Value, source: Value, source_at: Value, count: Value) -> None:
    """`target.flat[at:][:count] = source.flat[source_at:][:count]`"""
    builder = code.builder
    cgutils.raw_memcpy(builder, builder.gep(target.data, [at]), builder.gep(source.data, [source_at]), count, 1)


@intrinsic()
def fill_bytes(code: Vectors, line: Value, byte: Value) -> None:
    """`line.view(uint8)[:] = byte`"""
    size = code.builder.mul(line.nitems, line.itemsize)
    cgutils.memset(code.builder, line.data, size, code.builder.trunc(byte, BYTE))


@intrinsic()
def prefetch(code: Vectors, array: Value, at: Value) -> None:
    """Have `array.flat[at]` fetched into the cache meanwhile. It may lie beyond the array."""
    code.prefetch(code.builder.gep(array.data, [at]))


@intrinsic(returns=types.uint8)
def larger(code: Vectors, first: Value, second: Value) -> Value:
    """The larger of two bytes. Numba's `max` is slow to compile."""
    return code.maximum(code.builder.trunc(first, BYTE), code.builder.trunc(second, BYTE))


@helper
def spread_maxima(line: Bytes, run: int) -> None:
    """`line[x] = max(line[x:][:run])`. The line must end in `run + SPARE_BYTES` zeros."""
    covered = 1
    while covered < run:  # each pass doubles the run that an element stands for
        shift = covered if 2 * covered < run else run - covered
        raise_bytes(line, 0, shift, len(line) - run - SPARE_BYTES)
        covered += shift


@intrinsic()
def raise_bytes(code: Vectors, line: Value, start: Value, shift: Value, count: Value) -> None:
    """Raise so many bytes from `start` on to the ones that lie `shift` further, in whole vectors."""
    kind = vector_of(BYTE, SPARE_BYTES)
    with code.loop(count, SPARE_BYTES) as (x, _):
        at = code.builder.add(start, x)
        shifted = code.load(line, code.builder.add(at, shift), kind)
        code.store(line, at, code.maximum(code.load(line, at, kind), shifted))


@helper
def pad_row(gray: Bytes, y: int, beyond: NDArray[np.uintp], reach: int, line: Bytes, at: int) -> None:
    """Copy a row to `line[at:]`, between the pixels that `beyond` names. The first `reach` of those come before it."""
    row = np.uintp(y)
    width = gray.shape[1]
    copy_bytes(line, at + reach, gray, np.intp(y) * width, width)
    for x in range(len(beyond)):
        line[np.uintp(at + x + (0 if x < reach else width))] = gray[row, beyond[x]]
