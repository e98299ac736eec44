"""Disparity of a rectified pair, by the matcher that suits its views."""

from __future__ import annotations  # so that help() shows the short names of the types

from numbers import Integral
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from stereo.errors import StereoError
from stereo.gray_matching import MAX_RANGE, match_gray
from stereo.grid import Grid
from stereo.rig import Matrix


def match(left: ArrayLike, right: ArrayLike, max_disparity: int | None = None) -> NDArray[np.float32]:
    """Find how far to the left each pixel of the left view lies in the right view.

    Args:
        left: The left view of a rectified pair: binarized, gray, BGR or BGRA.
        right: The right view, of the same size.
        max_disparity: Search from 0 to so many pixels, at most 2000. With None the range is found from the pair,
            and may be negative.

    Returns:
        The disparity in pixels as float32, with NaN where it is unknown, as on blank paper.

    Raises:
        ValueError: A view is no picture, the two differ in size, or `max_disparity` is out of its range.

    Example:
        >>> disparity = stereo.match(*stream.binarize_pair(left, right, match_focus=True))
    """
    return match_cells(left, right, max_disparity).per_pixel()


def match_cells(left: ArrayLike, right: ArrayLike, max_disparity: int | None = None) -> Grid:
    """As `match`, but in the cells that the matcher works in. That is a small part of the size, with no loss."""
    from stereo.bit_matching import match_bits  # it loads numba

    views = _eight_bits(left, "left"), _eight_bits(right, "right")
    if views[0].shape != views[1].shape:
        raise StereoError(f"left has shape {views[0].shape} and right has {views[1].shape}; a pair needs one size.")
    if max_disparity is not None and not (isinstance(max_disparity, Integral) and 0 < max_disparity <= MAX_RANGE):
        raise StereoError(f"max_disparity can't be {max_disparity!r}. It must be a whole number from 1 to {MAX_RANGE}.")
    limit = max_disparity and int(max_disparity)
    if found := match_bits(*views, limit):
        return found
    first, second = (cv2.normalize(view, view.copy(), 0, 255, cv2.NORM_MINMAX) for view in views)
    if found := match_bits(first, second, limit):
        return found  # two levels, but other ones
    first, second = map(_brightest_at_255, views)
    return Grid(match_gray(first, second, limit), (1, 1), first.shape)


def _eight_bits(image: ArrayLike, name: str) -> Matrix:
    pixels = np.asarray(_from_pillow(image) if hasattr(image, "getbands") else image)
    if pixels.size == 0 or pixels.ndim not in (2, 3) or pixels.shape[2:] not in ((), (1,), (3,), (4,)):
        raise StereoError(f"{name} has shape {pixels.shape}; it must be gray, BGR or BGRA, and at least 1×1.")
    if pixels.dtype == np.uint8 and pixels.ndim == 2:
        return np.ascontiguousarray(pixels)
    if pixels.dtype.kind not in "buif" or not np.isfinite(pixels).all():
        raise StereoError(f"{name} must hold finite numbers, and its {pixels.dtype} values are not.")
    gray = pixels if pixels.ndim == 2 else pixels[..., :3].mean(axis=2)
    return _brightest_at_255(np.ascontiguousarray(gray, np.float32))


def _from_pillow(image: Any) -> Any:
    """Upright, and as levels of gray, which a palette's numbers are not."""
    from PIL import ImageOps

    upright = ImageOps.exif_transpose(image) or image
    return upright if upright.mode[0] in "IF" else upright.convert("RGB").convert("L")


def _brightest_at_255(gray: Matrix) -> Matrix:
    return cv2.convertScaleAbs(gray, alpha=255 / (float(gray.max()) or 1))
