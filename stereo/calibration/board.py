"""What all calibration boards have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import ClassVar, Self

import cv2
import numpy as np

from stereo.rig import Matrix, Size

_WORKING_SIDE = 1280
_CONVERGED = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 60, 0.001)


@dataclass(frozen=True)
class Board(ABC):
    """A flat pattern of points. As text, it describes itself."""

    counts: Size
    """Across and down, as OpenCV counts that pattern."""
    pattern: ClassVar[str]

    @property
    @abstractmethod
    def points(self) -> Matrix:
        """Each one's x and y on the board, in squares."""

    @abstractmethod
    def find(self, gray: Matrix) -> Matrix | None:
        """Each point's x and y in the picture, to a fraction of a pixel; NaN for one that is hidden."""

    @abstractmethod
    def draw(self, square: int) -> Matrix:
        """With squares of that many pixels, and no margin."""

    @property
    def flags(self) -> str:
        return f"--pattern {self.pattern} --board {self.size}"

    @property
    def size(self) -> str:
        return f"{self.counts[0]}x{self.counts[1]}"

    def counted_as(self, counts: Size) -> Self | None:
        """None unless a board that looks like this one can have those counts."""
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
    """For each point."""
    return np.asarray(~np.isnan(found[:, 0]))


def grid_points(columns: int, rows: int) -> Matrix:
    """Row by row."""
    return np.array([(x, y) for y in range(rows) for x in range(columns)], float)


def working_copies(gray: Matrix) -> Iterator[tuple[Matrix, float]]:
    """Pictures to search in turn, each with its scale."""
    scale = min(1, _WORKING_SIDE / max(gray.shape))
    small = cv2.resize(gray, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    yield small, scale
    # In a logarithm, a board that lies half in the sun has one contrast throughout.
    yield cv2.LUT(small, (np.log1p(np.arange(256) / 4) * 61).astype(np.uint8)), scale
    yield cv2.createCLAHE(4, (6, 6)).apply(small), scale


def refined_corners(gray: Matrix, corners: Matrix, reach: float) -> Matrix:
    """By the edges within so many pixels."""
    window, points = (max(2, round(reach)),) * 2, np.ascontiguousarray(corners.reshape(-1, 1, 2), np.float32)
    return cv2.cornerSubPix(gray, points, window, (-1, -1), _CONVERGED).reshape(-1, 2).astype(float)
