"""Sauvola's threshold with a gentler k near text lines (Bukhari, Shafait and Breuel, 2009).

The paper smooths with 270 oriented Gaussians at full size. The corners of that bank, on a copy of a
quarter of the size, find the same lines.
"""

import math
from typing import Annotated, Any, Literal

import cv2
import numpy as np
from pydantic import Field

from stream import kernels
from stream.methods.method import Auto, Method, Share, Window, resolved
from stream.methods.survey import Survey
from stream.pixels import Binary, Floats, Gray

_BANK = {3: (15, 30), 15: (15,)}  # the sigma across a line: the sigmas along it
_ANGLE_STEP = 22.5
_PAPER_STROKE = 4  # pixels, in the 6 MP photos that the sigmas were chosen for


class GuidedSauvola(Method):
    """Sauvola with a gentler k along the lines of text. Keeps blurred letters whole."""

    name = "guided-sauvola"

    window: Window = "auto"
    """The side of the window, in pixels; auto follows the text size."""
    k_ridge: Auto | Share = "auto"
    """Sauvola's k near a line of text; auto follows contrast and noise."""
    k_background: Auto | Share = "auto"
    """Sauvola's k everywhere else; auto is 0.2, or more in heavy noise."""
    text_scale: Auto | Annotated[float, Field(ge=0.25, le=16)] = "auto"
    """A factor on the paper's filter sizes; auto follows the text size."""
    max_angle: Annotated[float, Field(ge=0, le=90)] = 90
    """How far lines may be from level, in degrees; 90 covers sideways pages."""
    ridge_floor: Share = 0.015
    """How sharply a line must stand out from the paper, as a share of its brightness."""
    median: Literal[0, 3, 5] = 0
    """The side of a median filter on the result; 0 is none."""

    def automatic(self, page: Survey) -> dict[str, Any]:
        return {
            "window": page.window(strokes=5),
            "k_ridge": round(max(0.05, 0.12 * page.contrast, min(3.5 * page.noise, 0.4 * page.contrast)), 2),
            "k_background": round(min(max(0.2, round(5.5 * page.noise * 20) / 20), 0.9), 2),
            "text_scale": max(0.5, round(2 * page.stroke / _PAPER_STROKE) / 2),
        }

    def separate(self, gray: Gray) -> Binary:
        window, scale = resolved(self.window), resolved(self.text_scale)
        cell = max(4, round(4 * scale))
        smooth = _smooth_along_lines(_darkness(gray, cell), scale / cell, self.max_angle)
        bend_floor = (255 - smooth).clip(16) * np.float32(self.ridge_floor * (cell / (3 * scale)) ** 2)
        reach = round(window / 2 / cell)
        near = cv2.dilate(kernels.ridges.find(smooth, bend_floor), np.ones((2 * reach + 1,) * 2, np.uint8))
        k = cv2.LUT(near, np.resize(np.array([self.k_background, self.k_ridge], np.float32), 256))
        binary = kernels.windows.sauvola(gray, window, k, cell)
        return cv2.medianBlur(binary, self.median) if self.median else binary


def _darkness(gray: Gray, cell: int) -> Floats:
    """The inverted mean of each cell: text is dark, and the bank takes a maximum."""
    height, width = gray.shape
    if height % cell or width % cell:
        gray = cv2.copyMakeBorder(gray, 0, -height % cell, 0, -width % cell, cv2.BORDER_REFLECT)
    small = cv2.resize(gray, (gray.shape[1] // cell, gray.shape[0] // cell), interpolation=cv2.INTER_AREA)
    return (~small).astype(np.float32)


def _smooth_along_lines(darkness: Floats, unit: float, max_angle: float) -> Floats:
    """The largest response of the bank. Each filter is a round Gaussian followed by one along a line."""
    steps = math.ceil(max_angle / _ANGLE_STEP)
    angles = np.unique(np.linspace(-max_angle, max_angle, 2 * steps + 1) % 180)
    best = np.zeros_like(darkness)
    for across, lengths in _BANK.items():
        round_blur = cv2.GaussianBlur(darkness, (0, 0), across * unit, borderType=cv2.BORDER_REFLECT)
        border = kernels.ridges.line_reach(max(lengths) * unit)
        padded = cv2.copyMakeBorder(round_blur, border, border, border, border, cv2.BORDER_REFLECT)
        for along in lengths:
            sigma = math.sqrt(along**2 - across**2) * unit
            for angle in angles if sigma else [0]:
                kernels.ridges.raise_to_line_blur(best, padded, sigma, float(angle), max(1, round(sigma / 3.5)))
    return best
