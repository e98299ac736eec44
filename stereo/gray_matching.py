"""Disparity of a rectified pair of gray views, from OpenCV's semi-global matcher, checked from both sides."""

import math
from functools import reduce

import cv2
import numpy as np

from stereo.rig import Matrix

MAX_RANGE = 2000  # the matcher counts sixteenths of a pixel in 16 bits

_SURVEY_WIDTH = 480
_FEWEST_FOR_ROWS = 40
_BLOCK = 11
_SOFTEN = 1.0
_LEAST_SIMILARITY = 0.45
_AGREEMENT = 1.5  # pixels between the two directions' answers
_P1, _P2 = 16, 128  # the costs, for each pixel of a block, of a step and of a jump in disparity
_CAP = 31  # on gradients
_SMOOTH = 6  # pixels


def match_gray(left: Matrix, right: Matrix, max_disparity: int | None) -> Matrix:
    """The disparity of each pixel of two 8-bit views, or NaN."""
    # Hard edges give the matcher nothing between whole pixels.
    first, second = (cv2.GaussianBlur(view, (0, 0), _SOFTEN) for view in (left, right))
    points, shifts = _sparse_matches(first, second)
    if max_disparity is None and not len(points):
        return np.full(first.shape, np.nan, np.float32)
    low, high = _range_of(-shifts[:, 0]) if max_disparity is None else (0, int(max_disparity))
    second = _rows_aligned(second, points + shifts, shifts[:, 1])
    return _polish(_checked(first, second, low, high, _BLOCK))


def _sparse_matches(left: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
    """Points of the left view and their shifts into the right one: found on a small copy, then tracked."""
    shrink = math.ceil(left.shape[1] / _SURVEY_WIDTH)
    size = max(1, left.shape[1] // shrink), max(1, len(left) // shrink)
    first, second = (cv2.resize(view, size, interpolation=cv2.INTER_AREA) for view in (left, right))
    coarse = _checked(first, second, -size[0] // 3, size[0] // 2, block=7)
    corners = cv2.goodFeaturesToTrack(first, 1000, 0.01, 5, mask=np.isfinite(coarse).astype(np.uint8))
    if corners is None:
        return np.empty((0, 2)), np.empty((0, 2))
    x, y = corners.reshape(-1, 2).astype(int).T
    points = ((np.stack([x, y], 1) + 0.5) * np.divide(left.shape[::-1], size) - 0.5).astype(np.float32)
    guesses = points - np.outer(coarse[y, x] * left.shape[1] / size[0], [1, 0]).astype(np.float32)
    tracked, found, _ = cv2.calcOpticalFlowPyrLK(
        left, right, points, guesses.copy(), winSize=(25, 25), maxLevel=1, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
    )
    tracked = tracked.reshape(-1, 2)
    sound = (found.ravel() > 0) & (np.abs(tracked - guesses) < (1.5 * shrink, 2 + shrink)).all(axis=1)
    return points[sound], (tracked - points)[sound]


def _range_of(disparities: Matrix) -> tuple[int, int]:
    low, high = np.percentile(disparities, [1, 99])
    margin = 6 + 0.1 * (high - low)
    return max(math.floor(low - margin), -MAX_RANGE), min(math.ceil(high + margin), MAX_RANGE)


def _rows_aligned(right: Matrix, points: Matrix, drift: Matrix) -> Matrix:
    """Undo what is left of the row error. One pixel of it ruins small print, and real rigs have that much."""
    if len(points) < _FEWEST_FOR_ROWS:
        return right
    height, width = right.shape

    def terms(x: Matrix, y: Matrix) -> list[Matrix]:
        u, v = x / width - 0.5, y / height - 0.5
        return [u**0, u, v, u * u, u * v, v * v]

    design, weights = np.stack(terms(*points.T), 1), np.ones(len(points))
    for _ in range(8):  # reweighting sheds the false tracks; the ridge keeps the fit tame where there are none
        weighted = design.T * weights
        fitted = np.linalg.solve(weighted @ design + 0.01 * np.eye(6), weighted @ drift)
        weights = 1 / (1 + ((drift - design @ fitted) / 0.3) ** 2)
    if np.percentile(np.abs(design @ fitted), 90) < 0.3 or weights.mean() < 0.4:
        return right
    x, y = np.meshgrid(np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32))
    offset = reduce(np.add, map(np.multiply, fitted.astype(np.float32), terms(x[:1], y[:, :1])))
    return cv2.remap(right, x, y + np.clip(offset, -8, 8), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _checked(left: Matrix, right: Matrix, low: int, high: int, block: int) -> Matrix:
    forward = _one_way(left, right, low, high, block)
    backward = _one_way(right[:, ::-1], left[:, ::-1], low, high, block)[:, ::-1]
    there = np.rint(np.arange(left.shape[1], dtype=np.float32) - np.nan_to_num(forward)).astype(np.int32)
    inside = (there >= 0) & (there < left.shape[1])
    agreed = np.abs(forward - np.take_along_axis(backward, there * inside, axis=1)) <= _AGREEMENT
    alike = _similarity(left, np.take_along_axis(right, there * inside, axis=1), block + 6) > _LEAST_SIMILARITY
    return np.where(inside & agreed & alike, forward, np.float32("nan"))


def _similarity(first: Matrix, second: Matrix, block: int) -> Matrix:
    """The correlation of their slopes. The matcher answers everywhere, even on blank paper; this doesn't."""
    a, b = (cv2.Sobel(view, cv2.CV_32F, 1, 0) for view in (first, second))
    both, own, other = (cv2.blur(product, (block, block)) for product in (a * b, a * a, b * b))
    return np.asarray(both / np.sqrt((own + 4) * (other + 4)))


def _one_way(first: Matrix, second: Matrix, low: int, high: int, block: int) -> Matrix:
    count = 16 * math.ceil((high - low + 1) / 16)
    matcher = cv2.StereoSGBM.create(
        low, count, block, _P1 * block**2, _P2 * block**2, -1, _CAP, 5, 4 * block**2, 1, cv2.STEREO_SGBM_MODE_SGBM_3WAY
    )
    # The matcher skips the columns in which part of the range would fall outside.
    before, after = max(low + count, 0) + block, max(-low, 0) + block
    padded = (cv2.copyMakeBorder(view, 0, 0, before, after, cv2.BORDER_REPLICATE) for view in (first, second))
    sixteenths = matcher.compute(*padded)[:, before:-after]
    is_out_of_range = (sixteenths < 16 * low) | (sixteenths > 16 * high + 8)
    return np.where(is_out_of_range, np.float32("nan"), sixteenths / np.float32(16))


def _polish(disparity: Matrix) -> Matrix:
    """Average each value with its neighbours, and fill small holes, wherever those neighbours agree."""
    known = ~np.isnan(disparity)
    values = np.nan_to_num(disparity - np.nanmean(disparity)) if known.any() else np.zeros_like(disparity)
    moments = known.astype(np.float32), values, values**2
    weight, total, squares = (cv2.GaussianBlur(each, (0, 0), _SMOOTH) for each in moments)
    mean = total / np.maximum(weight, 1e-6)
    smooth = (weight > 0.2) & (squares / np.maximum(weight, 1e-6) - mean**2 < 1)
    return np.where(smooth, mean + np.nanmean(disparity), disparity) if known.any() else disparity
