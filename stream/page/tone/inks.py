"""The few flat colours in which a page's writing is shown."""

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray, Pixels
from stream.page.geometry.points import Flags

MOST_INKS = 8

_WORD = (15, 9)  # pixels of a copy that is 900 long, over which an ink's colour is judged
_COLOURED = 0.36  # the share by which an ink absorbs less of one channel than of another
_DARKEST_CHANNEL = 0.88  # absorbed, so that pale pens come out as legible as black ones
_FAINTEST = 28  # levels absorbed; a fainter mark has no colour that can be told
_LIGHTEST_INK = 150  # in luma, even for a yellow ink
_LUMA = (0.114, 0.587, 0.299)  # the weights of blue, green and red
_PALE_GROUND = 170  # in every channel; on a stronger colour, an ink's own can't be told
_SAME_INK = 75  # levels
_FEWEST_PIXELS = 40


def inks_of(lit: Pixels, ground: Pixels, is_stroke: Flags, has_cast: bool) -> tuple[Gray, Pixels]:
    """The number of each pixel's ink, and the colours of those inks. The first is black.

    `has_cast` says that the light was coloured. The commonest ink is then taken for black, whatever it looks like.
    """
    numbers = np.zeros(is_stroke.shape, np.uint8)
    palette = [np.zeros(lit[0, 0].size)]
    is_stroke = is_stroke & (np.minimum.reduce(cv2.split(ground)) > _PALE_GROUND)
    if lit.ndim == 3 and is_stroke.any():
        numbers[is_stroke] = _numbers(_stroke_colours(lit, ground, is_stroke, has_cast), palette)
    return cv2.dilate(numbers, np.ones((5, 5), np.uint8)), np.rint(palette).astype(np.uint8)


def _stroke_colours(lit: Pixels, ground: Pixels, is_stroke: Flags, has_cast: bool) -> Floats:
    """The ink's colour at each pixel of a stroke. Blur spreads a colour out, but doesn't change what it absorbs."""
    near = cv2.dilate(is_stroke.view(np.uint8), np.ones((3, 3), np.uint8))
    absorbed = cv2.copyTo(cv2.bitwise_not(cv2.divide(lit, ground, scale=255)), near)
    sums = cv2.boxFilter(absorbed, cv2.CV_32F, _WORD)[is_stroke] + 1e-3
    shares = sums / sums.max(axis=1, keepdims=True)
    usual = np.median(shares, axis=0)
    if has_cast or usual.min() > 1 - _COLOURED:
        shares = (shares + 1 - usual).clip(1e-3)
        shares /= shares.max(axis=1, keepdims=True)
    strength = sums.max(axis=1) / cv2.boxFilter(near, cv2.CV_32F, _WORD)[is_stroke]
    is_coloured = ((shares.min(axis=1) < 1 - _COLOURED) & (strength > _FAINTEST))[:, None]
    colours = 255 * (1 - _DARKEST_CHANNEL * shares**1.5)
    colours *= np.minimum(1, _LIGHTEST_INK / (colours @ _LUMA))[:, None]
    return np.asarray(np.where(is_coloured, colours, 0), np.float32)


def _numbers(colours: Floats, palette: list[Floats]) -> Gray:
    """Each colour's number in the palette. The commonest colour that is left takes all like it, again and again."""
    numbers = np.zeros(len(colours), np.uint8)
    left = np.flatnonzero(colours.any(axis=1))
    while len(left) >= _FEWEST_PIXELS:
        bins = (colours[left] // 32).astype(int) @ (1, 8, 64)
        commonest = colours[left[bins == np.bincount(bins).argmax()]].mean(axis=0)
        is_alike = np.linalg.norm(colours[left] - commonest, axis=1) < _SAME_INK
        if is_alike.sum() >= _FEWEST_PIXELS:
            numbers[left[is_alike]] = _number_of(colours[left[is_alike]].mean(axis=0), palette)
        left = left[~is_alike]
    return numbers


def _number_of(colour: Floats, palette: list[Floats]) -> int:
    """The colour's number in the palette. It is added, unless a like one is there or the palette is full."""
    distances = np.linalg.norm(np.array(palette) - colour, axis=1)
    distances[0] = np.inf
    if distances.min() < _SAME_INK / 2 or len(palette) == MOST_INKS:
        return int(distances.argmin())
    palette.append(colour)
    return len(palette) - 1
