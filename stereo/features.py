"""The features that two views share, and how to rectify the views by them."""

from typing import NamedTuple, Self

import cv2
import numpy as np

from stereo.errors import StereoError
from stereo.rectify import scaled
from stereo.rig import Matrix, camera_matrix

_WORKING_SIDE = 1600  # of the copies that are matched for rectifying
_QUICK_SIDE = 900  # and for the checks
_FEWEST_MATCHES = 20
_ALREADY_LEVEL = 0.35  # pixels of row error, at the working size
_WORST_FIT = 2.0
_WAY_OUT = "Calibrate the rig, or pass --no-rectify."

_TRACKING_WINDOW = 21  # pixels
_MOST_REFINEMENT = 4  # pixels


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


class Matches(NamedTuple):
    """The places of the same features in a left and a right picture. Some are false."""

    left: Matrix
    right: Matrix

    @classmethod
    def of(cls, left: Matrix, right: Matrix) -> Self:
        """Find features quickly in small copies, and then place them to a fraction of a pixel."""
        shrink = min(1, _QUICK_SIDE / max(left.shape))
        finder = cv2.ORB.create(1200, nlevels=3, fastThreshold=8)
        if min(left.shape) * shrink < 2 * finder.getEdgeThreshold():
            return cls(np.zeros((0, 2)), np.zeros((0, 2)))
        small = scaled(left, shrink), scaled(right, shrink)
        first, second = np.ascontiguousarray(matched_points(finder, *small), np.float32)
        if not len(first):
            return cls(first, second)
        (mean, spread), (other_mean, other_spread) = (np.ravel(cv2.meanStdDev(each)).tolist() for each in small)
        gain = spread / max(other_spread, 1)
        exposed = cv2.convertScaleAbs(small[1], alpha=gain, beta=mean - gain * other_mean)
        window = (_TRACKING_WINDOW, _TRACKING_WINDOW)
        tracked, is_found, _ = cv2.calcOpticalFlowPyrLK(
            small[0], exposed, first, second.copy(), winSize=window, maxLevel=0, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
        )
        is_kept = (is_found.ravel() > 0) & (np.abs(tracked - second).max(axis=1) < _MOST_REFINEMENT)
        return cls(*((points[is_kept].astype(float) + 0.5) / shrink - 0.5 for points in (first, tracked)))
