"""The paper, the ink and the grain around each cell of a picture, from which `auto` makes local thresholds.

One threshold for a whole page loses pale ink beside black ink. A threshold part of the way from the paper to the
darkest ink nearby keeps both. Bare paper has a darkest pixel too, so it must also stay clear of the paper's grain.
"""

import math
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from stream.image.pixels import PAPER, Binary, Floats, Gray
from stream.page import kernels
from stream.page.kernels import Depths
from stream.page.methods.survey import Survey

NEIGHBOURS = np.ones((3, 3), np.uint8)

_CLOSING = 19  # cells; the widest shape that is judged against the paper right beside it
_LEAST_SHARP = 0.6  # of a solid's outline
_MOST_OPEN = 0.05  # of a solid's outline
_MOST_CUT = 0.5  # of a solid's outline
_LEAST_CORE = 0.04  # of a solid's cells
_MOST_WRITTEN = 0.1  # of a solid's cells


@dataclass(frozen=True, eq=False)
class Cells:
    """A picture, and a few levels for the cell around every side-th pixel of it."""

    gray: Gray
    side: int
    samples: Gray
    """The pixel in each cell's middle."""
    levels: Gray
    """The median of each sample and its neighbours, which leaves out thin strokes and noise."""
    darkest: Gray
    lightest: Gray
    flanking: Gray
    """The highest of the levels that is reached on both sides, in the cell's row or in its column."""

    @classmethod
    def of(cls, gray: Gray, side: int) -> Self:
        samples, darkest, lightest = kernels.cells.middles_and_extremes(gray, side)
        levels = cv2.medianBlur(samples, 3)
        return cls(gray, side, samples, levels, darkest, lightest, kernels.solids.flanking_level(levels))


def closed(levels: Gray) -> Gray:
    """The levels with all narrow dark things closed over. A dark band along the border counts as wide."""
    margin = _CLOSING // 2
    wider = cv2.copyMakeBorder(levels, margin, margin, margin, margin, cv2.BORDER_REPLICATE)
    shut = cv2.morphologyEx(wider, cv2.MORPH_CLOSE, np.ones((_CLOSING, _CLOSING), np.uint8))
    return np.ascontiguousarray(shut[margin:-margin, margin:-margin])


def behind_solids(cells: Cells) -> Gray:
    """The paper's level in the cells of each solid, light text on it included, and 0 elsewhere.

    A solid is a band, box, headline or picture that is wider than a method's window, which sees no paper inside it. A
    shadow looks the same from inside. But a solid has paper around it, a sharp outline, and no darker writing.
    """
    # Against the far paper, a solid in a shadow merges with it. Against the near paper, a wide solid is paper.
    if (wide := _solids_against(cells, cells.flanking)) is None:
        return np.zeros_like(cells.levels)  # the near paper is no lighter, so it would find none either
    narrow = _solids_against(cells, closed(cells.levels))
    return cv2.morphologyEx(wide if narrow is None else cv2.max(wide, narrow), cv2.MORPH_CLOSE, NEIGHBOURS)


def _solids_against(cells: Cells, paper: Gray) -> Gray | None:
    """The paper's level in the solids; None if there is nothing but strokes, as on most pages."""
    if (dark := kernels.solids.dark_cells(cells.levels, cells.lightest, paper)) is None:
        return None
    levels = cells.levels, cells.darkest, cells.lightest, paper
    labels, shapes = kernels.solids.shapes(cells.gray, cells.side, dark, *levels)
    is_solid = (
        (shapes.core > _LEAST_CORE * shapes.area)
        & (shapes.written <= _MOST_WRITTEN * shapes.area)
        & (shapes.sharp > _LEAST_SHARP * shapes.outline)
        & (shapes.open <= _MOST_OPEN * shapes.outline)
        & (shapes.cut <= _MOST_CUT * shapes.outline)
    )
    return paper * is_solid.take(labels) if is_solid.any() else np.zeros_like(paper)


def scaled(levels: Gray, share: float) -> Gray:
    """Each level times `share`, rounded, and at most 255."""
    return cv2.convertScaleAbs(levels, alpha=share)


CELLS_A_WINDOW = 5
SMALLEST_CELL = 8

_CELL_SIDES = (SMALLEST_CELL, 12, 16, 24, 32, 48)
_STROKES_A_CELL = 2
_DEEPEST_THRESHOLD = 0.3  # of the paper's brightness
_CLEAR_OF_SHOW_THROUGH = 1.3
_FAINTEST_REVERSED = 0.12  # white text on a solid, as a share of the paper's brightness


def cell_side(page: Survey) -> int:
    """The side of a cell of about two strokes, in pixels."""
    return min(_CELL_SIDES, key=lambda side: abs(side - _STROKES_A_CELL * page.stroke))


@dataclass(frozen=True, eq=False)
class LocalInk:
    """The paper, ink and grain of each cell, in gray levels. A depth is a distance below the paper."""

    cells: Cells
    paper: Gray
    ink: Gray
    """The depth of the darkest pixel in the cell and its neighbours."""
    least: Gray
    """The depth below which a pixel is no ink, but the paper's grain."""
    behind_solids: Gray
    """The paper's level in the cells of solid shapes, and 0 elsewhere."""

    @classmethod
    def of(cls, cells: Cells, background: Gray, surely_ink: float) -> Self:
        """Measure the cells against a rough `background`.

        Grain can't be deeper than the share `surely_ink` of the paper, except in the dark.
        """
        paper = kernels.ink.paper_under(background, cells.samples, cells.lightest, cells.flanking)
        solids = behind_solids(cells)
        paper, ink, least = kernels.ink.measure(paper, cells.darkest, solids, _show_through(cells, paper), surely_ink)
        return cls(cells, paper, ink, least, solids)

    def depths(self, follow: float) -> Gray:
        """Each cell's threshold depth: the share `follow` of the ink nearby, limited so that thin strokes last."""
        return cv2.max(cv2.min(scaled(self.ink, follow), scaled(self.paper, _DEEPEST_THRESHOLD)), self.least)

    def darker_than(self, depths: Gray, onto: Binary | None = None) -> Binary:
        """The page with ink where a pixel is deeper than its cell's depth, and on solids but for their light text."""
        thresholds = cv2.subtract(self.paper, depths)
        if cv2.countNonZero(self.behind_solids):
            cv2.copyTo(_thresholds_in(self.behind_solids, self.cells), self.behind_solids, thresholds)
        return kernels.background.darker_than(self.cells.gray, thresholds, self.cells.side, share=1, onto=onto)


def with_solids(binary: Binary, cells: Cells) -> Binary:
    """A result with the picture's solids filled in, however wide they are, but for their light text."""
    if not cv2.countNonZero(solids := behind_solids(cells)):
        return binary
    thresholds = cv2.copyTo(_thresholds_in(solids, cells), solids)
    # Well inside, the thresholds alone decide. Two opinions on the edges of light text would thin it.
    inside = cv2.resize(cv2.erode(solids, NEIGHBOURS), binary.shape[::-1], interpolation=cv2.INTER_NEAREST)
    binary[inside > 0] = PAPER
    return kernels.background.darker_than(cells.gray, thresholds, cells.side, share=1, onto=binary)


def _thresholds_in(solids: Gray, cells: Cells) -> Gray:
    ground = cv2.erode(cells.levels, NEIGHBOURS)
    text = cv2.subtract(cv2.dilate(cells.lightest, NEIGHBOURS), ground)
    return cv2.add(ground, cv2.max(scaled(text, 0.5), scaled(solids, _FAINTEST_REVERSED)))


_WORTH_LOOKING = 0.15  # of the page's ink
_FAINTEST = 0.1  # of the page's ink
_AROUND = (11, 11)  # the cells over which softness is judged
_LEAST_AROUND = 0.05  # the share of those that must be pale
_DEEP_MARKS = 2.4  # a mark's darkest pixel against the depth that is found between the lines
_SOFT = 0.8  # of the dark writing's steepness
_DEEPEST_MARKS = 1.3  # against their mean


def _show_through(cells: Cells, paper: Gray) -> Depths:
    """How deep a pixel must be in each cell, in gray levels, to be clear of the marks of the sheet's other side.

    Pale ink is as faint as show-through, and print that is out of focus is as soft. But only show-through also lies
    between the lines of the dark writing. So marks are taken for it if they are soft, and no deeper than those.
    """
    marks = kernels.gaps.marks(paper, cells.samples, cells.levels, cells.darkest, wide=False)
    deep = _DEEP_MARKS * marks.in_gaps
    if deep <= _WORTH_LOOKING * marks.of_ink:
        return np.zeros_like(paper)
    soft = cv2.threshold(_soft_marks(cells, paper, marks.depths, marks.of_ink), deep, 0, cv2.THRESH_TOZERO_INV)[1]
    deepest = scaled(cv2.dilate(soft, NEIGHBOURS, iterations=2), _DEEPEST_MARKS)
    return cv2.multiply(deepest, paper, scale=_CLEAR_OF_SHOW_THROUGH / 255)


def _soft_marks(cells: Cells, paper: Gray, depth: Depths, ink: int) -> Depths:
    """The mean depth of the pale marks around each cell, if they are softer than the dark writing; else 0."""
    deepest = cv2.dilate(depth, NEIGHBOURS)
    is_pale = (deepest < math.ceil(kernels.gaps.PALE * ink)) & (depth > int(_FAINTEST * ink))
    slopes = cv2.dilate(kernels.cells.steepest(cells.gray, cells.side), NEIGHBOURS)
    steepness = cv2.divide(slopes, cv2.dilate(cv2.subtract(paper, cells.darkest), NEIGHBOURS), scale=128)
    limit = math.ceil(_SOFT * cv2.mean(steepness, (depth > int(kernels.gaps.DARK * ink)).view(np.uint8))[0])
    pale = _around(is_pale.view(np.uint8))

    def mean_of(values: Depths) -> Depths:
        return cv2.divide(_around(values * is_pale), pale, dtype=cv2.CV_8U)

    return np.asarray(mean_of(deepest) * ((mean_of(steepness) < limit) & (pale > _LEAST_AROUND)))


def _around(values: Gray) -> Floats:
    return np.asarray(cv2.boxFilter(values, cv2.CV_32F, _AROUND))
