"""The few flat colours that a page's ink comes in."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray, Pixels
from stream.page.geometry.points import Flags
from stream.page.tone.areas import Area

MOST_INKS = 8

_WORD = (15, 9)  # pixels of the small copy, over which an ink's colour is judged
_COLOURED = 0.36  # the share by which an ink absorbs less of one channel than of another
_DARKEST_CHANNEL = 0.88  # absorbed, so that pale pens come out as legible as black ones
_FAINTEST = 28  # levels absorbed; a fainter mark has no colour that can be told
_LIGHTEST_INK, _LUMA = 150, (0.114, 0.587, 0.299)  # even a yellow one
_SAME_INK = 75  # levels
_BLACK = 110  # a solid with no channel above that, and no colour, is black; so is a felt pen's gray
_LEAST_SOLID = 0.25  # of a blot
_SMALLEST_BLOCK = 16  # pixels; anything narrower may be a blurred letter
_FEWEST_PIXELS = 40


def inks_of(lit: Pixels, ground: Pixels, ink: Gray, solids: Sequence[Area], has_cast: bool) -> tuple[Gray, Pixels]:
    """For each pixel the number of its ink, and the inks' colours. The first is black.

    `has_cast` says that the light was coloured. The commonest ink is then taken for black, whatever it looks like.
    """
    numbers, palette = np.zeros(ink.shape, np.uint8), [np.zeros(lit[0, 0].size)]
    is_stroke = ink > 64
    for solid, is_part in _whole(solids, is_stroke.copy()):
        is_block = solid.is_box and min(solid.mask.shape) >= _SMALLEST_BLOCK
        is_black = np.ptp(solid.colour) < _BLACK / 4 and (solid.colour.max() < _BLACK or not is_block)
        numbers[is_part], is_stroke[is_part] = 0 if is_black else _number_of(solid.colour, palette), False
    if lit.ndim == 3 and is_stroke.any():
        numbers[is_stroke] = _numbers(_stroke_colours(lit, ground, is_stroke, has_cast), palette)
    return cv2.dilate(numbers, np.ones((5, 5), np.uint8)), np.rint(palette).astype(np.uint8)


def _whole(solids: Sequence[Area], is_ink: Flags) -> Iterator[tuple[Area, Flags]]:
    """Light text cuts a band into several solids and thin parts. The largest stands for all that hangs together."""
    if not solids:
        return
    count, blots, boxes, _ = cv2.connectedComponentsWithStats(is_ink.view(np.uint8))
    shares = np.array([np.bincount(blots[solid.window][solid.mask].astype(int), minlength=count) for solid in solids])
    is_solid = shares.sum(axis=0) > _LEAST_SOLID * boxes[:, cv2.CC_STAT_AREA]
    is_solid[0] = False
    for number in np.unique(shares.argmax(axis=0)[is_solid]):
        yield solids[number], (is_solid & (shares.argmax(axis=0) == number))[blots]


def _stroke_colours(lit: Pixels, ground: Pixels, is_stroke: Flags, has_cast: bool) -> Floats:
    """A row for each pixel of a stroke. Blur spreads an ink's colour out, but doesn't change what it absorbs."""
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
    """The commonest colour that is left takes all that are like it, again and again."""
    numbers, left = np.zeros(len(colours), np.uint8), np.flatnonzero(colours.any(axis=1))
    while len(left) >= _FEWEST_PIXELS:
        bins = (colours[left] // 32).astype(int) @ (1, 8, 64)
        commonest = colours[left[bins == np.bincount(bins).argmax()]].mean(axis=0)
        is_alike = np.linalg.norm(colours[left] - commonest, axis=1) < _SAME_INK
        if is_alike.sum() >= _FEWEST_PIXELS:
            numbers[left[is_alike]] = _number_of(colours[left[is_alike]].mean(axis=0), palette)
        left = left[~is_alike]
    return numbers


def _number_of(colour: Floats, palette: list[Floats]) -> int:
    """It is added, unless a like one is there or there is no more room."""
    distances = np.linalg.norm(np.array(palette) - colour, axis=1)
    distances[0] = np.inf
    if distances.min() < _SAME_INK / 2 or len(palette) == MOST_INKS:
        return int(distances.argmin())
    palette.append(colour)
    return len(palette) - 1
