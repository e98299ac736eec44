"""Compare each pixel with a background that is known on a coarse grid."""

from typing import Any

import cv2
import numba  # noqa: F401  # first, or two threads that load it at once may each get half of it
import numpy as np
from numba.core import cgutils
from numpy.typing import NDArray

from stereo.jit import helper, kernel, over_bands, read_only
from stereo.vectors import (
    BYTE,
    SHORT,
    Value,
    Vectors,
    copy_bytes,
    intrinsic,
    use_widest_vectors,
    vector_of,
    zeros,
)
from stream.image.pixels import Binary, Gray

_WIDEST_IN_16_BITS = 16  # a step
_LANES = 8
_SHORTS = vector_of(SHORT, _LANES)
_RUN = 32  # pixels that are compared side by side
_PIXELS, _LIMITS = vector_of(BYTE, _RUN), vector_of(SHORT, _RUN)


def sample(gray: Gray, step: int) -> Gray:
    """Every step-th pixel of every step-th row, from the first."""
    if step == 1:
        return gray
    grid = np.empty_like(gray[::step, ::step])
    _sample(read_only(gray), grid, step)
    return grid


def darker_than(gray: Gray, grid: Gray, step: int, share: float, onto: Binary | None = None) -> Binary:
    """Ink where `pixel < share × background`, the background being interpolated between `grid`'s samples.

    If `onto` is given, the ink is added to that result.
    """
    binary = np.empty_like(gray) if onto is None else onto
    # The first level that is paper. Whole numbers leave no ties to rounding.
    limits = grid if share == 1 else cv2.LUT(grid, np.ceil(share * np.arange(256)).astype(np.uint8))
    area = np.uint16(step**2) if step <= _WIDEST_IN_16_BITS else np.uint32(step**2)
    over_bands(_compare_rows, gray, binary, read_only(limits), step, area, np.uint8(255 if onto is None else 0))
    return binary


@kernel
def _sample(gray: Gray, grid: Gray, step: int) -> None:
    use_widest_vectors()
    for y in range(len(grid)):
        row = np.uintp(y * step)
        if step == 4:  # a fixed step vectorizes
            for x in range(grid.shape[1]):
                grid[y, x] = gray[row, 4 * x]
        elif step == 8:
            for x in range(grid.shape[1]):
                grid[y, x] = gray[row, 8 * x]
        else:
            for x in range(grid.shape[1]):
                grid[y, x] = gray[row, np.uintp(x * step)]


@kernel
def _compare_rows(
    gray: Gray, out: Binary, limits: Gray, step: int, area: Any, paper: np.uint8, top: int, bottom: int
) -> None:
    """Compare those rows with the limits. `paper` is 255 to overwrite `out`, and 0 to keep its ink."""
    use_widest_vectors()
    width = gray.shape[1]
    whole = width // _RUN * _RUN
    above, below = zeros(width + step + _RUN, np.uint16), zeros(width + step + _RUN, np.uint16)
    rest, decided = zeros(_RUN, np.uint8), zeros(_RUN, np.uint8)
    _stretch_row(limits, top // step, step, below)
    for y in range(top, bottom):
        if y == top or y % step == 0:
            above, below = below, above
            _stretch_row(limits, y // step + (y // step + 1 < len(limits)), step, below)
        start, weights = y * width, (area, type(area)(step - y % step), type(area)(y % step))
        _compare(gray, out, start, whole, above, below, 0, weights, paper)
        if whole < width:
            copy_bytes(rest, 0, gray, start + whole, width - whole)
            copy_bytes(decided, 0, out, start + whole, width - whole)
            _compare(rest, decided, 0, _RUN, above, below, whole, weights, paper)
            copy_bytes(out, start + whole, decided, 0, width - whole)


@intrinsic()
def _compare(
    code: Vectors,
    gray: Value,
    out: Value,
    start: Value,
    count: Value,
    above: Value,
    below: Value,
    column: Value,
    weights: Value,
    paper: Value,
) -> None:
    """Decide so many pixels. Levels count `area` times, in its type, so that interpolation is exact."""
    builder = code.builder
    kind = vector_of(weights.type.element, _RUN)
    area, of_above, of_below = (code.spread(each, kind) for each in cgutils.unpack_tuple(builder, weights))
    half = builder.lshr(area, kind(1))
    with code.loop(count, _RUN) as (x, _):
        at = builder.add(start, x)
        upper, lower = (builder.zext(code.load(row, builder.add(column, x), _LIMITS), kind) for row in (above, below))
        limit = builder.add(builder.mul(upper, of_above), builder.mul(lower, of_below))
        level = builder.add(builder.mul(builder.zext(code.load(gray, at, _PIXELS), kind), area), half)
        was_paper = builder.or_(code.load(out, at, _PIXELS), code.spread(paper, _PIXELS))
        code.store(out, at, builder.and_(was_paper, builder.sext(builder.icmp_unsigned(">=", level, limit), _PIXELS)))


@helper
def _stretch_row(limits: Gray, y: int, step: int, out: NDArray[np.uint16]) -> None:
    """Write each pixel's limit along one row of the grid, multiplied by `step`."""
    row = np.uintp(y)
    columns = limits.shape[1]
    for cell in range(columns):
        start = np.intp(limits[row, cell])
        _draw_ramp(out, cell * step, step, start * step, limits[row, np.uintp(cell + (cell + 1 < columns))] - start)


@intrinsic()
def _draw_ramp(code: Vectors, out: Value, at: Value, count: Value, start: Value, rise: Value) -> None:
    """`out[at:][:count] = start + rise × arange(count)`, in whole vectors. The next cell overwrites what spills."""
    builder = code.builder
    starts = code.spread(start, _SHORTS)
    rises = code.spread(rise, _SHORTS)
    with code.loop(count, _LANES) as (x, _):
        places = builder.add(code.spread(x, _SHORTS), _SHORTS(list(range(_LANES))))
        code.store(out, builder.add(at, x), builder.add(starts, builder.mul(rises, places)))
