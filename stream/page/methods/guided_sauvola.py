"""Sauvola's threshold with a gentler k near text lines (Bukhari, Shafait and Breuel, 2009).

The paper smooths with 270 oriented Gaussians at full size. Its shortest filters nearly always give the
maximum, so those alone, on a copy of a quarter of the size or less, find the same lines.
"""

import math
from typing import Annotated, Any, Literal

import cv2
import numpy as np
from pydantic import Field

from stereo.threads import both
from stream.image.pixels import Binary, Floats, Gray
from stream.page import kernels
from stream.page.kernels import Mask
from stream.page.methods.local_ink import CELLS_A_WINDOW, SMALLEST_CELL, Cells, LocalInk
from stream.page.methods.method import Auto, Share, WindowMethod, resolved
from stream.page.methods.survey import DEEPEST_THRESHOLD, Survey, in_steps

_NARROW = 3  # the paper's least sigma across a line
_WIDE = 15  # its least sigma along a line, which is also its largest across
_ANGLE_STEP = 22.5
_PAPER_STROKE = 4  # pixels, in the 6 MP photos that the sigmas were chosen for
_PAPER_K_RIDGE = 0.05
_PAPER_K_BACKGROUND = 0.2
_K_RIDGE_PER_CONTRAST = 0.2
_MOST_K_RIDGE = 0.1
_K_RIDGE_PER_NOISE = 3.5
_MOST_K_RIDGE_PER_CONTRAST = 0.4
_K_BACKGROUND_PER_NOISE = 5.5

# When it follows the ink:
_FOLLOW = 0.2
_STROKES_A_WINDOW = 8
_PAPER_PERCENTILE = 70
_EVERY_K = np.append(np.arange(255) / 255, 2)  # with the last, not even a black pixel is ink


class GuidedSauvola(WindowMethod):
    """Sauvola with a gentler k along the lines of text. Keeps blurred letters whole."""

    name = "guided-sauvola"
    paper = {"window": 15, "k_ridge": _PAPER_K_RIDGE, "k_background": _PAPER_K_BACKGROUND, "text_scale": 1, "angle": 0}
    strokes_a_window = 4.5

    k_ridge: Auto | Share = "auto"
    """Sauvola's k near a line of text; auto follows contrast and noise."""
    k_background: Auto | Share = "auto"
    """Sauvola's k everywhere else; auto is 0.2, or more in heavy noise."""
    text_scale: Auto | Annotated[float, Field(ge=0.25, le=16)] = "auto"
    """A factor on the paper's filter sizes; auto follows the text size."""
    angle: Auto | Annotated[float, Field(ge=-90, le=90)] = "auto"
    """The direction of the lines, in degrees clockwise from level; auto is 0, or 90 on a sideways page."""
    max_angle: Annotated[float, Field(ge=0, le=90)] = 20
    """How far a line may be from that direction; 90 covers all."""
    ridge_floor: Share = 0.005
    """How sharply a line must stand out from the paper, as a share of its brightness."""
    median: Literal[0, 3, 5] = 0
    """The side of a median filter on the result; 0 is none."""
    follow: Auto | Share = "auto"
    """Sauvola's k as a share of the contrast nearby; above 0 also fills solids. auto is 0 with either k."""
    shrink: Auto | Annotated[int, Field(ge=4, le=8)] = "auto"
    """Lines are found on a copy that much smaller, times text_scale; auto is 8, or 4 with either k or follow."""

    def implied(self) -> dict[str, Any]:
        follows = self.k_ridge == self.k_background == "auto"
        return {"follow": _FOLLOW if follows else 0.0, "shrink": 8 if follows and self.follow == "auto" else 4}

    def automatic(self, page: Survey) -> dict[str, Any]:
        k_for_noise = in_steps(_K_BACKGROUND_PER_NOISE * page.noise, 20)
        k_background = min(max(_PAPER_K_BACKGROUND, k_for_noise), DEEPEST_THRESHOLD)
        k_ridge = min(max(_PAPER_K_RIDGE, _K_RIDGE_PER_CONTRAST * page.contrast), _MOST_K_RIDGE)
        k_ridge = max(k_ridge, page.clear_of_noise(_K_RIDGE_PER_NOISE, _MOST_K_RIDGE_PER_CONTRAST))
        return {
            "window": page.window(_STROKES_A_WINDOW if self.follow else self.strokes_a_window),
            "k_ridge": k_background if page.is_blank else round(k_ridge, 2),
            "k_background": k_background,
            "text_scale": min(max(1.0, round(2 * page.stroke / _PAPER_STROKE) / 2), 16),
            "angle": 90.0 if page.is_sideways else 0.0,
        }

    def separate(self, gray: Gray) -> Binary:
        binary = self._following_the_ink(gray) if self.follow else self._with_two_ks(gray)
        return cv2.medianBlur(binary, self.median) if self.median else binary

    @property
    def _cell(self) -> int:
        """The side of the squares whose means the lines are found on."""
        return 2 * max(2, round(resolved(self.shrink) * resolved(self.text_scale) / 2))

    @property
    def _reach(self) -> float:
        """How many cells a window sees beyond its own."""
        return (resolved(self.window) - self._cell) / 2 / self._cell

    def _ridges(self, gray: Gray) -> Mask:
        scale = resolved(self.text_scale)
        cell = self._cell
        smooth = _smooth_along_lines(_darkness(gray, cell), scale / cell, resolved(self.angle), self.max_angle)
        return kernels.ridges.find(smooth, self.ridge_floor * (cell / (_NARROW * scale)) ** 2)

    def _with_two_ks(self, gray: Gray) -> Binary:
        halves = cv2.resize(self._ridges(gray), None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST)
        ks = [resolved(self.k_background), resolved(self.k_ridge)]
        near_lines = _within(halves, 2 * self._reach)
        return kernels.sauvola.by_cell(gray, resolved(self.window), ks, near_lines, self._cell // 2)

    def _following_the_ink(self, gray: Gray) -> Binary:
        """Binarize with a k for each cell. Sauvola's window can't fill a wide stroke, so strokes' cores are added."""
        ridges, local = both(lambda: self._ridges(gray), lambda: self._local_ink(gray), gray)
        near_lines = cv2.resize(_within(ridges, self._reach), local.paper.shape[::-1], interpolation=cv2.INTER_NEAREST)
        measures = local.paper, local.ink, local.least, local.behind_solids
        ks, cores = kernels.guidance.ks_and_cores(*measures, near_lines, resolved(self.follow))
        strokes = kernels.sauvola.by_cell(gray, resolved(self.window), _EVERY_K, ks, local.cells.side)
        return local.darker_than(cores, onto=strokes)

    def _local_ink(self, gray: Gray) -> LocalInk:
        cells = Cells.of(gray, round(SMALLEST_CELL * max(1, resolved(self.text_scale))))
        background = kernels.rank.percentile(cells.samples, _PAPER_PERCENTILE, CELLS_A_WINDOW)
        return LocalInk.of(cells, background, min(resolved(self.k_background), 2 * resolved(self.k_ridge)))


def _darkness(gray: Gray, cell: int) -> Floats:
    """The inverted mean of each cell: text is dark, and the bank takes a maximum."""
    height, width = gray.shape
    if height % cell or width % cell:
        gray = cv2.copyMakeBorder(gray, 0, -height % cell, 0, -width % cell, cv2.BORDER_REFLECT)
    return cv2.bitwise_not(kernels.cells.means(gray, cell)).astype(np.float32)


def _smooth_along_lines(darkness: Floats, unit: float, direction: float, max_angle: float) -> Floats:
    """The largest response of the bank. Each filter is a round Gaussian followed by one along a line."""
    steps = math.ceil(max_angle / _ANGLE_STEP)
    angles = {(direction + max_angle * step / max(steps, 1)) % 180 for step in range(-steps, steps + 1)}
    best = cv2.GaussianBlur(darkness, (0, 0), _WIDE * unit, borderType=cv2.BORDER_REFLECT)
    sigma = math.sqrt(_WIDE**2 - _NARROW**2) * unit
    border = kernels.ridges.line_reach(sigma)
    narrow = cv2.GaussianBlur(darkness, (0, 0), _NARROW * unit, borderType=cv2.BORDER_REFLECT)
    padded = cv2.copyMakeBorder(narrow, border, border, border, border, cv2.BORDER_REFLECT)
    for angle in angles:
        kernels.ridges.raise_to_line_blur(best, padded, sigma, angle)
    return best


def _within(ridges: Mask, reach: float) -> Mask:
    """The cells that lie within `reach` cells of a ridge."""
    return cv2.dilate(ridges, np.ones((2 * max(0, round(reach)) + 1,) * 2, np.uint8))
