"""What `auto` goes by: stroke width, contrast and noise, measured on a few rows and columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.image.pixels import Gray
from stream.page import kernels

Profile: TypeAlias = NDArray[Any]  # uint8, in one dimension

DEEPEST_THRESHOLD = 0.9
"""No `auto` asks ink to be more than this share darker than its paper."""

_LINES = 24  # each way
_GOLDEN_RATIO = 0.618034
_SHORTEST_PROFILE = 16
_WINDOWS = (11, 15, 21, 31, 45, 61, 91, 127, 181, 255)

_NOISE_GAP = 3  # pixels; cameras smooth their noise, so nearer ones differ too little
_MEDIAN_DIFFERENCE = 0.95  # of two samples of normal noise, in sigmas
_DIM_PAPER = 0.1  # the quantile of a blank page at which its noise is judged

_GENTLEST_EDGE = 12  # in the slope, which spans five pixels
_EDGE_IN_SIGMAS = 9  # of the noise
_USUAL_STROKE = 3.0
_FEWEST_STROKES = 12
_SHARP_CONTRAST = 0.5
_MOST_NARROWING = 0.6

_LINE_RUN = 15  # cells along a line of text
_STRONGEST_LINE = 42  # gray levels; the sheet's own edges count for no more, which keeps them from deciding
_PATCHES = 5
_PATCH_SAMPLES = 12
_PAPER_PERCENTILE = 80


@dataclass(frozen=True)
class Survey:
    """What the views of one frame are like."""

    stroke: float
    """The width of a typical stroke, in pixels."""
    contrast: float
    """How much darker than the paper beside it that stroke is, from 0 to 1; 0 on a blank page."""
    noise: float
    """The standard deviation of the noise, as a share of the paper's brightness."""

    views: Sequence[Gray] = field(default=(), repr=False, compare=False)

    @property
    def is_blank(self) -> bool:
        """Whether too few strokes were crossed to measure them. The page may still hold a little ink."""
        return not self.contrast

    @property
    def is_sideways(self) -> bool:
        """Whether the lines of text run up and down. They stay distinct when blurred along, but not across."""
        gray = self.views[0]
        cell = min(4 * max(1, round(0.75 * self.stroke)), *gray.shape)  # about a letter
        step = 4 if cell >= 8 else 1  # a few of the pixels are enough for a mean
        gray, cell = kernels.background.sample(gray, step), cell // step
        small = kernels.cells.means(gray[: len(gray) // cell * cell, : gray.shape[1] // cell * cell], cell)
        return _column_strength(small) > _column_strength(cv2.transpose(small))

    @property
    def shade(self) -> float:
        """How much darker the paper is at its darkest than at its lightest, from 0 to 1."""
        return max(float(1 - paper.min() / max(paper.max(), 1)) for paper in map(_paper_of_patches, self.views))

    def window(self, strokes: float) -> int:
        """A window about that many strokes wide. The coarse steps keep it from flickering."""
        return min(_WINDOWS, key=lambda size: abs(math.log(size / (strokes * self.stroke))))

    def clear_of_noise(self, sigmas: float, most_of_contrast: float) -> float:
        """A depth below the paper of so many sigmas of noise, but no more than that share of the ink's own."""
        return min(sigmas * self.noise, DEEPEST_THRESHOLD if self.is_blank else most_of_contrast * self.contrast)


def in_steps(share: float, steps: int) -> float:
    """The nearest of so many steps from 0 to 1. Coarse steps keep a value from flickering."""
    return round(round(share * steps) / steps, 2)


def survey(views: Sequence[Gray]) -> Survey:
    """One survey for all views: the widest stroke, the faintest contrast and the most noise."""
    each = [_survey_view(view) for view in views]
    written = [found for found in each if not found.is_blank] or each
    return Survey(
        max(found.stroke for found in written),
        min(found.contrast for found in written),
        max(found.noise for found in each),
        views,
    )


def _survey_view(gray: Gray) -> Survey:
    profile = kernels.dips.along_lines(gray, _spread(gray.shape[0]), _spread(gray.shape[1]))
    if len(profile) < _SHORTEST_PROFILE:
        return Survey(_USUAL_STROKE, 0, 0)
    differences = cv2.absdiff(profile[None, _NOISE_GAP:], profile[None, :-_NOISE_GAP])
    sigma = _quantile(differences, 0.5) / _MEDIAN_DIFFERENCE
    gentlest = max(_GENTLEST_EDGE, round(_EDGE_IN_SIGMAS * sigma))
    widths, contrasts = kernels.dips.measure(profile, gentlest, first_column=_LINES * gray.shape[1])
    if len(widths) < _FEWEST_STROKES:
        return Survey(_USUAL_STROKE, 0, sigma / max(_quantile(profile, _DIM_PAPER), 1))
    contrasts.partition(middle := len(contrasts) // 2)
    contrast = max(float(contrasts[middle]), 0.01)
    return Survey(_typical_width(widths, contrast), contrast, sigma / max(_quantile(profile, 0.5), 1))


@lru_cache(maxsize=16)
def _spread(size: int) -> NDArray[np.intp]:
    """Evenly but not regularly spaced, so as not to fall between all lines of text."""
    positions: NDArray[np.intp] = (np.arange(1, _LINES + 1) * _GOLDEN_RATIO % 1 * size).astype(np.intp)
    return np.sort(positions)


def _typical_width(widths: NDArray[Any], contrast: float) -> float:
    # Strokes that run along the survey's line, and letters that blur together, give widths that are too large.
    narrower = np.sort(widths)[len(widths) * 10 // 100 : len(widths) * 40 // 100]
    # Blur makes a stroke wider and fainter in the same measure, so a faint one is likely thinner than it looks.
    return int(narrower.sum()) / len(narrower) * min(max(contrast / _SHARP_CONTRAST, _MOST_NARROWING), 1)


def _column_strength(small: Gray) -> float:
    """How distinct the columns stay when each is averaged along itself."""
    run = min(_LINE_RUN, len(small))
    changes = len(small) // run * max(small.shape[1] - 2, 0)
    return kernels.cells.changes_across(small, run, _STRONGEST_LINE * run) / max(changes * run, 1)


def _paper_of_patches(gray: Gray) -> NDArray[Any]:
    """The paper's level in each patch of a coarse grid."""
    count = _PATCHES * _PATCH_SAMPLES
    samples = gray[np.ix_(*(np.arange(count) * side // count for side in gray.shape))]
    patches = samples.reshape(_PATCHES, _PATCH_SAMPLES, _PATCHES, _PATCH_SAMPLES)
    return np.asarray(np.percentile(patches, _PAPER_PERCENTILE, axis=(1, 3), method="higher"))


def _quantile(levels: Profile, share: float) -> float:
    """A quantile of gray levels, interpolated within a level so that it moves smoothly with the picture."""
    wanted = share * levels.size
    level, below, reached = kernels.grids.level_reached(levels, math.floor(wanted) + 1)
    return max(0.0, level - 0.5 + (wanted - below) / (reached - below))
