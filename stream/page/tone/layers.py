"""`--tone auto`: two-level writing in a few flat inks, over all the rest of the evenly lit page."""

from collections.abc import Callable
from typing import TypeAlias

import cv2
import numpy as np

from stream.image.pixels import PAPER, Binary, Gray, Pixels, size_within
from stream.page.geometry.points import shrunk
from stream.page.restore.light import Light
from stream.page.tone.inks import inks_of
from stream.page.tone.lit_page import SIDE, LitPage, square
from stream.page.tone.pictures import pictures_in, without_pictures
from stream.page.tone.rest import rest_of
from stream.page.tone.writing import writing_of

Cut: TypeAlias = Callable[[tuple[int, int]], Pixels]
"""A function that gives the page as it was photographed, at any size."""

_ONE_COLOUR = 48  # levels between a dark page's darker and lighter parts


def layered(cut: Cut, gray: Gray, binary: Binary, blank: Gray | None, is_dark: bool) -> tuple[Binary, Pixels | None]:
    """The two-level page without its pictures, and the page to show; None if two levels show all of it."""
    size = binary.shape[::-1]
    small_size = size_within(binary, SIDE)
    small = cut(small_size)
    small_blank = None if blank is None else shrunk(blank, small_size)
    ink = shrunk(~binary, small_size)
    if is_dark:
        light = Light.on_dark_page(small)
        card = _as_card(light.removed_from(small, None), ink, small_blank, binary)
        return binary, light.removed_from(cut(size), blank) if card is None else card
    page = LitPage(small, small_blank)
    pictures = pictures_in(page.pixels, page.light.areas)
    ink = 255 * (ink > 63).view(np.uint8)
    writing = writing_of(page, ink, pictures)
    rest = rest_of(page, ink, writing)
    half = size_within(small, SIDE // 2)
    lit, ground = shrunk(page.pixels, half), shrunk(page.ground, half)
    numbers, palette = inks_of(lit, ground, shrunk(writing, half) > 64, page.light.is_coloured)
    if rest is None and len(palette) == 1:
        return binary, None
    shown = np.full((*binary.shape, *small.shape[2:]), PAPER, np.uint8) if rest is None else cv2.resize(rest, size)
    is_writing = cv2.subtract(
        ~binary, cv2.resize(cv2.dilate(ink - writing, square(3)), size, interpolation=cv2.INTER_NEAREST)
    )
    if len(palette) == 1:
        cv2.subtract(shown, shown, shown, is_writing)
    else:
        cv2.copyTo(cv2.resize(palette[numbers], size, interpolation=cv2.INTER_NEAREST), is_writing, shown)
    return without_pictures(binary, gray, pictures), shown


def _as_card(lit: Pixels, ink: Gray, blank: Gray | None, binary: Binary) -> Pixels | None:
    """The page as light text on a ground of one colour, or None if there is more on it."""
    is_bare = cv2.dilate(ink if blank is None else cv2.max(ink, blank), square(11))[::4, ::4] == 0
    ground, text = lit[::4, ::4][is_bare], lit[ink == 255]
    if (
        not (len(ground) and len(text))
        or np.ptp(np.percentile(ground, [0.5, 99.5], axis=0), axis=0).max() > _ONE_COLOUR
    ):
        return None
    colours = np.array([np.percentile(text, 75, axis=0), np.median(ground, axis=0)], np.uint8)
    return np.asarray(colours.take(binary & 1, axis=0))
