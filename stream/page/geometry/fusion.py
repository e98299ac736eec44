"""Fusing several frames of a page: each is laid exactly over the best one, and their mean is sharpened."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from stereo.features import matched_points
from stream.image.pixels import Floats, Gray, Pixels, size_within, to_gray
from stream.page.geometry.points import Numbers, Points, lengths, projected, shrunk
from stream.page.geometry.tracking import contrast, track_points

_SMALL_SIDE = 480
_CORNERS = 120
_FINE_CORNERS = 600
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
    """The shape of the picture itself."""

    @classmethod
    def of(cls, gray: Gray) -> Self:
        return cls(contrast(shrunk(gray, size_within(gray, _SMALL_SIDE))), gray.shape)

    def motion_to(self, other: Self, search: bool = False) -> Numbers:
        """The homography from this thumbnail to the other, or the identity if they don't match.

        With `search` the motion may be large.
        """
        motion = _fitted_homography(self._corners, track_points(self.pixels, other.pixels, self._corners, levels=3))
        if motion is None and search:
            starts, ends = matched_points(cv2.SIFT.create(500), self.pixels, other.pixels)
            motion = _fitted_homography(starts, ends, share=0)
        return np.eye(3) if motion is None else motion

    def enlarged(self, motion: Numbers, shape: tuple[int, ...]) -> Numbers:
        """A homography between two thumbnails, converted to copies of the two pictures in another shape."""
        down, across = np.divide(shape, self.pixels.shape)
        scale = np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]])
        return np.asarray(scale @ motion @ np.linalg.inv(scale))

    @cached_property
    def _corners(self) -> Points:
        return _spread_corners(self.pixels, _CORNERS)


class ReferenceFrame:
    """A picture that others are to be laid over exactly."""

    def __init__(self, gray: Gray) -> None:
        self._contrast = contrast(gray)
        self._corners = 2 * _spread_corners(cv2.pyrDown(self._contrast), _FINE_CORNERS)

    def places_in(self, other: Gray, motion: Numbers) -> Floats:
        """The x and y in the other picture of each of this one's pixels. They follow bending paper, not letters."""
        height, width = self._contrast.shape
        roughly = contrast(pulled_back(other, motion))
        ends = track_points(self._contrast, roughly, self._corners)
        shifts = ends - self._corners
        is_sound = lengths(track_points(roughly, self._contrast, ends) - self._corners) < 0.5
        is_sound &= lengths(shifts) < _LARGEST_BEND * max(height, width)
        field = _smooth_field(self._corners[is_sound], shifts[is_sound], (width, height))
        places = np.dstack(np.meshgrid(np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32)))
        return cv2.perspectiveTransform(places + field, motion)


def pulled_back(picture: Gray, motion: Numbers) -> Gray:
    """The picture as it would be without that motion."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(picture, motion, picture.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)


def _spread_corners(picture: Gray, most: int) -> Points:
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

    among = proximity(points)
    weights = np.ones(len(points))
    for tolerance in (2, 0.7, 0.3):
        expected = (among * weights) @ shifts / (among @ weights)[:, None]
        weights = 1 / (1 + (lengths(shifts - expected) / tolerance) ** 2) ** 2
    near = proximity(middles) * weights
    field = near @ shifts / (near.sum(axis=1, keepdims=True) + 1e-9)
    return np.asarray(cv2.resize(field.reshape(rows, columns, 2).astype(np.float32), size), np.float32)


_MOST_PIXELS = 10_000_000  # a larger frame shows its letters well enough, and is fused at its own size
_LIGHT_SIDE = 41  # pixels over which brightness is made equal
_MATCH_SIDE = 9  # pixels over which differences are added up
_MISMATCH = 3  # times the usual squared difference, at which a frame counts for half
_LEAST_MISFIT = 3  # with less, a codec has repeated the frame, and resampling it would only blur
_SHARPENING = 1.2  # the amount, where the noise is gone entirely
_SHARPENING_SIGMA = 1.0  # in the frames' pixels


def fused(frames: Sequence[Pixels]) -> Pixels:
    """One picture from several frames of a page, on a finer grid. It has less noise, which lets it be sharpened.

    The first frame must be the best, and any colours come from it alone.
    """
    gray = _fused_gray([to_gray(frame) for frame in frames])
    if frames[0].ndim == 2:
        return gray
    planes = cv2.resize(cv2.cvtColor(frames[0], cv2.COLOR_BGR2YCrCb), gray.shape[::-1])
    planes[..., 0] = gray
    return cv2.cvtColor(planes, cv2.COLOR_YCrCb2BGR)


def enlargement_of(frame: Pixels) -> int:
    """How many times as wide and as high the fused picture is."""
    return 2 if frame.shape[0] * frame.shape[1] <= _MOST_PIXELS else 1


def _fused_gray(frames: Sequence[Gray]) -> Gray:
    """The sharpened mean of the frames. A frame is left out wherever it differs from the first, as under a hand."""
    best = frames[0]
    factor = enlargement_of(frames[0])
    size = factor * best.shape[1], factor * best.shape[0]
    total = np.asarray(cv2.resize(best.astype(np.float32), size, interpolation=cv2.INTER_CUBIC), np.float32)
    weights = np.ones(best.shape, np.float32)
    thumbnail = Thumbnail.of(best)
    reference = ReferenceFrame(best)
    for frame in frames[1:]:
        if frame.shape != best.shape:
            continue
        motion = thumbnail.motion_to(Thumbnail.of(frame))
        places = reference.places_in(frame, thumbnail.enlarged(motion, best.shape))
        gain, weight = _agreement(best, frame, places)
        finer = _resampled(frame, cv2.resize(places, size))
        cv2.accumulateProduct(finer, cv2.resize(gain * weight, size), total)
        weights += weight
    mean = cv2.divide(total, cv2.resize(weights, size))
    detail = cv2.subtract(mean, cv2.GaussianBlur(mean, (0, 0), factor * _SHARPENING_SIGMA))
    amount = cv2.resize(_SHARPENING * (1 - weights**-0.5), size)
    return cv2.add(mean, cv2.multiply(detail, amount), dtype=cv2.CV_8U)


def _resampled(frame: Gray, places: Floats) -> Floats:
    x, y = cv2.split(places)
    return cv2.remap(frame.astype(np.float32), x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def _agreement(best: Gray, frame: Gray, places: Floats) -> tuple[Floats, Floats]:
    """Two maps: the gain that gives the frame the best one's light, and a weight for how far both show the same."""
    own = best.astype(np.float32)
    other = _resampled(frame, places)
    gain = (cv2.blur(own, (_LIGHT_SIDE,) * 2) + 1) / (cv2.blur(other, (_LIGHT_SIDE,) * 2) + 1)
    misfit = cv2.blur((own - gain * other) ** 2, (_MATCH_SIDE,) * 2)
    usual = float(np.median(misfit[::8, ::8]))
    if usual < _LEAST_MISFIT:
        return gain, np.zeros_like(gain)
    return gain, np.asarray(1 / (1 + (misfit / (_MISMATCH * usual)) ** 4), np.float32)
