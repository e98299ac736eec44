"""LLVM's portable vector instructions, for the loops that numba wouldn't vectorize by itself.

An intrinsic is a function that writes instructions into the kernel that calls it. It does so through `Vectors`.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

Value: TypeAlias = Any
"""A number, a vector or a pointer in the code that is being written."""
VectorType: TypeAlias = Any

BYTE, SHORT, INT, INDEX, FLOAT = ir.IntType(8), ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.FloatType()


def vector_of(element: Any, lanes: int) -> VectorType:
    """The type of a vector with so many lanes. Calling a type with a number or a list makes a constant."""
    return ir.VectorType(element, lanes)


class Vectors:
    """Writes one intrinsic's instructions. `builder` has LLVM's arithmetic, and `arguments` the intrinsic's own."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.features: str = context.codegen().magic_tuple()[2]
        self.lanes = 16 if "+avx512f" in self.features else 8  # of 32 bits; any more, and sums spill from the registers
        self.ints, self.floats = vector_of(INT, self.lanes), vector_of(FLOAT, self.lanes)
        self.arguments = [
            context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def load(self, array: Any, at: Value, kind: VectorType) -> Value:
        """What lies at `array[at:]`, read as `kind`."""
        return self.builder.load(self.pointer(array, at, kind), align=1)

    def store(self, array: Any, at: Value, value: Value) -> None:
        self.builder.store(value, self.pointer(array, at, value.type), align=1)

    def prefetch(self, pointer: Value) -> None:
        """Fetch those bytes into the cache. It is only a hint, so any address will do."""
        for_reading, to_keep, of_data = INT(0), INT(3), INT(1)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, INT, INT, INT])
        prefetch = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        self.builder.call(prefetch, [pointer, for_reading, to_keep, of_data])

    def spread(self, scalar: Value, kind: VectorType) -> Value:
        """A vector with `scalar` in every lane."""
        element = scalar if scalar.type == kind.element else self.builder.trunc(scalar, kind.element)
        return self.pick(self.builder.insert_element(kind(None), element, INT(0)), [0] * kind.count)

    def pick(self, vector: Value, lanes: Iterable[int]) -> Value:
        """A vector of those lanes. A negative lane gives 0."""
        picked = [lane if lane >= 0 else vector.type.count for lane in lanes]
        return self.builder.shuffle_vector(vector, vector.type(None), vector_of(INT, len(picked))(picked))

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
        """Its instructions run for each index from 0 to `stop`. It gives the index and the round."""
        with cgutils.for_range_slice(self.builder, INDEX(0), stop, INDEX(step)) as counters:
            yield counters
            last_block = self.builder.block
        # Unrolled, it would spill from the registers, and take twice as long to compile.
        module = self.builder.module
        hint = module.add_metadata(["llvm.loop.unroll.disable"])
        hints = ir.MDValue(module, (), name=str(len(module.metadata)))
        hints.operands = hints, hint  # LLVM knows a loop's hints by their naming themselves
        last_block.terminator.set_metadata("llvm.loop", hints)

    def pointer(self, array: Any, at: Value, kind: VectorType) -> Value:
        return self.builder.bitcast(self.builder.gep(array.data, [at]), kind.as_pointer())
