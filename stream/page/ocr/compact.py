"""A page made as small as an engine can read it. Tesseract's time goes by the area, and most of a page is blank."""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.image.pixels import PAPER, Gray
from stream.page.ocr.words import Word

_GAPS = 2, 4  # letter heights that are left of a blank stretch: between rows, and between columns


@dataclass(frozen=True)
class Compact:
    """Its wide gaps are narrowed, and it is scaled."""

    picture: Gray
    factor: float
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    """Those of the page that it shows."""

    @classmethod
    def of(cls, page: Gray, letter_height: float, heights: tuple[int, int]) -> Self:
        """With letters between those `heights`. The page must not be blank."""
        factor = float(np.clip(letter_height, *heights) / letter_height) if letter_height else 1
        rows, columns = (
            _near_ink(page.min(axis=1 - axis) < PAPER, round(_GAPS[axis] * (letter_height or heights[1]) / 2))
            for axis in (0, 1)
        )
        size = max(1, round(len(columns) * factor)), max(1, round(len(rows) * factor))
        way = cv2.INTER_CUBIC if factor > 1 else cv2.INTER_LINEAR if factor > 0.6 else cv2.INTER_AREA
        return cls(cv2.resize(page[rows].take(columns, axis=1), size, interpolation=way), factor, rows, columns)

    def on_the_page(self, word: Word) -> Word:
        left, top, right, bottom = word.placed(self.factor, 0, 0).box
        across, down = self.columns.take([left, right - 1], mode="clip"), self.rows.take([top, bottom - 1], mode="clip")
        return word._replace(box=(int(across[0]), int(down[0]), int(across[1]) + 1, int(down[1]) + 1))


def _near_ink(has_ink: NDArray[np.bool_], reach: int) -> NDArray[np.intp]:
    return np.flatnonzero(cv2.dilate(has_ink.view(np.uint8)[None], np.ones((1, 2 * reach + 1), np.uint8)))
