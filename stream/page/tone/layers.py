"""`--tone auto`: two-level writing in a few flat inks, over the page's pictures and tints."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import cv2
import numpy as np

from stream.image.pixels import PAPER, Binary, Floats, Gray, Pixels, size_within, to_gray
from stream.page.geometry.points import Flags, shrunk
from stream.page.tone.areas import SIDE, Area, AreaKind, find_areas, is_flat, only_text
from stream.page.tone.light import Light, carried_on

_AS_LIGHT = 0.86  # a pixel with this share of its tint's level is no writing
_NOISE = 6  # gray levels that are taken off that
_WIDEST_STROKE = 0.02  # of the page's longer side


class Cut(Protocol):
    """A function that gives the page as it was photographed, at a size. It may skip what is beyond the mask `only`."""

    def __call__(self, size: tuple[int, int], only: Gray | None = None) -> Pixels: ...


def layered(cut: Cut, gray: Gray, binary: Binary, blank: Gray | None, is_dark: bool) -> tuple[Binary, Pixels | None]:
    """The two-level page without its photographs, and the page to show; None if two levels show all of it."""
    size = binary.shape[::-1]
    small_size = size_within(binary, SIDE)
    small = cut(small_size)
    ink = shrunk(~binary, small_size)
    small_blank = np.zeros_like(ink) if blank is None else shrunk(blank, small_size)
    if is_dark:
        light = Light.on_dark_page(small)
        card = _as_card(light.removed_from(small, None), ink, small_blank, binary)
        if card is not None:
            return binary, card
        return binary, light.removed_from(cut(size), blank)
    light = Light.on(small, small_blank)
    lit = light.removed_from(small, small_blank)
    areas = list(find_areas(lit, ink, small_blank))
    is_picture = _covered(ink, areas, AreaKind.PHOTOGRAPH, AreaKind.FIGURE)
    is_tint = _covered(ink, areas, AreaKind.TINT)
    if boxes := [area for area in areas if area.kind is AreaKind.TINT and area.is_box]:
        binary = _without_tints(binary, gray, _covered(ink, boxes, AreaKind.TINT))
        ink = shrunk(~binary, small_size)
    ground = _tints(lit, ink, is_tint)
    solids = [area for area in areas if area.kind is AreaKind.SOLID]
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
        binary = _without_blots(binary, whole, _covered(ink, areas, AreaKind.PHOTOGRAPH))
    return binary, shown


def without_photographs(binary: Binary, lit: Gray) -> tuple[Binary, Flags]:
    """The two-level page with only the text of its photographs, for OCR, and a small map of their boxes.

    `lit` is the evenly lit gray page. The boxes are given since a photograph's bright corner can pass for paper.
    """
    size = size_within(binary, SIDE)
    ink = shrunk(~binary, size)
    areas = [
        area for area in find_areas(shrunk(lit, size), ink, np.zeros_like(ink)) if area.kind is AreaKind.PHOTOGRAPH
    ]
    boxes = np.zeros(ink.shape, bool)
    for area in areas:
        boxes[area.window] = True
    return _without_blots(binary, lit, _covered(ink, areas, AreaKind.PHOTOGRAPH)), boxes


def _as_card(lit: Pixels, ink: Gray, blank: Gray, binary: Binary) -> Pixels | None:
    """The page as light text on a ground of one colour, or None if there is more on it."""
    ground = lit[cv2.dilate(cv2.max(ink, blank), np.ones((7, 7), np.uint8)) == 0]
    text = lit[ink == 255]
    if not (len(ground) and len(text) and is_flat(ground)):
        return None
    colours = np.array([np.percentile(text, 75, axis=0), np.median(ground, axis=0)], np.uint8)
    return np.asarray(colours.take(binary & 1, axis=0))


def _covered(like: Gray, areas: Sequence[Area], *kinds: AreaKind) -> Flags:
    """A mask of the areas of those kinds, with a rim, since their edges are soft."""
    mask = np.zeros(like.shape, bool)
    for area in areas:
        if area.kind in kinds:
            mask[area.window] |= area.mask
    return cv2.dilate(mask.view(np.uint8), np.ones((5, 5), np.uint8)) > 0


def _without_tints(binary: Binary, gray: Gray, is_tint: Flags) -> Binary:
    """The two-level page with only what is darker than a tint left on it. A dark tint itself passes for ink."""
    mask = _enlarged(is_tint, binary.shape[::-1])
    binary = binary.copy()
    window = _bounding_box(mask)
    side = round(_WIDEST_STROKE * max(gray.shape)) | 1
    tint = cv2.morphologyEx(gray[window], cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))
    binary[window] |= mask[window] * (gray[window] > cv2.addWeighted(tint, _AS_LIGHT, tint, 0, -_NOISE))
    return binary


def _tints(lit: Pixels, ink: Gray, is_tint: Flags) -> Pixels:
    """A white page that shows only the tints, with their writing painted over."""
    ground = np.full_like(lit, PAPER)
    if is_tint.any():
        is_clear = cv2.dilate(ink, np.ones((5, 5), np.uint8)) == 0
        window = _bounding_box(is_tint.view(np.uint8))
        filled = carried_on(lit[window].astype(np.float32), is_clear[window] & is_tint[window])
        smooth = cv2.medianBlur(cv2.convertScaleAbs(filled), 5)
        ground[window][is_tint[window]] = smooth[is_tint[window]]
    return ground


def _without_blots(binary: Binary, whole: Pixels, is_photograph: Flags) -> Binary:
    if not is_photograph.any():
        return binary
    mask = _enlarged(is_photograph, binary.shape[::-1])
    binary = binary.copy()
    window = _bounding_box(mask)
    cv2.copyTo(only_text(binary[window], to_gray(whole[window])), mask[window], binary[window])
    return binary


def _bounding_box(mask: Gray) -> tuple[slice, slice]:
    left, top, width, height = cv2.boundingRect(mask)
    return np.s_[top : top + height, left : left + width]


def _enlarged(mask: Flags, size: tuple[int, int]) -> Gray:
    return cv2.threshold(cv2.resize(255 * mask.view(np.uint8), size), 127, 255, cv2.THRESH_BINARY)[1]


MOST_INKS = 8

_WORD = (15, 9)  # pixels of the small copy, over which an ink's colour is judged
_COLOURED = 0.36  # the share by which an ink absorbs less of one channel than of another
_DARKEST_CHANNEL = 0.88  # absorbed, so that pale pens come out as legible as black ones
_FAINTEST = 28  # levels absorbed; a fainter mark has no colour that can be told
_LIGHTEST_INK = 150  # in luma, even for a yellow ink
_LUMA = (0.114, 0.587, 0.299)  # the weights of blue, green and red
_SAME_INK = 75  # levels
_BLACK = 110  # a solid with no channel above that, and no colour, is black; so is a felt pen's gray
_LEAST_SOLID = 0.25  # of a blot
_SMALLEST_BLOCK = 16  # pixels; anything narrower may be a blurred letter
_FEWEST_PIXELS = 40


def inks_of(lit: Pixels, ground: Pixels, ink: Gray, solids: Sequence[Area], has_cast: bool) -> tuple[Gray, Pixels]:
    """The number of each pixel's ink, and the few flat colours of those inks. The first is black.

    `has_cast` says that the light was coloured. The commonest ink is then taken for black, whatever it looks like.
    """
    numbers = np.zeros(ink.shape, np.uint8)
    palette = [np.zeros(lit[0, 0].size)]
    is_stroke = ink > 64
    for solid, is_part in _blots_of(solids, is_stroke.copy()):
        is_block = solid.is_box and min(solid.mask.shape) >= _SMALLEST_BLOCK
        is_black = np.ptp(solid.colour) < _BLACK / 4 and (solid.colour.max() < _BLACK or not is_block)
        numbers[is_part] = 0 if is_black else _number_of(solid.colour, palette)
        is_stroke[is_part] = False
    if lit.ndim == 3 and is_stroke.any():
        numbers[is_stroke] = _numbers(_stroke_colours(lit, ground, is_stroke, has_cast), palette)
    return cv2.dilate(numbers, np.ones((5, 5), np.uint8)), np.rint(palette).astype(np.uint8)


def _blots_of(solids: Sequence[Area], is_ink: Flags) -> Iterator[tuple[Area, Flags]]:
    """Each connected blot of solids as its largest solid and its mask. Light text cuts a band into several solids."""
    if not solids:
        return
    count, blots, boxes, _ = cv2.connectedComponentsWithStats(is_ink.view(np.uint8))
    shares = np.array([np.bincount(blots[solid.window][solid.mask].astype(int), minlength=count) for solid in solids])
    is_solid = shares.sum(axis=0) > _LEAST_SOLID * boxes[:, cv2.CC_STAT_AREA]
    is_solid[0] = False
    for number in np.unique(shares.argmax(axis=0)[is_solid]):
        yield solids[number], (is_solid & (shares.argmax(axis=0) == number))[blots]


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
