"""Sauvola's threshold, at a cost that is the same for any window.

As in windows.py, column sums move down a row at a time, and a running total along them gives each window's sum.
That total is the slow step. So the columns are dealt into four planes, as the bytes of a 32-bit number are, and one
running total serves four pixels with each lane.
"""

import math
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import ArrayLike, NDArray

from stream.image.pixels import Binary, Floats, Gray
from stream.page.kernels.jit import intrinsic, kernel, over_bands, read_only, use_widest_vectors, zeros
from stream.page.kernels.lines import copy_bytes, fill_bytes, pad_row
from stream.page.kernels.vectors import FLOAT, INDEX, Value, Vectors

_PLANES = 4
_RUN = 64  # pixels; what the widest vector holds
_RANGE = 128  # Sauvola's R, the largest deviation
_MID = 128  # pixels count from mid-gray: squares then fit int32, and float32 loses less when they cancel


class _Layout(NamedTuple):
    """Where things lie for one size of picture, window and cell."""

    lead: int
    """A line's first pixel. Before it, the window slides in from columns whose sums are 0."""
    length: int
    """Of a line, in whole runs."""
    rows: NDArray[np.uintp]
    """The picture's rows with their mirrored ends, from the one that leaves the first window."""
    beyond: NDArray[np.uintp]
    """Where each pixel left and right of a row comes from."""
    cells: NDArray[np.uint32]
    """Plane after plane, the cell of each pixel. Planes that would be the same are there once."""


class _Row(NamedTuple):
    """Where the row that is being decided lies."""

    start: int
    lead: int
    whole: int
    """So many pixels are read and written in the pictures themselves. The rest, less than a run, go through a line."""
    next_start: int
    """Of the row that enters the window next."""


def with_one_k(gray: Gray, window: int, k: float) -> Binary:
    """Ink where `pixel <= mean × (1 + k × (deviation / 128 − 1))`."""
    return by_cell(gray, window, [k], np.zeros((1, 1), np.uint8), cell=_PLANES * max(gray.shape))


def by_cell(gray: Gray, window: int, ks: ArrayLike, choice: NDArray[np.uint8], cell: int) -> Binary:
    """The same, with `ks[choice[y, x]]` for each cell × cell block."""
    binary, layout = np.empty_like(gray), _layout(*gray.shape, window, cell)
    over_bands(_rows, gray, binary, window, np.array(ks, np.float32), read_only(choice), cell, layout)
    return binary


@lru_cache(maxsize=16)
def _layout(height: int, width: int, window: int, cell: int) -> _Layout:
    lead, length = (math.ceil(count / _RUN) * _RUN for count in (window, width))
    before, after = window // 2, (window - 1) // 2
    rows = np.pad(np.arange(height, dtype=np.uintp), (before + 1, after), "reflect")
    columns = np.pad(np.arange(width, dtype=np.uintp), (before, after), "reflect")
    planes = np.arange(-lead, length).clip(0, width - 1).reshape(-1, _PLANES).T[:: math.gcd(cell, _PLANES)]
    beyond = np.delete(columns, np.s_[before : before + width])
    return _Layout(lead, lead + length, rows, beyond, (planes // cell).astype(np.uint32).ravel())


@kernel
def _rows(
    gray: Gray,
    out: Binary,
    window: int,
    ks: Floats,
    choice: NDArray[np.uint8],
    cell: int,
    layout: _Layout,
    top: int,
    bottom: int,
) -> None:
    use_widest_vectors()
    (lead, length, rows, beyond, cells), width = layout, gray.shape[1]
    padded, reach = length + lead, window // 2  # the window reaches at most `lead` further
    entering, leaving, line = zeros(padded, np.uint8), zeros(padded, np.uint8), zeros(length, np.uint8)
    sums, factors = zeros(2 * padded, np.int32), zeros(2 * len(cells), np.float32)
    whole, area = width // _RUN * _RUN, window * window
    of_sum, of_spread = np.float32(1 / area), np.float32(1 / (_RANGE * area * area))
    fill_bytes(entering, _MID)
    fill_bytes(leaving, _MID)
    for y in range(top - window, bottom):  # above the band, the window only fills
        pad_row(gray, rows[y + window], beyond, reach, entering, lead + 1)
        if y >= top:
            pad_row(gray, rows[y], beyond, reach, leaving, lead + 1)
        _exchange_rows(entering, leaving, sums)
        if y < top:
            continue
        if y == top or y % cell == 0:
            for at in range(len(cells)):
                k = ks[choice[np.uintp(y // cell), cells[at]]]
                factors[at], factors[np.uintp(len(cells) + at)] = (np.float32(1) - k) * of_sum, k * of_spread
        next_row = np.intp(rows[y + window + (y + 1 < len(gray))])
        copy_bytes(line, lead + whole, gray, y * width + whole, width - whole)
        _decide(sums, window, factors, gray, out, line, _Row(y * width, lead, whole, next_row * width))
        copy_bytes(out, y * width + whole, line, lead + whole, width - whole)


def _plane(code: Vectors, run: Value, plane: int) -> Value:
    """Every fourth pixel of a run."""
    return code.builder.and_(code.builder.lshr(run, code.ints(8 * plane)), code.ints(255))


def _sums_at(code: Vectors, sums: Any, column: Value, half: int) -> Value:
    """Where the sums of that column and of every fourth one after it lie. The second half has the squares'."""
    builder = code.builder
    plane = code.offset(builder.urem(column, INDEX(_PLANES)), half, _PLANES)
    pitch = builder.udiv(sums.nitems, INDEX(2 * _PLANES))
    return builder.add(builder.mul(plane, pitch), builder.udiv(column, INDEX(_PLANES)))


@intrinsic
def _exchange_rows(_: Any, entering: Any, leaving: Any, sums: Any) -> Any:
    """Add one row to the columns' sums of levels and of squares, and take the other away."""

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        builder, (entering, leaving, sums) = code.builder, code.arguments
        with code.loop(entering.nitems, _PLANES * code.lanes) as (x, number):
            runs = [code.load(row, x, code.ints) for row in (entering, leaving)]
            for plane in range(_PLANES):
                new, old = (_plane(code, run, plane) for run in runs)
                of_levels = builder.sub(new, old)
                of_squares = builder.mul(of_levels, builder.sub(builder.add(new, old), code.ints(2 * _MID)))
                for half, change in enumerate((of_levels, of_squares)):
                    at = code.offset(_sums_at(code, sums, INDEX(plane), half), number, code.lanes)
                    code.store(sums, at, builder.add(code.load(sums, at, code.ints), change))

    return types.void(entering, leaving, sums), generate


@intrinsic
def _decide(_: Any, sums: Any, window: Any, factors: Any, gray: Any, out: Any, line: Any, row: Any) -> Any:
    """Ink or paper for each pixel of a row. Meanwhile the rows that are needed next are fetched into the cache."""

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        builder, (sums, window, factors, gray, out, line, packed) = code.builder, code.arguments
        row, carries = _Row(*cgutils.unpack_tuple(builder, packed)), [code.variable(code.ints(0)) for _ in range(2)]
        area = code.spread(builder.sitofp(builder.mul(window, window), FLOAT), code.floats)
        with code.loop(line.nitems, _PLANES * code.lanes) as (x, number):
            column = builder.sub(x, row.lead)
            at, is_whole = builder.add(row.start, column), builder.icmp_unsigned("<", column, row.whole)
            source, target = (
                builder.select(is_whole, code.pointer(picture, at, code.ints), code.pointer(line, x, code.ints))
                for picture in (gray, out)
            )
            code.prefetch(builder.gep(gray.data, [builder.add(row.next_start, x)]))
            code.prefetch(builder.gep(out.data, [builder.add(at, row.whole)]))
            run, decided = builder.load(source, align=1), code.ints(0)
            levels, squares = (_window_sums(code, sums, window, number, half, carries[half]) for half in (0, 1))
            for plane in range(_PLANES):
                pair = _factors_of(code, factors, line.nitems, plane, number)
                is_paper = _is_paper(code, _plane(code, run, plane), levels[plane], squares[plane], area, pair)
                paper = builder.shl(code.ints(255), code.ints(8 * plane))
                decided = builder.or_(decided, builder.and_(builder.sext(is_paper, code.ints), paper))
            builder.store(decided, target, align=1)

    return types.void(sums, types.intp, factors, gray, out, line, row), generate


def _factors_of(code: Vectors, factors: Any, length: Value, plane: int, number: Value) -> list[Value]:
    """Those of the window's sum, and of its sum times its spread, for one plane of the run with that number."""
    builder = code.builder
    half, pitch = builder.udiv(factors.nitems, INDEX(2)), builder.udiv(length, INDEX(_PLANES))
    kept = builder.udiv(builder.mul(INDEX(plane), builder.udiv(half, pitch)), INDEX(_PLANES))
    at = code.offset(builder.mul(kept, pitch), number, code.lanes)
    return [code.load(factors, start, code.floats) for start in (at, builder.add(at, half))]


def _window_sums(code: Vectors, sums: Any, window: Value, number: Value, half: int, carry: Value) -> list[Value]:
    """For each plane of the run with that number. Totals may wrap, but a window's own sum always fits."""

    def columns(first: Value) -> Value:
        return code.load(sums, code.offset(_sums_at(code, sums, first, half), number, code.lanes), code.ints)

    builder = code.builder
    changes = [builder.sub(columns(code.offset(window, plane)), columns(INDEX(plane))) for plane in range(_PLANES)]
    *earlier, of_all = accumulate(changes, builder.add)
    last = code.running_total(of_all, carry)
    before = builder.sub(last, of_all)
    return [*(builder.add(before, change) for change in earlier), last]


def _is_paper(code: Vectors, pixels: Value, levels: Value, squares: Value, area: Value, factors: list[Value]) -> Value:
    """Both sides of the formula are squared, which saves the root. The factors hold all divisions by the area."""
    builder = code.builder
    pixels, levels, squares = (builder.sitofp(each, code.floats) for each in (pixels, levels, squares))
    spread = builder.fsub(builder.fmul(squares, area), builder.fmul(levels, levels))  # the variance × area²
    total = builder.fadd(levels, builder.fmul(area, code.floats(_MID)))
    base, gain = (builder.fmul(total, factor) for factor in factors)
    excess = builder.fsub(pixels, base)
    size = builder.bitcast(builder.and_(builder.bitcast(excess, code.ints), code.ints(0x7FFFFFFF)), code.floats)
    return builder.fcmp_ordered(">", builder.fmul(excess, size), builder.fmul(builder.fmul(gain, gain), spread))
