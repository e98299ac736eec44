"""The connected pieces of a two-level page's ink."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.image.pixels import Gray


class Blot(NamedTuple):
    """One connected piece of ink, and the box around it."""

    left: int
    top: int
    width: int
    height: int
    outline: NDArray[np.int32]

    @property
    def window(self) -> tuple[slice, slice]:
        return np.s_[self.top : self.top + self.height, self.left : self.left + self.width]

    def alone(self, ink: Gray) -> Gray:
        """A mask of the blot's window, with 1 in the blot's own pixels and 0 in all others."""
        labels = cv2.connectedComponents(ink[self.window])[1]
        x, y = self.outline[0, 0]
        return np.asarray(labels == labels[y - self.top, x - self.left]).view(np.uint8)


def blots(ink: Gray) -> Iterator[Blot]:
    """The pieces of whatever isn't 0. Tracing them takes a tenth of the time of OpenCV's component statistics."""
    outlines, hierarchy = cv2.findContours(ink, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    for outline, (*_, parent) in zip(outlines, hierarchy[0].tolist() if outlines else (), strict=True):
        if parent < 0:  # the others are holes
            left, top, width, height = cv2.boundingRect(outline)
            yield Blot(left, top, width, height, np.asarray(outline, np.int32))


def boxes_and_areas(ink: Gray, least_height: int) -> NDArray[np.int_]:
    """A row for each blot that is at least so high: its left, top, width and height, and the ink in that box."""
    tall = (blot for blot in blots(ink) if blot.height >= least_height)
    return np.array([(*blot[:4], cv2.countNonZero(ink[blot.window])) for blot in tall], int).reshape(-1, 5)
