"""A picture without its writing: what is left is paper and desk, and the edges between them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray
from stream.page.geometry.letters import Letters
from stream.page.geometry.points import Excerpt, Flags, Points, frame_of, sampled, shrunk

_FINE_PIXELS, _STROKE = 480_000, 11  # what is narrower, in a copy of that size, is writing
_BLACK = 12  # keeps the noise of the darkest pixels out of the logarithm
_INK = 0.22  # in the logarithm
_FAINT_EDGE = 0.07  # the same, across three pixels
_AS_BRIGHT = 0.45


@dataclass(frozen=True)
class Ground:
    """On a map of about 300 × 400 pixels."""

    picture: Gray
    map: Excerpt
    """Its gray levels."""
    levels: Floats
    """Their logarithm."""
    ink: Floats
    """The share of each pixel that was painted over."""

    @classmethod
    def of(cls, gray: Gray) -> Self:
        fine = Excerpt.of(gray, frame_of(gray), 0, _FINE_PIXELS)
        closed = cv2.morphologyEx(fine.pixels, cv2.MORPH_CLOSE, np.ones((_STROKE, _STROKE), np.uint8))
        is_ink = _logarithm(closed) - _logarithm(fine.pixels) > _INK
        size = (closed.shape[1] + 1) // 2, (len(closed) + 1) // 2
        small = replace(fine, pixels=shrunk(closed, size), step=np.divide(gray.shape[::-1], size))
        return cls(gray, small, _logarithm(small.pixels), cv2.resize(is_ink.astype(np.float32), size))

    @cached_property
    def letters(self) -> Letters:
        """Those of the whole picture."""
        return Letters.of(self.picture)

    def within(self, polygon: Points) -> Flags:
        return self.map.mask(polygon) > 0

    def at(self, mask: Flags, points: Points) -> Flags:
        """A map's values at points of the picture."""
        return np.asarray(sampled(255 * mask.view(np.uint8), self.map.from_picture(points)[None])[0] > 127)

    def steps(self, side: int) -> Floats:
        """The range of the levels in a square around each pixel."""
        return np.asarray(
            cv2.morphologyEx(self.levels, cv2.MORPH_GRADIENT, np.ones((side, side), np.uint8)), np.float32
        )

    def same_paper(self, page: Points) -> Flags:
        """What can be reached from the paper in that polygon, without crossing an edge."""
        is_page = self.within(page)
        if not is_page.any():
            return is_page
        is_open = (self.steps(3) < _FAINT_EDGE) & (self.levels > np.percentile(self.levels[is_page], 75) - _AS_BRIGHT)
        count, regions = cv2.connectedComponents(is_open.view(np.uint8), connectivity=4)
        on_page = np.bincount(regions[is_page], minlength=count)
        on_page[0] = 0
        return np.asarray((on_page > on_page.sum() / 10)[regions])


def eroded(mask: Flags, side: int) -> Flags:
    return cv2.erode(mask.view(np.uint8), np.ones((side, side), np.uint8)) > 0


def _logarithm(gray: Gray) -> Floats:
    return np.asarray(cv2.LUT(gray, np.log(np.arange(256, dtype=np.float32) + _BLACK)), np.float32)
