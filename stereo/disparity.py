"""Disparity of a rectified pair, by the matcher that suits its views."""

from __future__ import annotations  # so that help() shows the short names of the types

from dataclasses import replace
from numbers import Integral
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from stereo import focus
from stereo.errors import StereoError
from stereo.filling import LEAST_TO_FILL_FROM, filled
from stereo.grid import LEAST_CONFIDENCE, Grid
from stereo.rig import Matrix

MAX_RANGE = 2000

_MOST_INK = 0.3  # of a two-level view of print. One with more shows a scene's texture.

_SOFTENING = 0.5  # σ, in pixels
_AGREEMENT = 1.5  # pixels, between neighbouring cells of the two-level matcher


def match(
    left: ArrayLike, right: ArrayLike, max_disparity: int | None = None, *, fill: bool = False
) -> NDArray[np.float32]:
    """Find how far to the left each pixel of the left view lies in the right view.

    Args:
        left: The left view of a rectified pair: gray, BGR, BGRA or binarized. Binarizing suits only print.
        right: The right view, of the same size.
        max_disparity: Search from 0 to so many pixels, at most 2000. With None the range is found from the pair,
            and may be negative.
        fill: Give the pixels that can't be matched a guess from those around them.

    Returns:
        The disparity in pixels as float32, with NaN where it is unknown, as on blank paper. With `fill` there is NaN
        only if nothing at all could be matched.

    Raises:
        ValueError: A view is no picture, the two differ in size, or `max_disparity` is out of its range.

    Example:
        >>> disparity = stereo.match(left, right)
    """
    views = _eight_bits(left, "left"), _eight_bits(right, "right")
    if views[0].shape != views[1].shape:
        raise StereoError(f"left has shape {views[0].shape} and right has {views[1].shape}; a pair needs one size.")
    if max_disparity is not None and not (isinstance(max_disparity, Integral) and 0 < max_disparity <= MAX_RANGE):
        raise StereoError(f"max_disparity can't be {max_disparity!r}. It must be a whole number from 1 to {MAX_RANGE}.")
    limit = max_disparity and int(max_disparity)
    first, second = map(_as_binary, views)
    if first is None or second is None:
        return by_gray(*focus.equalize(*views, focus.measure(*views)), limit, fill).per_pixel()
    return by_ink(first, second, limit, fill).per_pixel()


def by_ink(left: Matrix, right: Matrix, max_disparity: int | None, fill: bool = False) -> Grid:
    """The disparity of views that hold only 0 and 255. Those of a scene's texture are left to the gray matcher."""
    from stereo.matching.bit_matching import match_bits  # it loads numba

    if _shows_texture(left):
        # Among only two levels, most of a census's comparisons would be ties.
        first, second = (cv2.GaussianBlur(view, (5, 5), _SOFTENING) for view in (left, right))
        return by_gray(first, second, max_disparity, fill)
    found = _with_confidence(match_bits(left, right, *_limits(left, max_disparity)))
    return filled(found) if fill else found


def by_gray(left: Matrix, right: Matrix, max_disparity: int | None, fill: bool = False) -> Grid:
    """The disparity of any scene. The views must have 8 bits and about one focus."""
    from stereo.matching.gray_matching import match_gray

    found = match_gray(left, right, *_limits(left, max_disparity), LEAST_TO_FILL_FROM if fill else LEAST_CONFIDENCE)
    return filled(found) if fill else found


def _with_confidence(grid: Grid) -> Grid:
    """The two-level matcher's result, with a confidence that grows with each neighbour that agrees."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(grid.values, 1, "edge"), grid.values.shape)
    agreeing = (np.abs(around - grid.values) <= _AGREEMENT).sum(axis=(0, 1))
    levels = np.array([0, *np.linspace(LEAST_CONFIDENCE, 250, 9)], np.uint8)
    return replace(grid, confidence=levels[agreeing])


def _limits(view: Matrix, max_disparity: int | None) -> tuple[int, int]:
    width = view.shape[1]
    if max_disparity is None:
        return max(-width // 3, -MAX_RANGE), min(width // 2, MAX_RANGE)
    return 0, min(max_disparity, width)


def _as_binary(view: Matrix) -> Matrix | None:
    """The view with its two levels as 0 and 255, or None if it has more."""
    if len(np.unique(view[::32, ::32])) > 2:
        return None
    if not cv2.countNonZero(cv2.inRange(view, np.array(1), np.array(254))):
        return view
    is_paper = view == view.max()
    return is_paper * np.uint8(255) if (is_paper | (view == view.min())).all() else None


def _shows_texture(binary: Matrix) -> bool:
    return bool(_MOST_INK < np.mean(binary[::7, ::7] == 0) < 1 - _MOST_INK)


def _eight_bits(image: ArrayLike, name: str) -> Matrix:
    pixels = np.asarray(_from_pillow(image) if hasattr(image, "getbands") else image)
    if pixels.size == 0 or pixels.ndim not in (2, 3) or pixels.shape[2:] not in ((), (1,), (3,), (4,)):
        raise StereoError(f"{name} has shape {pixels.shape}; it must be gray, BGR or BGRA, and at least 1×1.")
    if pixels.dtype == np.uint8 and pixels.ndim == 2:
        return np.ascontiguousarray(pixels)
    if pixels.dtype.kind not in "buif" or not np.isfinite(pixels).all():
        raise StereoError(f"{name} must hold finite numbers, and its {pixels.dtype} values are not.")
    gray = pixels if pixels.ndim == 2 else pixels[..., :3].mean(axis=2)
    gray = np.ascontiguousarray(gray, np.float32)
    return cv2.convertScaleAbs(gray, alpha=255 / (float(gray.max()) or 1))


def _from_pillow(image: Any) -> Any:
    """The image upright, and as levels of gray, which a palette's numbers are not."""
    from PIL import ImageOps

    upright = ImageOps.exif_transpose(image) or image
    return upright if upright.mode[0] in "IF" else upright.convert("RGB").convert("L")
