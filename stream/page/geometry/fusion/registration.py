"""Laying one picture of a page over another that was taken a moment before or after."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from stereo.features import matched_points
from stream.image.pixels import Floats, Gray, size_within
from stream.page.geometry.points import Numbers, Points, lengths, projected, shrunk
from stream.page.geometry.tracking import contrast, followed

_SMALL_SIDE = 480
_CORNERS, _FINE_CORNERS = 120, 600
_FEWEST_TRACKS = 8
_ENOUGH_AGREE = 0.25  # of the tracks
_FIELD_CELLS = 24  # along the longer side
_FIELD_SIGMA = 1.5  # cells
_LARGEST_BEND = 0.006  # of the longer side


@dataclass(frozen=True, eq=False)
class Thumbnail:
    """A small copy of a picture, without its shade."""

    pixels: Gray
    shape: tuple[int, ...]
    """The picture's own."""

    @classmethod
    def of(cls, gray: Gray) -> Self:
        return cls(contrast(shrunk(gray, size_within(gray, _SMALL_SIDE))), gray.shape)

    def motion_to(self, other: Self, search: bool = False) -> Numbers:
        """The homography from its pixels to the other's. With `search` it may be large. No match gives no motion."""
        motion = _fitted_homography(self._corners, followed(self.pixels, other.pixels, self._corners, levels=3))
        if motion is None and search:
            starts, ends = matched_points(cv2.SIFT.create(500), self.pixels, other.pixels)
            motion = _fitted_homography(starts, ends, share=0)
        return np.eye(3) if motion is None else motion

    def enlarged(self, motion: Numbers, shape: tuple[int, ...]) -> Numbers:
        """That homography for copies of the two pictures in another shape."""
        down, across = np.divide(shape, self.pixels.shape)
        scale = np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]])
        return np.asarray(scale @ motion @ np.linalg.inv(scale))

    @cached_property
    def _corners(self) -> Points:
        return _corners(self.pixels, _CORNERS)


class Target:
    """A picture that others are to be laid over exactly."""

    def __init__(self, gray: Gray) -> None:
        self._contrast = contrast(gray)
        self._corners = 2 * _corners(cv2.pyrDown(self._contrast), _FINE_CORNERS)

    def places_in(self, other: Gray, motion: Numbers) -> Floats:
        """For each of its pixels, the x and y in the other picture. It follows paper that bends, but not letters."""
        height, width = self._contrast.shape
        roughly = contrast(pulled_back(other, motion))
        ends = followed(self._contrast, roughly, self._corners)
        shifts = ends - self._corners
        is_sound = lengths(followed(roughly, self._contrast, ends) - self._corners) < 0.5
        is_sound &= lengths(shifts) < _LARGEST_BEND * max(height, width)
        field = _smooth_field(self._corners[is_sound], shifts[is_sound], (width, height))
        places = np.dstack(np.meshgrid(np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32)))
        return cv2.perspectiveTransform(places + field, motion)


def pulled_back(picture: Gray, motion: Numbers) -> Gray:
    """The picture as it would be without that motion."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(picture, motion, picture.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)


def _corners(picture: Gray, most: int) -> Points:
    found = cv2.goodFeaturesToTrack(picture, most, 0.02, (picture.size / most) ** 0.5 / 4, blockSize=5)
    return np.zeros((0, 2)) if found is None else found.reshape(-1, 2).astype(float)


def _fitted_homography(starts: Points, ends: Points, share: float = _ENOUGH_AGREE) -> Numbers | None:
    """The homography that enough of the tracks follow."""
    is_found = ~np.isnan(ends[:, 0])
    if is_found.sum() < _FEWEST_TRACKS:
        return None
    motion, _ = cv2.findHomography(starts[is_found], ends[is_found], cv2.RANSAC, 0.7, maxIters=200)
    if motion is None or not 0.5 < np.linalg.det(motion[:2, :2]) < 2:
        return None
    agreeing = (lengths(projected(motion, starts[is_found]) - ends[is_found]) < 1).sum()
    return np.asarray(motion) if agreeing >= max(2 * _FEWEST_TRACKS, share * len(starts)) else None


def _smooth_field(points: Points, shifts: Points, size: tuple[int, int]) -> Floats:
    """A shift for each pixel: the mean of those nearby, less any that the others don't bear out."""
    columns, rows = (max(1, round(_FIELD_CELLS * side / max(size))) for side in size)
    cells = np.dstack(np.meshgrid(np.arange(columns), np.arange(rows))).reshape(-1, 2)
    middles = (cells + 0.5) / (columns, rows) * size

    def proximity(places: Points) -> Numbers:
        sigma = _FIELD_SIGMA * max(size) / _FIELD_CELLS
        return np.asarray(np.exp(-0.5 * (lengths(places[:, None] - points) / sigma) ** 2) + 1e-4)

    among, weights = proximity(points), np.ones(len(points))
    for tolerance in (2, 0.7, 0.3):
        expected = (among * weights) @ shifts / (among @ weights)[:, None]
        weights = 1 / (1 + (lengths(shifts - expected) / tolerance) ** 2) ** 2
    near = proximity(middles) * weights
    field = near @ shifts / (near.sum(axis=1, keepdims=True) + 1e-9)
    return np.asarray(cv2.resize(field.reshape(rows, columns, 2).astype(np.float32), size), np.float32)
