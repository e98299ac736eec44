"""The marks that lie between the lines of a page's dark writing. Depths are in 255ths of the paper's brightness."""

from typing import NamedTuple

import numpy as np

from stereo.jit import helper, kernel_decorator
from stereo.vectors import larger, zeros
from stream.image.pixels import Gray
from stream.page.kernels import Depths, grids
from stream.page.kernels.grids import Flat, beneath, bisected, dilated, eroded, scaled

kernel = kernel_decorator(grids.__file__)

DARK = 0.65  # of the page's ink
PALE = 0.5  # of the page's ink

_DIMMEST_PAPER = 64  # so that noise in the dark doesn't pass for deep ink
_INK_PERCENTILE = 99
_SOLID = 70  # the least depth of all of 2×2 cells
_AROUND_SOLIDS = 8  # cells
_NARROW_GAP = 5  # cells
_WIDE_GAP = 11  # cells
_DEEP_PERCENTILE = 90  # of single pixels in narrow gaps
_USUAL_PERCENTILE = 75  # of the cells in wide gaps
_LEAST_CELLS = 50  # in the gaps, to tell anything from them
_LEAST_EVIDENCE = 0.15  # the gaps' least size, against the pale marks that are at stake


class Marks(NamedTuple):
    """How deep a page's marks are."""

    depths: Depths
    """The depth of each cell's darkest pixel; 0 in and beside solids."""
    of_ink: int
    in_gaps: int
    """The depth of the pale marks between the lines; 0 if there is too little room there to tell."""


def marks(paper: Gray, samples: Gray, levels: Gray, darkest: Gray, wide: bool) -> Marks:
    """Measure the deeper marks in narrow gaps, or the usual ones in `wide` gaps, which may be a table's pale rules."""
    depths = np.empty_like(paper)
    flat = (each.ravel() for each in (paper, samples, levels, darkest, depths))
    return Marks(depths, *_marks(paper.shape[1], wide, *flat))


@kernel
def _marks(
    width: int, wide: bool, paper: Flat, samples: Flat, levels: Flat, darkest: Flat, depths: Flat
) -> tuple[int, int]:
    size = len(paper)
    tried = zeros(size, np.uint8)
    # Bands and pictures are dark too, but what lies in and beside them tells nothing.
    _depths(paper, levels, tried)
    solids = dilated(eroded(tried, width, 2), width, _AROUND_SOLIDS)
    _depths(paper, darkest, depths)
    for at in range(size):
        depths[at] &= np.uint8(255 * (solids[at] <= np.uint8(_SOLID)))
    ink = bisected(depths, _INK_PERCENTILE / 100 * size)[0]
    dark, pale, low, high = np.uint8(DARK * ink), np.uint8(np.ceil(PALE * ink)), np.uint8(ink // 4), np.uint8(ink // 2)

    gap, percent = (_WIDE_GAP, _USUAL_PERCENTILE) if wide else (_NARROW_GAP, _DEEP_PERCENTILE)
    writing = eroded(dilated(depths, width, gap), width, gap)
    deepest = dilated(depths, width, 3) if wide else depths
    _depths(paper, darkest if wide else samples, tried)
    in_gaps = at_stake = np.int32(0)
    for at in range(size):
        is_gap = (writing[at] > dark) & (solids[at] <= np.uint8(_SOLID)) & (deepest[at] < pale)
        tried[at] &= np.uint8(255 * is_gap)
        in_gaps = np.int32(in_gaps + is_gap)
        at_stake = np.int32(at_stake + ((depths[at] >= low) & (depths[at] <= high)))
    if in_gaps <= _LEAST_CELLS or in_gaps <= _LEAST_EVIDENCE * at_stake:
        return ink, 0
    return ink, bisected(tried, size - (100 - percent) * in_gaps / 100)[0]


@helper
def _depths(paper: Flat, levels: Flat, out: Flat) -> None:
    for at in range(len(out)):
        depth = np.float32(beneath(paper[at], levels[at])) * np.float32(255)
        out[at] = scaled(depth / np.float32(larger(paper[at], _DIMMEST_PAPER)), 1, 0)
