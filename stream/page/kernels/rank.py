"""The exact rank filter: the n-th smallest pixel of each window.

Small windows are sorted, for 32 pixels at once. Larger ones use Perreault and Hébert's column
histograms in two levels of 16 bins. The bins are cumulative, so a search is one compare and a count.
"""

from itertools import chain
from typing import Any, TypeAlias

import cv2
import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from stereo.jit import helper, kernel, over_bands
from stereo.vectors import (
    BYTE,
    INDEX,
    SHORT,
    Value,
    Vectors,
    call_llvm,
    intrinsic,
    vector_of,
    zeros,
)
from stream.image.pixels import Gray

Counts: TypeAlias = NDArray[np.uint8]

_RUN = 32  # pixels that are ranked side by side
_SORTED_WINDOWS = (3, 5, 7)
_STRIPE = 1024  # columns whose histograms stay in the cache together
_BINS = 16
_COLUMN_BINS = vector_of(BYTE, _BINS)
_WINDOW_BINS = vector_of(SHORT, _BINS)
_PIXELS = vector_of(BYTE, _RUN)
_STEPS = np.triu(np.ones((_BINS, _BINS), np.uint8)).ravel()  # row v: the cumulative histogram of one v


def percentile(gray: Gray, percent: float, window: int) -> Gray:
    """Each window's percentile, like `scipy.ndimage.percentile_filter` with reflected borders. Windows go up to 255."""
    height, width = gray.shape
    rank = min(window**2 - 1, int(window**2 * percent / 100))
    before, after = window // 2, (window - 1) // 2
    padded = cv2.copyMakeBorder(gray, before, after, before, after + max(0, _RUN - width), cv2.BORDER_REFLECT)
    ranked = np.empty((height, max(width, _RUN)), np.uint8)
    # The bands are cut from the padded rows, so the last may reach past the result.
    if window in _SORTED_WINDOWS:
        over_bands(_sorting_rows, padded, ranked, tuple(range(0, window * padded.shape[1], padded.shape[1])), rank)
    else:
        over_bands(_histogram_rows, padded, ranked, window, rank)
    return np.ascontiguousarray(ranked[:, :width])


@kernel
def _sorting_rows(padded: Gray, out: Gray, rows: tuple[int, ...], rank: int, top: int, bottom: int) -> None:
    """Rank those rows by sorting.

    `rows` has where a window's rows start. Each length is compiled on its own, into one sorting network.
    """
    height, width = out.shape
    for y in range(top, min(bottom, height)):
        for start in range(0, width, _RUN):
            x = min(start, width - _RUN)
            _select(padded, y * padded.shape[1] + x, rows, rank, out, y * width + x)


@kernel
def _histogram_rows(padded: Gray, out: Gray, window: int, rank: int, top: int, bottom: int) -> None:
    height, width = out.shape
    stripes = -(-width // _STRIPE)
    sums = zeros((2 + _BINS) * _BINS, np.uint16)
    current_at = zeros(_BINS, np.intp)
    for stripe in range(stripes if top < height else 0):
        left, right = width * stripe // stripes, width * (stripe + 1) // stripes
        span = right - left + window - 1
        # Plane 0 has each column's coarse bins, and plane 1 + b the fine bins within coarse bin b.
        # One empty column comes first, so that a row's first window is a step like any other.
        plane = ((span + 1) | 1) * _BINS
        columns = zeros((1 + _BINS) * plane, np.uint8)
        for y in range(top - window + 1, min(bottom, height)):
            _count_row(padded, y + window - 1, left, span, columns, plane, 1)
            if y >= top:
                _search_row(columns, plane, window, rank, sums, current_at, out[y, left:right])
                _count_row(padded, y, left, span, columns, plane, -1)


@helper
def _count_row(padded: Gray, y: int, left: int, span: int, columns: Counts, plane: int, sign: int) -> None:
    for x in range(span):
        level = padded[np.uintp(y), np.uintp(left + x)]
        coarse = level >> 4
        fine = level & 15
        at = (x + 1) * _BINS
        _add_step(columns, at, _STEPS, coarse * _BINS, sign)
        _add_step(columns, (1 + np.intp(coarse)) * plane + at, _STEPS, fine * _BINS, sign)


@helper
def _search_row(columns: Counts, plane: int, window: int, rank: int, sums: Any, current_at: Any, out: Gray) -> None:
    """Find each window's ranked level along one row.

    `sums` has zeros, the coarse bins, then each set of fine bins. `current_at` has the pixel of each set.
    """
    for level in range(_BINS):
        sums[_BINS + level] = 0
        current_at[level] = -window
    for column in range(1, window):
        _move(sums, _BINS, columns, column * _BINS, 0)
    for x in range(len(out)):
        _move(sums, _BINS, columns, (x + window) * _BINS, x * _BINS)
        coarse = _count_at_most(sums, _BINS, rank)
        below = sums[np.uintp(_BINS + coarse - 1)]
        fine_at = (2 + coarse) * _BINS
        first = (1 + coarse) * plane
        # Fine bins are brought up to date only when needed: by catching up, or afresh if that is less work.
        last = current_at[np.uintp(coarse)]
        if 2 * (x - last) > window:
            for level in range(_BINS):
                sums[np.uintp(fine_at + level)] = 0
            for column in range(x + 1, x + window + 1):
                _move(sums, fine_at, columns, first + column * _BINS, 0)
        else:
            for column in range(last + 1, x + 1):
                _move(sums, fine_at, columns, first + (column + window) * _BINS, first + column * _BINS)
        current_at[np.uintp(coarse)] = x
        out[x] = coarse * _BINS + _count_at_most(sums, fine_at, rank - below)


@intrinsic()
def _add_step(code: Vectors, columns: Value, at: Value, steps: Value, step_at: Value, sign: Value) -> None:
    """`columns[at:][:16] += sign × steps[step_at:][:16]`"""
    step = code.builder.mul(code.load(steps, step_at, _COLUMN_BINS), code.spread(sign, _COLUMN_BINS))
    code.store(columns, at, code.builder.add(code.load(columns, at, _COLUMN_BINS), step))


@intrinsic()
def _move(code: Vectors, sums: Value, at: Value, columns: Value, entering: Value, leaving: Value) -> None:
    """`sums[at:][:16] += columns[entering:][:16] − columns[leaving:][:16]`"""
    new, old = (
        code.builder.zext(code.load(columns, place, _COLUMN_BINS), _WINDOW_BINS) for place in (entering, leaving)
    )
    code.store(sums, at, code.builder.add(code.load(sums, at, _WINDOW_BINS), code.builder.sub(new, old)))


@intrinsic(returns=types.intp)
def _count_at_most(code: Vectors, sums: Value, at: Value, limit: Value) -> Value:
    """`count_nonzero(sums[at:][:16] <= limit)`"""
    builder = code.builder
    within = builder.icmp_unsigned("<=", code.load(sums, at, _WINDOW_BINS), code.spread(limit, _WINDOW_BINS))
    return builder.ctpop(builder.zext(builder.bitcast(within, SHORT), INDEX))


@intrinsic()
def _select(code: Vectors, padded: Value, at: Value, rows: Value, rank: Value, out: Value, out_at: Value) -> None:
    """Rank a run of windows side by side, by sorting their pixels."""
    builder = code.builder
    starts = [builder.add(at, row) for row in cgutils.unpack_tuple(builder, rows)]
    pixels = [code.load(padded, code.offset(start, x), _PIXELS) for start in starts for x in range(len(starts))]
    ranked = cgutils.alloca_once(builder, _PIXELS, len(pixels))
    for place, levels in enumerate(_sorted(builder, pixels)):
        builder.store(levels, builder.gep(ranked, [INDEX(place)]))
    code.store(out, out_at, builder.load(builder.gep(ranked, [rank])))


def _sorted(builder: Any, values: list[Value]) -> list[Value]:
    """The vectors sorted lane by lane, by Batcher's odd-even merge sort."""
    half = len(values) // 2
    return _merged(builder, _sorted(builder, values[:half]), _sorted(builder, values[half:])) if half else values


def _merged(builder: Any, first: list[Value], second: list[Value]) -> list[Value]:
    if not (first and second):
        return first + second
    if len(first) == len(second) == 1:
        return [call_llvm(builder, f"{end}.v{_RUN}i8", _PIXELS, *first, *second) for end in ("umin", "umax")]
    (least, *even), odd = (_merged(builder, first[start::2], second[start::2]) for start in (0, 1))
    pairs = (_merged(builder, odd[at : at + 1], even[at : at + 1]) for at in range(max(len(odd), len(even))))
    return [least, *chain.from_iterable(pairs)]
