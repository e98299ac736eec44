"""The chessboard: one to print, and finding it in a picture."""

from collections.abc import Iterator

import cv2
import numpy as np

from stereo.rig import Matrix, Size

_WORKING_SIDE = 1280
_CONVERGED = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 60, 0.001)


def draw(corners: Size, square: int) -> Matrix:
    """A board with that many inner corners and squares of that many pixels."""
    squares = np.indices((corners[1] + 1, corners[0] + 1)).sum(axis=0) % 2 * 255
    return np.asarray(squares, np.uint8).repeat(square, axis=0).repeat(square, axis=1)


def count_corners(gray: Matrix) -> Size | None:
    """The inner corners of the board in this picture, the larger count first."""
    small, _ = next(_attempts(gray))
    found, _, grid = cv2.findChessboardCornersSBWithMeta(small, (3, 3), cv2.CALIB_CB_LARGER)
    return (max(grid.shape), min(grid.shape)) if found else None


def find(gray: Matrix, corners: Size) -> Matrix | None:
    """The inner corners as rows × columns × (x, y), to a fraction of a pixel."""
    for picture, scale in _attempts(gray):
        quick = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
        found, points = cv2.findChessboardCorners(picture, corners, flags=quick)
        if not found:
            found, points = cv2.findChessboardCornersSB(picture, corners, flags=cv2.CALIB_CB_EXHAUSTIVE)
        if found:
            return _refined(gray, ((points + 0.5) / scale - 0.5).reshape(corners[1], corners[0], 2))
    return None


def numbered_like(grid: Matrix, other: Matrix) -> Matrix:
    """`grid` with its corners in the order that makes its rows and columns run as `other`'s do."""
    orders = [grid, grid[::-1, ::-1], grid[::-1], grid[:, ::-1]]
    orders += [order.swapaxes(0, 1) for order in orders if grid.shape[0] == grid.shape[1]]
    return max(orders, key=lambda order: float(((order - order.mean((0, 1))) * other).sum()))


def _attempts(gray: Matrix) -> Iterator[tuple[Matrix, float]]:
    scale = min(1, _WORKING_SIDE / max(gray.shape))
    small = cv2.resize(gray, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    yield small, scale
    # In a logarithm, a board that lies half in the sun has one contrast throughout.
    yield cv2.LUT(small, (np.log1p(np.arange(256) / 4) * 61).astype(np.uint8)), scale
    yield cv2.createCLAHE(4, (6, 6)).apply(small), scale


def _refined(gray: Matrix, grid: Matrix) -> Matrix:
    spacing = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
    reach = max(2, round(float(spacing) * 0.3))
    points = np.ascontiguousarray(grid.reshape(-1, 1, 2), np.float32)
    return cv2.cornerSubPix(gray, points, (reach, reach), (-1, -1), _CONVERGED).reshape(grid.shape)
