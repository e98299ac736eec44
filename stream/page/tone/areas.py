"""The areas of an evenly lit page that are neither paper nor strokes, and what each of them is."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray, Pixels
from stream.page.geometry.points import Flags

SIDE = 1000
"""The longer side of the copy that areas are found on. The lengths below are in its pixels."""

_STROKE, _RIM = 9, 5
_FAINTEST_TINT, _FAINTEST_MARK = 9, 55  # in levels: below white; and between channels, for a mark that is no ink
_COLOURED, _PALE = 28, 170  # the same, of an area's median
_SMALLEST, _THIN, _WIDE = 40, 0.035, 0.1  # pixels; and its thickness, as a share of the page's longer side
_BOX, _MOST_AT_THE_EDGE = 0.8, 0.25  # of its bounding box; of its outline
_LEAST_PLAIN = 0.2  # of its core is plainly ink or plainly none; less, and it is blurred print
_DARKER, _LEAST_WRITTEN, _ALL_INK = 0.7, 0.01, 0.97  # than a box; and of its area
_VARIED = 48  # levels between its darker and lighter parts


class Kind(Enum):
    """How an area is kept."""

    PHOTOGRAPH = "as it is, with no ink in it but its text"
    FIGURE = "as it is, and its ink stays for OCR"
    TINT = "smoothly, under the text"
    SOLID = "as ink of one colour"


@dataclass(frozen=True)
class Area:
    """One of them."""

    kind: Kind
    window: tuple[slice, slice]
    mask: Flags
    """Within the window."""
    colour: Floats
    """Its median, without any writing on it."""

    @property
    def is_box(self) -> bool:
        return bool(self.mask.mean() > _BOX)


def find_areas(lit: Pixels, ink: Gray, blank: Gray) -> Iterator[Area]:
    """`ink` is the share of each pixel, in 255ths, that the two-level page has black."""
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
        if kind:
            yield Area(kind, window, mask if kind in (Kind.TINT, Kind.SOLID) else _without_holes(mask), colour)


def chroma(pixels: Pixels) -> Gray:
    """How far apart each pixel's channels lie."""
    channels = cv2.split(pixels)
    return np.asarray(np.maximum.reduce(channels) - np.minimum.reduce(channels))


def _kind_of(mask: Flags, lit: Pixels, ink: Gray, is_clear: Flags, at_the_edge: Flags) -> tuple[Kind | None, Floats]:
    """With its colour. None is for what two levels show as well: a crease, a sliver of the desk, or a bar code."""
    depths = cv2.distanceTransform(np.pad(mask, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
    thickness, core = 2 * float(depths.max()) / SIDE, depths > min(_RIM / 2, depths.max() / 2)
    is_box, lies_at_the_edge = mask.mean() > _BOX, at_the_edge[mask & (depths < 1.5)].mean() > _MOST_AT_THE_EDGE
    inked, bare = lit[core & (cv2.erode(ink, _square(3)) == 255)], lit[core & is_clear]
    is_print = len(inked) + len(bare) <= (_LEAST_PLAIN * core.sum() if thickness < _WIDE else 0)
    if is_print or (lies_at_the_edge and thickness < (_THIN if is_box else _WIDE)):
        return None, np.zeros(1, np.float32)
    is_solid = len(inked) > len(bare)
    colour = np.atleast_1d(np.median(inked if is_solid else bare, axis=0))
    is_coloured, is_pale = np.ptp(colour) > _COLOURED, colour.min() > _PALE
    is_shade = is_pale and not (is_coloured or is_box) and _spread(lit[core]) < 3 * _VARIED
    is_band = is_box and thickness < _WIDE and max(mask.shape) > 3 * min(mask.shape)
    is_varied = not all(is_flat(each) for each in (inked, bare) if len(each) >= (len(inked) + len(bare)) / 10)
    if is_shade or (colour.min() > 255 - _FAINTEST_TINT and not is_varied):
        return None, colour
    is_bold_writing = is_solid and not is_box and thickness < _THIN and len(bare) < len(inked) / 4
    if is_varied and not (is_band or is_bold_writing) and thickness > _THIN / 2:
        return Kind.PHOTOGRAPH if thickness > _THIN else Kind.FIGURE, colour
    if thickness > _WIDE and (is_solid or colour.max() < _PALE):
        return Kind.FIGURE, colour
    if is_solid:
        return Kind.TINT if is_box and _is_written_on(inked, len(inked) / core.sum()) else Kind.SOLID, colour
    return Kind.TINT if is_coloured or thickness > (_THIN / 3 if is_box else _THIN / 2) else None, colour


def _is_written_on(inked: Pixels, share_inked: float) -> bool:
    """Whether a box that came out black throughout has darker print on it."""
    levels = inked.reshape(len(inked), -1).mean(axis=1)
    is_darker = levels < _DARKER * np.median(levels) - _FAINTEST_TINT
    return bool(share_inked > _ALL_INK and is_darker.mean() > _LEAST_WRITTEN)


def is_flat(pixels: Pixels) -> bool:
    """Whether those, one a row, have about one colour."""
    return _spread(pixels) <= _VARIED


def _spread(pixels: Pixels) -> float:
    """In the channel where it is widest."""
    return (
        float(np.ptp(np.percentile(pixels[:: 1 + len(pixels) // 20_000], [8, 92], axis=0), axis=0).max())
        if len(pixels)
        else 0
    )


def _without_holes(mask: Flags) -> Flags:
    outlines, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.fillPoly(np.zeros(mask.shape, np.uint8), outlines, (1,)) > 0


def _square(side: int) -> Gray:
    return np.ones((side, side), np.uint8)
