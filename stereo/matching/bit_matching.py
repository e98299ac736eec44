"""The matcher for binarized views.

Semi-global matching on a small copy gives a rough disparity everywhere: the guide. At full size, each cell is then
tried at 32 disparities around the guide, in a window that leans as the guide does. On a steep page that is repeated
with the better guide.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from stereo.grid import Grid, cells_of
from stereo.matching import bit_kernels as kernels
from stereo.matching import row_error
from stereo.matching.bit_kernels import BAND, LANES
from stereo.matching.bit_view import MARGIN, BitView, mirror
from stereo.rig import Matrix, Size

_UNKNOWN = np.float32("nan")
_ROUGH_CELL = (4, 8)
_PENALTIES = (4, 24)  # for a step and for a jump in disparity, in differing pixels of such a cell
_SHRINKING = {600: 1, 4800: 4, 9600: 8}  # below each width; 16 beyond
_LARGEST_ISLAND = 12  # cells
_MOST_SHARE, _LEAST_RISE = 0.8, 2  # of a window's cost: against its mean, and a pixel further
_SURE_RISE = 60  # a steeper one counts no more
_OUTLIER, _AGREEMENT = 2.0, 1.0  # pixels from the median of the neighbours
_GUIDE_SIGMA = 2.0  # cells
_MOST_ROUNDS = 4
_SETTLED = 1.5  # pixels from the guide, for most cells
_ROW_PLACES = 150, 500  # in the first round, and in any other


@dataclass(frozen=True)
class _Scale:
    """How finely views of some size are matched."""

    cell: Size
    reach: tuple[int, int]
    """The cells that a window adds on each side, across and down."""
    sigma: float
    """Of the last smoothing, in cell heights."""


_SMALL, _MIDDLING, _LARGE = _Scale((4, 8), (1, 1), 1.0), _Scale((8, 8), (3, 1), 1.5), _Scale((8, BAND), (3, 1), 1.5)


def match_bits(left_view: Matrix, right_view: Matrix, low: int, high: int) -> Grid:
    """The disparity of two views that hold only 0 and 255, from `low` to `high`."""
    left, right = BitView.of(left_view), BitView.of(right_view)
    scale = _SMALL if left_view.size < 300_000 else _MIDDLING if left_view.size < 1_000_000 else _LARGE
    guide, errors = _guide_and_row_errors(left, right, low, high, scale)
    if guide is None:
        return Grid(np.full(cells_of(left.shape, scale.cell), _UNKNOWN), scale.cell, left.shape)
    values = _fine_match(left, right, guide, errors, scale)
    values[(values < low - 0.5) | (values > high + 0.5)] = _UNKNOWN
    return Grid(values, scale.cell, left.shape)


def _guide_and_row_errors(
    left: BitView, right: BitView, low: int, high: int, scale: _Scale
) -> tuple[Grid | None, Grid]:
    """Each needs the other, so they are found in turns while the row errors are large enough to mislead."""
    guide, errors = None, row_error.level(left.shape)
    for number in range(_MOST_ROUNDS):
        rough = _rough_match(left.moved_down(errors) if number else left, right, low, high)
        if np.isnan(rough.values).all():
            break
        guide, before = _first_guide(rough, scale), errors
        errors = row_error.measure(left, right, guide, errors, _ROW_PLACES[number > 0])
        if np.abs(errors.values - before.values).max() < max(_shrinking(left) / 2, _SETTLED):
            break
    return guide, errors


def _shrinking(view: BitView) -> int:
    return next((factor for width, factor in _SHRINKING.items() if view.shape[1] < width), 16)


def _rough_match(left: BitView, right: BitView, low: int, high: int) -> Grid:
    """Over the whole range, on small copies."""
    shape, factor = left.shape, _shrinking(left)
    if factor > 1:
        left, right = left.shrunk(factor), right.shrunk(factor)
    count = LANES * math.ceil(((high - low) / factor + 4) / LANES)
    start = round((low + high) / 2 / factor - count / 2)
    ink, margin = left.has_ink(_ROUGH_CELL), count + LANES
    mirrored = mirror(right.in_cells(_ROUGH_CELL), margin)
    found = kernels.semi_global(left.in_cells(_ROUGH_CELL), mirrored, margin, ink.shape[1], start, count, _PENALTIES)
    found = (found + start) * factor
    found[(found < low - factor) | (found > high + factor) | ~ink] = _UNKNOWN
    found[kernels.agreeing_neighbours(found, 2.5 * factor) < 4] = _UNKNOWN
    return Grid(_without_islands(found, 3 * factor), (_ROUGH_CELL[0] * factor, _ROUGH_CELL[1] * factor), shape)


def _without_islands(values: Matrix, tolerance: float) -> Matrix:
    """A few cells that agree only with each other are most likely false, unless there are no others."""
    none = np.iinfo(np.int16).min
    whole = np.nan_to_num(values, nan=none).astype(np.int16)
    is_kept = cv2.filterSpeckles(whole, none, _LARGEST_ISLAND, tolerance)[0] != none
    return np.where(is_kept, values, _UNKNOWN) if is_kept.any() else values


def _first_guide(rough: Grid, scale: _Scale) -> Grid:
    known = np.sort(rough.values[~np.isnan(rough.values)])
    low, high = known[len(known) // 100], known[-1 - len(known) // 100]
    if scale is _SMALL and high - low < LANES * 2 / 3:  # one search covers it all, and keeps steps in depth sharp
        middle = np.full(cells_of(rough.shape, scale.cell), (low + high) / 2, np.float32)
        return Grid(middle, scale.cell, rough.shape)
    smooth = cv2.GaussianBlur(cv2.medianBlur(_filled(rough.values), 5), (0, 0), _GUIDE_SIGMA)
    return Grid(smooth, rough.cell, rough.shape).in_cells_of(scale.cell)


def _fine_match(left: BitView, right: BitView, guide: Grid, errors: Grid, scale: _Scale) -> Matrix:
    near_ink = cv2.dilate(left.has_ink(scale.cell).view(np.uint8), np.ones((3, 5), np.uint8)) > 0
    mirrored = right.mirrored if scale.cell[1] == BAND else mirror(right.in_cells(scale.cell), MARGIN)
    for number in range(_MOST_ROUNDS):
        errors = row_error.measure(left, right, guide, errors, _ROW_PLACES[1]) if number else errors
        offsets = _polished(*_offsets_from(guide.values, left.in_cells(scale.cell, errors), mirrored, scale), scale)
        offsets[~near_ink] = _UNKNOWN
        found: Matrix = guide.values + offsets
        known = offsets[~np.isnan(offsets)]
        if scale is _SMALL or not len(known) or (np.abs(known) < _SETTLED).mean() > 0.8:
            break
        better = guide.values + cv2.GaussianBlur(_filled(offsets), (0, 0), _GUIDE_SIGMA)
        guide = Grid(cv2.GaussianBlur(better, (0, 0), _GUIDE_SIGMA), scale.cell, left.shape)
    return found


def _offsets_from(guide: Matrix, left: kernels.Bands, mirrored: kernels.Bands, scale: _Scale) -> tuple[Matrix, Matrix]:
    """How far each cell's best match is from the guide, or NaN, and how sharply that match stands out."""
    starts = np.rint(guide).astype(np.int32) - LANES // 2
    best, share, rise = out = np.full((3, *guide.shape), _UNKNOWN)
    kernels.best_matches(left, mirrored, MARGIN, starts, scale.reach, out)
    # Each cell of a window rounds the guide in its own way, and the answer holds for their mean.
    rounding = cv2.blur(starts.astype(np.float32) - guide, [2 * cells + 1 for cells in scale.reach])
    offsets = np.where((share < _MOST_SHARE) & (rise >= _LEAST_RISE), best + rounding, _UNKNOWN)
    offsets[kernels.agreeing_neighbours(offsets, _OUTLIER) < 3] = _UNKNOWN
    return offsets, rise


def _polished(offsets: Matrix, rise: Matrix, scale: _Scale) -> Matrix:
    """Without outliers, averaged wherever neighbours agree, and with small holes filled."""
    if np.isnan(offsets).all():
        return offsets
    median = cv2.medianBlur(_filled(offsets), 5)
    known = np.abs(offsets - median) < _OUTLIER
    own, weights = np.where(known, offsets, median), np.where(known, np.minimum(rise, _SURE_RISE), np.float32(0))
    aspect = scale.cell[1] // scale.cell[0]
    total, weight = (
        cv2.GaussianBlur(each, (0, 0), scale.sigma * aspect, sigmaY=scale.sigma, borderType=cv2.BORDER_REPLICATE)
        for each in (own * weights, weights)
    )
    mean = total / np.maximum(weight, 1e-6)
    near_known = cv2.dilate(known.view(np.uint8), np.ones((5, 4 * aspect + 1), np.uint8)) > 0
    return np.where(near_known, np.where(np.abs(mean - median) < _AGREEMENT, mean, own), _UNKNOWN)


def _filled(values: Matrix) -> Matrix:
    """Each NaN replaced by the nearest value."""
    unknown = np.isnan(values)
    _, nearest = cv2.distanceTransformWithLabels(unknown.view(np.uint8), cv2.DIST_L1, 3, labelType=cv2.DIST_LABEL_PIXEL)
    return np.asarray(values[~unknown].take(np.asarray(nearest, np.int32) - 1))
