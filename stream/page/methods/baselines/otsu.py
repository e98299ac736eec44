"""One threshold for the whole image, where the variance between ink and paper is largest (Otsu, 1979)."""

from typing import Annotated

import cv2
from pydantic import Field

from stream.image.pixels import PAPER, Binary, Gray
from stream.page import kernels
from stream.page.methods.method import Method


class Otsu(Method):
    """One threshold for the whole image. For even light only."""

    name = "otsu"
    paper = {"min_contrast": 0}

    min_contrast: Annotated[int, Field(ge=0, le=255)] = 20
    """A page whose ink and paper differ by fewer gray levels is blank."""

    def separate(self, gray: Gray) -> Binary:
        split, contrast = kernels.levels.otsu_split(kernels.levels.histogram(gray))
        return cv2.threshold(gray, split if contrast >= self.min_contrast else -1, PAPER, cv2.THRESH_BINARY)[1]
