"""Finding light text on dark ground, and turning it into dark text on light."""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.image.pixels import Floats, Gray
from stream.page import kernels
from stream.page.kernels import Mask
from stream.page.methods.grounds import Grounds

Polarity: TypeAlias = Literal["dark", "light", "auto", "page"]

_WORKING_SIDE = 640
_GLANCE_SIDE = 120
_TYPE_SIZES = 1, 3, 6  # a slide's letters need coarser cells than a page's
_DARK_GROUND = 0.75  # of the lightest level
_GROUND_WINDOW = 21
_FAINTEST_INK = 16  # gray levels
_INK_IN_NOISES = 6  # in median differences from the ground
_GROUND_EDGE = 48  # gray levels
_LEAST_WRITING = 0.25  # gray levels of ink a pixel
_LIGHT_MAJORITY = 1.5  # dark ink is the rule, so light ink must outweigh it clearly


def detect_polarity(views: Sequence[Gray]) -> Polarity:
    """The polarity `dark` or `light` if it holds for every region of every view, and otherwise `auto`."""
    light = [_light_regions(view)[0] for view in views]
    if not any(regions.any() for regions in light):
        return "dark"
    return "light" if all(regions.all() for regions in light) else "auto"


def page_polarity(views: Sequence[Gray]) -> Polarity:
    """`light` for a dark page with light print, and `dark` for anything else. One view may be too blurred to tell."""
    if not all(map(_may_be_light_on_dark, views)):
        return "dark"
    is_light = any(Grounds(view, coarser).is_dark_page() for coarser in _TYPE_SIZES for view in views)
    return "light" if is_light else "dark"


def _may_be_light_on_dark(gray: Gray) -> bool:
    """Most pictures show at a glance that they are mostly light, or that more stands out dark than light."""
    step = max(1, max(gray.shape) // _GLANCE_SIDE)
    glance, dark = kernels.cells.glance(gray, step, _DARK_GROUND)
    if 2 * dark < glance.size:
        return False
    return any(map(_more_stands_out_light, (glance, glance[::3, ::3].copy())))


def _more_stands_out_light(small: Gray) -> bool:
    ground = cv2.medianBlur(small, 5)
    heights = small.astype(np.int16) - ground
    lighter, darker = np.count_nonzero(heights > _FAINTEST_INK), np.count_nonzero(heights < -_FAINTEST_INK)
    return bool(lighter > _LIGHT_MAJORITY * darker)


def dark_on_light(gray: Gray, polarity: Polarity) -> Gray:
    """The picture with its light text inverted: none of it, all of it, or by region."""
    if polarity == "light":
        return ~gray
    if polarity == "dark":
        return gray
    regions, split = _light_regions(gray)
    if regions.all():
        return ~gray
    # The regions were found on a small copy. Along their borders, each pixel's own level decides.
    inner, outer = (
        cv2.resize(morph(regions, np.ones((5, 5), np.uint8)), gray.shape[::-1], interpolation=cv2.INTER_NEAREST)
        for morph in (cv2.erode, cv2.dilate)
    )
    return np.where((inner > 0) | ((outer > 0) & (gray <= split)), ~gray, gray)


def _light_regions(gray: Gray) -> tuple[Mask, float]:
    """A small mask of the regions whose ink is lighter than their ground, and the level between grounds."""
    step = math.ceil(max(gray.shape) / _WORKING_SIDE)
    small = np.ascontiguousarray(gray[step // 2 :: step, step // 2 :: step] if min(gray.shape) > step else gray)
    ground = cv2.medianBlur(small, _GROUND_WINDOW)
    split, bright = cv2.threshold(ground, 0, 1, cv2.THRESH_OTSU)
    labels = _regions(bright)
    ink = _signed_ink(small, ground)
    lighter, darker = (np.bincount(labels.ravel(), side.ravel()) for side in (ink.clip(0), -ink.clip(max=0)))
    written = lighter + darker > _LEAST_WRITING * np.bincount(labels.ravel())
    page_is_light = lighter[written].sum() > _LIGHT_MAJORITY * darker[written].sum()
    light = np.where(written, lighter > _LIGHT_MAJORITY * darker, page_is_light)
    return light[labels].astype(np.uint8), split


def _regions(bright: Mask) -> NDArray[np.int32]:
    """A number for each connected piece of bright ground, and for each of dark ground."""
    count, bright_labels = cv2.connectedComponents(bright)
    return np.asarray(np.where(bright, bright_labels, cv2.connectedComponents(1 - bright)[1] + count), np.int32)


def _signed_ink(small: Gray, ground: Gray) -> Floats:
    """How much lighter than its ground each pixel of ink is; negative for dark ink, and 0 for none."""
    ink = small.astype(np.float32) - ground
    ink[np.abs(ink) < max(_FAINTEST_INK, _INK_IN_NOISES * float(np.median(np.abs(ink))))] = 0
    # The median rounds corners off, which would pass for ink.
    ink[cv2.morphologyEx(ground, cv2.MORPH_GRADIENT, np.ones((9, 9), np.uint8)) > _GROUND_EDGE] = 0
    return ink
