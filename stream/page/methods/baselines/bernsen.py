"""Ink where a pixel is at most midway between its window's extremes (Bernsen, 1986)."""

from typing import Annotated

import cv2
import numpy as np
from pydantic import Field

from stream.image.pixels import Binary, Gray
from stream.page.methods.method import WindowMethod, resolved


class Bernsen(WindowMethod):
    """Midway between the darkest and the lightest pixel of each window. Blackens dim or noisy blank paper."""

    name = "bernsen"

    min_contrast: Annotated[int, Field(ge=0, le=255)] = 40
    """A window whose extremes are closer than this is all ink or all paper."""
    level: Annotated[int, Field(ge=0, le=255)] = 100
    """Such a window is ink if its middle level is below this."""

    def separate(self, gray: Gray) -> Binary:
        square = np.ones((resolved(self.window),) * 2, np.uint8)
        darkest = cv2.erode(gray, square)
        contrast = cv2.subtract(cv2.dilate(gray, square), darkest)
        middle = darkest + contrast // 2
        flat = contrast < self.min_contrast
        paper = (flat & (middle >= self.level)) | (~flat & (gray > middle))
        return np.asarray(np.negative(paper.view(np.uint8)))
