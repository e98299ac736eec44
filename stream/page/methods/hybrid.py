"""Denoise, equalize, flatten by morphology, then Otsu and Sauvola together.

The paper names these stages, but gives no sizes and doesn't say how its two thresholds combine. Here Otsu
finds the sure ink, and a stroke of Sauvola's stays if it has sure ink with a steep edge.
"""

from itertools import pairwise
from typing import Annotated, Any

import cv2
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.kernels import Mask
from stream.page.methods.method import MAX_WINDOW, Auto, Share, Window, WindowMethod, resolved
from stream.page.methods.survey import Survey, in_steps

_FAINTEST_INK = 20  # gray levels below the flattened paper
_BLANK_PAGE_K = 0.2
_K_PER_CONTRAST = 0.33
_K_PER_NOISE = 4.5
_MOST_K_PER_CONTRAST = 0.4


class Hybrid(WindowMethod):
    """Filters, morphology, and Otsu with Sauvola. Good on old, stained scans."""

    name = "hybrid"
    paper = {"wiener": True, "sigma": 0.6, "equalize": True, "k": 0.5}
    strokes_a_window = 7

    window: Window = "auto"
    """The side of the closing, in pixels, and half of Sauvola's window; auto follows the text size."""
    wiener: bool = False
    """Smooth flat areas first, with a 3×3 Wiener filter."""
    sigma: Annotated[float, Field(ge=0, le=5)] = 0
    """The Gaussian filter, in pixels; 0 is none."""
    equalize: bool = False
    """Apply fuzzy histogram equalization (BPDFHE)."""
    morphology: bool = True
    """Divide by the closing, which is the page without its strokes."""
    k: Auto | Share = "auto"
    """Sauvola's k; auto follows contrast and noise."""
    edge: Annotated[float, Field(ge=0, le=3)] = 1.8
    """How steep an edge a stroke needs, in Otsu thresholds of the morphological gradient; 0 keeps all."""

    def automatic(self, page: Survey) -> dict[str, Any]:
        k = _BLANK_PAGE_K if page.is_blank else _K_PER_CONTRAST * page.contrast
        k = max(k, page.clear_of_noise(_K_PER_NOISE, _MOST_K_PER_CONTRAST))
        return {**super().automatic(page), "k": in_steps(k, 50)}

    def separate(self, gray: Gray) -> Binary:
        window = resolved(self.window)
        flat = self.enhance(gray, window)
        strokes = kernels.sauvola.with_one_k(flat, min(2 * window + 1, MAX_WINDOW), resolved(self.k))
        return kernels.components.keep_seeded(strokes, cv2.min(_sure_ink(flat), _steep_edges(flat, self.edge)))

    def enhance(self, gray: Gray, window: int) -> Gray:
        """The picture after the stages that come before the thresholds."""
        if self.wiener:
            gray = _wiener(gray)
        if self.sigma:
            gray = cv2.GaussianBlur(gray, (0, 0), self.sigma)
        if self.equalize:
            gray = cv2.LUT(gray, bpdfhe_table(kernels.levels.histogram(gray)))
        if self.morphology:
            paper = cv2.morphologyEx(gray, cv2.MORPH_CLOSE, np.ones((window | 1,) * 2, np.uint8))
            gray = kernels.levels.relative_level(gray, paper)
        return gray


def _sure_ink(flat: Gray) -> Mask:
    """Otsu's dark class, unless it is so light that the page must be blank."""
    split, contrast = kernels.levels.otsu_split(kernels.levels.histogram(flat))
    return cv2.threshold(flat, split if contrast >= _FAINTEST_INK else -1, 255, cv2.THRESH_BINARY_INV)[1]


def _steep_edges(flat: Gray, least: float) -> Mask:
    """Where the morphological gradient reaches `least` times its own Otsu threshold."""
    gradient = cv2.morphologyEx(flat, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    steep = least * kernels.levels.otsu_split(kernels.levels.histogram(gradient))[0]
    return cv2.threshold(gradient, steep - 1, 255, cv2.THRESH_BINARY)[1]


def _wiener(gray: Gray) -> Gray:
    """The picture moved towards its local mean, as far as the local variance is mere noise (Lee's form)."""
    levels = gray.astype(np.float32)
    mean = cv2.blur(levels, (3, 3))
    variance = cv2.blur(levels * levels, (3, 3)) - mean * mean
    noise = np.float32(max(cv2.mean(variance)[0], 1e-3))
    return cv2.convertScaleAbs(mean + (1 - noise / np.maximum(variance, noise)) * (levels - mean))


_TRIANGLE = np.array([1, 2, 3, 4, 3, 2, 1]) / 4


def bpdfhe_table(counts: NDArray[Any]) -> NDArray[np.uint8]:
    """The look-up table of brightness-preserving dynamic fuzzy histogram equalization (Sheet et al., 2010).

    It splits the smoothed histogram at its peaks, equalizes each part in a range of its own, and keeps the mean.
    """
    used = np.flatnonzero(counts)
    fuzzy = np.convolve(counts, _TRIANGLE, "same")
    peaks = [level for level in range(used[0] + 1, used[-1]) if fuzzy[level - 1] < fuzzy[level] >= fuzzy[level + 1]]
    parts = [slice(*ends) for ends in pairwise([used[0], *(peak + 1 for peak in peaks), used[-1] + 1])]
    claims = np.array([(part.stop - part.start) * np.log10(1 + fuzzy[part].sum()) for part in parts])
    table = np.zeros(256)
    for part, (low, high) in zip(parts, pairwise(255 * np.append(0, claims.cumsum()) / claims.sum()), strict=True):
        table[part] = low + (high - low) * fuzzy[part].cumsum() / max(fuzzy[part].sum(), 1e-9)
    table = np.maximum.accumulate(table)
    same_mean = table * (counts @ np.arange(256)) / (counts @ table)
    return np.asarray(np.rint(same_mean).clip(0, 255), np.uint8)
