"""The exact rank filter: the n-th smallest pixel of each window.

Small windows find it bit by bit, for 64 pixels at once. Larger ones use Perreault and Hébert's column
histograms in two levels of 16 bins. The bins are cumulative, so a search is one compare and a count.
"""

from typing import Any, TypeAlias

import cv2
import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from stream.image.pixels import Gray
from stream.page.kernels.jit import helper, intrinsic, kernel, over_bands, zeros
from stream.page.kernels.vectors import BYTE, INDEX, SHORT, Vectors, vector_of

Counts: TypeAlias = NDArray[np.uint8]

_RUN = 64  # pixels that are ranked side by side
_BITWISE_WINDOWS = (3, 5, 7)
_STRIPE = 1024  # columns whose histograms stay in the cache together
_BINS = 16
_COLUMN_BINS, _WINDOW_BINS, _PIXELS = vector_of(BYTE, _BINS), vector_of(SHORT, _BINS), vector_of(BYTE, _RUN)
_STEPS = np.triu(np.ones((_BINS, _BINS), np.uint8)).ravel()  # row v: the cumulative histogram of one v


def percentile(gray: Gray, percent: float, window: int) -> Gray:
    """As `scipy.ndimage.percentile_filter` with reflected borders, for windows up to 255."""
    height, width = gray.shape
    rank = min(window**2 - 1, int(window**2 * percent / 100))
    before, after = window // 2, (window - 1) // 2
    padded = cv2.copyMakeBorder(gray, before, after, before, after + max(0, _RUN - width), cv2.BORDER_REFLECT)
    ranked = np.empty((height, max(width, _RUN)), np.uint8)
    # The bands are cut from the padded rows, so the last may reach past the result.
    if window in _BITWISE_WINDOWS:
        over_bands(_bitwise_rows, padded, ranked, tuple(range(0, window * padded.shape[1], padded.shape[1])), rank)
    else:
        over_bands(_histogram_rows, padded, ranked, window, rank)
    return np.ascontiguousarray(ranked[:, :width])


@kernel
def _bitwise_rows(padded: Gray, out: Gray, rows: tuple[int, ...], rank: int, top: int, bottom: int) -> None:
    """`rows` has where a window's rows start. Each length is compiled on its own, so its pixels stay in registers."""
    height, width = out.shape
    for y in range(top, min(bottom, height)):
        for start in range(0, width, _RUN):
            x = min(start, width - _RUN)
            _select(padded, y * padded.shape[1] + x, rows, rank, out, y * width + x)


@kernel
def _histogram_rows(padded: Gray, out: Gray, window: int, rank: int, top: int, bottom: int) -> None:
    height, width = out.shape
    stripes = -(-width // _STRIPE)
    sums, current_at = zeros((2 + _BINS) * _BINS, np.uint16), zeros(_BINS, np.intp)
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
        coarse, fine, at = level >> 4, level & 15, (x + 1) * _BINS
        _add_step(columns, at, _STEPS, coarse * _BINS, sign)
        _add_step(columns, (1 + np.intp(coarse)) * plane + at, _STEPS, fine * _BINS, sign)


@helper
def _search_row(columns: Counts, plane: int, window: int, rank: int, sums: Any, current_at: Any, out: Gray) -> None:
    """`sums` has zeros, the coarse bins, then each set of fine bins. `current_at` has the pixel of each set."""
    for level in range(_BINS):
        sums[_BINS + level], current_at[level] = 0, -window
    for column in range(1, window):
        _move(sums, _BINS, columns, column * _BINS, 0)
    for x in range(len(out)):
        _move(sums, _BINS, columns, (x + window) * _BINS, x * _BINS)
        coarse = _count_at_most(sums, _BINS, rank)
        below = sums[np.uintp(_BINS + coarse - 1)]
        fine_at, first = (2 + coarse) * _BINS, (1 + coarse) * plane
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


@intrinsic
def _add_step(_: Any, columns: Any, at: Any, steps: Any, step_at: Any, sign: Any) -> Any:
    """`columns[at:][:16] += sign × steps[step_at:][:16]`"""

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        columns, at, steps, step_at, sign = code.arguments
        step = code.builder.mul(code.load(steps, step_at, _COLUMN_BINS), code.spread(sign, _COLUMN_BINS))
        code.store(columns, at, code.builder.add(code.load(columns, at, _COLUMN_BINS), step))

    return types.void(columns, types.intp, steps, types.intp, types.intp), generate


@intrinsic
def _move(_: Any, sums: Any, at: Any, columns: Any, entering: Any, leaving: Any) -> Any:
    """`sums[at:][:16] += columns[entering:][:16] − columns[leaving:][:16]`"""

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        sums, at, columns, *places = code.arguments
        new, old = (code.builder.zext(code.load(columns, place, _COLUMN_BINS), _WINDOW_BINS) for place in places)
        code.store(sums, at, code.builder.add(code.load(sums, at, _WINDOW_BINS), code.builder.sub(new, old)))

    return types.void(sums, types.intp, columns, types.intp, types.intp), generate


@intrinsic
def _count_at_most(_: Any, sums: Any, at: Any, limit: Any) -> Any:
    """`count_nonzero(sums[at:][:16] <= limit)`"""

    def generate(*call: Any) -> Any:
        code = Vectors(*call)
        builder, (sums, at, limit) = code.builder, code.arguments
        within = builder.icmp_unsigned("<=", code.load(sums, at, _WINDOW_BINS), code.spread(limit, _WINDOW_BINS))
        return builder.ctpop(builder.zext(builder.bitcast(within, SHORT), INDEX))

    return types.intp(sums, types.intp, types.intp), generate


@intrinsic
def _select(_: Any, padded: Any, at: Any, rows: Any, rank: Any, out: Any, out_at: Any) -> Any:
    """For 64 windows side by side: set each bit, highest first, if at most `rank` pixels lie below that."""

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        builder, (padded, at, rows, rank, out, out_at) = code.builder, code.arguments
        starts = [builder.add(at, row) for row in cgutils.unpack_tuple(builder, rows)]
        pixels = [code.load(padded, code.offset(start, x), _PIXELS) for start in starts for x in range(len(starts))]
        # With a 1 that it can't see to be one, LLVM keeps each count a single masked add.
        one = code.spread(builder.zext(builder.icmp_signed(">=", rank, INDEX(0)), INDEX), _PIXELS)
        found, bit = code.variable(_PIXELS(None)), code.variable(_PIXELS([128] * _RUN))
        with code.loop(INDEX(8)):
            trial = builder.or_(builder.load(found), builder.load(bit))
            below = _PIXELS(None)
            for pixel in pixels:
                below = builder.select(builder.icmp_unsigned("<", pixel, trial), builder.add(below, one), below)
            fits = builder.icmp_unsigned("<=", below, code.spread(rank, _PIXELS))
            builder.store(builder.select(fits, trial, builder.load(found)), found)
            builder.store(builder.lshr(builder.load(bit), _PIXELS([1] * _RUN)), bit)
        code.store(out, out_at, builder.load(found))

    return types.void(padded, types.intp, rows, types.intp, out, types.intp), generate
