"""Pictures that hold both views, and cameras that are mounted on their side."""

from typing import Any

import cv2
from numpy.typing import NDArray

from stereo.errors import StereoError

_TURNS = {90: cv2.ROTATE_90_CLOCKWISE, 180: cv2.ROTATE_180, 270: cv2.ROTATE_90_COUNTERCLOCKWISE}


def split(picture: NDArray[Any], stacked: bool = False) -> tuple[NDArray[Any], NDArray[Any]]:
    """The left and right halves, or the top and bottom ones. An odd middle line belongs to neither."""
    half = picture.shape[0 if stacked else 1] // 2
    if half == 0:
        raise StereoError(f"A picture of {picture.shape[1]}×{picture.shape[0]} is too small to hold two views.")
    return (picture[:half], picture[-half:]) if stacked else (picture[:, :half], picture[:, -half:])


def turn(view: NDArray[Any], degrees: int) -> NDArray[Any]:
    """Clockwise, by 0, 90, 180 or 270."""
    return cv2.rotate(view, _TURNS[degrees]) if degrees else view
