"""Compare each pixel with a background that is known on a coarse grid."""

from typing import Any

import numpy as np
from numba import types

from stream.image.pixels import Binary, Floats, Gray
from stream.kernels.jit import helper, intrinsic, kernel, over_bands, read_only, use_widest_vectors, zeros
from stream.kernels.vectors import FLOAT, Vectors, vector_of

_LANES = 8
_FLOATS = vector_of(FLOAT, _LANES)


def sample(gray: Gray, step: int) -> Gray:
    """Every step-th pixel of every step-th row, from the first."""
    if step == 1:
        return gray
    grid = np.empty_like(gray[::step, ::step])
    _sample(read_only(gray), grid, step)
    return grid


def darker_than(gray: Gray, grid: Gray, step: int, share: float, onto: Binary | None = None) -> Binary:
    """Ink where `pixel < share × background`, the background being interpolated between `grid`'s samples.

    With `onto`, the ink is added to that result.
    """
    binary = np.empty_like(gray) if onto is None else onto
    # For each level of background, the first level that is paper. Whole numbers leave no ties to rounding.
    limits = np.ceil(share * np.arange(256)).astype(np.float32)
    over_bands(_compare_rows, gray, binary, read_only(grid), step, limits, onto is not None)
    return binary


@kernel
def _sample(gray: Gray, grid: Gray, step: int) -> None:
    for y in range(len(grid)):
        pixels, samples = gray[y * step], grid[y]
        for x in range(len(samples)):
            samples[x] = pixels[np.uintp(x * step)]


@kernel
def _compare_rows(
    gray: Gray, out: Binary, grid: Gray, step: int, limits: Floats, keeps_ink: bool, top: int, bottom: int
) -> None:
    use_widest_vectors()
    width = gray.shape[1]
    ramp = zeros(step + 2 * _LANES, np.float32)
    for x in range(len(ramp)):
        ramp[x] = x / step
    upper, lower = zeros(width + len(ramp), np.float32), zeros(width + len(ramp), np.float32)
    _stretch_row(grid[top // step], step, limits, ramp, lower)
    for y in range(top, bottom):
        if y == top or y % step == 0:
            upper, lower = lower, upper
            _stretch_row(grid[min(y // step + 1, len(grid) - 1)], step, limits, ramp, lower)
        pixels, result, weight = gray[y], out[y], ramp[y % step]
        for x in range(width):
            limit = upper[x] + weight * (lower[x] - upper[x])
            otherwise = result[x] if keeps_ink else np.uint8(255)
            result[x] = np.uint8(0) if np.float32(pixels[x]) + np.float32(0.5) < limit else otherwise


@helper
def _stretch_row(samples: Gray, step: int, limits: Floats, ramp: Floats, out: Floats) -> None:
    last = len(samples) - 1
    for cell in range(last + 1):
        start = limits[samples[cell]]
        rise = limits[samples[np.uintp(min(cell + 1, last))]] - start
        for offset in range(0, step, _LANES):
            _draw_ramp(out, cell * step + offset, ramp, offset, start, rise)


@intrinsic
def _draw_ramp(_: Any, out: Any, at: Any, ramp: Any, ramp_at: Any, start: Any, rise: Any) -> Any:
    """`out[at:][:8] = start + rise × ramp[ramp_at:][:8]`. What spills over, the next cell overwrites."""

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        out, at, ramp, ramp_at, start, rise = code.arguments
        scaled = code.builder.fmul(code.spread(rise, _FLOATS), code.load(ramp, ramp_at, _FLOATS))
        code.store(out, at, code.builder.fadd(code.spread(start, _FLOATS), scaled))

    return types.void(out, types.intp, ramp, types.intp, types.float32, types.float32), generate
