"""Rectifying a pair from its own features, for want of a calibration.

A flat page doesn't determine a fundamental matrix. So this looks for the smallest turns of two ordinary
cameras that put the matches on common rows, after Fusiello and Irsara.
"""

import cv2
import numpy as np

from stereo.errors import StereoError
from stereo.rig import Matrix

_WORKING_SIDE, _QUICK_SIDE = 1600, 900
_FEWEST_MATCHES = 20
_ALREADY_LEVEL = 0.35  # pixels of row error, at the working size
_WORST_FIT = 2.0
_WAY_OUT = "Calibrate the rig, or pass --no-rectify."


def homographies(left: Matrix, right: Matrix) -> tuple[Matrix, Matrix] | None:
    """One for each view, or None if the rows agree as they are."""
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
    """2 × count × (x, y): where the two pictures show the same features, by Lowe's ratio test."""
    (keys, looks), (other_keys, other_looks) = (finder.detectAndCompute(each, None) for each in (first, second))
    matcher = cv2.BFMatcher(finder.defaultNorm())
    nearest = matcher.knnMatch(looks, other_looks, 2) if min(len(keys), len(other_keys)) > 1 else []
    clear = (best for best, rival in nearest if best.distance < ratio * rival.distance)
    pairs = [(keys[match.queryIdx].pt, other_keys[match.trainIdx].pt) for match in clear]
    return np.reshape(pairs, (-1, 2, 2)).swapaxes(0, 1)


def quick_matches(left: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
    """To about a pixel of a small copy, and some are false."""
    shrink, finder = min(1, _QUICK_SIDE / max(left.shape)), cv2.ORB.create(1200, nlevels=3, fastThreshold=8)
    if min(left.shape) * shrink < 2 * finder.getEdgeThreshold():
        return np.zeros((0, 2)), np.zeros((0, 2))
    left, right = (cv2.resize(view, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA) for view in (left, right))
    first, second = (matched_points(finder, left, right) + 0.5) / shrink - 0.5
    return first, second


def _matches(left: Matrix, right: Matrix, shrink: float) -> tuple[Matrix, Matrix]:
    small = (cv2.resize(view, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA) for view in (left, right))
    first, second = map(cv2.createCLAHE(3).apply, small)
    both = matched_points(cv2.SIFT.create(6000), first, second, ratio=0.7)
    if (count := both.shape[1]) < _FEWEST_MATCHES:
        raise StereoError(f"The views share only {count} features, too few to rectify by. {_WAY_OUT}")
    # A page repeats its words, so most matches can be false.
    sound = cv2.findFundamentalMat(both[0], both[1], cv2.FM_RANSAC, 1.5, 0.999, 5000)[1]
    first, second = ((both if sound is None else both[:, sound.ravel() > 0]) + 0.5) / shrink - 0.5
    return first, second


def _turned(turns: Matrix, size: Matrix) -> tuple[Matrix, Matrix]:
    """Left yaw and roll; right pitch, yaw and roll; then the logarithms of the focal length and of its ratio."""

    def lens(focal: float) -> Matrix:
        return np.array([[focal, 0, size[0] / 2], [0, focal, size[1] / 2], [0, 0, 1]])

    focal = size.max() * np.exp(turns[5])
    left, right = (cv2.Rodrigues(turn)[0] for turn in (np.array([0, *turns[:2]]), turns[2:5].copy()))
    left_lens, right_lens = lens(focal), lens(focal * np.exp(turns[6]))
    return left_lens @ left @ np.linalg.inv(left_lens), left_lens @ right @ np.linalg.inv(right_lens)


def _apply(homography: Matrix, points: Matrix) -> Matrix:
    return cv2.perspectiveTransform(points.reshape(-1, 1, 2), homography).reshape(-1, 2)
