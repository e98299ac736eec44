"""What the kernels that work on cells have in common. They take a grid flat, row after row, so that loops are long.

OpenCV has all of these. But a grid is so small that a call to it costs several times as much as the work.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import types
from numpy.typing import NDArray

from stereo.jit import allocating, helper, inlined, kernel
from stereo.vectors import BYTE, FLOAT, INDEX, INT, Value, Vectors, call_llvm, intrinsic, larger, vector_of, zeros
from stream.image.pixels import Gray

Flat: TypeAlias = NDArray[np.uint8]

_RUN = 64  # levels, whose comparisons make the bits of one number


@inlined
def dilated(grid: Flat, width: int, side: int) -> Flat:
    """The greatest level in the square around each cell."""
    return _extremes(grid, width, np.intp(side), np.uint8(0))


@inlined
def eroded(grid: Flat, width: int, side: int) -> Flat:
    """The least level in the square around each cell."""
    return _extremes(grid, width, np.intp(side), np.uint8(255))


@allocating
def _extremes(grid: Flat, width: int, side: Any, flip: np.uint8) -> Flat:
    """The square grows by a cell on each side in each round. An even one ends a cell short, below and right."""
    _never_inline()
    out: Flat = zeros(len(grid), np.uint8)
    along = zeros(len(grid) + 2 * width, np.uint8)  # between two rows that count for nothing
    for done in range(1, side, 2):
        _grow(out if done > 1 else grid, width, np.uintp(done + 1 < side), flip, along, out)
    return out


@helper
def _grow(grid: Flat, width: Any, ahead: Any, flip: np.uint8, along: Flat, out: Flat) -> None:
    """Take in the cell before, and the one `ahead`: first along the rows, and then down the columns."""
    one, width, size = np.uintp(1), np.uintp(width), np.uintp(len(grid))
    for at in range(one, size - one):
        along[width + at] = larger(grid[at] ^ flip, larger(grid[at - one] ^ flip, grid[at + ahead] ^ flip))
    inward = np.uintp(width > one)
    for first in range(np.uintp(0), size, width):  # a row's ends have no neighbour in another row
        last = first + width - one
        along[width + first] = larger(grid[first] ^ flip, grid[first + (inward & ahead)] ^ flip)
        along[width + last] = larger(grid[last] ^ flip, grid[last - inward] ^ flip)
    below = width + ahead * width
    for at in range(size):
        out[at] = larger(along[at], larger(along[width + at], along[below + at])) ^ flip


@allocating
def counted(marks: Flat, width: int, side: Any) -> Flat:
    """How many cells are 1 in the square around each, whose side is odd and at most 15. Borders mirror."""
    _never_inline()
    out: Flat = zeros(len(marks), np.uint8)
    line = zeros(width + side, np.uint8)
    height, reach = len(marks) // width, side // 2
    for y in range(-2 * reach, height):  # above the grid, the square only fills
        _add(line, reach, marks, _mirrored(y + reach, height) * width, width, np.uint8(0))
        if y < 0:
            continue
        for x in range(reach):
            line[np.uintp(x)] = line[np.uintp(reach + _mirrored(x - reach, width))]
            line[np.uintp(reach + width + x)] = line[np.uintp(reach + _mirrored(width + x, width))]
        for x in range(side):
            _add(out, y * width, line, x, width, np.uint8(0))
        _add(line, reach, marks, _mirrored(y - reach, height) * width, width, np.uint8(255))
    return out


@helper
def _add(sums: Flat, start: int, values: Flat, first: int, count: int, flip: np.uint8) -> None:
    """Add so many values to the sums; or, with a `flip` of 255, take them away."""
    _never_inline()
    for x in range(np.uintp(count)):
        sums[np.uintp(start) + x] += (values[np.uintp(first) + x] ^ flip) - flip


@helper
def _mirrored(place: int, length: int) -> int:
    while place < 0 or place >= length:
        place = 0 if length == 1 else -place if place < 0 else 2 * length - 2 - place
    return place


@intrinsic(returns=types.uint8)
def scaled(code: Vectors, level: Value, share: Value, more: Value) -> Value:
    """The level that is nearest to `share × level + more`, in single precision."""
    builder = code.builder
    given = zip((level, share, more), code.signature.args, strict=True)
    level, share, more = (code.context.cast(builder, value, kind, types.float32) for value, kind in given)
    value = builder.fadd(builder.fmul(level, share), more)
    whole = builder.fptosi(call_llvm(builder, "rint.f32", FLOAT, value), INT)
    whole = call_llvm(builder, "smax.i32", INT, whole, INT(0))
    return builder.trunc(call_llvm(builder, "smin.i32", INT, whole, INT(255)), BYTE)


@intrinsic(returns=types.uint8)
def smaller(code: Vectors, first: Value, second: Value) -> Value:
    """The smaller of two levels."""
    return call_llvm(code.builder, "umin.i8", BYTE, *(code.builder.trunc(each, BYTE) for each in (first, second)))


@intrinsic(returns=types.uint8)
def beneath(code: Vectors, paper: Value, level: Value) -> Value:
    """How far the level lies below the paper; 0 if it doesn't."""
    return call_llvm(code.builder, "usub.sat.i8", BYTE, *(code.builder.trunc(each, BYTE) for each in (paper, level)))


@intrinsic()
def _never_inline(code: Vectors) -> None:
    """Keep one copy of this function, which is quicker to compile, and to fetch when it runs."""
    code.builder.function.attributes.add("noinline")


def level_reached(levels: Gray, count: float) -> tuple[int, int, int]:
    """The least level with at least that many values up to it; and how many lie below it, and up to it."""
    return bisected(levels.ravel(), float(count))


@kernel
def bisected(levels: Flat, count: float) -> tuple[int, int, int]:
    """`level_reached` for kernels. Eight counts in vectors are much quicker than one histogram."""
    _never_inline()
    level, below, reached = 0, 0, len(levels)
    for bit in range(7, -1, -1):
        tried = _count_up_to(levels, np.uint8(level + (1 << bit) - 1))
        if tried < count:
            level, below = level + (1 << bit), tried
        else:
            reached = tried
    return level, below, reached


@helper
def _count_up_to(levels: Flat, level: np.uint8) -> int:
    whole = len(levels) // _RUN * _RUN
    total: int = _count_in_runs(levels, whole, level)
    for at in range(whole, len(levels)):
        total += levels[at] <= level
    return total


@intrinsic(returns=types.intp)
def _count_in_runs(code: Vectors, levels: Value, length: Value, level: Value) -> Value:
    """`count_nonzero(levels[:length] <= level)`, for whole runs."""
    builder, kind = code.builder, vector_of(BYTE, _RUN)
    total = code.variable(INDEX(0))
    with code.loop(length, _RUN) as (at, _):
        bits = builder.bitcast(
            builder.icmp_unsigned("<=", code.load(levels, at, kind), code.spread(level, kind)), INDEX
        )
        builder.store(builder.add(builder.load(total), builder.ctpop(bits)), total)
    return builder.load(total)
