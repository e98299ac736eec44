"""What the gray matcher compares of two pixels: their censuses and their slopes across.

A census (Zabih and Woodfill, 1994) has a bit for each of some neighbours, which says whether that one is darker. So it
stays the same under any change of exposure.

A large view is matched in cells of 2×2 pixels, but still to a fraction of one pixel. So its cells can start at an even
or an odd column, and each of these two *phases* is kept in a row of its own, where a vector can load it.
"""

from itertools import product

import numpy as np

from stereo.jit import kernel
from stereo.lanes import LANES, load, spread, store
from stereo.rig import Matrix

SLOPE = 3  # the plane after the census's three
GRAY = 4
MARGIN = LANES  # columns on each side of the planes, for loads that reach past the view

_REACH = 3  # of a census, in pixels
# The 24 of one colour on a chessboard of 7×7. They bear noise better than a full 5×5 does.
_NEIGHBOURS = np.array([(y, x) for y, x in product(range(-_REACH, _REACH + 1), repeat=2) if (y + x) % 2])


@kernel
def describe(view: Matrix, cell: int, phases: int, gain: int) -> Matrix:
    """Each cell's census, slope and gray, as row × phase × plane × cell. The slope is Sobel's × `gain` / 16.

    There are rows and columns for whole tiles, and one more row, but only the view's own are filled.
    """
    gray = _in_phases(view, cell)
    rows = -(-len(view) // cell)
    columns = gray.shape[2] - 2 * _REACH
    flat = gray.reshape(-1)
    planes = np.empty((-(-rows // LANES) * LANES, phases, GRAY + 1, columns + 2 * MARGIN), np.uint8)
    around = np.empty(len(_NEIGHBOURS), np.intp)
    for phase in range(phases):
        for number in range(len(_NEIGHBOURS)):
            around[number] = _offset(gray, _NEIGHBOURS[number, 0], phase + _NEIGHBOURS[number, 1])
        for row in range(rows):
            start = row * cell * gray[0].size
            own = planes[row, phase]
            centre = start + _offset(gray, 0, phase)
            for plane in range(SLOPE):
                _compare(flat, centre, start, around[8 * plane :], columns, own[plane, MARGIN:])
            for x in range(0, columns, LANES):
                store(own, (GRAY, MARGIN + x), load(flat, (centre + x,)))
            own[GRAY, :MARGIN], own[GRAY, -MARGIN:] = own[GRAY, MARGIN], own[GRAY, -MARGIN - 1]
            before, after = start + _offset(gray, 0, phase - 1), start + _offset(gray, 0, phase + 1)
            _slopes(flat, before, after, gray[0].size, gain, own[SLOPE, MARGIN:-MARGIN])
    return planes


@kernel
def _in_phases(view: Matrix, cell: int) -> Matrix:
    """The mean of the cell that starts at each pixel, as row × phase × cell. The view's edge is repeated around it."""
    height, width = view.shape
    columns = -(-width // (cell * LANES)) * LANES + 2 * _REACH
    gray = np.empty((height + 2 * _REACH, cell, columns), np.uint8)
    line = np.empty(columns * cell + 1, np.uint16)
    inner = line[_REACH * cell :]
    for row in range(len(gray)):
        upper = view[min(max(row - _REACH, 0), height - 1)]
        lower = view[min(max(row - _REACH + cell - 1, 0), height - 1)]
        for x in range(width):
            inner[x] = upper[x] + lower[x]
        line[: _REACH * cell] = inner[0]
        inner[width:] = inner[width - 1]
        even, odd = gray[row, 0], gray[row, cell - 1]
        if cell == 1:
            for x in range(columns):
                even[x] = line[x] >> 1
        else:
            for x in range(columns):
                even[x] = np.uint16(line[2 * x] + line[2 * x + 1] + 2) >> 2
                odd[x] = np.uint16(line[2 * x + 1] + line[2 * x + 2] + 2) >> 2
    return gray


@kernel
def _offset(gray: Matrix, down: int, across: int) -> int:
    """Where in `gray` the pixel lies that is so far from the view's first."""
    _, cell, columns = gray.shape
    return int(((_REACH + down) * cell + across % cell) * columns + _REACH + across // cell)


@kernel
def _compare(gray: Matrix, centre: int, start: int, around: Matrix, columns: int, out: Matrix) -> None:
    others = (around[0], around[1], around[2], around[3], around[4], around[5], around[6], around[7])  # in registers
    for x in range(0, columns, LANES):
        own = load(gray, (centre + x,))
        bits = spread(0)
        for bit in range(8):
            bits = bits | ((load(gray, (start + others[bit] + x,)) < own) & spread(1 << bit))
        store(out, (x,), bits)


@kernel
def _slopes(gray: Matrix, before: int, after: int, pitch: int, gain: int, out: Matrix) -> None:
    upper_left = gray[before - pitch :]
    left = gray[before:]
    lower_left = gray[before + pitch :]
    upper_right = gray[after - pitch :]
    right = gray[after:]
    lower_right = gray[after + pitch :]
    for x in range(len(out)):
        sobel = np.int16(upper_right[x] + 2 * right[x] + lower_right[x] - upper_left[x] - 2 * left[x] - lower_left[x])
        scaled = np.int16(np.int16(sobel * np.int16(gain)) >> 4)
        out[x] = min(max(scaled, np.int16(-128)), np.int16(127)) + 128
