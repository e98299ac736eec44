"""What the `learned` method's two networks are given: plain measures of the evenly lit page, with nothing taken out.

The wide network sees one set of numbers for each cell of 8×8 pixels, and so takes in some 600 pixels of the page. It
tells the fine network, which sees each pixel, what counts as ink there.
"""

from dataclasses import dataclass
from typing import Any, Self

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.image.pixels import Floats, Gray, Pixels
from stream.page import kernels
from stream.page.methods.local_ink import Cells, closed

CELL = 8
INPUT_LIMIT = 2  # each input is clipped to so much on either side of 0
TINT_ONE = 48  # the tints are whole numbers, of which so many make 1

_BLACK = np.float32(16)  # added to every level, so that noise in the dark isn't divided by next to nothing
_PAPER_PERCENTILE, _PAPER_CELLS = 85, 7
_INK_PERCENTILE, _INK_CELLS = 96, 31
_PAGES_INK_PERCENTILE = 99
_LEAST_OF_PAGES_INK = 0.7
_FAINTEST_INK = 32  # in 255ths of the paper's brightness
_LIT_PAPER = 160  # the level of evenly lit paper, which leaves room for what is lighter
_OPPONENTS = np.array([[1, 0, -1], [-0.5, 1, -0.5]]) * 2 * TINT_ONE / _LIT_PAPER  # of blue, green and red


@dataclass(frozen=True, eq=False)
class Inputs:
    """A page's measures."""

    wide: Floats
    """The wide network's eight inputs for each cell."""
    scales: Floats
    """Each cell's paper, the depth of the ink nearby, and the paper beyond any band or box, in gray levels."""
    tints: NDArray[np.int8] | None
    """How much bluer than red, and how much greener, each 2×2 block is than its paper; None for a gray page."""

    @classmethod
    def of(cls, cells: Cells, colour: Pixels | None) -> Self:
        """Measure a page. `colour` is the same page at half its size, rounded up."""
        paper = kernels.rank.percentile(cells.samples, _PAPER_PERCENTILE, _PAPER_CELLS)
        near = paper + _BLACK
        # The sheet's edge is no ink, so only valleys count.
        valleys = cv2.morphologyEx(cells.darkest, cv2.MORPH_BLACKHAT, np.ones((_PAPER_CELLS,) * 2, np.uint8))
        depth = cv2.subtract(paper, cells.darkest)
        valley_shares, shares = (cv2.convertScaleAbs(each / near, alpha=255) for each in (valleys, depth))
        of_page = max(_percentile(valley_shares, _PAGES_INK_PERCENTILE), _percentile(shares, _INK_PERCENTILE))
        least = max(_FAINTEST_INK, int(_LEAST_OF_PAGES_INK * of_page))
        ink = np.maximum(kernels.rank.percentile(shares, _INK_PERCENTILE, _INK_CELLS), least) / np.float32(255)
        span = near * ink
        far = closed(cells.levels) + _BLACK
        flanking = cells.flanking + _BLACK
        # Show-through lies between the lines of the dark writing too, which may be far from the cell that is judged.
        between_lines = np.float32(4 / 255 * _between_lines(cells, paper))
        wide = [
            depth / span,
            (near - _BLACK - cells.levels) / span,
            (cells.lightest + _BLACK - near) / span,
            kernels.cells.steepest(cells.gray, CELL) / span,
            2 * ink - 1,
            between_lines / ink,
            2 - 2 * near / flanking,
            2 - 2 * near / near.max(),
        ]
        tints = None if colour is None else _tints(colour)
        return cls(np.stack(wide).clip(-INPUT_LIMIT, INPUT_LIMIT), np.stack([near, span, far]), tints)


def fine_maps(scales: Any, answer: Any) -> list[Any]:
    """The a, b, c, d and e of each cell, from its scales and the wide network's answer, as arrays or tensors.

    The fine network gets `a − b × pixel` for each pixel. For each block it gets `c − d × mean`, e and the two tints.
    """
    near, span, far = scales
    gain, offset, fill, has_ink = answer
    steepness = (1 + gain / 4) / span
    return [(near - 16) * steepness - offset / 4, steepness, 1 - 16 / far + fill / 4, 1 / far, has_ink / 8]


def _percentile(levels: Gray, percent: float) -> int:
    return kernels.grids.level_reached(levels, percent / 100 * levels.size)[0]


def _between_lines(cells: Cells, paper: Gray) -> int:
    """The depth of the marks between the lines of the dark writing, in 255ths of the paper's brightness."""
    # With no flanking level, fine patterns keep their paper as it is, which is how the network was trained.
    paper = kernels.ink.paper_under(paper, cells.samples, cells.lightest, flanking=np.zeros_like(paper))
    levels = cells.samples, cells.levels, cells.darkest
    return max(kernels.gaps.marks(paper, *levels, wide).in_gaps for wide in (False, True))


def _tints(colour: Pixels) -> NDArray[np.int8]:
    samples = cv2.split(np.ascontiguousarray(colour[:: CELL // 2, :: CELL // 2]))
    paper = cv2.merge([kernels.rank.percentile(each, _PAPER_PERCENTILE, _PAPER_CELLS) for each in samples])
    # A channel that the light leaves dark holds only noise, which this keeps small.
    paper, colour = (cv2.convertScaleAbs(each, alpha=0.875, beta=32) for each in (paper, colour))
    light = cv2.resize(paper, colour.shape[1::-1], interpolation=cv2.INTER_LINEAR_EXACT)
    lit = cv2.divide(colour, light, scale=_LIT_PAPER)
    return (np.asarray(cv2.transform(lit, np.hstack([_OPPONENTS, [[128], [128]]])), np.uint8) ^ np.uint8(128)).view(
        np.int8
    )
