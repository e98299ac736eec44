"""How far apart the rows of two rectified views are. It grows when a rig is knocked out of its calibration."""

import cv2
import numpy as np

from stereo.features import quick_matches
from stereo.rig import Matrix

_FEWEST_MATCHES = 20
_WINDOW = 21  # pixels
_MOST_REFINEMENT = 0.004  # of the picture's longer side
_MOST_SPREAD = 0.02  # the same, among the row errors of neighbouring matches that are true


def row_error(left: Matrix, right: Matrix) -> float | None:
    """The median over the features that both show, in pixels. None if they share too few."""
    first, second = (points.astype(np.float32) for points in quick_matches(left, right))
    if len(first) < _FEWEST_MATCHES:
        return None
    (mean, spread), (other_mean, other_spread) = (np.ravel(cv2.meanStdDev(view)).tolist() for view in (left, right))
    gain = spread / max(other_spread, 1)
    exposed = cv2.convertScaleAbs(right, alpha=gain, beta=mean - gain * other_mean)
    tracked, is_found, _ = cv2.calcOpticalFlowPyrLK(
        left, exposed, first, second.copy(), winSize=(_WINDOW, _WINDOW), maxLevel=0, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
    )
    is_sound = (is_found.ravel() > 0) & (np.abs(tracked - second).max(axis=1) < _MOST_REFINEMENT * max(left.shape) + 1)
    errors = (tracked - first)[is_sound, 1]
    if len(errors) < _FEWEST_MATCHES:
        return None
    # Print repeats itself, so many matches can be false. The true ones lie together.
    is_near = np.abs(errors - errors[:, None]) < _MOST_SPREAD * max(left.shape)
    true = errors[is_near[is_near.sum(axis=1).argmax()]]
    return float(np.median(np.abs(true))) if len(true) >= max(_FEWEST_MATCHES, len(errors) / 3) else None
