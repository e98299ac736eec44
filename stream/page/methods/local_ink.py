"""The paper, the ink and the grain around each cell of a picture, from which `auto` makes local thresholds.

One threshold for a whole page loses pale ink beside black ink. A threshold part of the way from the paper to the
darkest ink nearby keeps both. Bare paper has a darkest pixel too, so it must also stay clear of the paper's grain.
"""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from stereo.threads import both
from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.show_through import ShowThrough
from stream.page.methods.solids import NEIGHBOURS, Cells, behind_solids
from stream.page.methods.survey import Survey

CELLS_A_WINDOW = 5
SMALLEST_CELL = 8

_CELL_SIDES, _STROKES_A_CELL = (SMALLEST_CELL, 12, 16, 24, 32, 48), 2
_BANDS = 8  # of brightness, each with a grain of its own
_GRAIN_QUANTILE, _CLEAR_OF_GRAIN = 0.45, 2.3  # of the cells' depths; for normal noise, this comes to 6.5 σ
_FAINTEST_INK, _DEEPEST_THRESHOLD = 0.07, 0.3  # of the paper's brightness
_DEEPEST_GRAIN = 0.15  # of the page's brightest paper
_CLEAR_OF_SHOW_THROUGH = 1.3
_HYSTERESIS = 0.85  # beside clear ink, fainter pixels count too
_NEARBY_CELLS, _LEAST_NEARBY = 7, 64  # the side of a neighbourhood, and the 255ths of it that are near ink
_ALONE, _SURELY_INK = 2, 0.25  # a factor on the least depth, and the share of the paper at which that stops
_FAINTEST_REVERSED = 0.12  # white text on a solid, as a share of the paper's brightness


def cell_side(page: Survey) -> int:
    """A cell of about two strokes."""
    return min(_CELL_SIDES, key=lambda side: abs(side - _STROKES_A_CELL * page.stroke))


@dataclass(frozen=True, eq=False)
class LocalInk:
    """Gray levels for each cell. A depth is a distance below the paper."""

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
        """`background` estimates the paper. Grain can't be deeper than `surely_ink` of it, except in the dark."""

        def paper_and_grain() -> tuple[Gray, Gray]:
            paper = cv2.min(background, darker_side(cells.samples))
            unwanted = cv2.multiply(ShowThrough(cells, paper).soft(), paper, scale=_CLEAR_OF_SHOW_THROUGH / 255)
            return paper, cv2.max(grain_depths(paper, cells.darkest, surely_ink), unwanted)

        solids, outside_solids = both(lambda: behind_solids(cells), paper_and_grain, cells.gray)
        paper, least = outside_solids
        paper = cv2.max(paper, cv2.dilate(solids, NEIGHBOURS))
        ink = cv2.dilate(cv2.subtract(paper, cells.darkest), NEIGHBOURS)
        return cls(cells, paper, ink, _stricter_if_alone(least, ink, paper), solids)

    def depths(self, follow: float) -> Gray:
        """That share of the ink nearby, but not so deep that thin strokes beside black ones break."""
        return cv2.max(cv2.min(scaled(self.ink, follow), scaled(self.paper, _DEEPEST_THRESHOLD)), self.least)

    def darker_than(self, depths: Gray, onto: Binary | None = None) -> Binary:
        """Ink where a pixel is deeper than that, and all over a solid except for light text on it."""
        thresholds = cv2.subtract(self.paper, depths)
        if cv2.countNonZero(self.behind_solids):
            ground = cv2.erode(self.cells.levels, NEIGHBOURS)
            text = cv2.subtract(cv2.dilate(self.cells.lightest, NEIGHBOURS), ground)
            height = cv2.max(scaled(text, 0.5), scaled(self.behind_solids, _FAINTEST_REVERSED))
            cv2.copyTo(cv2.add(ground, height), self.behind_solids, thresholds)
        return kernels.background.darker_than(self.cells.gray, thresholds, self.cells.side, share=1, onto=onto)


def _stricter_if_alone(least: Gray, ink: Gray, paper: Gray) -> Gray:
    """Writing comes in words and lines. So a faint speck on its own, as from a crease, must be deeper to count."""
    near_ink = cv2.compare(ink, least, cv2.CMP_GT)
    is_alone = (cv2.blur(near_ink, (_NEARBY_CELLS, _NEARBY_CELLS)) < _LEAST_NEARBY).view(np.uint8)
    strict = cv2.max(cv2.min(scaled(least, _ALONE), scaled(paper, _SURELY_INK)), least)
    return cv2.copyTo(strict, is_alone, cv2.copyTo(scaled(least, _HYSTERESIS), near_ink, least))


def darker_side(samples: Gray) -> Gray:
    """A closing that goes one cell too far. Along the edge of a shadow or a sheet, the darker side is the paper."""
    widened = cv2.dilate(samples, np.ones((CELLS_A_WINDOW,) * 2, np.uint8))
    return cv2.erode(widened, np.ones((CELLS_A_WINDOW + 2,) * 2, np.uint8))


def grain_depths(paper: Gray, darkest: Gray, surely_ink: float) -> Gray:
    """How deep the grain reaches in each cell. Many cells hold no ink, so a low quantile of their depths tells."""
    counts = kernels.cells.count_by_band(paper, cv2.subtract(paper, darkest), _BANDS).cumsum(axis=1)
    cells = counts[:, -1]
    grain = _CLEAR_OF_GRAIN * (np.argmax(counts >= _GRAIN_QUANTILE * cells[:, None], axis=1) + 0.5)
    middles, levels = (np.arange(_BANDS) + 0.5) * 256 / _BANDS, np.arange(256)
    brightest = middles[np.searchsorted(cells.cumsum(), 0.9 * cells.sum())]
    # Where text is dense, the quantile is the ink's own.
    most = np.maximum(surely_ink * levels, _DEEPEST_GRAIN * brightest)
    least = np.maximum(np.minimum(grain.repeat(256 // _BANDS), most), _FAINTEST_INK * levels)
    return cv2.LUT(paper, np.ceil(least).astype(np.uint8))


def scaled(levels: Gray, share: float) -> Gray:
    """Each level times `share`, rounded, and at most 255."""
    return cv2.convertScaleAbs(levels, alpha=share)
