"""Ink where enough high-contrast pixels are near, and the pixel is as dark as they are (Su, Lu and Tan, 2010)."""

from typing import Annotated

import cv2
import numpy as np
from pydantic import Field

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.kernels import Mask
from stream.page.methods.method import WindowMethod, resolved


class Su(WindowMethod):
    """Thresholds from the levels along the strokes' edges. Good on stained scans; turns a blank page into noise."""

    name = "su"
    strokes_a_window = 6

    min_edges: Annotated[float, Field(ge=0.1, le=10)] = 1.5
    """How many edge pixels a window must hold, as a multiple of its side."""

    def separate(self, gray: Gray) -> Binary:
        window = resolved(self.window)
        return kernels.windows.su(gray, high_contrast(gray), window, max(1, round(self.min_edges * window)))


def high_contrast(gray: Gray) -> Mask:
    """255 where `(max − min) / (max + min)` of the 3×3 neighbours is above its Otsu threshold."""
    square = np.ones((3, 3), np.uint8)
    contrast = kernels.levels.relative_contrast(cv2.dilate(gray, square), cv2.erode(gray, square))
    split, _ = kernels.levels.otsu_split(kernels.levels.histogram(contrast))
    return cv2.threshold(contrast, max(split, 0), 255, cv2.THRESH_BINARY)[1]
