"""Sauvola's threshold, at a cost that is the same for any window.

As in windows.py, column sums move down a row at a time, and a running total along them gives each window's sum.
That total is the slow step. So the columns are dealt into four planes, as the bytes of a 32-bit number are, and one
running total serves four pixels with each lane.
"""

import math
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numba  # noqa: F401  # first, or two threads that load it at once may each get half of it
import numpy as np
from numba.core import cgutils
from numpy.typing import ArrayLike, NDArray

from stereo.jit import kernel, over_bands, read_only
from stereo.vectors import (
    FLOAT,
    INDEX,
    Value,
    Vectors,
    copy_bytes,
    fill_bytes,
    intrinsic,
    pad_row,
    use_widest_vectors,
    zeros,
)
from stream.image.pixels import Binary, Floats, Gray

_PLANES = 4
_RUN = 64  # pixels; what the widest vector holds
_RANGE = 128  # Sauvola's R, the largest deviation
_MID = 128  # pixels count from mid-gray: squares then fit int32, and float32 loses less when they cancel


class _LineLayout(NamedTuple):
    """Where things lie for one size of picture, window and cell."""

    lead: int
    """A line's first pixel. Before it, the window slides in from columns whose sums are 0."""
    length: int
    """A line's length, which is a multiple of a run's."""
    rows: NDArray[np.uintp]
    """The picture's rows with their mirrored ends, from the one that leaves the first window."""
    beyond: NDArray[np.uintp]
    """Where each pixel left and right of a row comes from."""
    cells: NDArray[np.uint32]
    """Plane after plane, the cell of each pixel. Planes that would be the same are there once."""


class _RowPlace(NamedTuple):
    """Where the row that is being decided lies."""

    start: int
    lead: int
    whole: int
    """How many pixels are read and written in the pictures themselves. The rest, under a run, go through a line."""
    next_start: int
    """The start of the row that enters the window next."""


def with_one_k(gray: Gray, window: int, k: float) -> Binary:
    """Ink where `pixel <= mean × (1 + k × (deviation / 128 − 1))`."""
    return by_cell(gray, window, [k], np.zeros((1, 1), np.uint8), cell=_PLANES * max(gray.shape))


def by_cell(gray: Gray, window: int, ks: ArrayLike, choice: NDArray[np.uint8], cell: int) -> Binary:
    """Ink by Sauvola's formula, with `ks[choice[y, x]]` as the k of each cell × cell block."""
    binary = np.empty_like(gray)
    layout = _layout(*gray.shape, window, cell)
    over_bands(_rows, gray, binary, window, np.array(ks, np.float32), read_only(choice), cell, layout)
    return binary


@lru_cache(maxsize=16)
def _layout(height: int, width: int, window: int, cell: int) -> _LineLayout:
    lead, length = (math.ceil(count / _RUN) * _RUN for count in (window, width))
    before, after = window // 2, (window - 1) // 2
    rows = np.pad(np.arange(height, dtype=np.uintp), (before + 1, after), "reflect")
    columns = np.pad(np.arange(width, dtype=np.uintp), (before, after), "reflect")
    planes = np.arange(-lead, length).clip(0, width - 1).reshape(-1, _PLANES).T[:: math.gcd(cell, _PLANES)]
    beyond = np.delete(columns, np.s_[before : before + width])
    return _LineLayout(lead, lead + length, rows, beyond, (planes // cell).astype(np.uint32).ravel())


@kernel
def _rows(
    gray: Gray,
    out: Binary,
    window: int,
    ks: Floats,
    choice: NDArray[np.uint8],
    cell: int,
    layout: _LineLayout,
    top: int,
    bottom: int,
) -> None:
    use_widest_vectors()
    lead, length, rows, beyond, cells = layout
    width = gray.shape[1]
    padded = length + lead  # the window reaches at most `lead` further
    reach = window // 2
    ring = zeros((window + 1) * padded, np.uint8)  # the window's rows, and the one that leaves it
    line = zeros(length, np.uint8)
    sums = zeros(2 * padded, np.int32)
    factors = zeros(2 * len(cells), np.float32)
    whole = width // _RUN * _RUN
    area = window * window
    of_sum = np.float32(1 / area)
    of_spread = np.float32(1 / (_RANGE * area * area))
    fill_bytes(ring, _MID)
    leaving = 0
    for y in range(top - window, bottom):  # above the band, the window only fills
        entering, leaving = leaving, leaving + padded if leaving < window * padded else 0
        pad_row(gray, rows[y + window], beyond, reach, ring, entering + lead + 1)
        _exchange_rows(ring, entering, leaving, padded, sums)
        if y < top:
            continue
        if y == top or y % cell == 0:
            for at in range(len(cells)):
                k = ks[choice[np.uintp(y // cell), cells[at]]]
                factors[at] = (np.float32(1) - k) * of_sum
                factors[np.uintp(len(cells) + at)] = k * of_spread
        next_row = np.intp(rows[y + window + (y + 1 < len(gray))])
        copy_bytes(line, lead + whole, gray, y * width + whole, width - whole)
        _decide(sums, window, factors, gray, out, line, _RowPlace(y * width, lead, whole, next_row * width))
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


@intrinsic()
def _exchange_rows(code: Vectors, ring: Value, entering: Value, leaving: Value, length: Value, sums: Value) -> None:
    """Add one row to the columns' sums of levels and of squares, and take the other away."""
    builder = code.builder
    with code.loop(length, _PLANES * code.lanes) as (x, number):
        runs = [code.load(ring, builder.add(row, x), code.ints) for row in (entering, leaving)]
        for plane in range(_PLANES):
            new, old = (_plane(code, run, plane) for run in runs)
            of_levels = builder.sub(new, old)
            of_squares = builder.mul(of_levels, builder.sub(builder.add(new, old), code.ints(2 * _MID)))
            for half, change in enumerate((of_levels, of_squares)):
                at = code.offset(_sums_at(code, sums, INDEX(plane), half), number, code.lanes)
                code.store(sums, at, builder.add(code.load(sums, at, code.ints), change))


@intrinsic()
def _decide(
    code: Vectors, sums: Value, window: Value, factors: Value, gray: Value, out: Value, line: Value, packed_row: Value
) -> None:
    """Decide ink or paper for each pixel of a row, and meanwhile fetch the rows that are needed next."""
    builder = code.builder
    row = _RowPlace(*cgutils.unpack_tuple(builder, packed_row))
    carries = [code.variable(code.ints(0)) for _ in range(2)]
    area = code.spread(builder.sitofp(builder.mul(window, window), FLOAT), code.floats)
    with code.loop(line.nitems, _PLANES * code.lanes) as (x, number):
        column = builder.sub(x, row.lead)
        at = builder.add(row.start, column)
        is_whole = builder.icmp_unsigned("<", column, row.whole)
        source, target = (
            builder.select(is_whole, code.pointer(picture, at, code.ints), code.pointer(line, x, code.ints))
            for picture in (gray, out)
        )
        code.prefetch(builder.gep(gray.data, [builder.add(row.next_start, x)]))
        code.prefetch(builder.gep(out.data, [builder.add(at, row.whole)]))
        run = builder.load(source, align=1)
        decided = code.ints(0)
        levels, squares = (_window_sums(code, sums, window, number, half, carries[half]) for half in (0, 1))
        for plane in range(_PLANES):
            pair = _factors_of(code, factors, line.nitems, plane, number)
            is_paper = _is_paper(code, _plane(code, run, plane), levels[plane], squares[plane], area, pair)
            paper = builder.shl(code.ints(255), code.ints(8 * plane))
            decided = builder.or_(decided, builder.and_(builder.sext(is_paper, code.ints), paper))
        builder.store(decided, target, align=1)


def _factors_of(code: Vectors, factors: Any, length: Value, plane: int, number: Value) -> list[Value]:
    """The factors of the window's sum, and of its sum times its spread, for one plane of the run with that number."""
    builder = code.builder
    half = builder.udiv(factors.nitems, INDEX(2))
    pitch = builder.udiv(length, INDEX(_PLANES))
    kept = builder.udiv(builder.mul(INDEX(plane), builder.udiv(half, pitch)), INDEX(_PLANES))
    at = code.offset(builder.mul(kept, pitch), number, code.lanes)
    return [code.load(factors, start, code.floats) for start in (at, builder.add(at, half))]


def _window_sums(code: Vectors, sums: Any, window: Value, number: Value, half: int, carry: Value) -> list[Value]:
    """The windows' sums in each plane of the run with that number. Totals may wrap, but a window's own sum fits."""

    def columns(first: Value) -> Value:
        return code.load(sums, code.offset(_sums_at(code, sums, first, half), number, code.lanes), code.ints)

    builder = code.builder
    changes = [builder.sub(columns(code.offset(window, plane)), columns(INDEX(plane))) for plane in range(_PLANES)]
    *earlier, of_all = accumulate(changes, builder.add)
    last = code.running_total(of_all, carry)
    before = builder.sub(last, of_all)
    return [*(builder.add(before, change) for change in earlier), last]


def _is_paper(code: Vectors, pixels: Value, levels: Value, squares: Value, area: Value, factors: list[Value]) -> Value:
    """Whether each pixel is paper. Squaring the formula saves its root; the factors hold all divisions by the area."""
    builder = code.builder
    pixels, levels, squares = (builder.sitofp(each, code.floats) for each in (pixels, levels, squares))
    spread = builder.fsub(builder.fmul(squares, area), builder.fmul(levels, levels))  # the variance × area²
    total = builder.fadd(levels, builder.fmul(area, code.floats(_MID)))
    base, gain = (builder.fmul(total, factor) for factor in factors)
    excess = builder.fsub(pixels, base)
    size = builder.bitcast(builder.and_(builder.bitcast(excess, code.ints), code.ints(0x7FFFFFFF)), code.floats)
    return builder.fcmp_ordered(">", builder.fmul(excess, size), builder.fmul(builder.fmul(gain, gain), spread))
