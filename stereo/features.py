"""What the features that two views share can tell: how to rectify them, their row error, and which is the left."""

import cv2
import numpy as np

from stereo.errors import StereoError
from stereo.rectify import scaled
from stereo.rig import Matrix, Rig, camera_matrix

_WORKING_SIDE = 1600  # of the copies that are matched for rectifying
_QUICK_SIDE = 900  # and for the checks
_FEWEST_MATCHES = 20
_ALREADY_LEVEL = 0.35  # pixels of row error, at the working size
_WORST_FIT = 2.0
_WAY_OUT = "Calibrate the rig, or pass --no-rectify."

_TRACKING_WINDOW = 21  # pixels
_MOST_REFINEMENT = 0.004  # of the picture's longer side
_MOST_SPREAD = 0.02  # the same, among the row errors of neighbouring matches that are true

EXCHANGED = "Left and right seem exchanged. Add or drop --swap."

_FEWEST_IN_FRONT = 15
_CLEAR_LEAD = 5  # times as many matches
_SAME_ROW = 0.012  # of the picture's longer side


def homographies(left: Matrix, right: Matrix) -> tuple[Matrix, Matrix] | None:
    """A homography that rectifies each view, for want of a calibration; None if the rows agree as they are.

    A flat page doesn't determine a fundamental matrix. So this looks for the smallest turns of two ordinary cameras
    that put the matches on common rows, after Fusiello and Irsara.
    """
    from scipy.optimize import least_squares  # slow to import, and seldom needed

    shrink = min(1, _WORKING_SIDE / max(left.shape))
    points = _matches(left, right, shrink)
    size = np.array(left.shape[::-1], float)

    def row_errors(turns: Matrix) -> Matrix:
        first, second = (_apply(h, p) for h, p in zip(_turned(turns, size), points, strict=True))
        errors: Matrix = (first[:, 1] - second[:, 1]) * shrink
        return errors

    turns = np.zeros(7)
    if np.percentile(np.abs(row_errors(turns)), 60) < _ALREADY_LEVEL:
        return None
    for outlier in (20, 3, 0.7):
        turns = least_squares(lambda t: np.append(row_errors(t), 4 * t), turns, loss="cauchy", f_scale=outlier).x
    if np.median(np.abs(row_errors(turns))) > _WORST_FIT:
        raise StereoError(f"The views' features fit no pair of cameras side by side. {_WAY_OUT}")
    first, second = _turned(turns, size)
    centres = [_apply(h, size[None] / 2)[0] for h in (first, second)]
    row = (centres[0][1] + centres[1][1]) / 2
    back = [np.array([[1, 0, size[0] / 2 - x], [0, 1, size[1] / 2 - row], [0, 0, 1]]) for x, _ in centres]
    return back[0] @ first, back[1] @ second


def matched_points(finder: cv2.Feature2D, first: Matrix, second: Matrix, ratio: float = 0.75) -> Matrix:
    """Where the two pictures show the same features, by Lowe's ratio test, as 2 × count × (x, y)."""
    (keys, looks), (other_keys, other_looks) = (finder.detectAndCompute(each, None) for each in (first, second))
    matcher = cv2.BFMatcher(finder.defaultNorm())
    nearest = matcher.knnMatch(looks, other_looks, 2) if min(len(keys), len(other_keys)) > 1 else []
    clear = (best for best, rival in nearest if best.distance < ratio * rival.distance)
    pairs = [(keys[match.queryIdx].pt, other_keys[match.trainIdx].pt) for match in clear]
    return np.reshape(pairs, (-1, 2, 2)).swapaxes(0, 1)


def _quick_matches(left: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
    """The places of matching features in both views, to about a pixel of a small copy. Some are false."""
    shrink = min(1, _QUICK_SIDE / max(left.shape))
    finder = cv2.ORB.create(1200, nlevels=3, fastThreshold=8)
    if min(left.shape) * shrink < 2 * finder.getEdgeThreshold():
        return np.zeros((0, 2)), np.zeros((0, 2))
    first, second = (matched_points(finder, scaled(left, shrink), scaled(right, shrink)) + 0.5) / shrink - 0.5
    return first, second


def _matches(left: Matrix, right: Matrix, shrink: float) -> tuple[Matrix, Matrix]:
    first, second = (cv2.createCLAHE(3).apply(scaled(view, shrink)) for view in (left, right))
    both = matched_points(cv2.SIFT.create(6000), first, second, ratio=0.7)
    if (count := both.shape[1]) < _FEWEST_MATCHES:
        raise StereoError(f"The views share only {count} features, too few to rectify by. {_WAY_OUT}")
    # A page repeats its words, so most matches can be false.
    sound = cv2.findFundamentalMat(both[0], both[1], cv2.FM_RANSAC, 1.5, 0.999, 5000)[1]
    if sound is not None:
        both = both[:, sound.ravel() > 0]
    first, second = (both + 0.5) / shrink - 0.5
    return first, second


def _turned(turns: Matrix, size: Matrix) -> tuple[Matrix, Matrix]:
    """The homographies of two turned cameras.

    `turns` has the left yaw and roll; the right pitch, yaw and roll; then the logarithms of the focal length and of
    the ratio between the two.
    """
    focal = size.max() * np.exp(turns[5])
    left, right = (cv2.Rodrigues(turn)[0] for turn in (np.array([0, *turns[:2]]), turns[2:5].copy()))
    left_lens, right_lens = (camera_matrix(each, each, *size / 2) for each in (focal, focal * np.exp(turns[6])))
    return left_lens @ left @ np.linalg.inv(left_lens), left_lens @ right @ np.linalg.inv(right_lens)


def _apply(homography: Matrix, points: Matrix) -> Matrix:
    return cv2.perspectiveTransform(points.reshape(-1, 1, 2), homography).reshape(-1, 2)


def row_error(left: Matrix, right: Matrix) -> float | None:
    """The median vertical offset between two rectified views, in pixels, or None if too few features match.

    It grows when a rig is knocked out of its calibration.
    """
    first, second = (points.astype(np.float32) for points in _quick_matches(left, right))
    if len(first) < _FEWEST_MATCHES:
        return None
    mean, spread = np.ravel(cv2.meanStdDev(left)).tolist()
    other_mean, other_spread = np.ravel(cv2.meanStdDev(right)).tolist()
    gain = spread / max(other_spread, 1)
    exposed = cv2.convertScaleAbs(right, alpha=gain, beta=mean - gain * other_mean)
    tracked, is_found, _ = cv2.calcOpticalFlowPyrLK(
        left,
        exposed,
        first,
        second.copy(),
        winSize=(_TRACKING_WINDOW, _TRACKING_WINDOW),
        maxLevel=0,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    stayed_near = np.abs(tracked - second).max(axis=1) < _MOST_REFINEMENT * max(left.shape) + 1
    errors = (tracked - first)[(is_found.ravel() > 0) & stayed_near, 1]
    if len(errors) < _FEWEST_MATCHES:
        return None
    # Print repeats itself, so many matches can be false. The true ones lie together.
    is_near = np.abs(errors - errors[:, None]) < _MOST_SPREAD * max(left.shape)
    true = errors[is_near[is_near.sum(axis=1).argmax()]]
    return float(np.median(np.abs(true))) if len(true) >= max(_FEWEST_MATCHES, len(errors) / 3) else None


def are_exchanged(left: Matrix, right: Matrix, rig: Rig | None) -> bool | None:
    """Whether the views' features fit the rig only the other way round. None if they don't tell.

    Without a rig, the views are taken to be rectified, with disparities from 0 upwards.
    """
    first, second = _quick_matches(left, right)
    tolerance = _SAME_ROW * max(left.shape)
    as_given, exchanged = _in_front(first, second, rig, tolerance), _in_front(second, first, rig, tolerance)
    if max(as_given, exchanged) < max(_FEWEST_IN_FRONT, _CLEAR_LEAD * min(as_given, exchanged)):
        return None
    return exchanged > as_given


def _in_front(left: Matrix, right: Matrix, rig: Rig | None, tolerance: float) -> int:
    """How many of the matches lie on one row, and before the cameras."""
    if rig is None or not len(left):
        across, down = (left - right).T
        return int(((np.abs(down) < tolerance) & (across > 1)).sum())
    shifts = rig.left.rectified(left) - rig.right.rectified(right)
    axis = int(rig.is_vertical)
    is_near = shifts[:, axis] * rig.reprojection[3, 2] + rig.reprojection[3, 3] > 0
    return int(((np.abs(shifts[:, 1 - axis]) < tolerance) & is_near).sum())
