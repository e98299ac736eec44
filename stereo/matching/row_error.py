"""What a calibration leaves of the error between the views' rows. One pixel of it ruins the matching of small print."""

import numpy as np

from stereo.grid import Grid, cells_of
from stereo.matching import bit_kernels as kernels
from stereo.matching.bit_view import MARGIN, BitView
from stereo.rig import Matrix

_CELL = (8, kernels.BAND)
_SPAN = 6  # cells that are compared together
_REACH = 12  # rows, each way from the error that is expected
_FEWEST_PLACES = 12
_LEAST_RISE, _MOST_SHARE = 3, 0.8  # of a place's cost: a row further, and against its mean over all rows
_NEGLIGIBLE = 0.5  # pixels
_OUTLIERS = (4, 2, 1, 1)  # pixels, in each round of the robust fit
_FIELD_CELLS = 16  # of the result, along the view's longer side
_LOCAL_SIGMA = 0.07  # as a share of the view


def level(shape: tuple[int, ...]) -> Grid:
    """No error anywhere."""
    side = 16 * -(-max(shape) // (16 * _FIELD_CELLS))
    return Grid(np.zeros(cells_of(shape, (side, side)), np.float32), (side, side), shape)


def measure(left: BitView, right: BitView, disparity: Grid, expected: Grid, places: int) -> Grid:
    """How far down each part of the left view lies in the right one, from about so many places with ink.

    `disparity` need only be rough, but must be known everywhere. `expected` comes back if nothing better is found.
    """
    points, errors, change = _sample(left, right, disparity, expected, places)
    if len(errors) < _FEWEST_PLACES or np.sort(np.abs(change))[len(change) * 4 // 5] < _NEGLIGIBLE:
        return expected
    size = np.array(left.shape[::-1])
    values = _smooth_field(points / size, errors, expected.known()[0] / size)
    return Grid(values.reshape(expected.values.shape).astype(np.float32), expected.cell, left.shape)


def _sample(
    left: BitView, right: BitView, disparity: Grid, expected: Grid, count: int
) -> tuple[Matrix, Matrix, Matrix]:
    """The places that show their error clearly, that error, and how far it is from the expected one."""
    ink = left.has_ink(_CELL)
    bands, cells = np.nonzero(ink[:, :-_SPAN] & ink[:, _SPAN // 2 : -_SPAN // 2] & ink[:, _SPAN:])
    step = len(bands) // count | 1
    bands, cells = bands[::step], cells[::step]
    guesses = expected.in_cells_of(_CELL).values[bands, cells]
    places = np.stack([bands, cells, np.rint(guesses).astype(np.intp)], axis=1)
    starts = np.rint(disparity.in_cells_of(_CELL).values).astype(np.int32) - kernels.LANES // 2
    costs = kernels.costs_by_row_error(left.bands, right.mirrored, MARGIN, starts, places, _SPAN, _REACH)
    best = costs[:, 1:-1].argmin(axis=1) + 1
    before, least, after = (costs[np.arange(len(best)), best + offset] for offset in (-1, 0, 1))
    rise = np.maximum(before, after) - least
    clear = (rise >= _LEAST_RISE) & (least < _MOST_SHARE * costs.mean(axis=1)) & (np.minimum(before, after) >= least)
    errors = places[:, 2] + best - _REACH + (before - after) / (2 * np.maximum(rise, 1))
    points = np.stack([cells + _SPAN / 2, bands + 0.5], axis=1) * _CELL
    return points[clear], errors[clear], (errors - guesses)[clear]


def _smooth_field(points: Matrix, errors: Matrix, wanted: Matrix) -> Matrix:
    """A plane, plus a local mean of what the plane leaves. Reweighting drops the false matches."""

    def terms(at: Matrix) -> Matrix:
        return np.column_stack([np.ones(len(at)), at - 0.5])

    def proximity(at: Matrix) -> Matrix:
        distances = (at**2).sum(axis=1)[:, None] - 2 * at @ points.T + (points**2).sum(axis=1)
        return np.asarray(np.exp(np.maximum(distances / (-2 * _LOCAL_SIGMA**2), -30).astype(np.float32)))

    design, among = terms(points), proximity(points)
    np.fill_diagonal(among, 0)  # a false match must not vouch for itself
    weights = 1 / (1 + ((errors - np.median(errors)) / _OUTLIERS[0]) ** 2)
    for outlier in _OUTLIERS:
        plane = np.linalg.solve((design.T * weights) @ design + 0.01 * np.eye(3), (design.T * weights) @ errors)
        residuals = errors - design @ plane
        local = among @ (weights * residuals) / (among @ weights + 0.5)
        weights = 1 / (1 + ((residuals - local) / outlier) ** 2)
    near = proximity(wanted)
    return np.asarray(terms(wanted) @ plane + near @ (weights * residuals) / (near @ weights + 0.5))
