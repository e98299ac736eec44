"""What the gray matcher compares of two pixels: their census, and their slope across.

A census (Zabih and Woodfill, 1994) has a bit for each of some neighbours, which says whether that one is darker. So it
stays the same under any change of exposure.

A large view is matched in cells of 2×2 pixels, but still to a fraction of one pixel. So its cells can start at an even
or an odd column, and each of these two *phases* is kept in a row of its own, where a vector can load it.
"""

import numpy as np

from stereo.matching.jit import kernel
from stereo.matching.lanes import LANES, load, spread, store
from stereo.rig import Matrix

REACH = 3
# The 24 of one colour on a chessboard of 7×7. They bear noise better than a full 5×5 does.
NEIGHBOURS = np.array([(y, x) for y in range(-REACH, REACH + 1) for x in range(-REACH, REACH + 1) if (y + x) % 2])
SLOPE, GRAY = 3, 4  # the planes that follow the census's three
MARGIN = LANES  # columns on each side of the planes, for loads that reach past the view


@kernel
def describe(view: Matrix, cell: int, phases: int, gain: int) -> Matrix:
    """Row of cells × phase × plane × cell. The slope is Sobel's, times `gain` sixteenths.

    There are rows and columns for whole tiles, and one more row, but only the view's own are filled.
    """
    gray = _in_phases(view, cell)
    rows, columns, flat = -(-len(view) // cell), gray.shape[2] - 2 * REACH, gray.reshape(-1)
    planes = np.empty((-(-rows // LANES) * LANES, phases, GRAY + 1, columns + 2 * MARGIN), np.uint8)
    around = np.empty(len(NEIGHBOURS), np.intp)
    for phase in range(phases):
        for number in range(len(NEIGHBOURS)):
            around[number] = _offset(gray, NEIGHBOURS[number, 0], phase + NEIGHBOURS[number, 1])
        for row in range(rows):
            start, own = row * cell * gray[0].size, planes[row, phase]
            centre = start + _offset(gray, 0, phase)
            for plane in range(SLOPE):
                _compare(flat, centre, start, around[8 * plane :], columns, own[plane, MARGIN:])
            for x in range(0, columns, LANES):
                store(own, (GRAY, MARGIN + x), load(flat, (centre + x,)))
            before, after = start + _offset(gray, 0, phase - 1), start + _offset(gray, 0, phase + 1)
            _slopes(flat, before, after, gray[0].size, gain, own[SLOPE, MARGIN:-MARGIN])
    return planes


@kernel
def _in_phases(view: Matrix, cell: int) -> Matrix:
    """Row × phase × cell: the mean of the cell that starts there. The view's edge is repeated all around."""
    height, width = view.shape
    columns = -(-width // (cell * LANES)) * LANES + 2 * REACH
    gray, line = np.empty((height + 2 * REACH, cell, columns), np.uint8), np.empty(columns * cell + 1, np.uint16)
    inner = line[REACH * cell :]
    for row in range(len(gray)):
        upper, lower = view[min(max(row - REACH, 0), height - 1)], view[min(max(row - REACH + cell - 1, 0), height - 1)]
        for x in range(width):
            inner[x] = upper[x] + lower[x]
        line[: REACH * cell], inner[width:] = inner[0], inner[width - 1]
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
    """Of the pixel that lies so far from the view's first."""
    _, cell, columns = gray.shape
    return int(((REACH + down) * cell + across % cell) * columns + REACH + across // cell)


@kernel
def _compare(gray: Matrix, centre: int, start: int, around: Matrix, columns: int, out: Matrix) -> None:
    others = around[0], around[1], around[2], around[3], around[4], around[5], around[6], around[7]  # in registers
    for x in range(0, columns, LANES):
        own, bits = load(gray, (centre + x,)), spread(0)
        for bit in range(8):
            bits = bits | ((load(gray, (start + others[bit] + x,)) < own) & spread(1 << bit))
        store(out, (x,), bits)


@kernel
def _slopes(gray: Matrix, before: int, after: int, pitch: int, gain: int, out: Matrix) -> None:
    upper_left, left, lower_left = gray[before - pitch :], gray[before:], gray[before + pitch :]
    upper_right, right, lower_right = gray[after - pitch :], gray[after:], gray[after + pitch :]
    for x in range(len(out)):
        sobel = np.int16(upper_right[x] + 2 * right[x] + lower_right[x] - upper_left[x] - 2 * left[x] - lower_left[x])
        scaled = np.int16(np.int16(sobel * np.int16(gain)) >> 4)
        out[x] = min(max(scaled, np.int16(-128)), np.int16(127)) + 128
