"""The matcher for gray views.

The views are halved until they are small, and matched there over the whole range. Each larger size then tries only the
disparities that the last one found nearby, and has the row error undone that the last one showed.
Large views are matched in cells of 2×2 pixels, or of 4×4 if they show one smooth surface.
"""

from collections.abc import Callable

import cv2
import numpy as np

from stereo.grid import Grid, cells_of
from stereo.matching.candidates import candidates_from
from stereo.matching.census import describe
from stereo.matching.consensus import agreed, drop_guesses
from stereo.matching.gray_rows import RowError
from stereo.matching.jit import kernel
from stereo.matching.semi_global import SUBPIXELS, TILE, UNKNOWN, match_band
from stereo.rig import Matrix
from stereo.threads import together

_WIDEST_RANGE = 120  # at the smallest size, so that a tile can still try all of it at the next
_SMALL_WIDTH, _SMALL_HEIGHT = 160, 64  # a view that is smaller in either needs no halving
_MOST_PIXELS_ONE_BY_ONE = 600_000
_MOST_PIXELS_ALWAYS_IN_FULL = 1_200_000
_MOST_EDGES = 0.02  # of the cells of a smooth surface
_AVERAGED, _STEP = (9, 9), 2  # cells; and pixels of disparity
_SLOPE_GAIN = 6  # sixteenths
_MOST_EXPOSURE_RATIO = 4
_LEAST_THREAD_PIXELS = 100_000


def match_gray(left: Matrix, right: Matrix, low: int, high: int) -> Grid:
    """The disparity of two 8-bit views, from `low` to `high`."""
    cell, pyramid = 1 if left.size <= _MOST_PIXELS_ONE_BY_ONE else 2, [(left, right)]
    while (high - low) >> (len(pyramid) - 1) > _WIDEST_RANGE or _is_large(pyramid[-1][0][::cell, ::cell]):
        pyramid.append((_halved(pyramid[-1][0]), _halved(pyramid[-1][1])))
    left_gain, right_gain = _slope_gains(*pyramid[-1])
    disparity, row_error = None, RowError()
    for level, (first, second) in reversed(list(enumerate(pyramid))):
        first, second = _read_only(first), _read_only(row_error.undone(second))
        described = describe(first, cell, 1, left_gain), describe(second, cell, cell, right_gain)
        limits = (low >> level) - 1, -(-high >> level) + 1  # one more gives each end its fraction
        disparity = _match_level(*described, cells_of(first.shape, (cell, cell)), disparity, limits)
        if level == 0 or (level == 1 and left.size > _MOST_PIXELS_ALWAYS_IN_FULL and _is_smooth(disparity)):
            break
        row_error = row_error.refined(first, second, disparity, cell).doubled()
    assert disparity is not None
    pixels = _in_pixels(disparity, 1 << level, low, high)
    return Grid(_averaged(pixels) if level else pixels, (cell << level, cell << level), left.shape)


def _averaged(pixels: Matrix) -> Matrix:
    """For a smooth surface, on which a level edge says little by itself. Steps in depth stay."""
    is_known = (~np.isnan(pixels)).view(np.uint8)
    sums, counts = (cv2.boxFilter(each, cv2.CV_32F, _AVERAGED) for each in (cv2.copyTo(pixels, is_known), is_known))
    mean = sums / np.maximum(counts, 1e-6)
    return cv2.copyTo(mean, (cv2.absdiff(mean, pixels) < _STEP).view(np.uint8), pixels)


def _is_smooth(disparity: Matrix) -> bool:
    """The full size takes most of the time, and what it adds is mostly sharper edges."""
    samples = disparity[::2, ::2].astype(np.int32)
    own, right, below = samples[:-1, :-1], samples[:-1, 1:], samples[1:, :-1]
    is_known = (own != UNKNOWN) & (right != UNKNOWN) & (below != UNKNOWN)
    is_edge = is_known & ((np.abs(own - right) > SUBPIXELS) | (np.abs(own - below) > SUBPIXELS))
    return bool(is_edge.sum() < _MOST_EDGES * is_known.sum())


def _read_only(view: Matrix) -> Matrix:
    """Numba compiles again for such arrays, so the views always come that way."""
    same = np.ascontiguousarray(view).view()
    same.flags.writeable = False
    return same


def _is_large(view: Matrix) -> bool:
    return view.shape[1] > _SMALL_WIDTH and len(view) >= _SMALL_HEIGHT


def _halved(view: Matrix) -> Matrix:
    if len(view) % 2 or view.shape[1] % 2:
        view = cv2.copyMakeBorder(view, 0, len(view) % 2, 0, view.shape[1] % 2, cv2.BORDER_REPLICATE)
    return cv2.resize(view, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _slope_gains(left: Matrix, right: Matrix) -> tuple[int, int]:
    """Those that make the paler view's slopes as steep as the other's."""
    first, second = (cv2.norm(cv2.Sobel(view, cv2.CV_16S, 1, 0), cv2.NORM_L1) + 1 for view in (left, right))
    gains = _SLOPE_GAIN * np.clip([second / first, first / second], 1, _MOST_EXPOSURE_RATIO)
    return round(gains[0]), round(gains[1])


def _match_level(
    left: Matrix, right: Matrix, shape: tuple[int, int], coarse: Matrix | None, limits: tuple[int, int]
) -> Matrix:
    """In `SUBPIXELS`, or `UNKNOWN`."""
    height = shape[0]
    coarse = np.full(cells_of(shape, (2, 2)), UNKNOWN, np.int16) if coarse is None else coarse
    candidates, counts = candidates_from(coarse, *limits)
    cheapest, checked, disparity = (np.empty(shape, np.int16) for _ in range(3))
    contrast = np.empty(shape, np.uint8)

    def match(band: int) -> None:
        match_band(left, right, band * TILE, candidates[band], counts[band], (cheapest, checked, contrast))

    _for_each_band(match, disparity)
    _for_each_band(
        lambda band: agreed(cheapest, checked, band * TILE, min((band + 1) * TILE, height), disparity), disparity
    )
    drop_guesses(disparity, contrast, coarse)
    return disparity


def _for_each_band(job: Callable[[int], None], view: Matrix) -> None:
    bands = iter(range(-(-len(view) // TILE)))  # each thread takes the next, as their costs differ

    def work() -> None:
        for band in bands:
            job(band)

    together([work] * max(1, min(cv2.getNumThreads(), view.size // _LEAST_THREAD_PIXELS)))


@kernel
def _in_pixels(disparity: Matrix, scale: int, low: int, high: int) -> Matrix:
    pixels, values = np.empty(disparity.size, np.float32), disparity.reshape(-1)
    least, most = np.float32(low - 0.5), np.float32(high + 0.5)
    for at in range(len(pixels)):
        value = np.float32(values[at]) * np.float32(scale / SUBPIXELS)
        pixels[at] = value if least <= value <= most else np.float32(np.nan)
    return pixels.reshape(disparity.shape)
