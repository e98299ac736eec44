"""Which disparities each tile tries: those that the picture of half the size shows there."""

import numpy as np

from stereo.matching.jit import kernel
from stereo.matching.semi_global import MOST_CANDIDATES, SUBPIXELS, TILE, UNKNOWN
from stereo.rig import Matrix

_SPREAD = 3  # disparities on each side of one that was seen
_LEAST_VOTES = 2
_BORDERS = (2, 10, 18)  # small pixels around a tile that have a say; the wider ones where less than half is known


@kernel
def candidates_from(coarse: Matrix, low: int, high: int) -> tuple[Matrix, Matrix]:
    """Band × tile × candidate, from `low` to `high`; and how many each tile has.

    Where `coarse` knows nothing, a tile tries the whole range if it can hold that, and else nothing.
    """
    side = TILE // 2
    bands, tiles = -(-coarse.shape[0] // side), -(-coarse.shape[1] // side)
    candidates, counts = np.empty((bands, tiles, MOST_CANDIDATES), np.int16), np.zeros((bands, tiles), np.intp)
    votes = np.zeros(high - low + 1 + 2 * _SPREAD, np.int32)
    for band in range(bands):
        for tile in range(tiles):
            for border in _BORDERS:
                top, left = max(band * side - border, 0), max(tile * side - border, 0)
                around = coarse[top : (band + 1) * side + border, left : (tile + 1) * side + border]
                voters = _count_votes(around, low, high, votes)
                if 2 * voters > around.size:
                    break
            if voters:
                counts[band, tile] = _elect(votes, low, candidates[band, tile])
            elif high - low < MOST_CANDIDATES:
                counts[band, tile] = high - low + 1
                for number in range(high - low + 1):
                    candidates[band, tile, number] = low + number
    return candidates, counts


@kernel
def _count_votes(around: Matrix, low: int, high: int, votes: Matrix) -> int:
    votes[:], voters = 0, 0
    for y in range(len(around)):
        for x in range(y % 2, around.shape[1], 2):  # neighbours nearly always agree
            if around[y, x] != UNKNOWN:
                disparity = (2 * around[y, x] + SUBPIXELS // 2) // SUBPIXELS
                votes[np.uintp(min(max(disparity, low), high) - low + _SPREAD)] += 1
                voters += 2
    return voters


@kernel
def _elect(votes: Matrix, low: int, elected: Matrix) -> int:
    """Those with enough votes near them. If they are too many, it takes more votes."""
    needed = _LEAST_VOTES // 2
    while True:
        count, near = 0, votes[: 2 * _SPREAD].sum()
        for number in range(len(votes) - 2 * _SPREAD):
            near += votes[number + 2 * _SPREAD]
            if near >= needed:
                elected[min(count, MOST_CANDIDATES - 1)] = low + number
                count += 1
            near -= votes[number]
        if count <= MOST_CANDIDATES:
            return count
        needed *= 2
