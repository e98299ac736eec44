"""Sauvola's threshold with a window of `4 × stroke width + 1` for each pixel (Kaur, Rani and Josan, 2020)."""

from typing import Annotated, Any

import cv2
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.kernels import Widths
from stream.page.methods.method import MAX_WINDOW, Auto, Method, Share, resolved
from stream.page.methods.survey import Survey, in_steps

_WEAKEST_EDGE = 24  # of the Sobel gradient
_SOBEL_GAIN = 4
_SAMPLE_STEP = 4
_USUAL_WIDTH = 4  # pixels, for a page with no stroke
_BLANK_PAGE_K = 0.2
_K_PER_CONTRAST = 0.44
_K_PER_NOISE = 5.5
_MOST_K_PER_CONTRAST = 0.5


class SwtSauvola(Method):
    """Sauvola with a window that follows each stroke's width. Keeps headlines solid."""

    name = "swt-sauvola"
    paper = {"k": 0.5, "min_width": 0, "both_ways": True}

    k: Auto | Share = "auto"
    """Higher values give thinner strokes and less noise; auto follows contrast and noise."""
    max_stroke: Annotated[int, Field(ge=2, le=255)] = 100
    """The widest stroke to look for, in pixels."""
    min_width: Annotated[float, Field(ge=0, le=10)] = 2.5
    """The least width of any pixel, in median stroke widths; at 0, a pixel on no stroke gets the median."""
    both_ways: bool = False
    """Follow the gradient both ways, as the paper does, so that the gaps between strokes have widths too."""

    def automatic(self, page: Survey) -> dict[str, Any]:
        k = _BLANK_PAGE_K if page.is_blank else _K_PER_CONTRAST * page.contrast
        return {"k": in_steps(max(k, page.clear_of_noise(_K_PER_NOISE, _MOST_K_PER_CONTRAST)), 50)}

    def separate(self, gray: Gray) -> Binary:
        widths = stroke_widths(gray, self.max_stroke)
        if self.both_ways:
            widths = _narrower(widths, stroke_widths(~gray, self.max_stroke))
        median = _median_width(widths)
        least = round(self.min_width * median)
        off_stroke = least if self.min_width else median
        binary = kernels.sauvola.with_one_k(gray, min(4 * off_stroke + 1, MAX_WINDOW), resolved(self.k))
        kernels.strokes.redo_wide(gray, binary, widths, least, resolved(self.k))
        return binary


def stroke_widths(gray: Gray, widest: int) -> Widths:
    """The stroke width transform of dark strokes (Epshtein et al., 2010); 0 where there is none."""
    across, down = cv2.spatialGradient(cv2.GaussianBlur(gray, (5, 5), 0))
    strong = _strong_gradient(across, down)
    return kernels.strokes.widths(cv2.Canny(across, down, strong / 2, strong, L2gradient=True), across, down, widest)


def _strong_gradient(across: NDArray[Any], down: NDArray[Any]) -> int:
    """Canny's upper threshold: Otsu's split of a sample of the gradients."""
    sample = np.s_[::_SAMPLE_STEP, ::_SAMPLE_STEP]
    steepness = cv2.convertScaleAbs(np.hypot(across[sample], down[sample], dtype=np.float32), alpha=1 / _SOBEL_GAIN)
    return max(_SOBEL_GAIN * kernels.levels.otsu_split(kernels.levels.histogram(steepness))[0], _WEAKEST_EDGE)


def _narrower(first: Widths, second: Widths) -> Widths:
    """The lesser of two widths, where 0 means none. Less 1, a width of 0 wraps around to the largest."""
    return np.asarray(np.minimum(first - 1, second - 1) + 1)


def _median_width(widths: Widths) -> int:
    counts = kernels.levels.histogram(widths)[1:].cumsum()
    return 1 + int(np.searchsorted(counts, counts[-1] / 2)) if counts[-1] else _USUAL_WIDTH
