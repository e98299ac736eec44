"""Ink where `pixel < threshold × background`, the background being a percentile filter (Afzal et al., Eq. 9).

Unless a threshold is given, it follows the ink nearby; local_ink.py says how.
"""

from typing import Annotated, Any

from pydantic import Field

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.local_ink import CELLS_A_WINDOW, SMALLEST_CELL, LocalInk, cell_side
from stream.page.methods.method import Auto, Percent, Share, WindowMethod, resolved
from stream.page.methods.solids import Cells
from stream.page.methods.survey import Survey, in_steps

_CELLS = 7  # about this many samples across a window follow the exact background closely
_FINEST_STEP = 3
_FOLLOW = 0.38
_DEPTH_PER_CONTRAST, _LEAST_DEPTH, _MOST_DEPTH = 0.5, 0.08, 0.24  # below the paper, as shares of its brightness
_DEPTH_PER_NOISE, _MOST_DEPTH_PER_CONTRAST = 5.5, 0.6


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
        window, step = resolved(self.window), resolved(self.step)
        return kernels.rank.percentile(samples, self.percentile, window if step == 1 else window // step | 1)


class Percentile(PercentileBackground):
    """Each pixel against a percentile of its window. Fast, and good under shade and blur."""

    name = "percentile"
    paper = {"percentile": 70, "window": 11, "threshold": 0.88, "step": 1}
    match = {"percentile": 50, "window": 7, "threshold": 1, "step": 1}
    additions = ("follow",)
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
            sizes = {"window": CELLS_A_WINDOW * cell_side(page), "step": cell_side(page)}
        return {**sizes, "threshold": _threshold(page)}

    def separate(self, gray: Gray) -> Binary:
        step, threshold = resolved(self.step), resolved(self.threshold)
        if not self.follow:
            return kernels.background.darker_than(gray, self.background(gray), step, threshold)
        steps_a_cell = max(1, round(SMALLEST_CELL / step))
        cells = Cells.of(gray, step * steps_a_cell)
        grid = self._ranked(cells.samples) if steps_a_cell == 1 else self.background(gray)
        local = LocalInk.of(cells, kernels.background.sample(grid, steps_a_cell), surely_ink=1 - threshold)
        return local.darker_than(local.depths(resolved(self.follow)))


def _threshold(page: Survey) -> float:
    """Part of the way from paper to ink, and clear of the noise as far as the ink allows."""
    depth = min(max(_DEPTH_PER_CONTRAST * page.contrast, _LEAST_DEPTH), _MOST_DEPTH)
    depth = max(depth, page.clear_of_noise(_DEPTH_PER_NOISE, _MOST_DEPTH_PER_CONTRAST))
    return round(1 - in_steps(depth, 50), 2)
