"""How sure the gray matcher is of each cell, from a dozen clues.

One tiny network sums up the clues of the surroundings, and a second weighs that with the cell's own.
"""

import cv2
import numpy as np

from stereo.jit import kernel_decorator
from stereo.lanes import LANES, distance, load, spread, store
from stereo.matching import census, perceptron, semi_global
from stereo.matching.census import GRAY, MARGIN, SLOPE
from stereo.matching.semi_global import UNKNOWN
from stereo.rig import Matrix

kernel = kernel_decorator(census.__file__, semi_global.__file__)

COST, CONTRAST, LEAD, VOTES, OFF_ITS_OWN, IS_CHECKED, OFF_THE_COARSE, COARSE_CONFIDENCE, TEXTURE = range(9)
LIKE_THE_FARTHER, LIKE_THE_NEARER, UNLIKE_THE_FARTHER = range(9, 12)
CLUES = 12
SUMMARIES = 4
"""The planes after the clues, which hold what the surroundings come to."""
BLOCK = 4
"""The side of the blocks of cells that share their surroundings."""
SURROUNDINGS = 3, 13
"""Their sides, in blocks."""

_AROUND = np.array(
    [(0, -3), (0, 3), (-3, 0), (3, 0), (0, -7), (0, 7), (-7, 0), (7, 0), (-4, -4), (-4, 4), (4, -4), (4, 4)]
)
_REACH = 7
_ALIKE = 8  # gray levels
_LOGITS_A_LEVEL = 1 / 16
_CHANCES = np.rint(255 / (1 + np.exp((128 - np.arange(256)) * _LOGITS_A_LEVEL))).astype(np.uint8)


def of(clues: Matrix) -> Matrix:
    """Each cell's chance of being right, in 255ths. The planes of the summaries are filled in on the way."""
    rows, columns = clues.shape[1:]
    for summary, plane in zip(perceptron.answers("surroundings", surroundings(clues)), clues[CLUES:], strict=True):
        large = cv2.resize(_as_bytes(summary, 1, 0), None, fx=BLOCK, fy=BLOCK, interpolation=cv2.INTER_LINEAR_EXACT)
        plane[:] = large[:rows, :columns]
    (logits,) = perceptron.answers("confidence", clues)
    return cv2.LUT(_as_bytes(logits, 1 / _LOGITS_A_LEVEL, 128), _CHANCES)


def surroundings(clues: Matrix) -> Matrix:
    """The means of the clues over each block, and over the wider squares around it."""
    means = np.empty((1 + len(SURROUNDINGS), CLUES, *clues[0, ::BLOCK, ::BLOCK].shape), np.uint8)
    _block_means(clues, means[0])
    for side, wider in zip(SURROUNDINGS, means[1:], strict=True):
        for plane, target in zip(means[0], wider, strict=True):
            cv2.blur(plane, (side, side), target)
    return means.reshape(-1, *means.shape[2:])


def _as_bytes(values: Matrix, gain: float, offset: float) -> Matrix:
    return cv2.addWeighted(values, gain, values, 0, offset, dtype=cv2.CV_8U)


@kernel
def _block_means(clues: Matrix, means: Matrix) -> None:
    """Two rows of each block stand for its four."""
    _, height, width = clues.shape
    line = np.empty(means.shape[2] * BLOCK, np.uint16)
    for plane in range(len(means)):
        for row in range(means.shape[1]):
            upper, lower = clues[plane, row * BLOCK], clues[plane, min(row * BLOCK + 2, height - 1)]
            for x in range(width):
                line[x] = upper[x] + lower[x]
            line[width:] = line[width - 1]
            out = means[plane, row]
            for x in range(len(out)):
                out[x] = np.uint16(line[4 * x] + line[4 * x + 1] + line[4 * x + 2] + line[4 * x + 3]) >> 3


@kernel
def gather_clues(
    left: Matrix, found: tuple[Matrix, Matrix, Matrix], coarse: tuple[Matrix, Matrix], clues: Matrix
) -> None:
    """Fill in the clues that matching and voting haven't, and spread those over the bytes' range.

    `found` has the cheapest, the checked and the agreed disparities, and `coarse` those of half the size with their
    confidence.
    """
    cheapest, checked, agreed = found
    height, width = agreed.shape
    guesses, trust = np.empty(width + 1, np.int16), np.empty(width + 1, np.uint8)
    for y in range(height):
        if y % 2 == 0:
            for x in range((width + 1) // 2):
                guesses[2 * x] = guesses[2 * x + 1] = 2 * coarse[0][y // 2, x]
                trust[2 * x] = trust[2 * x + 1] = coarse[1][y // 2, x]
        _scale(clues[COST, y], 0, 8)
        _scale(clues[CONTRAST, y], 48, 4)
        _scale(clues[LEAD, y], 0, 2)
        _scale(clues[VOTES, y], 0, 10)
        _apart(agreed[y], cheapest[y], clues[OFF_ITS_OWN, y])
        _apart(agreed[y], guesses, clues[OFF_THE_COARSE, y])
        _copy(trust, clues[COARSE_CONFIDENCE, y])
        out, own = clues[IS_CHECKED, y], checked[y]
        for x in range(width):
            out[x] = 0 if own[x] == UNKNOWN else 255
        out, slopes = clues[TEXTURE, y], left[y, 0, SLOPE, MARGIN:]
        for x in range(width):
            out[x] = min(abs(np.int16(slopes[x]) - 128) * 12, 255)
    _compare_with_neighbours(left, agreed, clues)


@kernel
def _scale(row: Matrix, zero: int, gain: int) -> None:
    for x in range(len(row)):
        row[x] = min(max(np.int16(np.int16(row[x] - zero) * np.int16(gain)), np.int16(0)), np.int16(255))


@kernel
def _apart(first: Matrix, second: Matrix, out: Matrix) -> None:
    for x in range(len(out)):
        out[x] = min(abs(np.int32(first[x]) - np.int32(second[x])), np.int32(63)) * 4


@kernel
def _copy(source: Matrix, out: Matrix) -> None:
    for x in range(len(out)):
        out[x] = source[x]


@kernel
def _compare_with_neighbours(left: Matrix, agreed: Matrix, clues: Matrix) -> None:
    """Count the neighbours across a step in depth, by their gray. A near thing spills over onto the far one."""
    height, width = agreed.shape
    # Two pixels make a level, and what is very near or far shares the ends.
    middle = agreed[height // 2, width // 2]
    levels = np.empty((height, width + 2 * _REACH + LANES), np.uint8)
    for y in range(height):
        row, own = levels[y, _REACH:], agreed[y]
        for x in range(width):
            row[x] = min(max(((np.int32(own[x]) - middle) >> 5) + 128, 0), 255)
        levels[y, :_REACH], row[width:] = row[0], row[width - 1]
    counts = np.empty((3, width + LANES), np.uint8)
    one = spread(21)
    for y in range(height):
        for x in range(0, width, LANES):
            gray, level = load(left, (y, 0, GRAY, MARGIN + x)), load(levels, (y, _REACH + x))
            like_farther = like_nearer = unlike_farther = spread(0)
            for number in range(len(_AROUND)):
                down, across = min(max(y + _AROUND[number, 0], 0), height - 1), x + _AROUND[number, 1]
                other = load(levels, (down, _REACH + across))
                is_alike = distance(gray, load(left, (down, 0, GRAY, MARGIN + across))) < spread(_ALIKE)
                farther = (other + spread(1) < level) & one
                like_farther = like_farther + (farther & is_alike)
                unlike_farther = unlike_farther + (farther - is_alike)
                like_nearer = like_nearer + ((level + spread(1) < other) & one & is_alike)
            store(counts, (0, x), like_farther)
            store(counts, (1, x), like_nearer)
            store(counts, (2, x), unlike_farther)
        for number in range(3):
            _copy(counts[number], clues[LIKE_THE_FARTHER + number, y])
