"""A small copy of a page without its light, in which `--tone auto` tells writing from the rest."""

from functools import reduce

import cv2
import numpy as np

from stream.image.pixels import PAPER, Gray, Pixels, to_gray
from stream.page.restore.light import Light

SIDE = 1800
"""The copy's longer side, which is about 150 DPI on A4."""

_WIDEST_STROKE = 0.0105  # of that side


def square(side: int) -> Gray:
    return np.ones((side, side), np.uint8)


def darkest_channel(pixels: Pixels) -> Gray:
    return reduce(cv2.min, cv2.split(pixels))


class LitPage:
    """The copy's `pixels`, their `ground` without strokes, and the strokes' `depth` in 255ths of that."""

    def __init__(self, picture: Pixels, blank: Gray | None) -> None:
        self.light = Light.on(picture, blank, benefit_of_doubt=0.3)  # a smear shows more on pure white
        self.pixels = self.light.removed_from(picture, blank, white=PAPER + 1)
        self.gray = to_gray(self.pixels)
        if not self.light.is_coloured:  # so that a yellow stroke counts too
            self.gray = cv2.addWeighted(self.gray, 0.6, darkest_channel(self.pixels), 0.4, 0)
        self.stroke = max(15, round(_WIDEST_STROKE * max(picture.shape)) | 1)
        self.ground = cv2.morphologyEx(self.pixels, cv2.MORPH_CLOSE, square(self.stroke))
        closed = cv2.morphologyEx(self.gray, cv2.MORPH_CLOSE, square(self.stroke))
        self.depth: Gray = cv2.divide(cv2.subtract(closed, self.gray), np.maximum(closed, 1), scale=255)
