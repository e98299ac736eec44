"""Telling quickly whether left and right are exchanged."""

import numpy as np

from stereo.features import quick_matches
from stereo.rig import Matrix, Rig

EXCHANGED = "Left and right seem exchanged. Add or drop --swap."

_FEWEST_MATCHES = 15
_CLEAR_LEAD = 5  # times as many matches
_ROW_ERROR = 0.012  # of the picture's longer side


def are_exchanged(left: Matrix, right: Matrix, rig: Rig | None) -> bool | None:
    """Whether the views' features fit the rig only the other way round. None if they don't tell.

    Without a rig, the views are taken to be rectified, with disparities from 0 upwards.
    """
    first, second = quick_matches(left, right)
    tolerance = _ROW_ERROR * max(left.shape)
    as_given, exchanged = _in_front(first, second, rig, tolerance), _in_front(second, first, rig, tolerance)
    if max(as_given, exchanged) < max(_FEWEST_MATCHES, _CLEAR_LEAD * min(as_given, exchanged)):
        return None
    return exchanged > as_given


def _in_front(left: Matrix, right: Matrix, rig: Rig | None, tolerance: float) -> int:
    """How many of the matches lie on one row, and before the cameras."""
    if rig is None or not len(left):
        across, down = (left - right).T
        return int(((np.abs(down) < tolerance) & (across > 1)).sum())
    shifts, axis = rig.left.rectified(left) - rig.right.rectified(right), int(rig.is_vertical)
    is_near = shifts[:, axis] * rig.reprojection[3, 2] + rig.reprojection[3, 3] > 0
    return int(((np.abs(shifts[:, 1 - axis]) < tolerance) & is_near).sum())
