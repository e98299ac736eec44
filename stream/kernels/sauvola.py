"""Sauvola's threshold, at a cost that is the same for any window.

As in windows.py, column sums move down a row at a time, and a running total along them gives each window's sum.
That total is the slow step. So the columns are dealt into four planes, as the bytes of a 32-bit number are, and one
running total of 16 lanes serves 64 pixels.
"""

import math
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import ArrayLike, NDArray

from stream.image.pixels import Binary, Floats, Gray
from stream.kernels.jit import intrinsic, kernel, over_bands, read_only, use_widest_vectors, zeros
from stream.kernels.lines import pad_row
from stream.kernels.vectors import BYTE, FLOAT, INDEX, INT, Value, Vectors, vector_of

_LANES, _PLANES = 16, 4
_RUN = _LANES * _PLANES
_INTS, _FLOATS = vector_of(INT, _LANES), vector_of(FLOAT, _LANES)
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
    padded = length + lead  # the window reaches at most that much further
    entering, leaving = zeros(padded, np.uint8), zeros(padded, np.uint8)
    for x in range(padded):
        entering[x] = leaving[x] = _MID
    line, sums, k_planes = zeros(length, np.uint8), zeros(2 * padded, np.int32), zeros(len(cells), np.float32)
    for y in range(top, top + window):
        pad_row(gray, rows[y], beyond, window // 2, entering, lead + 1)
        _exchange_rows(entering, leaving, sums)
    for y in range(top, bottom):
        if y == top or y % cell == 0:
            chosen = choice[np.uintp(y // cell)]
            for at in range(len(cells)):
                k_planes[at] = ks[chosen[cells[at]]]
        pad_row(gray, rows[y + window], beyond, window // 2, entering, lead + 1)
        pad_row(gray, rows[y], beyond, window // 2, leaving, lead + 1)
        _exchange_rows(entering, leaving, sums)
        for x in range(width):
            line[np.uintp(lead + x)] = gray[np.uintp(y), x]
        soon = (
            gray.ctypes.data + rows[min(y + window + 1, len(rows) - 1)] * np.uintp(width),
            out.ctypes.data + np.uintp(y * width),
        )
        _decide(
            sums, window, np.float32(1 / window**2), k_planes, _PLANES * len(cells) // length, line, soon[0], soon[1]
        )
        for x in range(width):
            out[np.uintp(y), x] = line[np.uintp(lead + x)]


def _ints(number: int) -> Value:
    return _INTS([number] * _LANES)


def _plane(code: Vectors, run: Value, plane: int) -> Value:
    """Every fourth pixel of a run."""
    return code.builder.and_(code.builder.lshr(run, _ints(8 * plane)), _ints(255))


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
        with code.loop(entering.nitems, _RUN) as (x, number):
            runs = [code.load(row, x, _INTS) for row in (entering, leaving)]
            for plane in range(_PLANES):
                new, old = (_plane(code, run, plane) for run in runs)
                of_levels = builder.sub(new, old)
                of_squares = builder.mul(of_levels, builder.sub(builder.add(new, old), _ints(2 * _MID)))
                for half, change in enumerate((of_levels, of_squares)):
                    at = code.offset(_sums_at(code, sums, INDEX(plane), half), number, _LANES)
                    code.store(sums, at, builder.add(code.load(sums, at, _INTS), change))

    return types.void(entering, leaving, sums), generate


@intrinsic
def _decide(
    _: Any, sums: Any, window: Any, share: Any, ks: Any, k_planes: Any, line: Any, to_read: Any, to_write: Any
) -> Any:
    """Replace each pixel of the line by ink or paper. `share` is one over the window's area.

    Meanwhile the rows at the addresses `to_read` and `to_write` are fetched into the cache.
    """

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        builder, (sums, window, share, ks, k_planes, line, *rows_to_come) = code.builder, code.arguments
        carries, pitch = [code.variable(_INTS(None)) for _ in range(2)], builder.udiv(line.nitems, INDEX(_PLANES))
        with code.loop(line.nitems, _RUN) as (x, number):
            for address in rows_to_come:
                code.prefetch(builder.inttoptr(builder.add(address, x), BYTE.as_pointer()))
            run, decided = code.load(line, x, _INTS), _INTS(None)
            levels, squares = (_window_sums(code, sums, window, number, half, carries[half]) for half in (0, 1))
            for plane in range(_PLANES):
                k_plane = builder.udiv(builder.mul(INDEX(plane), k_planes), INDEX(_PLANES))
                k = code.load(ks, code.offset(builder.mul(k_plane, pitch), number, _LANES), _FLOATS)
                is_paper = _is_paper(code, _plane(code, run, plane), levels[plane], squares[plane], share, k)
                paper = _ints(int(np.uint32(255 << 8 * plane).astype(np.int32)))
                decided = builder.select(is_paper, builder.or_(decided, paper), decided)
            code.store(line, x, decided)

    return types.void(sums, types.intp, types.float32, ks, types.intp, line, types.uintp, types.uintp), generate


def _window_sums(code: Vectors, sums: Any, window: Value, number: Value, half: int, carry: Value) -> list[Value]:
    """For each plane of the run with that number. Totals may wrap, but a window's own sum always fits."""

    def columns(first: Value) -> Value:
        return code.load(sums, code.offset(_sums_at(code, sums, first, half), number, _LANES), _INTS)

    builder = code.builder
    changes = [builder.sub(columns(code.offset(window, plane)), columns(INDEX(plane))) for plane in range(_PLANES)]
    *earlier, of_all = accumulate(changes, builder.add)
    last = code.running_total(of_all, carry)
    before = builder.sub(last, of_all)
    return [*(builder.add(before, change) for change in earlier), last]


def _is_paper(code: Vectors, pixels: Value, levels: Value, squares: Value, share: Value, k: Value) -> Value:
    """Both sides of the formula are squared, which saves the root."""
    builder, zero = code.builder, _FLOATS(None)
    offset, power = (
        builder.fmul(builder.sitofp(each, _FLOATS), code.spread(share, _FLOATS)) for each in (levels, squares)
    )
    variance = builder.fsub(power, builder.fmul(offset, offset))
    variance = builder.select(builder.fcmp_ordered(">", variance, zero), variance, zero)
    mean = builder.fadd(offset, _FLOATS([_MID] * _LANES))
    gain = builder.fmul(mean, k)
    excess = builder.fadd(builder.fsub(builder.sitofp(pixels, _FLOATS), mean), gain)
    excess = builder.fmul(excess, _FLOATS([_RANGE] * _LANES))
    size = builder.bitcast(builder.and_(builder.bitcast(excess, _INTS), _ints(0x7FFFFFFF)), _FLOATS)
    return builder.fcmp_ordered(">", builder.fmul(excess, size), builder.fmul(builder.fmul(gain, gain), variance))
