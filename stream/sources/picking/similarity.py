"""Whether two pictures show the same detail, cell by cell."""

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray
from stream.page.geometry.points import Flags

_DARKEST = 12  # gray levels that are added, so that black has a logarithm
_FAINTEST = 0.012  # the spread of a cell's detail, as a share of the paper's brightness
_ABOVE_NOISE, _MOST_NOISE = 2.5, 0.02
_DETAIL_SIDE = 900
_ALIKE = 0.6  # correlation


def detail_of(gray: Gray) -> Floats:
    """What is as fine as a letter's strokes, whatever the light. Lines of text are coarser, and alike on all pages."""
    soft = cv2.GaussianBlur(gray.astype(np.float32) + _DARKEST, (5, 5), 0.9)
    return np.asarray(cv2.divide(soft, cv2.blur(soft, (7, 7))) - 1)


class Similarity:
    """Of two pictures' detail, laid over each other."""

    def __init__(self, first: Floats, second: Floats, cell: int) -> None:
        self.energies = _energy(first, cell), _energy(second, cell)
        noise = min(max(float(np.percentile(each, 15)) for each in self.energies) ** 0.5, _MOST_NOISE)
        self.has_detail: Flags = np.maximum(*self.energies) > max(_FAINTEST, _ABOVE_NOISE * noise) ** 2
        correlation = _by_cell(first * second, cell) / np.sqrt(self.energies[0] * self.energies[1] + 1e-12)
        self.changed: Flags = self.has_detail & (correlation < _ALIKE)


def _by_cell(values: Floats, cell: int) -> Floats:
    """The mean of each square of two cells by two, so that no stroke falls between two of them."""
    rows, columns = (max(1, side // cell) for side in values.shape)
    means = cv2.resize(values[: rows * cell, : columns * cell], (columns, rows), interpolation=cv2.INTER_AREA)
    return cv2.blur(means, (2, 2))


def detail_strength(gray: Gray) -> float:
    """How strong the picture's detail is, less its noise. Blur lessens it."""
    step = max(1, max(gray.shape) // _DETAIL_SIDE)
    small = cv2.resize(gray, [max(1, side // step) for side in gray.shape[::-1]], interpolation=cv2.INTER_AREA)
    spreads = np.sqrt(_energy(detail_of(small), 8))
    return float(np.sqrt(np.mean((spreads - _ABOVE_NOISE * np.percentile(spreads, 15)).clip(0) ** 2)))


def _energy(detail: Floats, cell: int) -> Floats:
    return np.maximum(_by_cell(detail * detail, cell), 0)  # on a picture with no noise, rounding goes below 0
