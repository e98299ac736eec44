"""How deep the marks reach that belong to the other side of the sheet.

Pale ink is as faint as show-through, and print that is out of focus is as soft. But only show-through also lies
between the lines of the dark writing. So marks are taken for it if they are soft, and no deeper than those.
"""

import math
from bisect import bisect_left

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray
from stream.page import kernels
from stream.page.kernels import Depths
from stream.page.methods.solids import NEIGHBOURS, Cells

_DIMMEST_PAPER = 64  # so that noise in the dark doesn't pass for deep ink
_INK_PERCENTILE = 99
_DARK, _PALE, _WORTH_LOOKING, _FAINTEST = 0.65, 0.5, 0.15, 0.1  # of the page's ink
_SOLID, _PAIR = 70, np.ones((2, 2), np.uint8)  # a depth that so many cells have on the whole
_NARROW_GAP, _WIDE_GAP = 5, 11  # cells
_AROUND, _LEAST_AROUND = (11, 11), 0.05  # softness is judged from that share of pale cells at least
_LEAST_CELLS, _LEAST_EVIDENCE = 50, 0.15  # of gaps; the second is against the pale marks that are at stake
_USUAL_PERCENTILE = 75  # of the cells in wide gaps
_DEEP_PERCENTILE, _DEEP_MARKS = 90, 2.4  # of single pixels in narrow ones, and a mark's darkest pixel against that
_SOFT = 0.8  # of the dark writing's steepness
_DEEPEST_MARKS = 1.3  # against their mean


class ShowThrough:
    """Its figures are depths below the paper, in 255ths of its brightness. Each is worked out only if asked for."""

    def __init__(self, cells: Cells, paper: Gray) -> None:
        self._cells, self._paper, self._divisor = cells, paper, np.maximum(paper, _DIMMEST_PAPER)
        # Bands and pictures are dark too, but what lies in and beside them tells nothing.
        is_solid = cv2.morphologyEx((self._depths(cells.levels) > _SOLID).view(np.uint8), cv2.MORPH_OPEN, _PAIR)
        self._is_open = cv2.dilate(is_solid, NEIGHBOURS, iterations=3) == 0
        self._depth = depth = self._depths(cells.darkest) * self._is_open
        self._ink = ink = percentile(depth, _INK_PERCENTILE)
        self._is_dark = (depth > int(_DARK * ink)).view(np.uint8)
        pale_cells = np.count_nonzero((depth >= ink // 4) & (depth <= ink // 2))
        self._least_cells = max(_LEAST_CELLS, _LEAST_EVIDENCE * pale_cells)

    def soft(self) -> Depths:
        """For each cell, of the marks around it that surely are show-through."""
        samples = self._depths(self._cells.samples)
        deep = _DEEP_MARKS * self._in_gaps(samples, _DEEP_PERCENTILE, _NARROW_GAP, self._depth)
        if deep <= _WORTH_LOOKING * self._ink:
            return np.zeros_like(self._paper)
        marks = _soft_marks(self._cells, self._paper, self._depth, self._ink)
        marks = cv2.threshold(marks, deep, 0, cv2.THRESH_TOZERO_INV)[1]
        return cv2.convertScaleAbs(cv2.dilate(marks, NEIGHBOURS, iterations=2), alpha=_DEEPEST_MARKS)

    def usual(self) -> int:
        """Of whatever lies between the lines. That may be a table's pale rules too."""
        return self._in_gaps(self._depth, _USUAL_PERCENTILE, _WIDE_GAP, cv2.dilate(self._depth, NEIGHBOURS))

    def _in_gaps(self, depths: Depths, percent: float, gap: int, darkest: Depths) -> int:
        """Of the pale cells in those gaps of the writing; 0 if they are too few to tell."""
        is_gap = cv2.morphologyEx(self._is_dark, cv2.MORPH_CLOSE, np.ones((gap, gap), np.uint8)).view(bool)
        is_gap = is_gap & self._is_open & (darkest < math.ceil(_PALE * self._ink))
        if (count := np.count_nonzero(is_gap)) <= self._least_cells:
            return 0
        return percentile(depths * is_gap, 100 - (100 - percent) * count / depths.size)

    def _depths(self, levels: Gray) -> Depths:
        if levels.size <= _LEAST_CELLS:  # too few to tell anything
            return np.zeros_like(levels)
        return cv2.divide(cv2.subtract(self._paper, levels), self._divisor, scale=255)


def percentile(depths: Depths, percent: float) -> int:
    """The lowest depth that so many don't exceed. Eight counts are as quick as a histogram, and need no kernel."""

    def count_up_to(depth: int) -> float:
        return float(np.count_nonzero(depths <= depth))

    return bisect_left(range(255), percent / 100 * depths.size, key=count_up_to)


def _soft_marks(cells: Cells, paper: Gray, depth: Depths, ink: int) -> Depths:
    """The mean depth of the pale marks around each cell, if they are softer than the dark writing; else 0."""
    deepest = cv2.dilate(depth, NEIGHBOURS)
    is_pale = (deepest < math.ceil(_PALE * ink)) & (depth > int(_FAINTEST * ink))
    slopes = cv2.dilate(kernels.cells.steepest(cells.gray, cells.side), NEIGHBOURS)
    steepness = cv2.divide(slopes, cv2.dilate(cv2.subtract(paper, cells.darkest), NEIGHBOURS), scale=128)
    limit = math.ceil(_SOFT * cv2.mean(steepness, (depth > int(_DARK * ink)).view(np.uint8))[0])
    pale = _around(is_pale.view(np.uint8))

    def mean_of(values: Depths) -> Depths:
        return cv2.divide(_around(values * is_pale), pale, dtype=cv2.CV_8U)

    return np.asarray(mean_of(deepest) * ((mean_of(steepness) < limit) & (pale > _LEAST_AROUND)))


def _around(values: Gray) -> Floats:
    return np.asarray(cv2.boxFilter(values, cv2.CV_32F, _AROUND))
