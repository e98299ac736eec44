"""Keeping the disparities that their neighbours bear out."""

import cv2
import numpy as np

from stereo.matching.jit import kernel
from stereo.matching.semi_global import NO_CONTRAST, SUBPIXELS, UNKNOWN
from stereo.rig import Matrix

MEDIAN_STEP = 2  # between the five pixels of a median
VOTERS = (-3, -1, 0, 1, 3)  # across and down
AGREEMENT = 24  # subpixels
LEAST_VOTES = 8

_CELL = 4
_LEAST_CONTRAST = 6
_LARGEST_SPECKLE = 12  # cells
_SPECKLE_STEP = 2 * SUBPIXELS


@kernel
def agreed(cheapest: Matrix, checked: Matrix, top: int, bottom: int, out: Matrix) -> None:
    """For each pixel of those rows, the mean of the checked disparities near it that agree with the median there.

    That drops outliers, fills small holes and refines the fraction, but it rounds off no edge.
    """
    (height, width), pad = cheapest.shape, 2 * MEDIAN_STEP
    columns, medians = np.empty(width + 2 * pad, np.int16), np.empty(width, np.int16)
    totals, votes = np.empty(width, np.int16), np.empty(width, np.int16)
    row = np.full(width + 2 * VOTERS[-1], UNKNOWN, np.int16)
    for y in range(top, bottom):
        first, second = cheapest[max(y - pad, 0)], cheapest[max(y - MEDIAN_STEP, 0)]
        fourth, fifth = cheapest[min(y + MEDIAN_STEP, height - 1)], cheapest[min(y + pad, height - 1)]
        _median(first, second, cheapest[y], fourth, fifth, columns[pad:-pad])
        columns[:pad], columns[-pad:] = columns[pad], columns[-pad - 1]
        _median(
            columns, columns[MEDIAN_STEP:], columns[pad:], columns[pad + MEDIAN_STEP :], columns[2 * pad :], medians
        )
        totals[:], votes[:] = 0, 0
        for down in VOTERS:
            if 0 <= y + down < height:
                source, target = checked[y + down], row[VOTERS[-1] :]
                for x in range(width):
                    target[x] = source[x]
                _vote(row, medians, totals, votes)
        result = out[y]
        for x in range(width):
            mean = np.int32(np.rint(np.float32(totals[x]) / np.float32(max(votes[x], np.int16(1)))))
            result[x] = medians[x] + mean if votes[x] >= LEAST_VOTES else UNKNOWN


@kernel
def _median(first: Matrix, second: Matrix, third: Matrix, fourth: Matrix, fifth: Matrix, out: Matrix) -> None:
    for x in range(len(out)):
        low = max(min(first[x], second[x]), min(third[x], fourth[x]))
        high = min(max(first[x], second[x]), max(third[x], fourth[x]))
        out[x] = max(min(low, high), min(max(low, high), fifth[x]))


@kernel
def _vote(row: Matrix, medians: Matrix, totals: Matrix, votes: Matrix) -> None:
    for x in range(len(medians)):
        total, count = totals[x], votes[x]
        for across in VOTERS:
            offset = np.int16(row[np.uintp(x + VOTERS[-1] + across)] - medians[x])
            agrees = np.uint16(offset + AGREEMENT) <= np.uint16(2 * AGREEMENT)
            total, count = np.int16(total + (offset if agrees else np.int16(0))), np.int16(count + agrees)
        totals[x], votes[x] = total, count


def drop_guesses(disparity: Matrix, contrast: Matrix, coarse: Matrix) -> None:
    """Make `UNKNOWN` the speckles, and the places that show no texture at this size and had no answer at half of it."""
    samples = np.ascontiguousarray(disparity[::_CELL, ::_CELL])
    was_known = samples != UNKNOWN
    is_guess = cv2.blur(_sums_of_cells(contrast), (3, 3)) <= (NO_CONTRAST + _LEAST_CONTRAST) * _CELL**2
    is_guess &= coarse[:: _CELL // 2, :: _CELL // 2] == UNKNOWN
    samples[is_guess] = UNKNOWN
    is_guess |= was_known & (cv2.filterSpeckles(samples, UNKNOWN, _LARGEST_SPECKLE, _SPECKLE_STEP)[0] == UNKNOWN)
    is_guess |= cv2.dilate((samples != UNKNOWN).view(np.uint8), np.ones((2, 2), np.uint8), anchor=(0, 0)) == 0
    _clear_cells(disparity, is_guess)


@kernel
def _sums_of_cells(levels: Matrix) -> Matrix:
    """The last row and column fill a cell that reaches past them."""
    height, width = levels.shape
    sums = np.empty((-(-height // _CELL), -(-width // _CELL)), np.uint16)
    columns = np.empty(sums.shape[1] * _CELL, np.uint16)
    for row in range(len(sums)):
        columns[:] = 0
        for y in range(row * _CELL, (row + 1) * _CELL):
            own = levels[min(y, height - 1)]
            for x in range(width):
                columns[x] += own[x]
        columns[width:] = columns[width - 1]
        for cell in range(sums.shape[1]):
            total = 0
            for x in range(_CELL):
                total += columns[np.uintp(cell * _CELL + x)]
            sums[row, cell] = total
    return sums


@kernel
def _clear_cells(disparity: Matrix, cells: Matrix) -> None:
    for row in range(len(cells)):
        for cell in range(cells.shape[1]):
            if cells[row, cell]:
                for y in range(row * _CELL, min((row + 1) * _CELL, len(disparity))):
                    for x in range(cell * _CELL, min((cell + 1) * _CELL, disparity.shape[1])):
                        disparity[y, x] = UNKNOWN
