"""Compare each pixel with a background that is known on a coarse grid."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo.jit import helper, kernel, over_bands, read_only
from stereo.vectors import (
    SHORT,
    Value,
    Vectors,
    intrinsic,
    use_widest_vectors,
    vector_of,
    zeros,
)
from stream.image.pixels import Binary, Gray

_WIDEST_IN_16_BITS = 16  # a step
_LANES = 8
_SHORTS = vector_of(SHORT, _LANES)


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
    over_bands(_compare_rows, gray, binary, read_only(limits), step, area, onto is not None)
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
    gray: Gray, out: Binary, limits: Gray, step: int, area: Any, keeps_ink: bool, top: int, bottom: int
) -> None:
    """Compare those rows with the limits. Levels count `area` times, in its type, so interpolation is exact."""
    use_widest_vectors()
    width = gray.shape[1]
    paper = np.uint8(0 if keeps_ink else 255)
    whole = type(area)
    stretched = zeros(width + step + _LANES, np.uint16)
    starts = zeros(width, whole)
    rises = zeros(width, whole)
    half = whole(area // 2)
    _stretch_row(limits, top // step, step, stretched)
    for y in range(top, bottom):
        if y == top or y % step == 0:
            for x in range(width):
                starts[x] = stretched[x] * whole(step)
                rises[x] = stretched[x]
            _stretch_row(limits, y // step + (y // step + 1 < len(limits)), step, stretched)
            for x in range(width):
                rises[x] = stretched[x] - rises[x]  # a fall wraps, to the same effect
        row = np.uintp(y)
        down = whole(y % step)
        for x in range(width):
            is_paper = whole(gray[row, x] * area + half) >= whole(starts[x] + down * rises[x])
            out[row, x] = (out[row, x] | paper) & (255 * is_paper)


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
