"""What the gray matcher has found at one size of the views."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from stereo.matching import confidence
from stereo.matching.row_error import RowErrorModel
from stereo.matching.semi_global import UNKNOWN
from stereo.rig import Matrix


@dataclass(frozen=True, eq=False)
class Level:
    """Every cell has a disparity, however unlikely, and the clues to how likely it is."""

    disparity: Matrix
    """Each cell's disparity is counted in `SUBPIXELS`."""
    clues: Matrix
    cell: int
    """The side of its cells."""
    row_error: RowErrorModel
    """What was undone before matching."""

    @cached_property
    def confidence(self) -> Matrix:
        """Each cell's chance of being right, in 255ths."""
        return confidence.of(self.clues)

    def at_least(self, least: int) -> Matrix:
        """The disparities that have so much confidence, and `UNKNOWN` elsewhere."""
        return cv2.copyTo(
            self.disparity, (self.confidence >= least).view(np.uint8), np.full_like(self.disparity, UNKNOWN)
        )
