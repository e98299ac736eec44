"""The text on a photograph, among the blots that two levels make of the rest."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from stream.image.blots import boxes_and_areas
from stream.image.pixels import PAPER, Binary, Gray

_SMALLEST_LETTER, _MOST_BLOTS = 10, 2000
_FEWEST_LETTERS = 4
_ALIKE, _LEVEL, _GAP = 1.7, 0.35, 1.0  # between neighbours: a ratio of heights; and in heights
_TWO_TONED = 0.72  # the share of the variance in a line's box that lies between its ink and its ground


def only_text(binary: Binary, gray: Gray) -> Binary:
    """The lines of text alone, black on white whichever way they were printed."""
    text = np.full_like(binary, PAPER)
    for page in (binary, ~binary):
        for window in _lines(~page):
            if _two_tonedness(gray[window], page[window] == 0) > _TWO_TONED:
                text[window] &= page[window]
    return text


def _lines(ink: Binary) -> Iterator[tuple[slice, slice]]:
    """The boxes of level rows of like blots."""
    boxes = boxes_and_areas(ink, _SMALLEST_LETTER)
    widths, heights, areas = boxes[:, 2:].T
    is_letter = (widths < 2.5 * heights) & (areas > 0.2 * widths * heights)
    left, top, width, height, _ = boxes[is_letter][:_MOST_BLOTS].T.astype(np.float32)
    taller, right, bottom = np.maximum.outer(height, height), left + width, top + height
    are_neighbours = taller < _ALIKE * np.minimum.outer(height, height)
    are_neighbours &= np.minimum(*(np.abs(np.subtract.outer(each, each)) for each in (top, bottom))) < _LEVEL * taller
    gaps = np.subtract.outer(left, right)
    count, lines = connected_components(
        are_neighbours & (gaps > -0.3 * taller) & (gaps < _GAP * taller), directed=False
    )
    for line in np.flatnonzero(np.bincount(lines, minlength=count) >= _FEWEST_LETTERS):
        own = lines == line
        room = int(height[own].max() / 4)  # for dots and accents
        rows = slice(max(int(top[own].min()) - room, 0), int(bottom[own].max()) + 1)
        yield rows, slice(int(left[own].min()), int(right[own].max()) + room)


def _two_tonedness(gray: Gray, is_ink: Gray) -> float:
    share = float(is_ink.mean())
    if not 0 < share < 1:
        return 0
    return float(share * (1 - share) * (gray[is_ink].mean() - gray[~is_ink].mean()) ** 2 / (gray.var() + 1e-6))
