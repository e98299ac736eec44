"""The paper, the ink and the grain around each cell of a picture, from which `auto` makes local thresholds.

One threshold for a whole page loses pale ink beside black ink. A threshold part of the way from the paper to the
darkest ink nearby keeps both. Bare paper has a darkest pixel too, so it must also stay clear of the paper's grain.
"""

import math
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from stereo.threads import both
from stream.image.pixels import PAPER, Binary, Floats, Gray
from stream.page import kernels
from stream.page.kernels import Depths, Mask
from stream.page.methods.survey import Survey

NEIGHBOURS = np.ones((3, 3), np.uint8)

_CLOSING = 19  # cells; the widest shape that is judged against the paper right beside it
_LIGHTEST = 0.68  # a solid's level, as a share of the paper's
_NOISE = 8  # gray levels that are taken off that, for noise in the dark
_FAR_DARKER = 32  # gray levels that are taken off it for what can only be ink
_AS_LIGHT = 0.85
_LEAST_SHARP = 0.6  # of a solid's outline
_MOST_OPEN = 0.05  # of a solid's outline
_MOST_CUT = 0.5  # of a solid's outline
_LEAST_CORE = 0.04  # of a solid's cells lie inside it and are dark throughout; a blurred word has none
_MOST_WRITTEN = 0.1  # of a solid's cells
_LEAST_WRITING = 0.14  # of the paper's brightness
_LEAST_BESIDE_WHITE = 0.22  # more beside white text, to which sharpening gives dark rims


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

    @classmethod
    def of(cls, gray: Gray, side: int) -> Self:
        samples, darkest, lightest = kernels.cells.middles_and_extremes(gray, side)
        return cls(gray, side, samples, cv2.medianBlur(samples, 3), darkest, lightest)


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
    far = kernels.solids.flanking_level(cells.levels)
    if (wide := _solids_against(cells, far)) is None:  # the near paper is no lighter, so it would find none either
        return np.zeros_like(far)
    narrow = _solids_against(cells, closed(cells.levels))
    return cv2.morphologyEx(wide if narrow is None else cv2.max(wide, narrow), cv2.MORPH_CLOSE, NEIGHBOURS)


def _solids_against(cells: Cells, paper: Gray) -> Gray | None:
    """The paper's level in the solids; None if there is nothing but strokes, as on most pages."""
    limit = cv2.addWeighted(paper, _LIGHTEST, paper, 0, -_NOISE)
    dark = cv2.compare(cells.levels, limit, cv2.CMP_LT)
    cores = cv2.min(cv2.erode(dark, NEIGHBOURS), cv2.compare(cells.lightest, limit, cv2.CMP_LT))
    if not cv2.countNonZero(cores):
        return None
    count, labels = cv2.connectedComponents(dark, connectivity=4)
    stats = kernels.solids.measure(cells.gray, cells.side, labels, count, cells.levels, paper, _written(cells, paper))
    is_solid = (
        (np.bincount(labels[cores > 0].astype(int), minlength=count) > _LEAST_CORE * stats.area)
        & (stats.written <= _MOST_WRITTEN * stats.area)
        & (stats.sharp > _LEAST_SHARP * stats.outline)
        & (stats.open <= _MOST_OPEN * stats.outline)
        & (stats.cut <= _MOST_CUT * stats.outline)
    )
    return kernels.solids.keep(labels, is_solid, paper) if is_solid.any() else np.zeros(paper.shape, np.uint8)


def _written(cells: Cells, paper: Gray) -> Mask:
    """The cells that hold something much darker than their own ground."""
    ground = cv2.erode(cells.levels, NEIGHBOURS)
    depth = cv2.subtract(ground, cells.darkest)
    height = cv2.subtract(cv2.dilate(cells.lightest, NEIGHBOURS), ground)
    has_no_white = cv2.compare(height, depth, cv2.CMP_LT)
    least = cv2.copyTo(scaled(paper, _LEAST_WRITING), has_no_white, scaled(paper, _LEAST_BESIDE_WHITE))
    return cv2.compare(depth, least, cv2.CMP_GT)


def scaled(levels: Gray, share: float) -> Gray:
    """Each level times `share`, rounded, and at most 255."""
    return cv2.convertScaleAbs(levels, alpha=share)


CELLS_A_WINDOW = 5
SMALLEST_CELL = 8

_CELL_SIDES = (SMALLEST_CELL, 12, 16, 24, 32, 48)
_STROKES_A_CELL = 2
_BANDS = 8  # of brightness, each with a grain of its own
_GRAIN_QUANTILE = 0.45  # of the cells' depths
_CLEAR_OF_GRAIN = 2.3  # times that depth; for normal noise, this comes to 6.5 σ
_FAINTEST_INK = 0.07  # of the paper's brightness
_DEEPEST_THRESHOLD = 0.3  # of the paper's brightness
_DEEPEST_GRAIN = 0.15  # of the page's brightest paper
_CLEAR_OF_SHOW_THROUGH = 1.3
_HYSTERESIS = 0.85  # beside clear ink, fainter pixels count too
_NEARBY_CELLS = 7  # the side of a neighbourhood
_LEAST_NEARBY = 64  # the 255ths of it that must be near ink, or a speck is alone
_ALONE = 2  # a factor on the least depth of such a speck
_SURELY_INK = 0.25  # the share of the paper's brightness at which that factor stops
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

        def paper_and_grain() -> tuple[Gray, Gray]:
            paper = cv2.min(background, darker_side(cells.samples))
            _raise_in_fine_patterns(paper, background, cells)
            unwanted = cv2.multiply(ShowThrough(cells, paper).soft(), paper, scale=_CLEAR_OF_SHOW_THROUGH / 255)
            return paper, cv2.max(grain_depths(paper, cells.darkest, surely_ink), unwanted)

        solids, outside_solids = both(lambda: behind_solids(cells), paper_and_grain, cells.gray)
        paper, least = outside_solids
        paper = cv2.max(paper, cv2.dilate(solids, NEIGHBOURS))
        ink = cv2.dilate(cv2.subtract(paper, cells.darkest), NEIGHBOURS)
        return cls(cells, paper, ink, _stricter_if_alone(least, ink, paper), solids)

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


def _raise_in_fine_patterns(paper: Gray, background: Gray, cells: Cells) -> None:
    """In a QR code most samples may fall on ink. Each of its cells then holds some of the paper that lies around it."""
    lit = cv2.erode(cells.lightest, np.ones((CELLS_A_WINDOW,) * 2, np.uint8))
    only_ink = cv2.addWeighted(lit, _LIGHTEST, lit, 0, -_FAR_DARKER)
    if (is_missed := background < only_ink).any():
        around = kernels.solids.flanking_level(cells.levels)
        np.copyto(paper, lit, where=is_missed & (around > scaled(lit, _AS_LIGHT)))


def _thresholds_in(solids: Gray, cells: Cells) -> Gray:
    ground = cv2.erode(cells.levels, NEIGHBOURS)
    text = cv2.subtract(cv2.dilate(cells.lightest, NEIGHBOURS), ground)
    return cv2.add(ground, cv2.max(scaled(text, 0.5), scaled(solids, _FAINTEST_REVERSED)))


def _stricter_if_alone(least: Gray, ink: Gray, paper: Gray) -> Gray:
    """The least depths of ink, raised far from other ink. Writing comes in words, while a crease leaves specks."""
    near_ink = cv2.compare(ink, least, cv2.CMP_GT)
    is_alone = (cv2.blur(near_ink, (_NEARBY_CELLS, _NEARBY_CELLS)) < _LEAST_NEARBY).view(np.uint8)
    strict = cv2.max(cv2.min(scaled(least, _ALONE), scaled(paper, _SURELY_INK)), least)
    least = cv2.copyTo(scaled(least, _HYSTERESIS), near_ink, least)
    return cv2.copyTo(strict, is_alone, least)


def darker_side(samples: Gray) -> Gray:
    """The paper's level by a closing that goes one cell too far, so that the darker side of an edge wins."""
    widened = cv2.dilate(samples, np.ones((CELLS_A_WINDOW,) * 2, np.uint8))
    return cv2.erode(widened, np.ones((CELLS_A_WINDOW + 2,) * 2, np.uint8))


def grain_depths(paper: Gray, darkest: Gray, surely_ink: float) -> Gray:
    """How deep the grain reaches in each cell. Many cells hold no ink, so a low quantile of their depths tells."""
    counts = kernels.cells.count_by_band(paper, cv2.subtract(paper, darkest), _BANDS).cumsum(axis=1)
    cells = counts[:, -1]
    grain = _CLEAR_OF_GRAIN * (np.argmax(counts >= _GRAIN_QUANTILE * cells[:, None], axis=1) + 0.5)
    middles = (np.arange(_BANDS) + 0.5) * 256 / _BANDS
    levels = np.arange(256)
    brightest = middles[np.searchsorted(cells.cumsum(), 0.9 * cells.sum())]
    # Where text is dense, the quantile is the ink's own.
    most = np.maximum(surely_ink * levels, _DEEPEST_GRAIN * brightest)
    least = np.maximum(np.minimum(grain.repeat(256 // _BANDS), most), _FAINTEST_INK * levels)
    return cv2.LUT(paper, np.ceil(least).astype(np.uint8))


_DIMMEST_PAPER = 64  # so that noise in the dark doesn't pass for deep ink
_INK_PERCENTILE = 99
_DARK = 0.65  # of the page's ink
_PALE = 0.5  # of the page's ink
_WORTH_LOOKING = 0.15  # of the page's ink
_FAINTEST = 0.1  # of the page's ink
_SOLID = 70  # a solid's least depth
_PAIR = np.ones((2, 2), np.uint8)  # the cells that must all be so deep
_NARROW_GAP = 5  # cells
_WIDE_GAP = 11  # cells
_AROUND = (11, 11)  # the cells over which softness is judged
_LEAST_AROUND = 0.05  # the share of those that must be pale
_LEAST_CELLS = 50  # in the gaps, to tell anything from them
_LEAST_EVIDENCE = 0.15  # the gaps' least size, against the pale marks that are at stake
_USUAL_PERCENTILE = 75  # of the cells in wide gaps
_DEEP_PERCENTILE = 90  # of single pixels in narrow gaps
_DEEP_MARKS = 2.4  # a mark's darkest pixel against that percentile
_SOFT = 0.8  # of the dark writing's steepness
_DEEPEST_MARKS = 1.3  # against their mean


class ShowThrough:
    """How deep the marks of the sheet's other side reach below the paper, in 255ths of its brightness.

    Pale ink is as faint as show-through, and print that is out of focus is as soft. But only show-through also lies
    between the lines of the dark writing. So marks are taken for it if they are soft, and no deeper than those.
    """

    def __init__(self, cells: Cells, paper: Gray) -> None:
        self._cells = cells
        self._paper = paper
        self._divisor = cv2.max(paper, np.full_like(paper, _DIMMEST_PAPER))
        # Bands and pictures are dark too, but what lies in and beside them tells nothing.
        is_solid = cv2.morphologyEx((self._depths(cells.levels) > _SOLID).view(np.uint8), cv2.MORPH_OPEN, _PAIR)
        self._is_open = cv2.dilate(is_solid, NEIGHBOURS, iterations=3) == 0
        self._depth = self._depths(cells.darkest) * self._is_open
        self._ink = depth_percentile(self._depth, _INK_PERCENTILE)
        self._is_dark = (self._depth > int(_DARK * self._ink)).view(np.uint8)
        pale_cells = np.count_nonzero((self._depth >= self._ink // 4) & (self._depth <= self._ink // 2))
        self._least_cells = max(_LEAST_CELLS, _LEAST_EVIDENCE * pale_cells)

    def soft(self) -> Depths:
        """The depth of the marks around each cell that surely are show-through."""
        deep = _DEEP_MARKS * self.deep()
        if deep <= _WORTH_LOOKING * self._ink:
            return np.zeros_like(self._paper)
        marks = _soft_marks(self._cells, self._paper, self._depth, self._ink)
        marks = cv2.threshold(marks, deep, 0, cv2.THRESH_TOZERO_INV)[1]
        return cv2.convertScaleAbs(cv2.dilate(marks, NEIGHBOURS, iterations=2), alpha=_DEEPEST_MARKS)

    def deep(self) -> int:
        """The depth of the deeper marks between the lines. It needs less room there than `usual`."""
        return self._in_gaps(self._depths(self._cells.samples), _DEEP_PERCENTILE, _NARROW_GAP, self._depth)

    def usual(self) -> int:
        """The usual depth of whatever lies between the lines. That may be a table's pale rules too."""
        return self._in_gaps(self._depth, _USUAL_PERCENTILE, _WIDE_GAP, cv2.dilate(self._depth, NEIGHBOURS))

    def _in_gaps(self, depths: Depths, percent: float, gap: int, darkest: Depths) -> int:
        """A percentile of the pale cells' depths in gaps of the writing, or 0 if they are too few to tell."""
        is_gap = cv2.morphologyEx(self._is_dark, cv2.MORPH_CLOSE, np.ones((gap, gap), np.uint8)).view(bool)
        is_gap = is_gap & self._is_open & (darkest < math.ceil(_PALE * self._ink))
        count = np.count_nonzero(is_gap)
        if count <= self._least_cells:
            return 0
        return depth_percentile(depths * is_gap, 100 - (100 - percent) * count / depths.size)

    def _depths(self, levels: Gray) -> Depths:
        if levels.size <= _LEAST_CELLS:  # too few to tell anything
            return np.zeros_like(levels)
        return cv2.divide(cv2.subtract(self._paper, levels), self._divisor, scale=255)


def depth_percentile(depths: Depths, percent: float) -> int:
    """The least depth that so many percent of the cells don't pass."""
    return kernels.counts.level_reached(depths, percent / 100 * depths.size)[0]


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
