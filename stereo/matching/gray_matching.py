"""The matcher for gray views.

The views are halved until they are small, and matched there over the whole range. Each larger size then tries the
disparities that the last one found nearby and those that its own seeds find, and has the row error undone that the
last one showed. Large views are matched in cells of 2×2 pixels.
"""

from collections.abc import Callable, Iterator

import cv2
import numpy as np

from stereo.grid import Grid, cells_of
from stereo.jit import read_only
from stereo.matching import candidates, confidence
from stereo.matching.census import describe
from stereo.matching.level import Level
from stereo.matching.row_error import RowErrorModel
from stereo.matching.semi_global import SUBPIXELS, TILE, UNKNOWN, match_band
from stereo.matching.voting import agreed, smoothed
from stereo.rectify import scaled
from stereo.rig import Matrix
from stereo.threads import together

_LEAST_FOR_A_GUESS = 40  # a confidence
_WIDEST_RANGE = 120  # at the smallest size, so that a tile can still try all of it at the next
_SMALL_WIDTH = 160  # a narrower view needs no halving
_SMALL_HEIGHT = 64  # nor does a lower one
_MOST_PIXELS_ONE_BY_ONE = 600_000
_SLOPE_GAIN = 6  # sixteenths
_MOST_EXPOSURE_RATIO = 4
_LEAST_THREAD_PIXELS = 100_000


def match_gray(left: Matrix, right: Matrix, low: int, high: int, least: int) -> Grid:
    """The disparity of two 8-bit views, from `low` to `high`, wherever its confidence is `least` or more."""
    *_, level = levels(left, right, low, high)
    pixels = np.multiply(smoothed(level.at_least(least)), 1 / SUBPIXELS, dtype=np.float32)
    is_known = cv2.inRange(pixels, np.array(low - 0.5), np.array(high + 0.5))
    pixels = cv2.copyTo(pixels, is_known, np.full_like(pixels, np.nan))
    cell = _cell_side(left)
    return Grid(pixels, (cell, cell), left.shape, level.confidence & is_known, level.row_error.usual)


def levels(left: Matrix, right: Matrix, low: int, high: int) -> Iterator[Level]:
    """What is found at each size, from the smallest to the views' own."""
    cell = _cell_side(left)
    pyramid = [(left, right)]
    while (high - low) >> (len(pyramid) - 1) > _WIDEST_RANGE or _is_large(pyramid[-1][0][::cell, ::cell]):
        pyramid.append((_halved(pyramid[-1][0]), _halved(pyramid[-1][1])))
    left_gain, right_gain = _slope_gains(*pyramid[-1])
    level = None
    row_error = RowErrorModel()
    for halvings, (first, second) in reversed(list(enumerate(pyramid))):
        first, second = read_only(first), read_only(row_error.undone(second))
        planes = describe(first, cell, 1, left_gain), describe(second, cell, cell, right_gain)
        limits = (low >> halvings) - 1, -(-high >> halvings) + 1  # one more gives each end its fraction
        level = _matched(planes, cells_of(first.shape, (cell, cell)), level, limits, row_error)
        yield level
        if halvings:
            row_error = row_error.refined(first, second, level.at_least(_LEAST_FOR_A_GUESS), cell).doubled()


def _cell_side(view: Matrix) -> int:
    return 1 if view.size <= _MOST_PIXELS_ONE_BY_ONE else 2


def _is_large(view: Matrix) -> bool:
    return view.shape[1] > _SMALL_WIDTH and len(view) >= _SMALL_HEIGHT


def _halved(view: Matrix) -> Matrix:
    if len(view) % 2 or view.shape[1] % 2:
        view = cv2.copyMakeBorder(view, 0, len(view) % 2, 0, view.shape[1] % 2, cv2.BORDER_REPLICATE)
    return scaled(view, 0.5)


def _slope_gains(left: Matrix, right: Matrix) -> tuple[int, int]:
    """The left and right gains that make the paler view's slopes as steep as the other's."""
    first, second = (cv2.norm(cv2.Sobel(view, cv2.CV_16S, 1, 0), cv2.NORM_L1) + 1 for view in (left, right))
    gains = _SLOPE_GAIN * np.clip([second / first, first / second], 1, _MOST_EXPOSURE_RATIO)
    return round(gains[0]), round(gains[1])


def _matched(
    planes: tuple[Matrix, Matrix],
    shape: tuple[int, int],
    coarse: Level | None,
    limits: tuple[int, int],
    row_error: RowErrorModel,
) -> Level:
    half = cells_of(shape, (2, 2))
    guesses = coarse.at_least(_LEAST_FOR_A_GUESS) if coarse else np.full(half, UNKNOWN, np.int16)
    cheapest, checked, disparity = (np.empty(shape, np.int16) for _ in range(3))
    clues = np.empty((confidence.CLUES + confidence.SUMMARIES, *shape), np.uint8)

    def match(band: int) -> None:
        tiles = candidates.for_band(*planes, shape, guesses, band, *limits)
        match_band(*planes, band * TILE, tiles, (cheapest, checked, clues))

    def vote(band: int) -> None:
        agreed(cheapest, checked, band * TILE, min((band + 1) * TILE, shape[0]), disparity, clues[confidence.VOTES])

    _for_each_band(match, disparity)
    _for_each_band(vote, disparity)
    before = (coarse.disparity, coarse.confidence) if coarse else (guesses, np.zeros(half, np.uint8))
    confidence.gather_clues(planes[0], (cheapest, checked, disparity), before, clues)
    return Level(disparity, clues, cell=planes[1].shape[1], row_error=row_error)


def _for_each_band(job: Callable[[int], None], view: Matrix) -> None:
    bands = iter(range(-(-len(view) // TILE)))  # each thread takes the next, as their costs differ

    def work() -> None:
        for band in bands:
            job(band)

    together([work] * max(1, min(cv2.getNumThreads(), view.size // _LEAST_THREAD_PIXELS)))
