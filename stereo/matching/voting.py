"""The gray matcher's cheapest disparities, set right by their neighbours."""

import numpy as np

from stereo.jit import kernel_decorator
from stereo.matching import semi_global
from stereo.matching.semi_global import UNKNOWN
from stereo.rig import Matrix

kernel = kernel_decorator(semi_global.__file__)

_MEDIAN_STEP = 2  # between the five rows of a median. Its five columns lie side by side, so that thin poles last.
_VOTERS = (-3, -1, 0, 1, 3)  # across and down
_AGREEMENT = 24  # subpixels
_APART = 4  # the neighbours that smooth a cell
_STEEPEST_FLOOR = 7  # subpixels


@kernel
def agreed(cheapest: Matrix, checked: Matrix, top: int, bottom: int, out: Matrix, counts: Matrix) -> None:
    """Give each pixel of those rows the mean of the checked disparities near it that agree with the median there.

    That drops outliers, fills small holes and refines the fraction, but it rounds off no edge. `counts` gets the
    number of those that agree.
    """
    height, width = cheapest.shape
    pad = 2 * _MEDIAN_STEP
    columns = np.empty(width + 2 * pad, np.int16)
    medians = np.empty(width, np.int16)
    totals = np.empty(width, np.int16)
    votes = np.empty(width, np.int16)
    row = np.full(width + 2 * _VOTERS[-1], UNKNOWN, np.int16)
    for y in range(top, bottom):
        first, second = cheapest[max(y - pad, 0)], cheapest[max(y - _MEDIAN_STEP, 0)]
        fourth, fifth = cheapest[min(y + _MEDIAN_STEP, height - 1)], cheapest[min(y + pad, height - 1)]
        _median(first, second, cheapest[y], fourth, fifth, columns[pad:-pad])
        columns[:pad], columns[-pad:] = columns[pad], columns[-pad - 1]
        _median(columns[pad - 2 :], columns[pad - 1 :], columns[pad:], columns[pad + 1 :], columns[pad + 2 :], medians)
        totals[:] = 0
        votes[:] = 0
        for down in _VOTERS:
            if 0 <= y + down < height:
                source = checked[y + down]
                target = row[_VOTERS[-1] :]
                for x in range(width):
                    target[x] = source[x]
                _vote(row, medians, totals, votes)
        result, count = out[y], counts[y]
        for x in range(width):
            mean = np.int32(np.rint(np.float32(totals[x]) / np.float32(max(votes[x], np.int16(1)))))
            result[x] = medians[x] + mean
            count[x] = votes[x]


@kernel
def _median(first: Matrix, second: Matrix, third: Matrix, fourth: Matrix, fifth: Matrix, out: Matrix) -> None:
    for x in range(len(out)):
        low = max(min(first[x], second[x]), min(third[x], fourth[x]))
        high = min(max(first[x], second[x]), max(third[x], fourth[x]))
        out[x] = max(min(low, high), min(max(low, high), fifth[x]))


@kernel
def _vote(row: Matrix, medians: Matrix, totals: Matrix, votes: Matrix) -> None:
    for x in range(len(medians)):
        total = totals[x]
        count = votes[x]
        for across in _VOTERS:
            offset = np.int16(row[np.uintp(x + _VOTERS[-1] + across)] - medians[x])
            agrees = np.uint16(offset + _AGREEMENT) <= np.uint16(2 * _AGREEMENT)
            total = np.int16(total + (offset if agrees else np.int16(0)))
            count = np.int16(count + agrees)
        totals[x] = total
        votes[x] = count


@kernel
def smoothed(known: Matrix) -> Matrix:
    """Each known disparity, averaged with the means of opposite neighbours that lie on one plane with it.

    A plain mean would bend a leaning surface at its edges. This takes most of the flicker out of a still scene.
    """
    height, width = known.shape
    wider = np.full((height + 2 * _APART, width + 2 * _APART), UNKNOWN, np.int16)
    for y in range(height):
        source, target = known[y], wider[y + _APART, _APART:]
        for x in range(width):
            target[x] = source[x]
    out = np.empty_like(known)
    totals, counts = np.empty(width, np.int32), np.empty(width, np.int32)
    for y in range(height):
        own, result = known[y], out[y]
        totals[:], counts[:] = 0, 2
        for down, across in ((0, _APART), (_APART, -_APART), (_APART, 0), (_APART, _APART)):
            first, second = wider[y + _APART - down, _APART - across :], wider[y + _APART + down, _APART + across :]
            steepest = 2 * _AGREEMENT + down * _STEEPEST_FLOOR
            for x in range(width):
                one, other = np.int32(first[x] - own[x]), np.int32(second[x] - own[x])
                agrees = (abs(one + other) <= 2 * _AGREEMENT) & (abs(one - other) <= steepest)
                totals[x] += one + other if agrees else 0
                counts[x] += 2 if agrees else 0
        for x in range(width):
            result[x] = own[x] + np.int32(np.rint(np.float32(totals[x]) / np.float32(counts[x])))
    return out
