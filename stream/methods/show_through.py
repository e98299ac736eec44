"""How deep the marks reach that belong to the other side of the sheet.

Pale ink is as faint as show-through, and print that is out of focus is as soft. But only show-through also lies
between the lines of the dark writing. So marks are taken for it if they are soft, and no deeper than those.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from stream import kernels
from stream.image.pixels import Floats, Gray
from stream.kernels.arrays import Depths
from stream.methods.solids import NEIGHBOURS, Cells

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


class ShowThrough(NamedTuple):
    """Depths below the paper, in 255ths of its brightness."""

    soft: Depths
    """For each cell, of the marks around it that surely are show-through."""
    usual: int
    """Of whatever lies between the lines. That may be a table's pale rules too."""


def show_through(cells: Cells, paper: Gray) -> ShowThrough:
    if paper.size <= _LEAST_CELLS:
        return ShowThrough(np.zeros_like(paper), 0)
    # Bands and pictures are dark too, but what lies in and beside them tells nothing.
    is_solid = cv2.morphologyEx((_depths(cells.levels, paper) > _SOLID).view(np.uint8), cv2.MORPH_OPEN, _PAIR)
    is_open = cv2.dilate(is_solid, NEIGHBOURS, iterations=3) == 0
    depth = _depths(cells.darkest, paper) * is_open
    ink = percentile(depth, _INK_PERCENTILE)
    is_dark, palest_ink = (depth > int(_DARK * ink)).view(np.uint8), math.ceil(_PALE * ink)
    least_cells = max(_LEAST_CELLS, _LEAST_EVIDENCE * np.count_nonzero((depth >= ink // 4) & (depth <= ink // 2)))

    def level(depths: Depths, percent: float, gap: int, darkest: Depths) -> int:
        """Of the pale cells in those gaps of the writing; 0 if they are too few to tell."""
        is_gap = cv2.morphologyEx(is_dark, cv2.MORPH_CLOSE, np.ones((gap, gap), np.uint8)).view(bool)
        is_gap = is_gap & is_open & (darkest < palest_ink)
        count = np.count_nonzero(is_gap)
        return percentile(depths * is_gap, 100 - (100 - percent) * count / depth.size) if count > least_cells else 0

    usual = level(depth, _USUAL_PERCENTILE, _WIDE_GAP, cv2.dilate(depth, NEIGHBOURS))
    deep = _DEEP_MARKS * level(_depths(cells.samples, paper), _DEEP_PERCENTILE, _NARROW_GAP, depth)
    if deep <= _WORTH_LOOKING * ink:
        return ShowThrough(np.zeros_like(depth), usual)
    soft = cv2.threshold(_soft_marks(cells, paper, depth, ink), deep, 0, cv2.THRESH_TOZERO_INV)[1]
    return ShowThrough(cv2.convertScaleAbs(cv2.dilate(soft, NEIGHBOURS, iterations=2), alpha=_DEEPEST_MARKS), usual)


def percentile(depths: Depths, percent: float) -> int:
    return int(np.searchsorted(kernels.levels.histogram(depths).cumsum(), percent / 100 * depths.size))


def _depths(levels: Gray, paper: Gray) -> Depths:
    return cv2.divide(cv2.subtract(paper, levels), np.maximum(paper, _DIMMEST_PAPER), scale=255)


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
