"""Splitting, turning and warping the cameras' pictures into views that show each point of the scene on one row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from stereo.errors import StereoError
from stereo.rig import Camera, Matrix, Rig, Size

_TURNS = {90: cv2.ROTATE_90_CLOCKWISE, 180: cv2.ROTATE_180, 270: cv2.ROTATE_90_COUNTERCLOCKWISE}

_MARGIN = 16  # pixels beyond the picture up to which the maps stay true
_GUIDE_LINES = 20


def split(picture: Matrix, stacked: bool = False) -> tuple[Matrix, Matrix]:
    """The left and right halves, or the top and bottom ones. An odd middle line belongs to neither."""
    half = picture.shape[0 if stacked else 1] // 2
    if half == 0:
        raise StereoError(f"A picture of {picture.shape[1]}×{picture.shape[0]} is too small to hold two views.")
    return (picture[:half], picture[-half:]) if stacked else (picture[:, :half], picture[:, -half:])


def turn(view: Matrix, degrees: int) -> Matrix:
    """The view turned clockwise by 0, 90, 180 or 270 degrees."""
    return cv2.rotate(view, _TURNS[degrees]) if degrees else view


def scaled(view: Matrix, factor: float) -> Matrix:
    """The view made smaller by that factor, with each pixel the mean of those that it covers."""
    return cv2.resize(view, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA)


@dataclass(frozen=True, eq=False)
class Rectification:
    """The x and y in the camera's picture of each pixel of one rectified view. It is made once, for all frames."""

    maps: tuple[Matrix, Matrix]
    outside: Matrix
    """255 where the camera saw nothing."""

    @classmethod
    def of_camera(cls, camera: Camera, size: Size) -> Self:
        make = cv2.fisheye.initUndistortRectifyMap if camera.fisheye else cv2.initUndistortRectifyMap
        x, y = make(camera.matrix, camera.distortion, camera.rotation, camera.projection, size, cv2.CV_32FC1)
        if camera.matrix[0, 1]:
            x = (x + camera.skew_at(y)).astype(np.float32)
        return cls._of(x, y)

    @classmethod
    def of_homography(cls, homography: Matrix, size: Size) -> Self:
        return cls._of(*cv2.initUndistortRectifyMap(np.eye(3), np.zeros(4), homography, np.eye(3), size, cv2.CV_32FC1))

    @classmethod
    def _of(cls, x: Matrix, y: Matrix) -> Self:
        height, width = x.shape
        seen = (x >= -0.5) & (x <= width - 0.5) & (y >= -0.5) & (y <= height - 0.5)
        maps = x.clip(-_MARGIN, width + _MARGIN), y.clip(-_MARGIN, height + _MARGIN)
        return cls(maps, np.where(seen, np.uint8(0), np.uint8(255)))

    def __call__(self, x: Matrix, y: Matrix) -> tuple[Matrix, Matrix]:
        """Where points of the rectified view lie in the camera's picture. Past its border, the maps run straight on."""
        height, width = self.outside.shape
        x, y = np.asarray(x, np.float32), np.asarray(y, np.float32)
        near_x, near_y = x.clip(0, width - 1), y.clip(0, height - 1)
        across, down = (
            cv2.remap(each, near_x, near_y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE) for each in self.maps
        )
        return across + x - near_x, down + y - near_y

    def resample(self, view: Matrix) -> Matrix:
        """The rectified view.

        Beyond the picture its edge is repeated: black would look like ink, and white would make ink of the edge.
        """
        return cv2.remap(view, *self.maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def rectifications(rig: Rig) -> tuple[Rectification, Rectification]:
    """The left and the right view's rectification, for a rig whose picture size is known."""
    assert rig.size
    return Rectification.of_camera(rig.left, rig.size), Rectification.of_camera(rig.right, rig.size)


def guide_picture(rig: Rig, views: Sequence[Matrix]) -> Matrix:
    """A rectified pair in colour, with lines that should cross the same things in both views."""
    rectified = [side.resample(view) & ~side.outside for side, view in zip(rectifications(rig), views, strict=True)]
    picture = cv2.cvtColor(np.concatenate(rectified, axis=0 if rig.is_vertical else 1), cv2.COLOR_GRAY2BGR)
    rows = picture.swapaxes(0, 1) if rig.is_vertical else picture
    for line in range(_GUIDE_LINES):
        top = len(rows) * (2 * line + 1) // (2 * _GUIDE_LINES)
        rows[top : top + 1 + len(rows) // 900] = (80, 220, 0) if line % 2 else (0, 140, 255)
    return picture
