"""The disparities that each tile of the gray matcher tries.

A tile tries what the views at half the size show near it. But those lack whatever is thin, and can't tell a pattern
from its repeats. So a few of its cells, the seeds, are also compared over the whole range. A disparity is added if
several seeds fit it clearly better than all that the tile had, or if many fit it just as well.
"""

from typing import Any

import numpy as np

from stereo.jit import kernel_decorator
from stereo.lanes import LANES, load, popcount, spread, store
from stereo.matching import census, semi_global
from stereo.matching.census import MARGIN, SLOPE
from stereo.matching.semi_global import MOST_CANDIDATES, SUBPIXELS, TILE, UNKNOWN
from stereo.rig import Matrix

kernel = kernel_decorator(census.__file__, semi_global.__file__)

_SPREAD = 3  # disparities on each side of one that was seen
_BORDERS = (2, 10, 18)  # small pixels around a tile that have a say; the wider ones where less than half is known

_SEED_COLUMNS, _SEED_ROWS = 4, 8  # cells from one seed to the next
_SAMPLES = 4  # censuses in a seed, every other row down its column
_LEAST_SLOPES = 8  # their sum, or the seed shows nothing
_SLOPES_OF_A_PATTERN = 64
_GOOD_FIT = 26  # differing bits of the 96
_CLEARLY_BETTER = 8
_AS_WELL = 6
_FEWEST_BETTER = 2  # seeds
_FEWEST_AS_WELL = 4
_REPEAT_FLOOR = 6
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint8)


@kernel
def for_band(
    left: Matrix, right: Matrix, shape: tuple[int, int], coarse: Matrix, band: int, low: int, high: int
) -> tuple[Matrix, Matrix, Matrix]:
    """For each tile of a band: the rising disparities to try, the least cost that each may have, and their number.

    The views are as `describe` gives them, and `coarse` is the disparity at half the size. A pattern's repeats get a
    least cost, since what little they differ by is only the luck of where the pixels fall.
    """
    tiles = -(-shape[1] // TILE)
    candidates = np.empty((tiles, MOST_CANDIDATES), np.int16)
    floors = np.zeros((tiles, MOST_CANDIDATES), np.uint8)
    counts = np.zeros(tiles, np.intp)
    worth = np.zeros(high - low + 1, np.int32)
    is_repeat = np.zeros(len(worth), np.bool_)
    for tile in range(tiles):
        if not _count_votes(coarse, band, tile, low, worth) and len(worth) <= MOST_CANDIDATES:
            worth[:] = 1
        _add_finds(_seeds_votes(left, right, shape, band * TILE, tile * TILE, high, worth), worth, is_repeat)
        counts[tile] = _elect(worth, low, candidates[tile])
        for number in range(counts[tile]):
            floors[tile, number] = _REPEAT_FLOOR * is_repeat[candidates[tile, number] - low]
    return candidates, floors, counts


@kernel
def _add_finds(votes: Matrix, worth: Matrix, is_repeat: Matrix) -> None:
    """Make the disparities worth trying that the seeds have voted for, with those beside them."""
    better, as_well = votes[0], votes[1]
    runs = 0
    for number in range(len(worth) - 1):
        runs += (as_well[number] >= _FEWEST_AS_WELL) & (as_well[number + 1] < _FEWEST_AS_WELL)
    is_repeat[:] = False
    for number in range(len(worth)):
        repeats = runs > 1 and as_well[number] >= _FEWEST_AS_WELL
        if repeats or better[number] >= _FEWEST_BETTER:
            reach = 2 if better[number] >= _FEWEST_BETTER else 1
            for near in range(max(number - reach, 0), min(number + reach + 1, len(worth))):
                worth[near] += TILE
                is_repeat[near] |= repeats and abs(near - number) <= 1


@kernel
def _elect(worth: Matrix, low: int, elected: Matrix) -> int:
    """List the disparities that are worth anything, and count them. If they are too many, it takes more."""
    needed = 1
    while True:
        count = 0
        for number in range(len(worth)):
            if worth[number] >= needed:
                elected[min(count, MOST_CANDIDATES - 1)] = low + number
                count += 1
        if count <= MOST_CANDIDATES:
            return count
        needed *= 2


@kernel
def _count_votes(coarse: Matrix, band: int, tile: int, low: int, votes: Matrix) -> int:
    """Count for each disparity how many of the coarse ones around a tile lie near it. Returns about their number."""
    side = TILE // 2
    for border in _BORDERS:
        top, left = max(band * side - border, 0), max(tile * side - border, 0)
        around = coarse[top : (band + 1) * side + border, left : (tile + 1) * side + border]
        votes[:] = 0
        voters = 0
        for y in range(len(around)):
            for x in range(y % 2, around.shape[1], 2):  # neighbours nearly always agree
                if around[y, x] != UNKNOWN:
                    number = (2 * around[y, x] + SUBPIXELS // 2) // SUBPIXELS - low
                    votes[np.uintp(min(max(number - _SPREAD, 0), len(votes) - 1))] += 1
                    if number + _SPREAD + 1 < len(votes):
                        votes[np.uintp(max(number + _SPREAD + 1, 1))] -= 1
                    voters += 2
        if 2 * voters > around.size:
            break
    total = 0
    for number in range(len(votes)):
        total += votes[number]
        votes[number] = total
    return voters


@kernel
def _seeds_votes(
    left: Matrix, right: Matrix, shape: tuple[int, int], top: int, left_edge: int, high: int, had: Matrix
) -> Matrix:
    """In two rows, for each disparity: how many of a tile's seeds beat those that it `had`, and fit as well."""
    height, width = shape
    cell = right.shape[1]
    # The lanes run along the right view, so here each phase has a row, in which the disparities fall.
    halvings = cell - 1
    first = -high >> halvings
    length = (len(had) // cell + 2 + LANES - 1) // LANES * LANES
    is_new = np.full((cell, length), 255, np.uint8)
    for number in range(len(had)):
        back = len(had) - 1 - number - high
        is_new[np.uintp(back & halvings), np.uintp((back >> halvings) - first)] = 0 if had[number] else 255
    costs = np.empty((cell, length), np.uint8)
    votes = np.zeros((2, cell, length), np.uint8)
    seed = np.empty((_SAMPLES, SLOPE, LANES), np.uint8)
    spare = np.empty(LANES, np.uint8)
    for y in range(top, min(top + TILE, height - 2 * _SAMPLES + 2), _SEED_ROWS):
        for x in range(left_edge + y // _SEED_ROWS % 2 * 2, min(left_edge + TILE, width), _SEED_COLUMNS):
            slopes = np.intp(0)
            for sample in range(_SAMPLES):
                slopes += abs(np.intp(left[y + 2 * sample, 0, SLOPE, MARGIN + x]) - 128)
            if slopes < _LEAST_SLOPES:
                continue
            for sample in range(_SAMPLES):
                for byte in range(SLOPE):
                    store(seed, (sample, byte), spread(left[y + 2 * sample, 0, byte, MARGIN + x]))
            start, stop = max(-x - first, 0) // LANES * LANES, min(width - x - first, length)
            best = best_had = spread(255)
            for phase in range(cell):
                for at in range(start, stop, LANES):
                    there = x + first + at
                    lanes = load(_LANE_NUMBERS, (0,))
                    cost = (lanes < spread(max(-there, 0))) | (spread(min(width - there, LANES) - 1) < lanes)
                    for sample in range(_SAMPLES):
                        for byte in range(SLOPE):
                            other = load(right, (y + 2 * sample, phase, byte, MARGIN + there))
                            cost = cost + popcount(load(seed, (sample, byte)) ^ other)
                    store(costs, (phase, at), cost)
                    best, best_had = min(best, cost), min(best_had, cost | load(is_new, (phase, at)))
            least, least_had = _least(best, spare), _least(best_had, spare)
            if least > _GOOD_FIT:
                continue
            better_under = spread(max(min(least + 3, least_had - _CLEARLY_BETTER + 1), 0))
            # A smooth slope of gray fits nearly anywhere, and is no pattern.
            as_well_under = spread(least + _AS_WELL + 1 if slopes >= _SLOPES_OF_A_PATTERN else 0)
            for phase in range(cell):
                for at in range(start, stop, LANES):
                    cost = load(costs, (phase, at))
                    store(votes, (0, phase, at), load(votes, (0, phase, at)) + ((cost < better_under) & spread(1)))
                    store(votes, (1, phase, at), load(votes, (1, phase, at)) + ((cost < as_well_under) & spread(1)))
    rising = np.empty((2, len(had)), np.uint8)
    for number in range(len(had)):
        back = len(had) - 1 - number - high
        row, place = np.uintp(back & halvings), np.uintp((back >> halvings) - first)
        rising[0, number], rising[1, number] = votes[0, row, place], votes[1, row, place]
    return rising


@kernel
def _least(lanes: Any, spare: Matrix) -> int:
    store(spare, (0,), lanes)
    least = spare[0]
    for lane in range(LANES):
        least = min(least, spare[lane])
    return int(least)
