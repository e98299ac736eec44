"""The pictures on an evenly lit page, and the lines of text on them."""

from collections.abc import Iterator

import cv2
import numpy as np

from stream.image.blots import boxes_and_areas
from stream.image.pixels import PAPER, Binary, Gray, Pixels, size_within, to_gray
from stream.page.geometry.points import shrunk
from stream.page.tone.lit_page import square

_SIDE = 500  # of the copy in which pictures are found; the two lengths below are in its pixels
_STROKE = 7
_NARROWEST = 17
_UNEVEN = 7  # levels, across three pixels
_MOSTLY_EVEN = 0.12  # of a tint is that uneven, at most


def pictures_in(lit: Pixels, areas: Gray) -> Gray:
    """A small mask of those of the light's `areas` whose ground varies all over. A tint does so only along its edge."""
    small = shrunk(to_gray(lit), size_within(lit, _SIDE))
    closed, opened = (cv2.morphologyEx(small, each, square(_STROKE)) for each in (cv2.MORPH_CLOSE, cv2.MORPH_OPEN))
    steps = cv2.min(*(cv2.morphologyEx(each, cv2.MORPH_GRADIENT, square(3)) for each in (closed, opened)))
    wide = cv2.resize(areas, small.shape[::-1], interpolation=cv2.INTER_NEAREST)
    count, labels = cv2.connectedComponents(cv2.morphologyEx(wide, cv2.MORPH_OPEN, square(_NARROWEST)))
    is_inner = cv2.erode(wide, square(_NARROWEST)) > 0
    is_uneven = (steps[is_inner] > _UNEVEN) & (closed[is_inner] < PAPER - 3 * _UNEVEN)
    is_picture = np.bincount(labels[is_inner], is_uneven - _MOSTLY_EVEN, count) > 0
    return np.asarray(255 * is_picture.take(labels.astype(int)), np.uint8)


def without_pictures(binary: Binary, gray: Gray, pictures: Gray) -> Binary:
    """The two-level page with nothing of its pictures but their lines of text."""
    if not pictures.any():
        return binary
    mask = cv2.resize(cv2.dilate(pictures, square(3)), binary.shape[::-1], interpolation=cv2.INTER_NEAREST)
    left, top, width, height = cv2.boundingRect(mask)
    window = np.s_[top : top + height, left : left + width]
    binary = binary.copy()
    cv2.copyTo(only_text(binary[window], gray[window]), mask[window], binary[window])
    return binary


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
