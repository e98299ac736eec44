"""The chessboard. It counts its inner corners, and must be seen whole."""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from stereo.calibration.board import Board, grid_points, refined_corners, working_copies
from stereo.rig import Matrix

_REACH = 0.3  # of a square


@dataclass(frozen=True)
class Chessboard(Board):
    pattern = "chessboard"

    def __str__(self) -> str:
        return f"a chessboard of {self.size} inner corners"

    @classmethod
    def seen_in(cls, gray: Matrix) -> "Chessboard | None":
        small, _ = next(working_copies(gray))
        found, _, grid = cv2.findChessboardCornersSBWithMeta(small, (3, 3), cv2.CALIB_CB_LARGER)
        board = cls((max(grid.shape), min(grid.shape))) if found else None
        return board if board and board.find(gray) is not None else None

    @property
    def points(self) -> Matrix:
        return grid_points(*self.counts)

    def find(self, gray: Matrix) -> Matrix | None:
        for picture, scale in working_copies(gray):
            quick = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
            found, corners = cv2.findChessboardCorners(picture, self.counts, flags=quick)
            if not found:
                found, corners = cv2.findChessboardCornersSB(picture, self.counts, flags=cv2.CALIB_CB_EXHAUSTIVE)
            if found and _squares_meet(picture, grid := corners.reshape(*self.counts[::-1], 2)):
                spacing = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
                return refined_corners(gray, (grid + 0.5) / scale - 0.5, _REACH * spacing / scale)
        return None

    def draw(self, square: int) -> Matrix:
        squares = np.indices((self.counts[1] + 1, self.counts[0] + 1)).sum(axis=0) % 2 * 255
        return np.asarray(squares, np.uint8).repeat(square, axis=0).repeat(square, axis=1)


def _squares_meet(gray: Matrix, grid: Matrix) -> bool:
    """Whether dark and light take turns right at the corners. OpenCV takes a grid of circles for a chessboard too."""
    down, across = np.gradient(grid, axis=(0, 1))
    turns = 1 - 2 * (np.indices(grid.shape[:2]).sum(axis=0) % 2)

    def contrast(reach: float) -> float:
        places = (grid + reach * (x * across + y * down) for x, y in ((1, 1), (1, -1), (-1, -1), (-1, 1)))
        levels = [cv2.remap(gray, each.astype(np.float32), None, cv2.INTER_LINEAR).astype(int) for each in places]
        first, second, third = (turns * (one - other) for one, other in pairwise(levels))
        return abs(float(np.median(first - second + third)))

    return contrast(0.15) > 0.4 * contrast(0.5) > 0
