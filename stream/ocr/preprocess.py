"""The picture that Tesseract is given. It skips white text on a band, and stumbles over the rules of a table."""

from collections.abc import Iterable

import cv2
import numpy as np

from stream.image.pixels import PAPER, Binary

_SMALLEST_LETTER = 6  # pixels high
_FEWEST_LETTERS = 2
_RULE, _THICKEST_RULE = 8, 0.5  # letter heights: a headline's strokes are shorter, or thicker
_BAND = 1.2, 3  # letter heights: the least height and width of a dark ground
_CUT_OUT = 1.6  # letter heights: a band's letters are smaller, and a table's cells are larger
_SOLID = 0.55  # of a band's area


def letter_height(binary: Binary) -> float:
    """In pixels, of the usual letter; 0 if there are none."""
    heights = _letters(binary)
    return float(np.median(heights)) if len(heights) >= _FEWEST_LETTERS else 0


def has_letters(binary: Binary) -> bool:
    """Whether it is worth reading."""
    return len(_letters(binary)) >= _FEWEST_LETTERS


def legible(binary: Binary) -> Binary:
    """With all its text black on white, and no long rules."""
    height = letter_height(binary)
    if not height:
        return binary
    ink, length = _with_bands_turned(~binary, height), round(_RULE * height)
    rules = [cv2.morphologyEx(ink, cv2.MORPH_OPEN, np.ones(shape, np.uint8)) for shape in ((1, length), (length, 1))]
    thick = cv2.morphologyEx(ink, cv2.MORPH_OPEN, np.ones((round(_THICKEST_RULE * height),) * 2, np.uint8))
    return cv2.bitwise_or(~ink, cv2.subtract(cv2.dilate(np.maximum(*rules), np.ones((3, 3), np.uint8)), thick))


def without(binary: Binary, boxes: Iterable[tuple[int, ...]]) -> Binary:
    """With those boxes blank. Each is left, top, right and bottom."""
    rest = binary.copy()
    for left, top, right, bottom in boxes:
        rest[top:bottom, left:right] = PAPER
    return rest


def _letters(binary: Binary) -> Binary:
    """The heights of the blots that are shaped like letters."""
    has_ink = binary.min(axis=1) == 0
    rows = binary[has_ink | np.append(True, has_ink[:-1])]  # most are blank, and one of those keeps two lines apart
    _, _, widths, heights, areas = cv2.connectedComponentsWithStats(~rows)[2][1:].T
    is_letter = (heights >= _SMALLEST_LETTER) & (widths < 4 * heights) & (heights < 12 * widths) & (areas > 2 * heights)
    return np.asarray(heights[is_letter])


def _with_bands_turned(ink: Binary, letter: float) -> Binary:
    """A band is a wide blot that is mostly solid, and has letters cut out of it."""
    side = max(3, round(_BAND[0] * letter))
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(ink)
    turned = ink.copy()
    for label in np.flatnonzero((boxes[1:, 3] >= side) & (boxes[1:, 2] >= _BAND[1] * letter)) + 1:
        left, top, width, height, _ = boxes[label]
        window = np.s_[top : top + height, left : left + width]
        blot = (labels[window] == label).view(np.uint8)
        # Closing fills the letters but not a table's cells, and opening then takes that table's rules away.
        filled = cv2.morphologyEx(blot, cv2.MORPH_CLOSE, np.ones((round(_CUT_OUT * letter) | 1,) * 2, np.uint8))
        band = cv2.morphologyEx(filled, cv2.MORPH_OPEN, np.ones((side, round(_BAND[1] * letter)), np.uint8)) > 0
        inside = cv2.erode(band.view(np.uint8), np.ones((3, 3), np.uint8)) > 0
        cut_out = np.where(inside, ~ink[window], np.uint8(0))
        if band.any() and blot[band].mean() > _SOLID and has_letters(~cut_out):
            np.copyto(turned[window], cut_out, where=band)
    return turned
