"""The pictures that an engine is given: without photographs, and with light text on bands turned dark."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from stream.image.blots import blots, boxes_and_areas
from stream.image.pixels import PAPER, Binary, Gray, size_within
from stream.page.geometry.points import Flags, shrunk
from stream.page.ocr.text import Box
from stream.page.restore.light import Light
from stream.page.tone.pictures import pictures_in, without_pictures

_SMALLEST_LETTER = 6  # pixels high
_SPECK = 4  # pixels
_FEWEST_LETTERS = 2
_SHORTEST_RULE = 8  # letter heights; a headline's strokes are shorter
_THICKEST_RULE = 0.5  # letter heights
_LOWEST_BAND = 1.2  # letter heights, for a dark ground with light text on it
_NARROWEST_BAND = 3  # letter heights
_CUT_OUT = 1.6  # letter heights: a band's letters are smaller, and a table's cells are larger
_SOLID = 0.55  # of a band's area
_FEWEST_CUT_OUT = 3  # letters
_STROKES = 0.7  # of its box; a band's letters fill less than that, and a heavy headline's counters more
_BESIDE_INK = 1  # letter heights
_SAME_INK = 0.36  # of the way from the darkest ink to the paper
_COARSER = 4  # pixels to one of the mask's


@dataclass(frozen=True)
class Prepared:
    """One page in two forms, of one size and both dark on white."""

    binary: Binary
    gray: Gray
    """The page evenly lit, and white where it has no ink nearby, so that show-through and the desk are gone."""
    letter_height: float
    letters: int
    """How many blots look like a letter."""
    photographs: Flags | None = None
    """A small map of where photographs were taken out."""

    @classmethod
    def of(cls, binary: Binary, gray: Gray | None) -> Self:
        """A page prepared for an engine. Without `gray`, the two-level page stands in for it."""
        if gray is None or binary.all() or not binary.any():
            letters = _letters(binary)
            return cls(binary, binary, _usual_height(letters), len(letters))
        if cv2.mean(gray[::5], ~binary[::5])[0] > cv2.mean(gray[::5], binary[::5])[0]:
            gray = ~gray
        light = Light.on(gray, None, is_shown=False)
        lit = light.removed_from(gray, None)
        photographs = pictures_in(lit, light.areas)
        binary = without_pictures(binary, lit, photographs)
        letters = _letters(binary)
        height = _usual_height(letters)
        ink = shrunk(~binary, size_within(binary, max(1, max(binary.shape) // _COARSER)))
        reach = round(2 * _BESIDE_INK * max(height, _SMALLEST_LETTER) / _COARSER) | 1
        is_bare = cv2.threshold(cv2.dilate(ink, np.ones((reach, reach), np.uint8)), 0, 255, cv2.THRESH_BINARY_INV)[1]
        cleaned = cv2.max(lit, cv2.resize(is_bare, binary.shape[::-1]))
        return cls(binary, cleaned, height, len(letters), photographs)

    def in_darkest_ink(self) -> Self:
        """The page with nothing but its darkest ink, such as a map's names among its lines."""
        in_ink = self.gray[self.binary == 0]
        if not len(in_ink):
            return self
        darkest = int(np.percentile(in_ink, 1))
        is_core = self.gray < darkest + _SAME_INK * (PAPER - darkest)
        beyond = np.uint8(PAPER) * (cv2.dilate(is_core.view(np.uint8), np.ones((5, 5), np.uint8)) == 0)
        letters = _letters(self.binary | beyond)
        return type(self)(self.binary | beyond, self.gray | beyond, _usual_height(letters), len(letters))

    def is_on_a_photograph(self, box: Box) -> bool:
        if self.photographs is None:
            return False
        middle = np.array([box[1] + box[3], box[0] + box[2]]) / 2 / self.binary.shape
        row, column = (middle.clip(0, 0.9999) * self.photographs.shape).astype(int)
        return bool(self.photographs[row, column])


def letter_height(binary: Binary) -> float:
    """The height of the page's usual letter in pixels; 0 if it has no letters."""
    return _usual_height(_letters(binary))


def _usual_height(letters: Binary) -> float:
    """The median height, weighted by size so that the specks of a dotted line count for little."""
    widths, heights, _ = letters.T
    return float(np.median(heights.repeat(np.minimum(widths, heights)))) if len(heights) >= _FEWEST_LETTERS else 0


def has_letters(binary: Binary) -> bool:
    """Whether a page is worth reading."""
    return len(_letters(binary)) >= _FEWEST_LETTERS


def legible(binary: Binary, height: float) -> Binary:
    """The page with all its text black on white, and without long rules. `height` is that of its letters."""
    if not height:
        return binary
    ink = _with_bands_turned(~binary, height)
    length = round(_SHORTEST_RULE * height) | 1
    runs = cv2.max(_upright_runs(ink, length), cv2.transpose(_upright_runs(cv2.transpose(ink), length)))
    thick = cv2.morphologyEx(ink, cv2.MORPH_OPEN, np.ones((round(_THICKEST_RULE * height),) * 2, np.uint8))
    rules = cv2.subtract(cv2.dilate(runs, np.ones((3, 3), np.uint8)), thick)
    return cv2.bitwise_or(~ink, rules)


def _upright_runs(ink: Binary, length: int) -> Binary:
    """The ink that goes on for at least so many rows. With eight pixels a byte, this beats OpenCV's opening."""
    bits = np.packbits(ink, axis=1)
    shifts = [min(1 << step, length - (1 << step)) for step in range((length - 1).bit_length())]
    for shift in shifts:  # what is left is where a run starts
        bits[:-shift] &= bits[shift:]
        bits[-shift:] = 0
    for shift in shifts:
        bits[shift:] |= bits[:-shift]
    return np.unpackbits(bits, axis=1, count=ink.shape[1]) * np.uint8(255)


def without(binary: Binary, boxes: Iterable[Box]) -> Binary:
    """The page without what is in those boxes, the letters that reach out of them, and specks."""
    is_boxed = np.zeros_like(binary)
    for left, top, right, bottom in boxes:
        is_boxed[max(top, 0) : bottom, max(left, 0) : right] = PAPER
    rest = cv2.bitwise_or(binary, is_boxed)
    for blot in blots(~binary):
        is_speck = max(blot.width, blot.height) < _SPECK
        if is_speck or cv2.countNonZero(is_boxed[blot.window]) > blot.width * blot.height / 2:
            cv2.drawContours(rest, [blot.outline], 0, (PAPER,), cv2.FILLED)
    return rest


def _letters(binary: Binary) -> Binary:
    """The width, height and area of each blot that is shaped like a letter."""
    sizes = boxes_and_areas(~binary, _SMALLEST_LETTER)[:, 2:]
    widths, heights, areas = sizes.T
    is_letter = (widths < 4 * heights) & (heights < 12 * widths) & (areas > heights * np.maximum(2, widths / 6))
    return np.asarray(sizes[is_letter])


def _are_letters(cut_out: Binary) -> bool:
    widths, heights, areas = _letters(cut_out).T
    return len(areas) >= _FEWEST_CUT_OUT and bool(np.median(areas / (widths * heights)) < _STROKES)


def _with_bands_turned(ink: Binary, letter: float) -> Binary:
    """The ink with its bands inverted. A band is a wide blot that is mostly solid, with letters cut out of it."""
    side = max(3, round(_LOWEST_BAND * letter))
    turned = ink.copy()
    for found in (each for each in blots(ink) if each.height >= side and each.width >= _NARROWEST_BAND * letter):
        window = found.window
        blot = found.alone(ink)
        # Closing fills the letters but not a table's cells, and opening then takes that table's rules away.
        filled = cv2.morphologyEx(blot, cv2.MORPH_CLOSE, np.ones((round(_CUT_OUT * letter) | 1,) * 2, np.uint8))
        band = cv2.morphologyEx(filled, cv2.MORPH_OPEN, np.ones((side, round(_NARROWEST_BAND * letter)), np.uint8)) > 0
        inside = cv2.erode(band.view(np.uint8), np.ones((3, 3), np.uint8)) > 0
        cut_out = np.where(inside, ~ink[window], np.uint8(0))
        if band.any() and blot[band].mean() > _SOLID and _are_letters(~cut_out):
            np.copyto(turned[window], cut_out, where=band)
    return turned
