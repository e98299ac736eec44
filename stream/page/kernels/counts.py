"""Counting over a grid of cells or a line of pixels: quantiles, peaks, and sums for each area."""

from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from stereo.jit import helper, kernel, read_only
from stereo.vectors import BYTE, INDEX, Value, Vectors, intrinsic, use_widest_vectors, vector_of, zeros
from stream.image.pixels import Gray

_RUN = 64  # levels, whose comparisons make the bits of one number


def level_reached(levels: Gray, count: float) -> tuple[int, int, int]:
    """The least level with at least that many values up to it; and how many lie below it, and up to it."""
    return _level_reached(read_only(levels).reshape(-1), float(count))


@kernel
def _level_reached(levels: Gray, count: float) -> tuple[int, int, int]:
    """By bisection. Eight counts in vectors are much quicker than one histogram."""
    level, below, reached = 0, 0, len(levels)
    for bit in range(7, -1, -1):
        tried = _count_up_to(levels, np.uint8(level + (1 << bit) - 1))
        if tried < count:
            level, below = level + (1 << bit), tried
        else:
            reached = tried
    return level, below, reached


@helper
def _count_up_to(levels: Gray, level: np.uint8) -> int:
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


def slope_and_peaks(line: Gray, gentlest: int) -> tuple[NDArray[np.int16], NDArray[np.intp]]:
    """The two pixels after each one less the two before it; and where that is steepest, if steeper than `gentlest`."""
    slope, peaks = np.empty(len(line), np.int16), np.empty(len(line), np.intp)
    count = _find_peaks(np.concatenate([line[2:0:-1], line, line[-2:-4:-1]]), np.int16(gentlest), slope, peaks)
    return slope, peaks[:count]


@kernel
def _find_peaks(mirrored: Gray, gentlest: np.int16, slope: NDArray[np.int16], peaks: NDArray[np.intp]) -> int:
    use_widest_vectors()
    is_peak = zeros(len(slope), np.uint8)
    for x in range(len(slope)):
        slope[x] = np.int16(mirrored[x + 3]) + mirrored[x + 4] - mirrored[x] - mirrored[x + 1]
    for x in range(len(slope) - 2):
        before, here, after = np.int16(abs(slope[x])), np.int16(abs(slope[x + 1])), np.int16(abs(slope[x + 2]))
        is_peak[x + 1] = (here > gentlest) & (here > after) & (here >= before)
    count = 0
    for x in range(len(slope)):  # with no branch, which would often be guessed wrong
        peaks[np.uintp(count)] = x
        count += is_peak[x]
    return count


def sums_by_area(areas: NDArray[Any], count: int, *maps: Gray) -> NDArray[np.int64]:
    """For each map, its sum over each numbered area. Area 0 is left out, and has the sum 0."""
    sums = np.zeros((len(maps), count), np.int64)
    _add_runs(read_only(areas).reshape(-1), np.stack(maps).view(np.uint8).reshape(len(maps), -1), sums)
    return sums


@kernel
def _add_runs(areas: NDArray[np.int32], maps: Gray, sums: NDArray[np.int64]) -> None:
    use_widest_vectors()
    start, length = np.uintp(0), np.uintp(len(areas))
    while start < length:
        area, end = areas[start], start
        while end < length and areas[end] == area:
            end += np.uintp(1)
        for number in range(len(maps) if area else 0):
            total = np.uint32(0)
            for at in range(start, end):
                total = np.uint32(total + maps[number, at])
            sums[number, np.uintp(area)] += total
        start = end
