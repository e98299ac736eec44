"""Flatten by the background, stretch between levels found near text, threshold (Afzal et al., Eqs. 10–17).

The stretch is linear, so the whole of it comes down to one share of the background.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.image.pixels import Binary, Floats, Gray
from stream.page import kernels
from stream.page.methods.method import Auto, Percent, Share, resolved
from stream.page.methods.papers.percentile import PercentileBackground
from stream.page.methods.survey import Survey, in_steps

_SIGMA, _TEXT_SHARE, _DILATION = 5, 0.3, 10  # the paper's
_LEAST_RANGE, _RANGE_PER_NOISE = 0.2, 14


class PercentileStretch(PercentileBackground):
    """Percentile with the threshold set by the page's own ink and paper. Good on scans."""

    name = "percentile-stretch"
    paper = {"black": 5, "white": 90, "threshold": 0.55, "step": 1, "min_range": 0, "normalize": True}
    additions = ("normalize",)
    strokes_a_window = 7

    percentile: Percent = 80
    """Which percentile of a window is taken as the paper."""
    black: Percent = 7
    """The percentile of the text areas that is stretched to black."""
    white: Percent = 72
    """The percentile of the text areas that is stretched to white."""
    threshold: Share = 0.58
    """A pixel below this share of the way from black to white is ink."""
    min_range: Auto | Share = "auto"
    """The least range to stretch, lest a blank page's noise turn into ink; auto follows the noise."""
    normalize: bool = False
    """First take the darkest pixel for black and the lightest for white, as the paper's Eq. 10 does."""

    def automatic(self, page: Survey) -> dict[str, Any]:
        range_for_noise = in_steps(_RANGE_PER_NOISE * page.noise, 20)
        min_range = max(_LEAST_RANGE, min(range_for_noise, 1 if page.is_blank else page.contrast))
        return {**super().automatic(page), "min_range": round(min_range, 2)}

    def separate(self, gray: Gray) -> Binary:
        if self.normalize:
            gray = cv2.normalize(gray, np.empty_like(gray), 0, 255, cv2.NORM_MINMAX)
        step, grid = resolved(self.step), self.background(gray)
        flat = (kernels.background.sample(gray, step) + np.float32(0.5)) / (grid + np.float32(0.5))
        low, high = np.percentile(np.minimum(flat[_near_text(flat, step)], 1), [self.black, self.white])
        low = min(low, high - resolved(self.min_range))
        return kernels.background.darker_than(gray, grid, step, float(low + self.threshold * (high - low)))


def _near_text(flat: Floats, step: int) -> NDArray[np.bool_]:
    sigma = max(_SIGMA / step, 1)
    detail = flat - cv2.GaussianBlur(flat, (0, 0), sigma)
    energy = cv2.GaussianBlur(detail * detail, (0, 0), sigma)
    text = (energy >= _TEXT_SHARE**2 * energy.max()).astype(np.uint8)
    side = _DILATION // step | 1
    return cv2.dilate(text, np.ones((side, side), np.uint8)).astype(bool)
