"""The areas of an evenly lit page that are neither paper nor strokes, their kinds, and the text on photographs."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import cv2
import numpy as np

from stream.image.blots import boxes_and_areas
from stream.image.pixels import PAPER, Binary, Floats, Gray, Pixels
from stream.page.geometry.points import Flags

SIDE = 1000
"""The longer side of the copy that areas are found on. The lengths below are in its pixels."""

_STROKE = 9
_RIM = 5
_FAINTEST_TINT = 9  # gray levels below white
_FAINTEST_MARK = 55  # levels between channels, for a mark that is no ink
_COLOURED = 28  # levels between the channels of an area's median
_PALE = 170  # the darkest channel of a pale area's median
_SMALLEST = 40  # pixels
_THIN = 0.035  # an area's thickness, as a share of the page's longer side
_WIDE = 0.1  # in the same measure
_BOX = 0.8  # a box's least share of its bounding box
_MOST_AT_THE_EDGE = 0.25  # of an area's outline
_LEAST_PLAIN = 0.2  # of its core is plainly ink or plainly none; less, and it is blurred print
_DARKER = 0.7  # print on a box, as a share of the box's level
_LEAST_WRITTEN = 0.01  # of the box's area
_ALL_INK = 0.97  # of the box's area
_VARIED = 48  # levels between its darker and lighter parts


class AreaKind(Enum):
    """How an area is kept."""

    PHOTOGRAPH = "as it is, with no ink in it but its text"
    FIGURE = "as it is, and its ink stays for OCR"
    TINT = "smoothly, under the text"
    SOLID = "as ink of one colour"


@dataclass(frozen=True)
class Area:
    """A part of an evenly lit page that is neither paper nor strokes."""

    kind: AreaKind
    window: tuple[slice, slice]
    mask: Flags
    """The area's pixels within the window."""
    colour: Floats
    """The area's median colour, without any writing on it."""

    @property
    def is_box(self) -> bool:
        return bool(self.mask.mean() > _BOX)


def find_areas(lit: Pixels, ink: Gray, blank: Gray) -> Iterator[Area]:
    """The areas of the page that two levels can't show. `ink` is each pixel's share of black, in 255ths."""
    closed = cv2.morphologyEx(lit, cv2.MORPH_CLOSE, _square(_STROKE))
    is_clear = cv2.dilate(ink, _square(_RIM)) == 0
    is_marked = (chroma(cv2.blur(lit, (3, 3))) > _FAINTEST_MARK) & is_clear
    is_tinted = np.minimum.reduce(cv2.split(closed)) < 255 - _FAINTEST_TINT
    found = cv2.morphologyEx(is_tinted.view(np.uint8), cv2.MORPH_OPEN, _square(_RIM)) | is_marked.view(np.uint8)
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(cv2.morphologyEx(found, cv2.MORPH_CLOSE, _square(_RIM)))
    at_the_edge = cv2.dilate(blank, _square(4 * _RIM + 1), borderValue=(255,)) > 0
    for label in range(1, count):
        left, top, width, height, pixels = boxes[label]
        window = np.s_[top : top + height, left : left + width]
        if pixels < _SMALLEST:
            continue
        mask = labels[window] == label
        kind, colour = _kind_of(mask, lit[window], ink[window], is_clear[window], at_the_edge[window])
        if kind in (AreaKind.PHOTOGRAPH, AreaKind.FIGURE):
            mask = _without_holes(mask)
        if kind:
            yield Area(kind, window, mask, colour)


def chroma(pixels: Pixels) -> Gray:
    """How far apart each pixel's channels lie."""
    channels = cv2.split(pixels)
    return np.asarray(np.maximum.reduce(channels) - np.minimum.reduce(channels))


def _kind_of(mask: Flags, lit: Pixels, ink: Gray, is_clear: Flags, at_edge: Flags) -> tuple[AreaKind | None, Floats]:
    """An area's kind and colour. The kind is None if two levels show it as well, like a crease or a bar code."""
    depths = cv2.distanceTransform(np.pad(mask, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
    thickness = 2 * float(depths.max()) / SIDE
    core = depths > min(_RIM / 2, depths.max() / 2)
    inked = lit[core & (cv2.erode(ink, _square(3)) == 255)]
    bare = lit[core & is_clear]
    plain_pixels = len(inked) + len(bare)

    is_box = mask.mean() > _BOX
    lies_at_the_edge = at_edge[mask & (depths < 1.5)].mean() > _MOST_AT_THE_EDGE
    is_sliver_of_desk = lies_at_the_edge and thickness < (_THIN if is_box else _WIDE)
    is_blurred_print = plain_pixels <= (_LEAST_PLAIN * core.sum() if thickness < _WIDE else 0)
    if is_blurred_print or is_sliver_of_desk:
        return None, np.zeros(1, np.float32)

    is_solid = len(inked) > len(bare)
    colour = np.atleast_1d(np.median(inked if is_solid else bare, axis=0))
    is_coloured = np.ptp(colour) > _COLOURED
    is_varied = not all(is_flat(each) for each in (inked, bare) if len(each) >= plain_pixels / 10)
    is_shade = colour.min() > _PALE and not (is_coloured or is_box) and _spread(lit[core]) < 3 * _VARIED
    is_paper = colour.min() > 255 - _FAINTEST_TINT and not is_varied
    if is_shade or is_paper:
        return None, colour

    is_band = is_box and thickness < _WIDE and max(mask.shape) > 3 * min(mask.shape)
    is_bold_writing = is_solid and not is_box and thickness < _THIN and len(bare) < len(inked) / 4
    is_picture = is_varied and not (is_band or is_bold_writing)
    if is_picture and thickness > _THIN:
        return AreaKind.PHOTOGRAPH, colour
    is_wide_and_dark = thickness > _WIDE and (is_solid or colour.max() < _PALE)
    if is_wide_and_dark or (is_picture and thickness > _THIN / 2):
        return AreaKind.FIGURE, colour
    if is_solid and is_box and _is_written_on(inked, len(inked) / core.sum()):
        return AreaKind.TINT, colour
    if is_solid:
        return AreaKind.SOLID, colour
    min_thickness = _THIN / 3 if is_box else _THIN / 2
    if is_coloured or thickness > min_thickness:
        return AreaKind.TINT, colour
    return None, colour


def _is_written_on(inked: Pixels, share_inked: float) -> bool:
    """Whether a box that came out black throughout has darker print on it."""
    levels = inked.reshape(len(inked), -1).mean(axis=1)
    is_darker = levels < _DARKER * np.median(levels) - _FAINTEST_TINT
    return bool(share_inked > _ALL_INK and is_darker.mean() > _LEAST_WRITTEN)


def is_flat(pixels: Pixels) -> bool:
    """Whether the pixels, which are given one in each row, have about one colour."""
    return _spread(pixels) <= _VARIED


def _spread(pixels: Pixels) -> float:
    """The range of most of the pixels' levels, in the channel where it is widest."""
    if not len(pixels):
        return 0
    sample = pixels[:: 1 + len(pixels) // 20_000]
    return float(np.ptp(np.percentile(sample, [8, 92], axis=0), axis=0).max())


def _without_holes(mask: Flags) -> Flags:
    outlines, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.fillPoly(np.zeros(mask.shape, np.uint8), outlines, (1,)) > 0


def _square(side: int) -> Gray:
    return np.ones((side, side), np.uint8)


_SMALLEST_LETTER = 10
_MOST_BLOTS = 2000
_FEWEST_LETTERS = 4
_ALIKE = 1.7  # the largest ratio of neighbouring letters' heights
_LEVEL = 0.35  # how far their tops or bottoms may differ, in heights
_GAP = 1.0  # between them, in heights
_TWO_TONED = 0.72  # the share of the variance in a line's box that lies between its ink and its ground


def only_text(binary: Binary, gray: Gray) -> Binary:
    """The lines of text among the blots of a binarized photograph, black on white whichever way they were printed."""
    text = np.full_like(binary, PAPER)
    for page in (binary, ~binary):
        for window in _lines(~page):
            if _two_tonedness(gray[window], page[window] == 0) > _TWO_TONED:
                text[window] &= page[window]
    return text


def _lines(ink: Binary) -> Iterator[tuple[slice, slice]]:
    """The boxes of level rows of like blots."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    boxes = boxes_and_areas(ink, _SMALLEST_LETTER)
    widths, heights, areas = boxes[:, 2:].T
    is_letter = (widths < 2.5 * heights) & (areas > 0.2 * widths * heights)
    left, top, width, height, _ = boxes[is_letter][:_MOST_BLOTS].T.astype(np.float32)
    taller = np.maximum.outer(height, height)
    right = left + width
    bottom = top + height
    are_neighbours = taller < _ALIKE * np.minimum.outer(height, height)
    are_neighbours &= np.minimum(*(np.abs(np.subtract.outer(each, each)) for each in (top, bottom))) < _LEVEL * taller
    gaps = np.subtract.outer(left, right)
    are_neighbours &= (gaps > -0.3 * taller) & (gaps < _GAP * taller)
    count, lines = connected_components(are_neighbours, directed=False)
    for line in np.flatnonzero(np.bincount(lines, minlength=count) >= _FEWEST_LETTERS):
        own = lines == line
        room = int(height[own].max() / 4)  # for dots and accents
        rows = slice(max(int(top[own].min()) - room, 0), int(bottom[own].max()) + 1)
        yield rows, slice(int(left[own].min()), int(right[own].max()) + room)


def _two_tonedness(gray: Gray, is_ink: Gray) -> float:
    """The share of the levels' variance that lies between the ink and its ground."""
    share = float(is_ink.mean())
    if not 0 < share < 1:
        return 0
    return float(share * (1 - share) * (gray[is_ink].mean() - gray[~is_ink].mean()) ** 2 / (gray.var() + 1e-6))
