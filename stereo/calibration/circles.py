"""Grids of circles. They must be seen whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from scipy.sparse.csgraph import connected_components

from stereo.calibration.board import Board, grid_points, working_copies
from stereo.rig import Matrix, Size

_FEWEST_CIRCLES, _MOST_CIRCLES = 12, 2000
_LONGEST_SHAPE = 4  # a grid's one count against its other
_NEIGHBOURLY = 2.0, 1.4  # a blob's distance against the least there, and its size against the other's
_MOST_MISFIT = 0.25  # of the distance between circles


@dataclass(frozen=True)
class Circles(Board):
    """In rows and columns."""

    pattern = "circles"
    _layout, _radius = cv2.CALIB_CB_SYMMETRIC_GRID, 0.25

    def __str__(self) -> str:
        return f"a grid of {self.size} circles"

    @property
    def points(self) -> Matrix:
        return grid_points(*self.counts)

    def find(self, gray: Matrix) -> Matrix | None:
        small, scale = next(working_copies(gray))
        for picture in (small, ~small):  # some boards have white circles
            for flags in (self._layout, self._layout | cv2.CALIB_CB_CLUSTERING):
                try:
                    found, centres = cv2.findCirclesGrid(
                        picture, self.counts, flags=flags, blobDetector=_blobs(picture)
                    )
                except cv2.error:  # on blobs that make no grid
                    continue
                for order in self._orders() if found else ():
                    if self._is_true(picture, ordered := centres.reshape(-1, 2)[order].astype(float)):
                        return np.asarray((ordered + 0.5) / scale - 0.5)
        return None

    def draw(self, square: int) -> Matrix:
        centres = np.rint((self.points + 0.5) * square).astype(int)
        sheet = np.full(centres.max(axis=0)[::-1] + square // 2, 255, np.uint8)
        for x, y in centres.tolist():
            cv2.circle(sheet, (x, y), round(self._radius * square), (0,), cv2.FILLED)
        return sheet

    def _orders(self) -> list[Matrix]:
        """With an even number of rows, OpenCV may give each two of an asymmetric grid exchanged."""
        numbers, (columns, rows) = np.arange(len(self.points)), self.counts
        return [numbers] if rows % 2 else [numbers, numbers.reshape(-1, 2, columns)[:, ::-1].ravel()]

    def _is_true(self, picture: Matrix, centres: Matrix) -> bool:
        """OpenCV puts blobs in some order even with wrong counts, and takes a chessboard's squares for circles."""
        degree = 3 if len(centres) > 30 else 2

        def terms(points: Matrix) -> Matrix:
            x, y = (points / self.points.max(axis=0)).T
            return np.stack([x**a * y**b for a in range(degree + 1) for b in range(degree + 1 - a)], axis=1)

        def level(*offset: float) -> float:
            places = (terms(self.points + offset) @ smooth_map).astype(np.float32)
            return float(np.median(cv2.remap(picture, places[None], None, cv2.INTER_LINEAR)))

        smooth_map = np.linalg.lstsq(terms(self.points), centres, rcond=None)[0]
        misfit = np.linalg.norm(terms(self.points) @ smooth_map - centres, axis=1)
        if misfit.max() > _MOST_MISFIT * np.median(_distances(centres).min(axis=1)):
            return False
        # Equally far from the middle, a square is still dark towards its corner, and no longer towards its side.
        middle, to_corner, to_side = level(0, 0), level(0.42, 0.42), level(0.594, 0)
        return to_corner - middle > (to_side - middle) / 2


@dataclass(frozen=True)
class AsymmetricCircles(Circles):
    """Every other row is shifted. It counts the circles of one row, and all rows; a square is from row to row."""

    pattern = "acircles"
    _layout, _radius = cv2.CALIB_CB_ASYMMETRIC_GRID, 0.4

    def __str__(self) -> str:
        return f"an asymmetric grid of {self.size} circles"

    @property
    def points(self) -> Matrix:
        x, y = grid_points(*self.counts).T
        return np.stack([2 * x + y % 2, y], axis=1)

    def counted_as(self, counts: Size) -> Self | None:
        columns, rows = self.counts
        return self if counts == self.counts or (2 * counts[0], counts[1]) == (rows, 2 * columns) else None


def circles_in(gray: Matrix) -> Circles | None:
    """The grid of either kind that the picture shows."""
    small, _ = next(working_copies(gray))
    count = max(_largest_group(picture) for picture in (small, ~small))
    return next((board for board in _boards_of(count) if board.find(small) is not None), None)


def _boards_of(count: int) -> Iterator[Circles]:
    for columns in range(2, count // 2 if count >= _FEWEST_CIRCLES else 0):
        rows, rest = divmod(count, columns)
        if not rest and rows <= columns <= _LONGEST_SHAPE * rows:
            yield Circles((columns, rows))
        if not rest and 1 / _LONGEST_SHAPE <= 2 * columns / rows <= _LONGEST_SHAPE:
            yield AsymmetricCircles((columns, rows))


def _largest_group(picture: Matrix) -> int:
    """Of dark blobs that are alike and lie evenly."""
    blobs = _blobs(picture).detect(picture)
    if not _FEWEST_CIRCLES <= len(blobs) <= _MOST_CIRCLES:
        return 0
    distances, sizes = _distances(np.array([blob.pt for blob in blobs])), np.array([blob.size for blob in blobs])
    is_near = distances < _NEIGHBOURLY[0] * distances.min(axis=1)
    is_alike = sizes < _NEIGHBOURLY[1] * sizes[:, None]
    return int(np.bincount(connected_components(is_near & is_near.T & is_alike & is_alike.T)[1]).max())


def _blobs(picture: Matrix) -> cv2.SimpleBlobDetector:
    """Also for large circles, and small ones close together."""
    settings = cv2.SimpleBlobDetector.Params()
    settings.maxArea, settings.minDistBetweenBlobs, settings.minThreshold = picture.size / 40, 5, 20
    return cv2.SimpleBlobDetector.create(settings)


def _distances(points: Matrix) -> Matrix:
    """Between each two; infinite from a point to itself."""
    distances: Matrix = np.linalg.norm(points - points[:, None], axis=2)
    np.fill_diagonal(distances, np.inf)
    return distances
