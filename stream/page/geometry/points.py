"""Points in a picture, and smaller copies of a picture that know where their pixels came from."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.image.pixels import Gray

Points: TypeAlias = NDArray[Any]  # ... × (x, y); a pixel's centre has whole coordinates
Numbers: TypeAlias = NDArray[Any]
Flags: TypeAlias = NDArray[np.bool_]

UNIT_SQUARE = np.array([(0.0, 0.0), (1, 0), (1, 1), (0, 1)])


@dataclass(frozen=True)
class Excerpt:
    """A rectangle of a picture, perhaps shrunk."""

    pixels: Gray
    origin: Points
    """The position of its top left pixel in the picture."""
    step: Points
    """How many of the picture's pixels one of its own covers, across and down."""

    @classmethod
    def of(cls, gray: Gray, points: Points, margin: float, most_pixels: float) -> Self:
        """The box around the points, widened by `margin` times its longer side."""
        room = margin * np.ptp(points, axis=0).max()
        left, top = np.floor(points.min(axis=0) - room).clip(0, np.subtract(gray.shape[::-1], 1)).astype(int)
        right, bottom = np.ceil(points.max(axis=0) + room + 1).clip(1).astype(int)
        part = gray[top:bottom, left:right]
        shrink = min(1, math.sqrt(most_pixels / part.size))
        pixels = shrunk(part, (math.ceil(part.shape[1] * shrink), math.ceil(len(part) * shrink)))
        return cls(pixels, np.array([left, top]), np.divide(part.shape, pixels.shape)[::-1])

    @property
    def scale(self) -> float:
        return float(self.step.mean())

    def to_picture(self, points: Points) -> Points:
        return np.asarray((points + 0.5) * self.step - 0.5 + self.origin)

    def from_picture(self, points: Points) -> Points:
        return np.asarray((points - self.origin + 0.5) / self.step - 0.5)

    def mask(self, polygon: Points) -> Gray:
        """A mask of the excerpt that is 1 inside a polygon of the picture."""
        corners = np.rint(self.from_picture(polygon)).astype(np.int32)
        return cv2.fillPoly(np.zeros_like(self.pixels), [corners], (1,))


def shrunk(gray: Gray, size: Sequence[int]) -> Gray:
    """The picture at another size. It is halved first, which is many times as fast as OpenCV's other factors."""
    while gray.shape[1] >= 2 * size[0] and len(gray) >= 2 * size[1]:
        gray = cv2.resize(gray, (gray.shape[1] // 2, len(gray) // 2), interpolation=cv2.INTER_LINEAR)
    is_small = max(size) < 400
    return cv2.resize(gray, size, interpolation=cv2.INTER_AREA if is_small else cv2.INTER_LINEAR)


def frame_of(gray: Gray) -> Points:
    """The picture's corners, clockwise from the top left."""
    return np.asarray(UNIT_SQUARE * gray.shape[::-1] - 0.5)


def lattice(columns: int, rows: int) -> Points:
    """An even lattice of rows × columns points that spans the unit square."""
    return np.stack(np.meshgrid(np.linspace(0, 1, columns), np.linspace(0, 1, rows)), axis=-1)


def sampled(gray: Gray, places: Points) -> Gray:
    """The picture's levels at a two-dimensional array of places."""
    x, y = (places[..., axis].astype(np.float32) for axis in range(2))
    return cv2.remap(gray, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def homography_to(corners: Points) -> Numbers:
    """The homography from the unit square to four corners, which run clockwise from the top left."""
    return cv2.getPerspectiveTransform(UNIT_SQUARE.astype(np.float32), corners.astype(np.float32))


def projected(homography: Numbers, points: Points) -> Points:
    return cv2.perspectiveTransform(points.reshape(1, -1, 2).astype(float), homography).reshape(points.shape)


def lengths(vectors: Points) -> Numbers:
    return np.asarray(np.hypot(vectors[..., 0], vectors[..., 1]))


def as_complex(points: Points) -> Numbers:
    """The points as x + iy, so that a product turns them."""
    return np.asarray(points @ (1, 1j))


def is_convex_clockwise(corners: Points) -> bool:
    """Whether a quadrilateral turns clockwise at each corner, by sides that span more than a square pixel."""
    sides = as_complex(np.roll(corners, -1, axis=0) - corners)
    return bool(((np.roll(sides, -1) * sides.conj()).imag > 1).all())


def area(polygon: Points) -> float:
    return cv2.contourArea(polygon.astype(np.float32))


def depths_inside(polygon: Points, points: Points) -> Numbers:
    """How far inside the polygon each point is; negative outside it."""
    contour = polygon.astype(np.float32)
    return np.array([cv2.pointPolygonTest(contour, point, measureDist=True) for point in points.tolist()])


def evenly_spaced(path: Points, count: int) -> Points:
    """A number of points at even steps along the path, from end to end."""
    travelled = np.append(0, lengths(np.diff(path, axis=0)).cumsum())
    stations = np.linspace(0, travelled[-1], count)
    return np.stack([np.interp(stations, travelled, coordinate) for coordinate in path.T], axis=1)


def points_around(polygon: Points, count: int) -> Points:
    """A number of points at even steps around the polygon."""
    return evenly_spaced(np.vstack([polygon, polygon[:1]]), count + 1)[:-1]


def normal_of(line: Points) -> Points:
    """The unit vector across the line through two points, towards the side on which `offsets_from` is positive."""
    return np.asarray((line[1] - line[0])[::-1] * (1, -1) / lengths(line[1] - line[0]))


def offsets_from(line: Points, points: Points) -> Numbers:
    """Each point's signed distance from the line through two points."""
    return np.asarray((points - line[0]) @ normal_of(line))


def hull(points: Points) -> Points:
    """The convex polygon around the points, clockwise."""
    return cv2.convexHull(points.astype(np.float32))[:, 0].astype(float)


def mean_direction(vectors: Points, weights: Numbers) -> complex:
    """The weighted sum of directions that count as the same after a quarter turn. Its phase is four times theirs."""
    return complex(weights @ np.exp(4j * np.arctan2(vectors[:, 1], vectors[:, 0])))


def angle_of(direction: complex) -> float:
    """The angle within an eighth of a turn of level that a `mean_direction` stands for."""
    return cmath.phase(direction) / 4
