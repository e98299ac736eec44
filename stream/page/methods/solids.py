"""Finding solid shapes: bands, boxes, headlines and pictures that are wider than a method's window.

Inside such a shape a window sees no paper, and takes the shape itself for it. A shadow looks the same from
inside. But a solid has paper around it, a sharp outline, and no darker writing on it.
"""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from stereo.threads import both
from stream.image.pixels import Gray
from stream.page import kernels
from stream.page.kernels import Mask

NEIGHBOURS = np.ones((3, 3), np.uint8)

_CLOSING = 19  # cells; the widest shape that is judged against the paper right beside it
_LIGHTEST, _NOISE = 0.68, 8  # a share of the paper's brightness, less some gray levels for noise in the dark
_LEAST_SHARP, _MOST_OPEN, _MOST_CUT = 0.6, 0.05, 0.5  # of a solid's outline
_LEAST_CORE = 0.04  # of a solid's cells lie inside it and are dark throughout; a blurred word has none
_MOST_WRITTEN = 0.1  # of a solid's cells
_LEAST_WRITING = 0.14, 0.22  # of the paper's brightness; and beside white text, to which sharpening gives dark rims


@dataclass(frozen=True, eq=False)
class Cells:
    """A picture, and a few levels for the cell around every side-th pixel of it."""

    gray: Gray
    side: int
    samples: Gray
    """The pixel in each cell's middle."""
    levels: Gray
    """The median of that and its neighbours, which leaves out thin strokes and noise."""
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
    """The paper's level in the cells of each solid, light text on it included, and 0 elsewhere."""
    # Against the far paper, a solid in a shadow merges with it. Against the near paper, a wide solid is paper.
    wide, narrow = both(
        lambda: _solids_against(cells, kernels.solids.flanking_level(cells.levels)),
        lambda: _solids_against(cells, closed(cells.levels)),
        cells.gray,
    )
    return cv2.morphologyEx(cv2.max(wide, narrow), cv2.MORPH_CLOSE, NEIGHBOURS)


def _solids_against(cells: Cells, paper: Gray) -> Gray:
    limit = cv2.addWeighted(paper, _LIGHTEST, paper, 0, -_NOISE)
    dark = cv2.compare(cells.levels, limit, cv2.CMP_LT)
    cores = cv2.min(cv2.erode(dark, NEIGHBOURS), cv2.compare(cells.lightest, limit, cv2.CMP_LT))
    if not cv2.countNonZero(cores):  # nothing but strokes, as on most pages
        return np.zeros(paper.shape, np.uint8)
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
    depth, height = cv2.subtract(ground, cells.darkest), cv2.subtract(cv2.dilate(cells.lightest, NEIGHBOURS), ground)
    usual, beside_white = (cv2.convertScaleAbs(paper, alpha=share) for share in _LEAST_WRITING)
    return cv2.compare(depth, cv2.copyTo(usual, cv2.compare(height, depth, cv2.CMP_LT), beside_white), cv2.CMP_GT)
