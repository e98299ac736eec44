"""Coarse maps of a page's paper and ink, which turn its pixels into the learned method's two inputs.

The first input is a pixel's darkness against the paper nearby, in units of the ink nearby. Its zero lies at
the depth of the page's show-through, which the network can't work out from the little that it sees. The second is
the pixel's darkness against the page with every stroke and solid closed over, which tells a headline from a desk.
"""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray
from stream.page import kernels
from stream.page.kernels import Depths, Mask
from stream.page.methods.local_ink import darker_side, grain_depths
from stream.page.methods.show_through import ShowThrough, percentile
from stream.page.methods.solids import NEIGHBOURS, Cells, behind_solids, closed

CELL = 8

_BLACK = np.float32(16)  # added to every level, so that noise in the dark isn't divided by next to nothing
_PAPER_PERCENTILE, _PAPER_CELLS = 85, 7
_INK_PERCENTILE, _INK_CELLS = 96, 31
_SPARSE_INK_PERCENTILE = 99
_FAINTEST_INK, _LEAST_OF_PAGES_INK = 32, 0.7  # of 255, and of the page's own
_GRAIN_PERCENTILE, _INK_IN_GRAINS, _MOST_FOR_GRAIN = 10, 3, 110  # of the cells' ranges; the last is of 255
_FAINTEST_STROKE, _FAINTEST_HEADLINE, _FAINTEST_REVERSED = 0.04, 0.3, 0.2  # of the paper's brightness
_DIM, _DARK = 0.65, 0.25  # of the brightest paper
_DEEPEST_DIM_GRAIN = 0.18  # of a dim area's own brightness
_CELLS_A_TILE = 3


@dataclass(frozen=True, eq=False)
class Lighting:
    """The maps of one picture, with a sample for each cell of 8×8 pixels."""

    maps: Floats
    """a, b, c and d for each cell: the inputs are `a − b × pixel` and `c − d × pixel`."""
    active: Mask
    """For each tile of 1×3 cells, 1 if any pixel in it is dark enough to be ink."""

    @classmethod
    def of(cls, gray: Gray) -> Self:
        cells = Cells.of(gray, CELL)
        solids = behind_solids(cells)
        paper = kernels.rank.percentile(cells.samples, _PAPER_PERCENTILE, _PAPER_CELLS)
        near, far, darkest = paper + _BLACK, closed(cv2.max(cells.levels, solids)) + _BLACK, cells.darkest + _BLACK
        depth = _share_of(near, near - darkest)
        active = (depth > 255 * _FAINTEST_STROKE) | (darkest < (1 - _FAINTEST_HEADLINE) * far)
        active = (active & ~_only_grain(cells, paper, far)) | (solids > 0)
        span = near * _ink_nearby(cells, depth, near) / np.float32(255)
        near -= _show_through(cells, cv2.min(paper, darker_side(cells.samples)))
        if cv2.countNonZero(solids):
            light, own_span = _levels_in_solids(cells, solids)
            near, span = np.where(solids, light + _BLACK, near), np.where(solids, own_span, span)
        maps = np.stack([(near - _BLACK) / span, 1 / span, 1 - _BLACK / far, 1 / far])
        return cls(maps, _tiles(active))

    def active_within(self, margin: int) -> Mask:
        """Without the tiles that lie wholly in a margin of so many pixels, which is cut off anyway."""
        rows, columns = margin // CELL, margin // (_CELLS_A_TILE * CELL)
        return np.pad(self.active[rows:-rows, columns:-columns], ((rows, rows), (columns, columns)))


def _ink_nearby(cells: Cells, depth: Depths, paper: Floats) -> Depths:
    """Beside real ink, show-through is faint. So a part that has only show-through borrows the page's ink."""
    # A few words count as the page's ink too. The sheet's edge mustn't, so they have to be valleys.
    valleys = cv2.morphologyEx(cells.darkest, cv2.MORPH_BLACKHAT, np.ones((_PAPER_CELLS, _PAPER_CELLS), np.uint8))
    of_page = max(percentile(depth, _INK_PERCENTILE), percentile(_share_of(paper, valleys), _SPARSE_INK_PERCENTILE))
    # On a blank page, the deepest grain would pass for the ink.
    grain = percentile(_share_of(paper, cv2.subtract(cells.lightest, cells.darkest)), _GRAIN_PERCENTILE)
    least = max(_FAINTEST_INK, int(_LEAST_OF_PAGES_INK * of_page), min(_INK_IN_GRAINS * grain, _MOST_FOR_GRAIN))
    return np.maximum(kernels.rank.percentile(depth, _INK_PERCENTILE, _INK_CELLS), least)


def _show_through(cells: Cells, paper: Gray) -> Gray:
    """In gray levels."""
    marks = ShowThrough(cells, paper)
    return cv2.blur(cv2.multiply(np.maximum(marks.soft(), marks.usual()), paper, scale=1 / 255), (5, 5))


def _levels_in_solids(cells: Cells, paper: Gray) -> tuple[Floats, Floats]:
    """The level that stands for paper, and its height above the solid: a solid is ink, and light text on it isn't."""
    ground = cv2.erode(cells.levels, NEIGHBOURS).astype(np.float32)
    span = np.maximum(cv2.dilate(cells.lightest, NEIGHBOURS) - ground, _FAINTEST_REVERSED * (paper + _BLACK))
    return ground + span, span


def _only_grain(cells: Cells, paper: Gray, far: Floats) -> Mask:
    """The cells of wide dim or black areas, such as a desk, that hold nothing deeper than their own grain."""
    brightest = far.max()
    ground = cv2.min(paper, cv2.convertScaleAbs(far - _BLACK))
    depth = cv2.subtract(ground, cells.darkest)
    is_faint = (far < _DARK * brightest) | ((far < _DIM * brightest) & (depth < _DEEPEST_DIM_GRAIN * far))
    return np.asarray(is_faint & (depth <= grain_depths(ground, cells.darkest, surely_ink=_DEEPEST_DIM_GRAIN)))


def _tiles(active: Mask) -> Mask:
    """A cell lies around its sample and a tile starts at one, so a tile also overlaps the next row and column."""
    reaching = cv2.dilate(active.view(np.uint8), np.ones((2, 2), np.uint8), anchor=(0, 0))
    whole = np.pad(reaching, [(0, 0), (0, -active.shape[1] % _CELLS_A_TILE)])
    return np.asarray(np.bitwise_or.reduce([whole[:, first::_CELLS_A_TILE] for first in range(_CELLS_A_TILE)]))


def _share_of(paper: Floats, levels: Floats) -> Depths:
    return np.asarray((np.float32(255) * levels / paper).clip(0, 255), np.uint8)
