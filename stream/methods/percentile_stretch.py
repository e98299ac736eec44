"""Flatten by the background, stretch between levels found near text, threshold (Afzal et al., Eqs. 10–17).

The stretch is linear, so the whole of it comes down to one share of the background.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stream import kernels
from stream.methods.method import Percent, Share, resolved
from stream.methods.percentile import PercentileBackground
from stream.methods.survey import Survey
from stream.pixels import Binary, Floats, Gray

_SIGMA, _TEXT_SHARE, _DILATION = 5, 0.3, 10  # the paper's
_LEAST_RANGE = 0.2
_LEAST_RANGE_IN_NOISE = 11  # standard deviations


class PercentileStretch(PercentileBackground):
    """Percentile with the threshold set by the page's own ink and paper. Good on scans."""

    name = "percentile-stretch"

    percentile: Percent = 80
    """Which percentile of a window is taken as the paper."""
    black: Percent = 5
    """The percentile of the text areas that is stretched to black."""
    white: Percent = 90
    """The percentile of the text areas that is stretched to white."""
    threshold: Share = 0.55
    """A pixel below this share of the way from black to white is ink."""

    def automatic(self, page: Survey) -> dict[str, Any]:
        return self.automatic_grid(page.window(strokes=10))

    def separate(self, gray: Gray) -> Binary:
        step, grid = resolved(self.step), self.background(gray)
        flat = (kernels.background.sample(gray, step) + np.float32(0.5)) / (grid + np.float32(0.5))
        low, high = np.percentile(np.minimum(flat[_near_text(flat, step)], 1), [self.black, self.white])
        # Without a floor, the noise of a blank page would be stretched into ink.
        noise = float(np.median(np.abs(flat - np.median(flat[::3, ::3]))[::3, ::3])) / 0.675
        low = min(low, high - max(_LEAST_RANGE, min(_LEAST_RANGE_IN_NOISE * noise, 0.6) * (high - low < 6 * noise)))
        return kernels.background.darker_than(gray, grid, step, float(low + self.threshold * (high - low)))


def _near_text(flat: Floats, step: int) -> NDArray[np.bool_]:
    sigma = max(_SIGMA / step, 1)
    detail = flat - cv2.GaussianBlur(flat, (0, 0), sigma)
    energy = cv2.GaussianBlur(detail * detail, (0, 0), sigma)
    text = (energy >= _TEXT_SHARE**2 * energy.max()).astype(np.uint8)
    side = _DILATION // step | 1
    return cv2.dilate(text, np.ones((side, side), np.uint8)).astype(bool)
