"""A binarized view as packed bits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from stereo.grid import Grid, cells_of
from stereo.matching import bit_kernels as kernels
from stereo.rig import Matrix, Size

MARGIN = 96  # columns of paper beside the right view: more than a search reaches past its start

_NEIGHBOURHOOD = 9  # squares


@dataclass(frozen=True, eq=False)
class BitView:
    """Bands of 16 rows, with a word for each column."""

    bands: kernels.Bands
    shape: tuple[int, ...]

    @classmethod
    def of(cls, view: Matrix) -> Self:
        """What is 0 is ink."""
        frozen = view.view()
        frozen.flags.writeable = False  # numba would compile again for an array that differs in this
        return cls(kernels.pack(frozen), view.shape)

    def shrunk(self, factor: int) -> Self:
        """Smaller by 4, 8 or 16, with ink where there is more of it than round about. Words still show."""
        counts = kernels.ink_counts(self.bands, factor)[: -(-self.shape[0] // factor)]
        small = self.of(cv2.compare(counts, cv2.blur(counts, (_NEIGHBOURHOOD, _NEIGHBOURHOOD)), cv2.CMP_LE))
        assert small
        return small

    def in_cells(self, cell: Size, row_errors: Grid | None = None) -> kernels.Bands:
        """A band for each row of cells. Each cell is moved down by its row error."""
        if row_errors is None or not row_errors.values.any():
            return kernels.cut_rows(self.bands, *cell, np.zeros(cells_of(self.shape, cell), np.int32))
        return kernels.cut_rows(self.bands, *cell, np.rint(row_errors.in_cells_of(cell).values).astype(np.int32))

    def moved_down(self, row_errors: Grid) -> Self:
        cells = self.in_cells((8, kernels.BAND), row_errors)
        return type(self)(np.ascontiguousarray(cells[:, : self.shape[1]]), self.shape)

    def has_ink(self, cell: Size) -> Matrix:
        """For each cell, whose width must be 4 or 8."""
        words = self.in_cells(cell).view(np.uint64)
        return np.asarray((words if cell[0] == 4 else words[:, ::2] | words[:, 1::2]) > 0)

    @cached_property
    def mirrored(self) -> kernels.Bands:
        """Its own bands, as the kernels take the right view."""
        return mirror(self.bands, MARGIN)


def mirror(bands: kernels.Bands, margin: int) -> kernels.Bands:
    """From right to left, with so much paper on each side."""
    return np.asarray(cv2.copyMakeBorder(cv2.flip(bands, 1), 0, 0, margin, margin, cv2.BORDER_CONSTANT))
