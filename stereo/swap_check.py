"""Telling quickly whether left and right are exchanged."""

from collections.abc import Sequence

import cv2
import numpy as np

from stereo.calibration import BoardDetection
from stereo.features import matched_points
from stereo.rig import Matrix, Rig, Size

EXCHANGED = "Left and right seem exchanged. Add or drop --swap."

_WORKING_SIDE = 900
_FEWEST_MATCHES = 15
_CLEAR_LEAD = 5  # times as many matches
_ROW_ERROR = 0.012  # of the picture's longer side
_CLEAR_SHIFT = 0.03  # between the cameras, against the board's distance


def are_exchanged(left: Matrix, right: Matrix, rig: Rig | None) -> bool | None:
    """Whether the views' features fit the rig only the other way round. None if they don't tell.

    Without a rig, the views are taken to be rectified, with disparities from 0 upwards.
    """
    first, second = _matches(left, right)
    tolerance = _ROW_ERROR * max(left.shape)
    as_given, exchanged = _in_front(first, second, rig, tolerance), _in_front(second, first, rig, tolerance)
    if max(as_given, exchanged) < max(_FEWEST_MATCHES, _CLEAR_LEAD * min(as_given, exchanged)):
        return None
    return exchanged > as_given


def right_is_on_the_left(detections: Sequence[BoardDetection], size: Size) -> bool:
    """From the board's poses as two ordinary lenses would see it, long before there are enough to calibrate."""
    across, down = np.median([_shift(detection, size) for detection in detections], axis=0)
    return bool(across > max(_CLEAR_SHIFT, abs(down)))


def _shift(detection: BoardDetection, size: Size) -> Matrix:
    """The x and y of the translation from the left camera to the right one, against the board's distance."""
    rows, columns = detection.left.shape[:2]
    board = np.array([(x, y, 0) for y in range(rows) for x in range(columns)], float)
    lens = np.array([[max(size), 0, size[0] / 2], [0, max(size), size[1] / 2], [0, 0, 1]])
    (_, turn, place), (_, other_turn, other_place) = (
        cv2.solvePnP(board, grid.reshape(-1, 2).astype(float), lens, np.zeros(4))
        for grid in (detection.left, detection.right)
    )
    shift = other_place - cv2.Rodrigues(other_turn)[0] @ cv2.Rodrigues(turn)[0].T @ place
    return np.asarray(shift.ravel()[:2] / np.linalg.norm(place))


def _matches(left: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
    shrink, finder = min(1, _WORKING_SIDE / max(left.shape)), cv2.ORB.create(1200, nlevels=3, fastThreshold=8)
    if min(left.shape) * shrink < 2 * finder.getEdgeThreshold():
        return np.zeros((0, 2)), np.zeros((0, 2))
    left, right = (cv2.resize(view, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA) for view in (left, right))
    first, second = (matched_points(finder, left, right) + 0.5) / shrink - 0.5
    return first, second


def _in_front(left: Matrix, right: Matrix, rig: Rig | None, tolerance: float) -> int:
    """How many of the matches lie on one row, and before the cameras."""
    if rig is None or not len(left):
        across, down = (left - right).T
        return int(((np.abs(down) < tolerance) & (across > 1)).sum())
    shifts, axis = rig.left.rectified(left) - rig.right.rectified(right), int(rig.is_vertical)
    is_near = shifts[:, axis] * rig.reprojection[3, 2] + rig.reprojection[3, 3] > 0
    return int(((np.abs(shifts[:, 1 - axis]) < tolerance) & is_near).sum())
