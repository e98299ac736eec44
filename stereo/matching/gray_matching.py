"""The matcher for gray views.

The views are halved until they are small, and matched there over the whole range. Each larger size then tries only the
disparities that the last one found nearby, and has the row error undone that the last one showed.
Large views are matched in cells of 2×2 pixels, or of 4×4 if they show one smooth surface.
At each size, only the disparities that their neighbours bear out are kept.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import cv2
import numpy as np

from stereo.grid import Grid, cells_of
from stereo.jit import kernel_decorator, read_only
from stereo.matching import semi_global
from stereo.matching.semi_global import NO_CONTRAST, SUBPIXELS, TILE, UNKNOWN, candidates_from, describe, match_band
from stereo.rectify import scaled
from stereo.rig import Matrix
from stereo.threads import together

kernel = kernel_decorator(semi_global.__file__)

_WIDEST_RANGE = 120  # at the smallest size, so that a tile can still try all of it at the next
_SMALL_WIDTH = 160  # a narrower view needs no halving
_SMALL_HEIGHT = 64  # nor does a lower one
_MOST_PIXELS_ONE_BY_ONE = 600_000
_MOST_PIXELS_ALWAYS_IN_FULL = 1_200_000
_MOST_EDGES = 0.02  # of the cells of a smooth surface
_AVERAGED = (9, 9)  # cells
_DEPTH_STEP = 2  # pixels of disparity
_SLOPE_GAIN = 6  # sixteenths
_MOST_EXPOSURE_RATIO = 4
_LEAST_THREAD_PIXELS = 100_000

_MEDIAN_STEP = 2  # between the five pixels of a median
_VOTERS = (-3, -1, 0, 1, 3)  # across and down
_AGREEMENT = 24  # subpixels
_LEAST_VOTES = 8

_CELL = 4  # the side of the cells in which guesses are sought
_LEAST_CONTRAST = 6
_LARGEST_SPECKLE = 12  # cells
_SPECKLE_STEP = 2 * SUBPIXELS

_PATCH = 10  # pixels each way
_PATCHES = 400
_FEWEST_PATCHES = 12
_LEAST_CORRELATION = 0.7
_OUTLIERS = (1.0, 0.5, 0.25, 0.15)  # pixels, in each round of the robust fit
_RIDGE = np.diag([0.1, 0.2, 0.2, 1, 1, 1])  # keeps the fit tame where there are no patches
_NEGLIGIBLE = 0.2  # pixels
_MOVED_BLOCK = 32  # pixels each way that move as one


def match_gray(left: Matrix, right: Matrix, low: int, high: int) -> Grid:
    """The disparity of two 8-bit views, from `low` to `high`."""
    cell = 1 if left.size <= _MOST_PIXELS_ONE_BY_ONE else 2
    pyramid = [(left, right)]
    while (high - low) >> (len(pyramid) - 1) > _WIDEST_RANGE or _is_large(pyramid[-1][0][::cell, ::cell]):
        pyramid.append((_halved(pyramid[-1][0]), _halved(pyramid[-1][1])))
    left_gain, right_gain = _slope_gains(*pyramid[-1])
    disparity = None
    row_error = RowErrorModel()
    for level, (first, second) in reversed(list(enumerate(pyramid))):
        first, second = read_only(first), read_only(row_error.undone(second))
        left_planes = describe(first, cell, 1, left_gain)
        right_planes = describe(second, cell, cell, right_gain)
        limits = (low >> level) - 1, -(-high >> level) + 1  # one more gives each end its fraction
        disparity = _match_level(left_planes, right_planes, cells_of(first.shape, (cell, cell)), disparity, limits)
        if level == 0 or (level == 1 and left.size > _MOST_PIXELS_ALWAYS_IN_FULL and _is_smooth(disparity)):
            break
        row_error = row_error.refined(first, second, disparity, cell).doubled()
    assert disparity is not None
    pixels = _in_pixels(disparity, 1 << level, low, high)
    return Grid(_averaged(pixels) if level else pixels, (cell << level, cell << level), left.shape)


def _averaged(pixels: Matrix) -> Matrix:
    """The disparity of a smooth surface, averaged, since a level edge says little by itself. Steps in depth stay."""
    is_known = (~np.isnan(pixels)).view(np.uint8)
    sums, counts = (cv2.boxFilter(each, cv2.CV_32F, _AVERAGED) for each in (cv2.copyTo(pixels, is_known), is_known))
    mean = sums / np.maximum(counts, 1e-6)
    return cv2.copyTo(mean, (cv2.absdiff(mean, pixels) < _DEPTH_STEP).view(np.uint8), pixels)


def _is_smooth(disparity: Matrix) -> bool:
    """Whether there are so few steps in depth that the slow full size, which mostly sharpens them, can be skipped."""
    samples = disparity[::2, ::2].astype(np.int32)
    own = samples[:-1, :-1]
    right = samples[:-1, 1:]
    below = samples[1:, :-1]
    is_known = (own != UNKNOWN) & (right != UNKNOWN) & (below != UNKNOWN)
    is_edge = is_known & ((np.abs(own - right) > SUBPIXELS) | (np.abs(own - below) > SUBPIXELS))
    return bool(is_edge.sum() < _MOST_EDGES * is_known.sum())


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


def _match_level(
    left: Matrix, right: Matrix, shape: tuple[int, int], coarse: Matrix | None, limits: tuple[int, int]
) -> Matrix:
    """The disparity at one size of the pyramid, in `SUBPIXELS`, or `UNKNOWN`."""
    height = shape[0]
    coarse = np.full(cells_of(shape, (2, 2)), UNKNOWN, np.int16) if coarse is None else coarse
    candidates, counts = candidates_from(coarse, *limits)
    cheapest, checked, disparity = (np.empty(shape, np.int16) for _ in range(3))
    contrast = np.empty(shape, np.uint8)

    def match(band: int) -> None:
        match_band(left, right, band * TILE, candidates[band], counts[band], (cheapest, checked, contrast))

    def vote(band: int) -> None:
        agreed(cheapest, checked, band * TILE, min((band + 1) * TILE, height), disparity)

    _for_each_band(match, disparity)
    _for_each_band(vote, disparity)
    _drop_guesses(disparity, contrast, coarse)
    return disparity


def _for_each_band(job: Callable[[int], None], view: Matrix) -> None:
    bands = iter(range(-(-len(view) // TILE)))  # each thread takes the next, as their costs differ

    def work() -> None:
        for band in bands:
            job(band)

    together([work] * max(1, min(cv2.getNumThreads(), view.size // _LEAST_THREAD_PIXELS)))


@kernel
def _in_pixels(disparity: Matrix, scale: int, low: int, high: int) -> Matrix:
    pixels = np.empty(disparity.size, np.float32)
    values = disparity.reshape(-1)
    least, most = np.float32(low - 0.5), np.float32(high + 0.5)
    for at in range(len(pixels)):
        value = np.float32(values[at]) * np.float32(scale / SUBPIXELS)
        pixels[at] = value if least <= value <= most else np.float32(np.nan)
    return pixels.reshape(disparity.shape)


@kernel
def agreed(cheapest: Matrix, checked: Matrix, top: int, bottom: int, out: Matrix) -> None:
    """Give each pixel of those rows the mean of the checked disparities near it that agree with the median there.

    That drops outliers, fills small holes and refines the fraction, but it rounds off no edge.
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
        _median(
            columns, columns[_MEDIAN_STEP:], columns[pad:], columns[pad + _MEDIAN_STEP :], columns[2 * pad :], medians
        )
        totals[:] = 0
        votes[:] = 0
        for down in _VOTERS:
            if 0 <= y + down < height:
                source = checked[y + down]
                target = row[_VOTERS[-1] :]
                for x in range(width):
                    target[x] = source[x]
                _vote(row, medians, totals, votes)
        result = out[y]
        for x in range(width):
            mean = np.int32(np.rint(np.float32(totals[x]) / np.float32(max(votes[x], np.int16(1)))))
            result[x] = medians[x] + mean if votes[x] >= _LEAST_VOTES else UNKNOWN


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


def _drop_guesses(disparity: Matrix, contrast: Matrix, coarse: Matrix) -> None:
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
    """The sum of the levels in each cell. The last row and column fill a cell that reaches past them."""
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


@dataclass(frozen=True, eq=False)
class RowErrorModel:
    """How far down each part of the scene lies in the right view, as a quadratic in the place.

    Real rigs have up to a pixel of this error.
    """

    coefficients: Matrix = field(default_factory=lambda: np.zeros(6))

    def doubled(self) -> Self:
        """The same error, for views of twice the size."""
        return type(self)(2 * self.coefficients)

    def undone(self, right: Matrix) -> Matrix:
        """The right view with its rows moved to those of the left."""
        if self._is_negligible:
            return right
        down, across = ((np.arange(0, side, _MOVED_BLOCK) + _MOVED_BLOCK / 2) / side for side in right.shape)
        errors = _terms(across, down[:, None]) @ self.coefficients
        return _moved_up(right, np.rint(64 * errors).astype(np.int32))

    def refined(self, left: Matrix, right: Matrix, disparity: Matrix, cell: int) -> Self:
        """The error, corrected by what is left of it in a pair that was matched after `undone`."""
        across, down, errors, weights = _patch_errors(left, right, disparity, cell).T
        if len(errors) < _FEWEST_PATCHES:
            return self
        design = _terms(across, down)
        fitted = np.zeros(6)
        weights = np.minimum(weights / np.sort(weights)[len(weights) // 2], 1)
        for outlier in _OUTLIERS:
            weighted = design.T * weights / (1 + ((errors - design @ fitted) / outlier) ** 2)
            fitted = np.linalg.solve(weighted @ design + _RIDGE, weighted @ errors)
        return type(self)(fitted if self._is_negligible else fitted + self.coefficients)

    @property
    def _is_negligible(self) -> bool:
        return bool(np.abs(_PROBES @ self.coefficients).max() < _NEGLIGIBLE)


def _terms(across: Matrix, down: Matrix) -> Matrix:
    u, v = np.broadcast_arrays(across - 0.5, down - 0.5)
    return np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=-1)


_PROBES = _terms(*np.mgrid[0.2:0.8:3j, 0.2:0.8:3j])


@kernel
def _patch_errors(left: Matrix, right: Matrix, disparity: Matrix, cell: int) -> Matrix:
    """A row for each patch that shows its error: x and y in shares of the right view, that error, and a weight."""
    height, width = left.shape
    step = max(int(np.sqrt(left.size / _PATCHES)), _PATCH // 2)
    found = np.empty(((height // step + 1) * (width // step + 1), 4))
    count = 0
    side = _PATCH + 2
    first, second = np.empty((side, side), np.int32), np.empty((side, side), np.int32)
    for y in range(0, height - side, step):
        for x in range(0, width - side - 1, step):
            own = disparity[y // cell, x // cell]
            other = disparity[(y + side) // cell, (x + side) // cell]
            there = x - (own + other + SUBPIXELS) // (2 * SUBPIXELS)
            if own != UNKNOWN and abs(own - other) <= SUBPIXELS and 0 <= there < width - side - 1:
                _take_slopes(left, y, x, first)
                _take_slopes(right, y, there, second)
                error, weight = _shift_down(first, second)
                if weight > 0:
                    found[count, 0] = (there + side / 2) / width
                    found[count, 1] = (y + side / 2) / height
                    found[count, 2] = error
                    found[count, 3] = weight
                    count += 1
    return found[:count]


@kernel
def _shift_down(left: Matrix, right: Matrix) -> tuple[float, float]:
    """How far down the right patch lies, by a step of Lucas and Kanade's method, and how sure that is.

    Both patches have a border of one pixel.
    """
    count = float(_PATCH**2)
    ll = rr = lr = xx = xy = yy = lx = ly = rx = ry = 0
    for y in range(1, _PATCH + 1):
        for x in range(1, _PATCH + 1):
            # Smoothed down the column as much as its slope is, or a sharp picture's shift would come out too large.
            first = left[y - 1, x] + 4 * left[y, x] + left[y + 1, x]
            second = right[y - 1, x] + 4 * right[y, x] + right[y + 1, x]
            across = left[y, x + 1] - left[y, x - 1] + right[y, x + 1] - right[y, x - 1]
            down = left[y + 1, x] - left[y - 1, x] + right[y + 1, x] - right[y - 1, x]
            ll = ll + first * first
            rr = rr + second * second
            lr = lr + first * second
            xx = xx + across * across
            xy = xy + across * down
            yy = yy + down * down
            lx = lx + first * across
            ly = ly + first * down
            rx = rx + second * across
            ry = ry + second * down
    left_size, right_size = np.sqrt(ll), np.sqrt(rr)
    if not lr > _LEAST_CORRELATION * left_size * right_size:
        return 0.0, 0.0
    along_x, along_y = lx / left_size - rx / right_size, ly / left_size - ry / right_size
    leaning = xy / (xx + count)
    weight = yy + count - xy * leaning
    return (along_y - along_x * leaning) / weight * (left_size + right_size) / 3, weight


@kernel
def _take_slopes(view: Matrix, top: int, left: int, out: Matrix) -> None:
    """Copy a patch's slopes across. Unlike the gray, they show neither shading nor the shadows of level edges."""
    for y in range(len(out)):
        row = view[top + y, left:]
        for x in range(out.shape[1]):
            out[y, x] = np.int32(row[x + 2]) - np.int32(row[x])


@kernel
def _moved_up(view: Matrix, sixty_fourths: Matrix) -> Matrix:
    height, width = view.shape
    moved = np.empty((height, width), np.uint8)
    for y in range(height):
        errors = sixty_fourths[y // _MOVED_BLOCK]
        target = moved[y]
        for block in range(len(errors)):
            whole = errors[block] >> 6
            part = errors[block] & 63
            upper, lower = view[min(max(y + whole, 0), height - 1)], view[min(max(y + whole + 1, 0), height - 1)]
            for x in range(np.uintp(block * _MOVED_BLOCK), np.uintp(min((block + 1) * _MOVED_BLOCK, width))):
                target[x] = np.uint16(upper[x] * np.uint16(64 - part) + lower[x] * np.uint16(part) + 32) >> 6
    return moved
