"""The two methods of Afzal et al., whose background is a percentile filter.

`percentile` has ink where `pixel < threshold × background` (Eq. 9). Unless a threshold is given, it follows the ink
nearby; local_ink.py says how.

`percentile-stretch` flattens by the background, stretches between levels found near text, and thresholds (Eqs. 10–17).
The stretch is linear, so the whole of it comes down to one share of the background.
"""

from typing import Annotated, Any

import cv2
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from stream.image.pixels import Binary, Floats, Gray
from stream.page import kernels
from stream.page.methods.local_ink import CELLS_A_WINDOW, SMALLEST_CELL, Cells, LocalInk, cell_side
from stream.page.methods.method import Auto, Percent, Share, WindowMethod, resolved
from stream.page.methods.survey import Survey, in_steps

_CELLS = 7  # about this many samples across a window follow the exact background closely
_FINEST_STEP = 3
_FOLLOW = 0.38
_DEPTH_PER_CONTRAST = 0.5
_LEAST_DEPTH = 0.08  # below the paper, as a share of its brightness
_MOST_DEPTH = 0.24
_DEPTH_PER_NOISE = 5.5
_MOST_DEPTH_PER_CONTRAST = 0.6


class PercentileBackground(WindowMethod):
    """The background that both of the paper's methods start from."""

    percentile: Percent = 70
    """Which percentile of a window is taken as the paper."""
    step: Auto | Annotated[int, Field(ge=1, le=64)] = "auto"
    """The background is taken every so many pixels and interpolated; 1 is exact."""

    def automatic(self, page: Survey) -> dict[str, Any]:
        window = page.window(self.strokes_a_window) if self.window == "auto" else self.window
        return {"window": window, "step": max(round(window / _CELLS), min(_FINEST_STEP, window // 3), 1)}

    def background(self, gray: Gray) -> Gray:
        """The paper's brightness at every step-th pixel."""
        return self._ranked(kernels.background.sample(gray, resolved(self.step)))

    def _ranked(self, samples: Gray) -> Gray:
        window = resolved(self.window)
        step = resolved(self.step)
        side = window if step == 1 else window // step | 1
        return kernels.rank.percentile(samples, self.percentile, side)


class Percentile(PercentileBackground):
    """Each pixel against a percentile of its window. Fast, and good under shade and blur."""

    name = "percentile"
    paper = {"percentile": 70, "window": 11, "threshold": 0.88, "step": 1}
    match = {"percentile": 50, "window": 7, "threshold": 1, "step": 1}
    strokes_a_window = 5

    threshold: Auto | Share = "auto"
    """A pixel below this share of the paper's brightness is ink; auto follows contrast and noise."""
    follow: Auto | Share = "auto"
    """The threshold's share of the way to the ink nearby; above 0 also fills solids. auto is 0 with a threshold."""

    def implied(self) -> dict[str, Any]:
        return {"follow": _FOLLOW if self.threshold == "auto" else 0.0}

    def automatic(self, page: Survey) -> dict[str, Any]:
        sizes = super().automatic(page)
        if self.follow and self.window == "auto":
            side = cell_side(page)
            sizes = {"window": CELLS_A_WINDOW * side, "step": side}
        return {**sizes, "threshold": _threshold(page)}

    def separate(self, gray: Gray) -> Binary:
        step = resolved(self.step)
        threshold = resolved(self.threshold)
        if not self.follow:
            return kernels.background.darker_than(gray, self.background(gray), step, threshold)
        steps_a_cell = max(1, round(SMALLEST_CELL / step))
        cells = Cells.of(gray, step * steps_a_cell)
        grid = self._ranked(cells.samples) if steps_a_cell == 1 else self.background(gray)
        local = LocalInk.of(cells, kernels.background.sample(grid, steps_a_cell), surely_ink=1 - threshold)
        return local.darker_than(local.depths(resolved(self.follow)))


def _threshold(page: Survey) -> float:
    """A threshold part of the way from paper to ink, and clear of the noise as far as the ink allows."""
    depth = min(max(_DEPTH_PER_CONTRAST * page.contrast, _LEAST_DEPTH), _MOST_DEPTH)
    depth = max(depth, page.clear_of_noise(_DEPTH_PER_NOISE, _MOST_DEPTH_PER_CONTRAST))
    return round(1 - in_steps(depth, 50), 2)


_SIGMA = 5  # from the paper
_TEXT_SHARE = 0.3  # from the paper
_DILATION = 10  # from the paper
_LEAST_RANGE = 0.2
_RANGE_PER_NOISE = 14


class PercentileStretch(PercentileBackground):
    """Percentile with the threshold set by the page's own ink and paper. Good on scans."""

    name = "percentile-stretch"
    paper = {"black": 5, "white": 90, "threshold": 0.55, "step": 1, "min_range": 0, "normalize": True}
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
        step = resolved(self.step)
        grid = self.background(gray)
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
