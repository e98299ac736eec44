"""A picture as the fine network's inputs for each block of 2×2 pixels, and its evidence as a picture again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo.jit import helper, kernel, over_bands, read_only
from stereo.vectors import use_widest_vectors, zeros
from stream.image.pixels import Binary, Floats, Gray

_BLOCKS_A_CELL = 4
_MAPS = 5


def inputs(gray: Gray, maps: Floats, limit: float, tints: NDArray[np.int16] | None) -> NDArray[np.int16]:
    """Six inputs and any two `tints`, as row × plane × column × 2. The picture's sides must be even.

    `maps` has a, b, c, d and e for every eighth pixel. The inputs are `a − b × pixel` for each of a block's pixels,
    `c − d × their mean`, and e. Each is rounded, and clipped to `limit` on either side of 0.
    """
    planes = np.empty((len(gray) // 2, 3 if tints is None else 4, gray.shape[1]), np.int16)
    over_bands(_input_rows, gray, planes, read_only(maps), np.float32(limit))
    if tints is not None:
        planes[:, 3] = tints.reshape(len(tints), -1)
    return planes.reshape(*planes.shape[:2], -1, 2)


def decided(evidence: NDArray[np.int16], least: int) -> Binary:
    """Ink where the evidence exceeds `least`. It is given as row × column × a block's four pixels."""
    binary = np.empty((2 * len(evidence), 2 * evidence.shape[1]), np.uint8)
    over_bands(_decide_rows, evidence.reshape(len(evidence), -1), binary, np.int16(least))
    return binary


@kernel
def _input_rows(gray: Gray, planes: NDArray[np.int16], maps: Floats, limit: Any, top: int, bottom: int) -> None:
    use_widest_vectors()
    length = maps.shape[2] * _BLOCKS_A_CELL
    stretched = zeros(2 * _MAPS * length, np.float32)
    line = zeros(_MAPS * length, np.float32)
    a, b, c, d, e = line, line[length:], line[2 * length :], line[3 * length :], line[4 * length :]
    first = (top + 1) // 2
    for row in range(first, (bottom + 1) // 2):
        if row == first or row % _BLOCKS_A_CELL == 0:
            _stretch(maps, row // _BLOCKS_A_CELL, stretched)
        down = np.float32(row % _BLOCKS_A_CELL / _BLOCKS_A_CELL)
        below = stretched[len(line) :]
        for x in range(len(line)):
            line[x] = stretched[x] + down * (below[x] - stretched[x])
        for lower in range(2):
            pixels, out = gray[2 * row + lower], planes[row, lower]
            for x in range(len(out) // 2):
                out[2 * x] = _whole(a[x] - b[x] * np.float32(pixels[2 * x]), limit)
                out[2 * x + 1] = _whole(a[x] - b[x] * np.float32(pixels[2 * x + 1]), limit)
        upper, pixels, out = gray[2 * row], gray[2 * row + 1], planes[row, 2]
        for x in range(len(out) // 2):
            total = np.int32(upper[2 * x] + upper[2 * x + 1] + pixels[2 * x] + pixels[2 * x + 1])
            out[2 * x] = _whole(c[x] - d[x] * (np.float32(total) * np.float32(0.25)), limit)
            out[2 * x + 1] = _whole(e[x], limit)


@helper
def _whole(value: Any, limit: Any) -> Any:
    return np.int32(np.rint(min(max(value, -limit), limit)))


@helper
def _stretch(maps: Floats, cell_y: int, out: Floats) -> None:
    """Interpolate each map along this row of cells and along the next, at each block's first pixel."""
    _, height, width = maps.shape
    for number in range(2 * _MAPS):
        values = maps[number % _MAPS, min(cell_y + number // _MAPS, height - 1)]
        line = out[number * width * _BLOCKS_A_CELL :]
        for cell in range(width):
            start = values[cell]
            rise = values[np.uintp(min(cell + 1, width - 1))] - start
            for x in range(_BLOCKS_A_CELL):
                line[np.uintp(cell * _BLOCKS_A_CELL + x)] = start + np.float32(x / _BLOCKS_A_CELL) * rise


@kernel
def _decide_rows(evidence: NDArray[np.int16], out: Binary, least: Any, top: int, bottom: int) -> None:
    use_widest_vectors()
    for y in range(2 * top, 2 * bottom):
        own, row = evidence[y // 2, 2 * (y % 2) :], out[y]
        for block in range(len(row) // 2):
            row[2 * block] = 0 if own[4 * block] > least else 255
            row[2 * block + 1] = 0 if own[4 * block + 1] > least else 255
