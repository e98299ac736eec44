"""A disparity that is known for cells of pixels. It is the form that travels, and the form that matching works in."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np

from stereo.rig import Matrix, Size

LEAST_CONFIDENCE = 100
"""What a match needs, in 255ths. A cell with less is unknown, or has been filled."""


def cells_of(shape: tuple[int, ...], cell: Size) -> tuple[int, int]:
    """How many rows and columns of such cells cover a view of that height and width."""
    return -(-shape[0] // cell[1]), -(-shape[1] // cell[0])


@dataclass(frozen=True, eq=False)
class Grid:
    """One value for each cell of a view, or NaN."""

    values: Matrix
    cell: Size
    shape: tuple[int, ...]
    """The view's height and width."""
    confidence: Matrix | None = None
    """How likely each value is to be right, in 255ths, once it is a matcher's result. What is unknown has 0."""
    row_error: float = 0
    """How far apart the matcher found the views' rows, in pixels, if it measures that."""

    def in_cells_of(self, cell: Size) -> Self:
        """The grid in cells of another size, interpolated between the cells' middles. Beside a NaN there is NaN."""
        if cell == self.cell:
            return self
        rows, columns = cells_of(self.shape, cell)
        values = cv2.resize(self.values, None, fx=self.cell[0] / cell[0], fy=self.cell[1] / cell[1])[:rows, :columns]
        if values.shape != (rows, columns):
            values = np.pad(values, [(0, rows - len(values)), (0, columns - values.shape[1])], "edge")
        return type(self)(values, cell, self.shape)

    def per_pixel(self, convert: Callable[[Matrix], Matrix] = np.asarray) -> Matrix:
        """The values as float32 at the view's own size, or whatever `convert` makes of each.

        Cells of 2×2 are repeated and not interpolated, which keeps a step in depth sharp.
        """
        if self.cell == (2, 2):
            return self.repeated(convert(self.values))
        return convert(np.ascontiguousarray(self.in_cells_of((1, 1)).values))

    def repeated(self, levels: Matrix) -> Matrix:
        """An array with a value for each cell, repeated for each of the cell's pixels."""
        large = cv2.resize(levels, None, fx=self.cell[0], fy=self.cell[1], interpolation=cv2.INTER_NEAREST_EXACT)
        return np.ascontiguousarray(large[: self.shape[0], : self.shape[1]])

    def at(self, points: Matrix) -> Matrix:
        """The values at those points (x, y) of the view."""
        if not len(points):
            return np.zeros(0)
        x, y = ((points + 0.5) / self.cell - 0.5).astype(np.float32).T[:, None]
        return np.asarray(cv2.remap(self.values, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)[0], float)

    def transposed(self) -> Self:
        confidence = None if self.confidence is None else np.ascontiguousarray(self.confidence.T)
        values = np.ascontiguousarray(self.values.T)
        return replace(self, values=values, cell=self.cell[::-1], shape=self.shape[::-1], confidence=confidence)

    def unknown_where(self, is_unknown: Matrix | bool) -> Self:
        """A copy of a matcher's result that has no value in those cells."""
        assert self.confidence is not None
        values, confidence = (
            np.where(is_unknown, np.float32("nan"), self.values),
            self.confidence * ~np.asarray(is_unknown),
        )
        return replace(self, values=values, confidence=confidence)

    def confidence_per_pixel(self) -> Matrix:
        """A matcher's confidence at the view's own size."""
        assert self.confidence is not None
        levels = self.repeated(self.confidence)
        return levels if max(self.cell) <= 2 else levels * ~np.isnan(self.per_pixel())

    def known(self) -> tuple[Matrix, Matrix]:
        """The middles (x, y) of the cells that have a value, and those values."""
        rows, columns = np.nonzero(~np.isnan(self.values))
        return (np.stack([columns, rows], axis=1) + 0.5) * self.cell - 0.5, self.values[rows, columns]
