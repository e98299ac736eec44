"""Calibration boards: what all have in common, the chessboard, and the grids of circles."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import ClassVar, Self

import cv2
import numpy as np

from stereo.rectify import scaled
from stereo.rig import Matrix, Size

_WORKING_SIDE = 1280
_CONVERGED = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 60, 0.001)

_PARTS = 6, 4  # along the longer and the shorter side

_LEAST_EVENNESS = 0.3  # the least step around a corner, as a share of the greatest
_MOST_PATTERNS = 3  # in one picture
_CORNER_REACH = 0.3  # of a square

_FEWEST_CIRCLES = 12
_MOST_CIRCLES = 2000
_LONGEST_SHAPE = 4  # a grid's one count against its other
_NEAR = 2.0  # a blob's distance from another, against the least there
_ALIKE = 1.4  # a blob's size against the other's
_MOST_MISFIT = 0.25  # of the distance between circles


@dataclass(frozen=True)
class Board(ABC):
    """A flat pattern of points. Its `str` describes it to the user."""

    counts: Size
    """The counts across and down, as OpenCV counts that pattern."""
    pattern: ClassVar[str]

    @property
    @abstractmethod
    def points(self) -> Matrix:
        """Each point's x and y on the board, in squares."""

    @abstractmethod
    def find(self, gray: Matrix) -> Matrix | None:
        """Each point's x and y in the picture, to a fraction of a pixel; NaN for one that is hidden."""

    @abstractmethod
    def draw(self, square: int) -> Matrix:
        """A picture of the board, with squares of that many pixels and no margin."""

    @property
    def flags(self) -> str:
        return f"--pattern {self.pattern} --board {self.size}"

    @property
    def size(self) -> str:
        return f"{self.counts[0]}x{self.counts[1]}"

    def counted_as(self, counts: Size) -> Self | None:
        """This board with other counts, or None if a board that looks like it can't have those."""
        return replace(self, counts=counts) if sorted(counts) == sorted(self.counts) else None

    def numbered_like(self, found: Matrix, other: Matrix) -> Matrix:
        """`found` in the order that makes the board lie as it does in `other`. A finder may start at any corner."""
        centred = found - found.mean(axis=0)
        return found[max(self._symmetries, key=lambda order: float((centred[order] * other).sum()))]

    @cached_property
    def _symmetries(self) -> list[Matrix]:
        """The orders of its points in which it looks the same."""
        numbers = {tuple(point): number for number, point in enumerate(self.points.tolist())}
        orders = []
        for across, down, axes in product((1, -1), repeat=3):
            turned = (self.points * (across, down))[:, ::axes]
            order = [numbers.get(tuple(point), -1) for point in (turned - turned.min(axis=0)).tolist()]
            if min(order) >= 0:
                orders.append(np.array(order))
        return orders


@dataclass(frozen=True, eq=False)
class BoardDetection:
    """What `find` gave for the two views of one pair, numbered alike."""

    name: str
    left: Matrix
    right: Matrix

    @property
    def views(self) -> tuple[Matrix, Matrix]:
        return self.left, self.right


def is_seen(found: Matrix) -> Matrix:
    """Whether each point was found."""
    return np.asarray(~np.isnan(found[:, 0]))


def painted_over(gray: Matrix, found: Matrix) -> Matrix:
    """A copy of the picture without the pattern that has those points."""
    return cv2.fillConvexPoly(gray.copy(), cv2.convexHull(found[is_seen(found)].astype(np.int32)), (128,))


def grid_points(columns: int, rows: int) -> Matrix:
    """The x and y of each point of a grid, row by row."""
    return np.array([(x, y) for y in range(rows) for x in range(columns)], float)


def _working_copies(gray: Matrix) -> Iterator[tuple[Matrix, float]]:
    """Pictures to search in turn, each with its scale."""
    scale = min(1, _WORKING_SIDE / max(gray.shape))
    small = scaled(gray, scale)
    yield small, scale
    # In a logarithm, a board that lies half in the sun has one contrast throughout.
    yield cv2.LUT(small, (np.log1p(np.arange(256) / 4) * 61).astype(np.uint8)), scale
    yield cv2.createCLAHE(4, (6, 6)).apply(small), scale


def _refined_corners(gray: Matrix, corners: Matrix, reach: float) -> Matrix:
    """The corners, moved to where the edges within so many pixels meet."""
    window = (max(2, round(reach)),) * 2
    points = np.ascontiguousarray(corners.reshape(-1, 1, 2), np.float32)
    return cv2.cornerSubPix(gray, points, window, (-1, -1), _CONVERGED).reshape(-1, 2).astype(float)


def covered(grids: Iterable[Matrix], size: Size) -> Matrix:
    """Whether any board had a point in each part of a picture of that size. A lens is only calibrated there."""
    parts = np.array(_PARTS if size[0] >= size[1] else _PARTS[::-1])
    seen = np.zeros(parts[::-1], bool)
    for grid in grids:
        columns, rows = (grid[is_seen(grid)] * parts / size).astype(int).clip(0, parts - 1).T
        seen[rows, columns] = True
    return seen


@dataclass(frozen=True)
class Chessboard(Board):
    """A chessboard, which counts its inner corners and must be seen whole."""

    pattern = "chessboard"

    def __str__(self) -> str:
        return f"a chessboard of {self.size} inner corners"

    @classmethod
    def seen_in(cls, gray: Matrix) -> "Chessboard | None":
        """The largest one that the picture shows. OpenCV gives only one at a time, and any."""
        rest, _ = next(_working_copies(gray))
        boards = []
        for _ in range(_MOST_PATTERNS):
            found, corners, grid = cv2.findChessboardCornersSBWithMeta(rest, (3, 3), cv2.CALIB_CB_LARGER)
            if not found:
                break
            boards.append(cls((max(grid.shape), min(grid.shape))))
            rest = painted_over(rest, corners.reshape(-1, 2))
        by_size = sorted(boards, key=lambda board: -len(board.points))
        return next((board for board in by_size if board.find(gray) is not None), None)

    @property
    def points(self) -> Matrix:
        return grid_points(*self.counts)

    def find(self, gray: Matrix) -> Matrix | None:
        for picture, scale in _working_copies(gray):
            quick = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
            found, corners = cv2.findChessboardCorners(picture, self.counts, flags=quick)
            if not found:
                found, corners = cv2.findChessboardCornersSB(picture, self.counts, flags=cv2.CALIB_CB_EXHAUSTIVE)
            if not found:
                continue
            grid = corners.reshape(*self.counts[::-1], 2)
            if grid.min() > 1 and (grid + 2 < picture.shape[::-1]).all() and _squares_meet(picture, grid):
                spacing = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
                return _refined_corners(gray, (grid + 0.5) / scale - 0.5, _CORNER_REACH * spacing / scale)
        return None

    def draw(self, square: int) -> Matrix:
        squares = np.indices((self.counts[1] + 1, self.counts[0] + 1)).sum(axis=0) % 2 * 255
        return np.asarray(squares, np.uint8).repeat(square, axis=0).repeat(square, axis=1)


def _squares_meet(gray: Matrix, grid: Matrix) -> bool:
    """Whether dark and light take turns right at the corners. OpenCV takes a grid of circles for a chessboard too."""
    down, across = np.gradient(grid, axis=(0, 1))
    turns = 1 - 2 * (np.indices(grid.shape[:2]).sum(axis=0) % 2)

    def steps(reach: float) -> Matrix:
        """The four steps in brightness around each corner, which all have one sign at a true one."""
        places = (grid + reach * (x * across + y * down) for x, y in ((1, 1), (1, -1), (-1, -1), (-1, 1), (1, 1)))
        levels = [cv2.remap(gray, each.astype(np.float32), None, cv2.INTER_LINEAR).astype(int) for each in places]
        around = np.diff(levels, axis=0) * turns * np.array([1, -1, 1, -1])[:, None, None]
        return np.asarray(around * np.sign(np.median(around)))

    # Along the board's edge, squares meet only on one side. OpenCV may take that for one more row.
    close = steps(0.25)
    evenness = close.min(axis=0) / close.max(axis=0).clip(1)
    is_whole = all(np.median(evenness, axis).min() > _LEAST_EVENNESS for axis in (0, 1))
    return is_whole and bool(np.median(steps(0.15)) > 0.4 * np.median(steps(0.5)) > 0)


@dataclass(frozen=True)
class Circles(Board):
    """A grid of circles in rows and columns. It must be seen whole."""

    pattern = "circles"
    _layout = cv2.CALIB_CB_SYMMETRIC_GRID
    _radius = 0.25

    def __str__(self) -> str:
        return f"a grid of {self.size} circles"

    @property
    def points(self) -> Matrix:
        return grid_points(*self.counts)

    def find(self, gray: Matrix) -> Matrix | None:
        small, scale = next(_working_copies(gray))
        for picture in (small, ~small):  # some boards have white circles
            for flags in (self._layout, self._layout | cv2.CALIB_CB_CLUSTERING):
                for centres in self._grids(picture, flags):
                    if self._is_true(picture, centres):
                        return np.asarray((centres + 0.5) / scale - 0.5)
        return None

    def draw(self, square: int) -> Matrix:
        centres = np.rint((self.points + 0.5) * square).astype(int)
        sheet = np.full(centres.max(axis=0)[::-1] + square // 2, 255, np.uint8)
        for x, y in centres.tolist():
            cv2.circle(sheet, (x, y), round(self._radius * square), (0,), cv2.FILLED)
        return sheet

    def _grids(self, picture: Matrix, flags: int) -> Iterator[Matrix]:
        """The centres that OpenCV finds, in each order that may be the true one."""
        try:
            found, centres = cv2.findCirclesGrid(picture, self.counts, flags=flags, blobDetector=_blobs(picture))
        except cv2.error:  # on blobs that make no grid
            return
        if not found:
            return
        centres = centres.reshape(-1, 2).astype(float)
        yield centres
        columns, rows = self.counts
        if rows % 2 == 0:  # OpenCV may then give each two rows of an asymmetric grid exchanged
            yield centres.reshape(-1, 2, columns, 2)[:, ::-1].reshape(-1, 2)

    def _is_true(self, picture: Matrix, centres: Matrix) -> bool:
        """Whether the centres are this grid's.

        OpenCV puts blobs in some order even with wrong counts, and takes a chessboard's squares for circles.
        """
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
        middle = level(0, 0)
        to_corner = level(0.42, 0.42)
        to_side = level(0.594, 0)
        return to_corner - middle > (to_side - middle) / 2


@dataclass(frozen=True)
class AsymmetricCircles(Circles):
    """A grid with every other row shifted. It counts one row's circles, and all rows; a square is from row to row."""

    pattern = "acircles"
    _layout = cv2.CALIB_CB_ASYMMETRIC_GRID
    _radius = 0.4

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
    small, _ = next(_working_copies(gray))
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
    """The size of the largest group of dark blobs that are alike and lie evenly."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    blobs = _blobs(picture).detect(picture)
    if not _FEWEST_CIRCLES <= len(blobs) <= _MOST_CIRCLES:
        return 0
    distances = _distances(np.array([blob.pt for blob in blobs]))
    sizes = np.array([blob.size for blob in blobs])
    is_near = distances < _NEAR * distances.min(axis=1)
    is_alike = sizes < _ALIKE * sizes[:, None]
    return int(np.bincount(connected_components(is_near & is_near.T & is_alike & is_alike.T)[1]).max())


def _blobs(picture: Matrix) -> cv2.SimpleBlobDetector:
    """A detector that also finds large circles, and small ones close together."""
    settings = cv2.SimpleBlobDetector.Params()
    settings.maxArea = picture.size / 40
    settings.minDistBetweenBlobs = 5
    settings.minThreshold = 20
    return cv2.SimpleBlobDetector.create(settings)


def _distances(points: Matrix) -> Matrix:
    """The distance between each two points; infinite from a point to itself."""
    distances: Matrix = np.linalg.norm(points - points[:, None], axis=2)
    np.fill_diagonal(distances, np.inf)
    return distances
