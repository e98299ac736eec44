"""The matcher for binarized views.

Semi-global matching on a small copy gives a rough disparity everywhere: the guide. At full size, each cell is then
tried at 32 disparities around the guide, in a window that leans as the guide does. On a steep page that is repeated
with the better guide.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from stereo.grid import Grid, cells_of
from stereo.jit import read_only
from stereo.matching import bit_kernels as kernels
from stereo.matching.bit_kernels import BAND, LANES
from stereo.rig import Matrix, Size

MARGIN = 96  # columns of paper beside the right view: more than a search reaches past its start

_NEIGHBOURHOOD = 9  # squares

_UNKNOWN = np.float32("nan")
_ROUGH_CELL = (4, 8)
_PENALTIES = (4, 24)  # for a step and for a jump in disparity, in differing pixels of such a cell
_SHRINKING = {600: 1, 4800: 4, 9600: 8}  # below each width; 16 beyond
_LARGEST_ISLAND = 12  # cells
_MOST_SHARE = 0.8  # of a match's cost, against the mean of all that were tried
_LEAST_RISE = 2  # of that cost, a pixel further
_SURE_RISE = 60  # a steeper one counts no more
_OUTLIER = 2.0  # pixels from the median of the neighbours
_AGREEMENT = 1.0  # pixels between their mean and their median
_GUIDE_SIGMA = 2.0  # cells
_MOST_ROUNDS = 4
_SETTLED = 1.5  # pixels from the guide, for most cells
_FIRST_ROW_PLACES = 150  # at which the row error is measured in the first round
_ROW_PLACES = 500  # and in any other

_ROW_CELL = (8, BAND)
_ROW_SPAN = 6  # cells that are compared together
_ROW_REACH = 12  # rows, each way from the error that is expected
_FEWEST_PLACES = 12
_LEAST_ROW_RISE = 3  # of a place's cost, a row further
_NEGLIGIBLE_ROWS = 0.5  # pixels
_ROW_OUTLIERS = (4, 2, 1, 1)  # pixels, in each round of the robust fit
_FIELD_CELLS = 16  # of the result, along the view's longer side
_LOCAL_SIGMA = 0.07  # as a share of the view


@dataclass(frozen=True, eq=False)
class BitView:
    """A binarized view as packed bits: bands of 16 rows, with a word for each column."""

    bands: kernels.Bands
    shape: tuple[int, ...]

    @classmethod
    def of(cls, view: Matrix) -> Self:
        """Pack a view in which 0 is ink."""
        return cls(kernels.pack(read_only(view)), view.shape)

    def shrunk(self, factor: int) -> Self:
        """A copy smaller by 4, 8 or 16, with ink where there is more of it than round about. Words still show."""
        counts = kernels.ink_counts(self.bands, factor)[: -(-self.shape[0] // factor)]
        around = cv2.blur(counts, (_NEIGHBOURHOOD, _NEIGHBOURHOOD))
        return self.of(cv2.compare(counts, around, cv2.CMP_LE))

    def in_cells(self, cell: Size, row_errors: Grid | None = None) -> kernels.Bands:
        """A band for each row of cells. Each cell is moved down by its row error."""
        if row_errors is None or not row_errors.values.any():
            return kernels.cut_rows(self.bands, *cell, np.zeros(cells_of(self.shape, cell), np.int32))
        return kernels.cut_rows(self.bands, *cell, np.rint(row_errors.in_cells_of(cell).values).astype(np.int32))

    def moved_down(self, row_errors: Grid) -> Self:
        cells = self.in_cells((8, BAND), row_errors)
        return type(self)(np.ascontiguousarray(cells[:, : self.shape[1]]), self.shape)

    def has_ink(self, cell: Size) -> Matrix:
        """Whether each cell has any ink. The cells' width must be 4 or 8."""
        words = self.in_cells(cell).view(np.uint64)
        return np.asarray((words if cell[0] == 4 else words[:, ::2] | words[:, 1::2]) > 0)

    @cached_property
    def mirrored(self) -> kernels.Bands:
        """The bands as the kernels take the right view's."""
        return mirror(self.bands, MARGIN)


def mirror(bands: kernels.Bands, margin: int) -> kernels.Bands:
    """The bands from right to left, with so much paper on each side."""
    return np.asarray(cv2.copyMakeBorder(cv2.flip(bands, 1), 0, 0, margin, margin, cv2.BORDER_CONSTANT))


@dataclass(frozen=True)
class _Fineness:
    """How finely views of some size are matched."""

    cell: Size
    reach: tuple[int, int]
    """The cells that a window adds on each side, across and down."""
    sigma: float
    """The width of the last smoothing, in cell heights."""


_SMALL = _Fineness((4, 8), (1, 1), 1.0)
_MIDDLING = _Fineness((8, 8), (3, 1), 1.5)
_LARGE = _Fineness((8, BAND), (3, 1), 1.5)


def match_bits(left_view: Matrix, right_view: Matrix, low: int, high: int) -> Grid:
    """The disparity of two views that hold only 0 and 255, from `low` to `high`."""
    left, right = BitView.of(left_view), BitView.of(right_view)
    fineness = _fineness_for(left_view.size)
    guide, errors = _guide_and_row_errors(left, right, low, high, fineness)
    if guide is None:
        return Grid(np.full(cells_of(left.shape, fineness.cell), _UNKNOWN), fineness.cell, left.shape)
    values = _fine_match(left, right, guide, errors, fineness)
    values[(values < low - 0.5) | (values > high + 0.5)] = _UNKNOWN
    return Grid(values, fineness.cell, left.shape)


def _fineness_for(pixels: int) -> _Fineness:
    if pixels < 300_000:
        return _SMALL
    return _MIDDLING if pixels < 1_000_000 else _LARGE


def _guide_and_row_errors(
    left: BitView, right: BitView, low: int, high: int, fineness: _Fineness
) -> tuple[Grid | None, Grid]:
    """The guide, or None, and the row errors. Each needs the other, so they are found in turns until they settle."""
    guide = None
    errors = _no_row_errors(left.shape)
    for number in range(_MOST_ROUNDS):
        rough = _rough_match(left.moved_down(errors) if number else left, right, low, high)
        if np.isnan(rough.values).all():
            break
        guide = _first_guide(rough, fineness)
        before = errors
        errors = _row_errors(left, right, guide, errors, _ROW_PLACES if number else _FIRST_ROW_PLACES)
        if np.abs(errors.values - before.values).max() < max(_shrinking(left) / 2, _SETTLED):
            break
    return guide, errors


def _shrinking(view: BitView) -> int:
    return next((factor for width, factor in _SHRINKING.items() if view.shape[1] < width), 16)


def _rough_match(left: BitView, right: BitView, low: int, high: int) -> Grid:
    """The disparity of small copies of the views, searched over the whole range."""
    shape = left.shape
    factor = _shrinking(left)
    if factor > 1:
        left, right = left.shrunk(factor), right.shrunk(factor)
    count = LANES * math.ceil(((high - low) / factor + 4) / LANES)
    start = round((low + high) / 2 / factor - count / 2)
    ink = left.has_ink(_ROUGH_CELL)
    margin = count + LANES
    mirrored = mirror(right.in_cells(_ROUGH_CELL), margin)
    found = kernels.semi_global(left.in_cells(_ROUGH_CELL), mirrored, margin, ink.shape[1], start, count, _PENALTIES)
    found = (found + start) * factor
    found[(found < low - factor) | (found > high + factor) | ~ink] = _UNKNOWN
    found[kernels.agreeing_neighbours(found, 2.5 * factor) < 4] = _UNKNOWN
    return Grid(_without_islands(found, 3 * factor), (_ROUGH_CELL[0] * factor, _ROUGH_CELL[1] * factor), shape)


def _without_islands(values: Matrix, tolerance: float) -> Matrix:
    """The values without small groups that agree only with each other, unless there are no others."""
    none = np.iinfo(np.int16).min
    whole = np.nan_to_num(values, nan=none).astype(np.int16)
    is_kept = cv2.filterSpeckles(whole, none, _LARGEST_ISLAND, tolerance)[0] != none
    return np.where(is_kept, values, _UNKNOWN) if is_kept.any() else values


def _first_guide(rough: Grid, fineness: _Fineness) -> Grid:
    known = np.sort(rough.values[~np.isnan(rough.values)])
    low, high = known[len(known) // 100], known[-1 - len(known) // 100]
    if fineness is _SMALL and high - low < LANES * 2 / 3:  # one search covers it all, and keeps steps in depth sharp
        middle = np.full(cells_of(rough.shape, fineness.cell), (low + high) / 2, np.float32)
        return Grid(middle, fineness.cell, rough.shape)
    smooth = cv2.GaussianBlur(cv2.medianBlur(_filled(rough.values), 5), (0, 0), _GUIDE_SIGMA)
    return Grid(smooth, rough.cell, rough.shape).in_cells_of(fineness.cell)


def _fine_match(left: BitView, right: BitView, guide: Grid, errors: Grid, fineness: _Fineness) -> Matrix:
    near_ink = cv2.dilate(left.has_ink(fineness.cell).view(np.uint8), np.ones((3, 5), np.uint8)) > 0
    mirrored = right.mirrored if fineness.cell[1] == BAND else mirror(right.in_cells(fineness.cell), MARGIN)
    for number in range(_MOST_ROUNDS):
        if number:
            errors = _row_errors(left, right, guide, errors, _ROW_PLACES)
        offsets, rise = _offsets_from(guide.values, left.in_cells(fineness.cell, errors), mirrored, fineness)
        offsets = _polished(offsets, rise, fineness)
        offsets[~near_ink] = _UNKNOWN
        found: Matrix = guide.values + offsets
        known = offsets[~np.isnan(offsets)]
        if fineness is _SMALL or not len(known) or (np.abs(known) < _SETTLED).mean() > 0.8:
            break
        better = guide.values + cv2.GaussianBlur(_filled(offsets), (0, 0), _GUIDE_SIGMA)
        guide = Grid(cv2.GaussianBlur(better, (0, 0), _GUIDE_SIGMA), fineness.cell, left.shape)
    return found


def _offsets_from(
    guide: Matrix, left: kernels.Bands, mirrored: kernels.Bands, fineness: _Fineness
) -> tuple[Matrix, Matrix]:
    """How far each cell's best match is from the guide, or NaN, and how sharply that match stands out."""
    starts = np.rint(guide).astype(np.int32) - LANES // 2
    best, share, rise = out = np.full((3, *guide.shape), _UNKNOWN)
    kernels.best_matches(left, mirrored, MARGIN, starts, fineness.reach, out)
    # Each cell of a window rounds the guide in its own way, and the answer holds for their mean.
    rounding = cv2.blur(starts.astype(np.float32) - guide, [2 * cells + 1 for cells in fineness.reach])
    offsets = np.where((share < _MOST_SHARE) & (rise >= _LEAST_RISE), best + rounding, _UNKNOWN)
    offsets[kernels.agreeing_neighbours(offsets, _OUTLIER) < 3] = _UNKNOWN
    return offsets, rise


def _polished(offsets: Matrix, rise: Matrix, fineness: _Fineness) -> Matrix:
    """The offsets without outliers, averaged wherever neighbours agree, and with small holes filled."""
    if np.isnan(offsets).all():
        return offsets
    median = cv2.medianBlur(_filled(offsets), 5)
    known = np.abs(offsets - median) < _OUTLIER
    own = np.where(known, offsets, median)
    weights = np.where(known, np.minimum(rise, _SURE_RISE), np.float32(0))
    aspect = fineness.cell[1] // fineness.cell[0]
    total, weight = (
        cv2.GaussianBlur(each, (0, 0), fineness.sigma * aspect, sigmaY=fineness.sigma, borderType=cv2.BORDER_REPLICATE)
        for each in (own * weights, weights)
    )
    mean = total / np.maximum(weight, 1e-6)
    near_known = cv2.dilate(known.view(np.uint8), np.ones((5, 4 * aspect + 1), np.uint8)) > 0
    smoothed = np.where(np.abs(mean - median) < _AGREEMENT, mean, own)
    return np.where(near_known, smoothed, _UNKNOWN)


def _filled(values: Matrix) -> Matrix:
    """The values, with each NaN replaced by the nearest known one."""
    unknown = np.isnan(values)
    _, nearest = cv2.distanceTransformWithLabels(unknown.view(np.uint8), cv2.DIST_L1, 3, labelType=cv2.DIST_LABEL_PIXEL)
    return np.asarray(values[~unknown].take(np.asarray(nearest, np.int32) - 1))


def _no_row_errors(shape: tuple[int, ...]) -> Grid:
    side = 16 * -(-max(shape) // (16 * _FIELD_CELLS))
    return Grid(np.zeros(cells_of(shape, (side, side)), np.float32), (side, side), shape)


def _row_errors(left: BitView, right: BitView, disparity: Grid, expected: Grid, places: int) -> Grid:
    """How far down each part of the left view lies in the right one, from about so many places with ink.

    One pixel of this error, which a calibration may leave, ruins the matching of small print.
    `disparity` need only be rough, but must be known everywhere. `expected` comes back if nothing better is found.
    """
    points, errors, change = _sample_row_errors(left, right, disparity, expected, places)
    if len(errors) < _FEWEST_PLACES or np.sort(np.abs(change))[len(change) * 4 // 5] < _NEGLIGIBLE_ROWS:
        return expected
    size = np.array(left.shape[::-1])
    values = _smooth_field(points / size, errors, expected.known()[0] / size)
    return Grid(values.reshape(expected.values.shape).astype(np.float32), expected.cell, left.shape)


def _sample_row_errors(
    left: BitView, right: BitView, disparity: Grid, expected: Grid, count: int
) -> tuple[Matrix, Matrix, Matrix]:
    """The places that show their error clearly, that error, and how far it is from the expected one."""
    ink = left.has_ink(_ROW_CELL)
    bands, cells = np.nonzero(ink[:, :-_ROW_SPAN] & ink[:, _ROW_SPAN // 2 : -_ROW_SPAN // 2] & ink[:, _ROW_SPAN:])
    step = len(bands) // count | 1
    bands, cells = bands[::step], cells[::step]
    guesses = expected.in_cells_of(_ROW_CELL).values[bands, cells]
    places = np.stack([bands, cells, np.rint(guesses).astype(np.intp)], axis=1)
    starts = np.rint(disparity.in_cells_of(_ROW_CELL).values).astype(np.int32) - LANES // 2
    costs = kernels.costs_by_row_error(left.bands, right.mirrored, MARGIN, starts, places, _ROW_SPAN, _ROW_REACH)
    best = costs[:, 1:-1].argmin(axis=1) + 1
    before, least, after = (costs[np.arange(len(best)), best + offset] for offset in (-1, 0, 1))
    rise = np.maximum(before, after) - least
    is_dip = np.minimum(before, after) >= least
    clear = is_dip & (rise >= _LEAST_ROW_RISE) & (least < _MOST_SHARE * costs.mean(axis=1))
    errors = places[:, 2] + best - _ROW_REACH + (before - after) / (2 * np.maximum(rise, 1))
    points = np.stack([cells + _ROW_SPAN / 2, bands + 0.5], axis=1) * _ROW_CELL
    return points[clear], errors[clear], (errors - guesses)[clear]


def _smooth_field(points: Matrix, errors: Matrix, wanted: Matrix) -> Matrix:
    """The errors at the wanted points: a plane, plus a local mean of what it leaves. False matches lose weight."""

    def terms(at: Matrix) -> Matrix:
        return np.column_stack([np.ones(len(at)), at - 0.5])

    def proximity(at: Matrix) -> Matrix:
        distances = (at**2).sum(axis=1)[:, None] - 2 * at @ points.T + (points**2).sum(axis=1)
        return np.asarray(np.exp(np.maximum(distances / (-2 * _LOCAL_SIGMA**2), -30).astype(np.float32)))

    design = terms(points)
    among = proximity(points)
    np.fill_diagonal(among, 0)  # a false match must not vouch for itself
    weights = 1 / (1 + ((errors - np.median(errors)) / _ROW_OUTLIERS[0]) ** 2)
    for outlier in _ROW_OUTLIERS:
        plane = np.linalg.solve((design.T * weights) @ design + 0.01 * np.eye(3), (design.T * weights) @ errors)
        residuals = errors - design @ plane
        local = among @ (weights * residuals) / (among @ weights + 0.5)
        weights = 1 / (1 + ((residuals - local) / outlier) ** 2)
    near = proximity(wanted)
    return np.asarray(terms(wanted) @ plane + near @ (weights * residuals) / (near @ weights + 0.5))
