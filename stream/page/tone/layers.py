"""`--tone auto`: two-level writing in a few flat inks, over the page's pictures and tints."""

from collections.abc import Sequence
from typing import Protocol

import cv2
import numpy as np

from stream.image.pixels import PAPER, Binary, Gray, Pixels, size_within, to_gray
from stream.page.geometry.points import Flags, shrunk
from stream.page.tone.areas import SIDE, Area, Kind, find_areas, is_flat
from stream.page.tone.filling import carried_on
from stream.page.tone.inks import inks_of
from stream.page.tone.light import Light

_AS_LIGHT, _NOISE = 0.86, 6  # a pixel with that share of its tint's level, less the noise, is no writing
_WIDEST_STROKE = 0.02  # of the page's longer side


class Cut(Protocol):
    """Gives the page as it was photographed, at a size. It may leave out what lies beyond the mask `only`."""

    def __call__(self, size: tuple[int, int], only: Gray | None = None) -> Pixels: ...


def layered(cut: Cut, gray: Gray, binary: Binary, blank: Gray | None, is_dark: bool) -> tuple[Binary, Pixels | None]:
    """The two-level page without its photographs, and the page to show; None if two levels show all of it."""
    size, small_size = binary.shape[::-1], size_within(binary, SIDE)
    small, ink = cut(small_size), shrunk(~binary, small_size)
    small_blank = np.zeros_like(ink) if blank is None else shrunk(blank, small_size)
    if is_dark:
        light = Light.on_dark_page(small)
        card = _as_card(light.removed_from(small, None), ink, small_blank, binary)
        return binary, light.removed_from(cut(size), blank) if card is None else card
    light = Light.on(small, small_blank)
    lit = light.removed_from(small, small_blank)
    areas = list(find_areas(lit, ink, small_blank))
    is_picture, is_tint = _covered(ink, areas, Kind.PHOTOGRAPH, Kind.FIGURE), _covered(ink, areas, Kind.TINT)
    if boxes := [area for area in areas if area.kind is Kind.TINT and area.is_box]:
        binary = _without_tints(binary, gray, _covered(ink, boxes, Kind.TINT))
        ink = shrunk(~binary, small_size)
    ground = _tints(lit, ink, is_tint)
    solids = [area for area in areas if area.kind is Kind.SOLID]
    numbers, palette = inks_of(lit, ground, ink * ~is_picture, solids, light.is_coloured)
    if len(palette) == 1 and not is_picture.any() and not is_tint.any():
        return binary, None
    shown = cv2.resize(ground, size)
    colours = cv2.resize(palette[numbers], size, interpolation=cv2.INTER_NEAREST)
    cv2.copyTo(colours, ~binary, shown)
    if is_picture.any():
        pictures = _enlarged(is_picture, size)
        whole = light.removed_from(cut(size, pictures), blank)
        cv2.copyTo(whole, pictures, shown)
        binary = _without_blots(binary, whole, _covered(ink, areas, Kind.PHOTOGRAPH))
    return binary, shown


def without_photographs(binary: Binary, lit: Gray) -> tuple[Binary, Flags]:
    """For OCR, from the evenly lit gray page. Only their text stays.

    With a small map of the boxes around them, since a photograph's bright corner can pass for paper.
    """
    size = size_within(binary, SIDE)
    ink = shrunk(~binary, size)
    areas = [area for area in find_areas(shrunk(lit, size), ink, np.zeros_like(ink)) if area.kind is Kind.PHOTOGRAPH]
    boxes = np.zeros(ink.shape, bool)
    for area in areas:
        boxes[area.window] = True
    return _without_blots(binary, lit, _covered(ink, areas, Kind.PHOTOGRAPH)), boxes


def _as_card(lit: Pixels, ink: Gray, blank: Gray, binary: Binary) -> Pixels | None:
    """Light text on a ground of one colour; None if there is more on it."""
    ground, text = lit[cv2.dilate(cv2.max(ink, blank), np.ones((7, 7), np.uint8)) == 0], lit[ink == 255]
    if not (len(ground) and len(text) and is_flat(ground)):
        return None
    colours = np.array([np.percentile(text, 75, axis=0), np.median(ground, axis=0)], np.uint8)
    return np.asarray(colours.take(binary & 1, axis=0))


def _covered(like: Gray, areas: Sequence[Area], *kinds: Kind) -> Flags:
    """With a rim, since their edges are soft."""
    mask = np.zeros(like.shape, bool)
    for area in areas:
        if area.kind in kinds:
            mask[area.window] |= area.mask
    return cv2.dilate(mask.view(np.uint8), np.ones((5, 5), np.uint8)) > 0


def _without_tints(binary: Binary, gray: Gray, is_tint: Flags) -> Binary:
    """A dark tint passes for ink along its edge, or all over. Only what is darker than it stays."""
    mask, binary = _enlarged(is_tint, binary.shape[::-1]), binary.copy()
    window, side = _around(mask), round(_WIDEST_STROKE * max(gray.shape)) | 1
    tint = cv2.morphologyEx(gray[window], cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))
    binary[window] |= mask[window] * (gray[window] > cv2.addWeighted(tint, _AS_LIGHT, tint, 0, -_NOISE))
    return binary


def _tints(lit: Pixels, ink: Gray, is_tint: Flags) -> Pixels:
    """White but for the tints, whose writing is painted over."""
    ground = np.full_like(lit, PAPER)
    if is_tint.any():
        is_clear = cv2.dilate(ink, np.ones((5, 5), np.uint8)) == 0
        window = _around(is_tint.view(np.uint8))
        filled = carried_on(lit[window].astype(np.float32), is_clear[window] & is_tint[window])
        smooth = cv2.medianBlur(cv2.convertScaleAbs(filled), 5)
        ground[window][is_tint[window]] = smooth[is_tint[window]]
    return ground


def _without_blots(binary: Binary, whole: Pixels, is_photograph: Flags) -> Binary:
    if not is_photograph.any():
        return binary
    from stream.page.tone.captions import only_text  # SciPy is slow to import

    mask, binary = _enlarged(is_photograph, binary.shape[::-1]), binary.copy()
    window = _around(mask)
    cv2.copyTo(only_text(binary[window], to_gray(whole[window])), mask[window], binary[window])
    return binary


def _around(mask: Gray) -> tuple[slice, slice]:
    left, top, width, height = cv2.boundingRect(mask)
    return np.s_[top : top + height, left : left + width]


def _enlarged(mask: Flags, size: tuple[int, int]) -> Gray:
    return cv2.threshold(cv2.resize(255 * mask.view(np.uint8), size), 127, 255, cv2.THRESH_BINARY)[1]
