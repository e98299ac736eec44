"""Twelve classic methods to compare with. Each docstring gives its paper's formula."""

from collections.abc import Sequence
from typing import Annotated, Self

import cv2
import numpy as np
from pydantic import Field

from stream.image.pixels import PAPER, Binary, Gray
from stream.page import kernels
from stream.page.kernels import Mask
from stream.page.methods.method import Auto, Method, Share, WindowMethod, resolved

_LONGEST_RUN = 4096  # pixels, of Wellner's running mean


class Otsu(Method):
    """One threshold for the whole image. For even light only.

    The threshold lies where the variance between ink and paper is largest (Otsu, 1979).
    """

    name = "otsu"
    paper = {"min_contrast": 0}

    min_contrast: Annotated[int, Field(ge=0, le=255)] = 20
    """A page whose ink and paper differ by fewer gray levels is blank."""

    def separate(self, gray: Gray) -> Binary:
        split, contrast = kernels.levels.otsu_split(kernels.levels.histogram(gray))
        last_of_ink = split if contrast >= self.min_contrast else -1
        return cv2.threshold(gray, last_of_ink, PAPER, cv2.THRESH_BINARY)[1]


class Sauvola(WindowMethod):
    """A threshold from each window's mean and standard deviation.

    Ink is where `pixel <= m × (1 + k × (s / 128 − 1))`, for a window's mean m and deviation s (Sauvola, 2000).
    """

    name = "sauvola"
    paper = {"window": 15, "k": 0.5}

    k: Share = 0.2
    """Higher values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.sauvola.with_one_k(gray, resolved(self.window), self.k)


class Niblack(WindowMethod):
    """The oldest window threshold. Turns blank paper into noise.

    Ink is where `pixel <= m + k × s`, for a window's mean m and deviation s (Niblack, 1986).
    """

    name = "niblack"
    strokes_a_window = 20

    k: Annotated[float, Field(ge=-2, le=2)] = -0.2
    """Lower values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.niblack(gray, resolved(self.window), self.k)


class Bernsen(WindowMethod):
    """Midway between the darkest and the lightest pixel of each window. Blackens dim or noisy blank paper.

    Ink is where a pixel is at most midway between its window's extremes (Bernsen, 1986).
    """

    name = "bernsen"

    min_contrast: Annotated[int, Field(ge=0, le=255)] = 40
    """A window whose extremes are closer than this is all ink or all paper."""
    level: Annotated[int, Field(ge=0, le=255)] = 100
    """Such a window is ink if its middle level is below this."""

    def separate(self, gray: Gray) -> Binary:
        square = np.ones((resolved(self.window),) * 2, np.uint8)
        darkest = cv2.erode(gray, square)
        contrast = cv2.subtract(cv2.dilate(gray, square), darkest)
        middle = darkest + contrast // 2
        flat = contrast < self.min_contrast
        paper = (flat & (middle >= self.level)) | (~flat & (gray > middle))
        return np.asarray(np.negative(paper.view(np.uint8)))


class Wellner(Method):
    """Each pixel against a running mean along its row.

    Ink is where a pixel is a share t below the mean of those read just before it (Wellner, 1993). Rows are read in
    turns from the left and the right, and each mean is averaged with the one above it.
    """

    name = "wellner"

    window: Auto | Annotated[int, Field(ge=1, le=_LONGEST_RUN)] = "auto"
    """How many pixels the mean runs over; auto is an eighth of the width."""
    t: Share = 0.15
    """Higher values give thinner strokes and less noise."""

    def resolve(self, views: Sequence[Gray]) -> Self:
        if self.window != "auto":
            return super().resolve(views)
        eighth = min(max(views[0].shape[1] // 8, 1), _LONGEST_RUN)
        return self.replace(window=eighth).resolve(views)

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.wellner(gray, resolved(self.window), self.t)


class Wolf(WindowMethod):
    """Sauvola, scaled by the page's own contrast. Turns a blank page into noise.

    Ink is where `pixel <= m − k × (1 − s / S) × (m − M)`, S being the largest s and M the darkest pixel (Wolf, 2003).
    """

    name = "wolf"
    strokes_a_window = 12

    k: Share = 0.3
    """Higher values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.wolf(gray, resolved(self.window), self.k)


class Bradley(WindowMethod):
    """Each pixel against a share of its window's mean.

    Ink is where `pixel <= (1 − t) × m`, for a window's mean m (Bradley and Roth, 2007).
    """

    name = "bradley"
    strokes_a_window = 12

    t: Share = 0.15
    """Higher values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.bradley(gray, resolved(self.window), self.t)


class Nick(WindowMethod):
    """Niblack, lowered so that blank paper stays white.

    Ink is where `pixel <= m + k × sqrt(s² + m²)`, for a window's mean m and deviation s (Khurshid et al., 2009).
    """

    name = "nick"
    strokes_a_window = 12

    k: Annotated[float, Field(ge=-1, le=0)] = -0.15
    """Lower values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.nick(gray, resolved(self.window), self.k)


class Singh(WindowMethod):
    """Sauvola with the pixel's own distance from the mean for the deviation.

    Ink is where `pixel <= m × (1 + k × (d / (255 − d) − 1))`, with `d = |pixel − m|` (T. R. Singh et al., 2011).
    """

    name = "singh"
    strokes_a_window = 12

    k: Share = 0.2
    """Higher values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.singh(gray, resolved(self.window), self.k)


class ISauvola(WindowMethod):
    """Sauvola without the blots that have no sharp edge. Good on stained scans.

    Sauvola's strokes, kept only if they hold a high-contrast pixel (Hadjadj et al., 2016).
    """

    name = "isauvola"
    strokes_a_window = 14

    k: Share = 0.2
    """Higher values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        strokes = kernels.sauvola.with_one_k(gray, resolved(self.window), self.k)
        return kernels.components.keep_seeded(strokes, high_contrast(gray))


class Su(WindowMethod):
    """Thresholds from the levels along the strokes' edges. Good on stained scans; turns a blank page into noise.

    Ink is where enough high-contrast pixels are near, and the pixel is as dark as they are (Su, Lu and Tan, 2010).
    """

    name = "su"
    strokes_a_window = 6

    min_edges: Annotated[float, Field(ge=0.1, le=10)] = 1.5
    """How many edge pixels a window must hold, as a multiple of its side."""

    def separate(self, gray: Gray) -> Binary:
        window = resolved(self.window)
        return kernels.windows.su(gray, high_contrast(gray), window, max(1, round(self.min_edges * window)))


def high_contrast(gray: Gray) -> Mask:
    """A mask that is 255 where `(max − min) / (max + min)` of the 3×3 neighbours is above its Otsu threshold."""
    square = np.ones((3, 3), np.uint8)
    contrast = kernels.levels.relative_contrast(cv2.dilate(gray, square), cv2.erode(gray, square))
    split, _ = kernels.levels.otsu_split(kernels.levels.histogram(contrast))
    return cv2.threshold(contrast, max(split, 0), 255, cv2.THRESH_BINARY)[1]


class Eikvil(WindowMethod):
    """Otsu's threshold block by block, each block a third of the window. Blackens very dim blank paper.

    Each block is split by Otsu's threshold of the larger block around it (Eikvil, Taxt and Moen, 1991).
    """

    name = "eikvil"
    strokes_a_window = 20

    min_contrast: Annotated[int, Field(ge=0, le=255)] = 30
    """A block whose two classes are closer than this is all ink or all paper."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.levels.eikvil(gray, max(1, resolved(self.window) // 3), self.min_contrast)
