"""The print on a page: which pixels belong to letters, how large those are, and which way their lines run."""

import cmath
import math
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from scipy.spatial import KDTree

from stream.image.pixels import Gray
from stream.page.geometry.points import Excerpt, Flags, Numbers, Points, frame_of

WORKING_PIXELS = 1_600_000  # print is looked at in a copy of this size

_WIDEST_STROKE = 15  # in the copy's pixels
_DARKEST_PAPER = 40  # in gray levels; on anything darker, noise would count as ink
_FAINTEST_INK = 36  # darker than the paper, in 255ths of its level
_NOISE_MULTIPLE = 3
_SHARE_OF_DARKEST = 0.42  # of the ink nearby; a little under half keeps hairlines whole
_SMALLEST_LETTER = 3.5  # long, in the copy's pixels
_SHORTEST_LETTER = 0.45  # times the typical size
_THICKEST_LETTER = 3.5  # times the typical size
_LONGEST_WORD = 16  # times its thickness
_NEIGHBOURHOOD = 5  # in letter sizes
_FEWEST_LETTERS = 8
_DIRECTION_SAMPLE = 5000
_ANGLES = np.radians(np.arange(-90, 90, 1.5))
_BEST_LETTER_SIZE = 18  # larger ones are read no better, and each later step takes longer
_MOST_ENLARGEMENT = 3
_LARGEST_PAGE = 30_000_000


@dataclass(frozen=True)
class Letters:
    """The letters in some part of a picture, in its pixels. Letters that touch count as one."""

    centres: Points
    size: float
    """The height of a typical letter, which for Latin text is a little more than that of an x. 0 if there are none."""
    direction: complex
    """The `mean_direction` of their lines. Its magnitude is 0 for scattered specks, and up to 1 for text."""
    ink: Points
    darkness: Numbers
    """The darkness of each point of ink."""
    spacing: float
    """The distance between neighbouring points of ink."""

    @classmethod
    def find(cls, excerpt: Excerpt, within: Points) -> Self:
        """The letters inside a polygon, as an excerpt of the picture shows them."""
        darkness = _darkness(excerpt.pixels)
        blobs = _Blobs(_ink(darkness, excerpt.mask(within)), darkness)
        is_letter = (blobs.length > _SMALLEST_LETTER) & (blobs.length < _LONGEST_WORD * blobs.thickness)
        if is_letter.sum() >= _FEWEST_LETTERS:
            angle, clarity = _line_angle(blobs.ink(is_letter), float(np.median(blobs.thickness[is_letter])))
            size = _typical_height(blobs, is_letter, angle)
            is_letter &= (blobs.length > _SHORTEST_LETTER * size) & (blobs.thickness < _THICKEST_LETTER * size)
            is_letter[is_letter] = _have_neighbours(blobs.centres[is_letter], blobs.length[is_letter], size)
        if is_letter.sum() < _FEWEST_LETTERS:
            return cls(np.zeros((0, 2)), 0, 0, np.zeros((0, 2)), np.zeros(0), excerpt.scale)
        ink = blobs.ink(is_letter)
        return cls(
            excerpt.to_picture(blobs.centres[is_letter]),
            size * excerpt.scale,
            clarity**2 * cmath.exp(4j * angle),
            excerpt.to_picture(ink),
            darkness[ink[:, 1], ink[:, 0]],
            excerpt.scale,
        )

    @classmethod
    def of(cls, gray: Gray, within: Points | None = None) -> Self:
        """The letters of a whole picture, or of a polygon in it."""
        within = frame_of(gray) if within is None else within
        return cls.find(Excerpt.of(gray, within, 0, WORKING_PIXELS), within)


def enlargement(letter_size: float, pixels: int) -> float:
    """The factor that brings small print to the size that OCR reads best, on a page of so many pixels."""
    if not letter_size:
        return 1
    factor = min(_BEST_LETTER_SIZE / letter_size, _MOST_ENLARGEMENT, math.sqrt(_LARGEST_PAGE / pixels))
    return max(1, round(4 * factor) / 4)  # coarse steps keep it from flickering


def weighted_median(values: Numbers, weights: Numbers) -> float:
    """The value that has half of the weight on each side."""
    order = values.argsort(kind="stable")
    reached = weights[order].cumsum()
    return float(values[order[np.searchsorted(reached, reached[-1] / 2)]])


class _Blobs:
    """The connected parts of a mask, each measured as the rectangle that has its second moments."""

    def __init__(self, mask: Gray, darkness: Gray) -> None:
        count, labels = cv2.connectedComponents(mask)
        y, x = np.divmod(np.flatnonzero(mask.view(bool)), mask.shape[1])
        self._points = np.stack([x, y], axis=1)
        self._owners = labels[y, x].astype(int) - 1
        pixels = np.bincount(self._owners, minlength=count - 1)
        mx, my, xx, yy, xy = (np.bincount(self._owners, each) / pixels for each in (x, y, x * x, y * y, x * y))
        xx, yy, xy = xx - mx**2, yy - my**2, xy - mx * my
        self._spread = (xx + yy) / 2
        self._stretch = (xx - yy) / 2 + 1j * xy
        self.darkness = np.bincount(self._owners, darkness[y, x]) / pixels
        self.centres = np.stack([mx, my], axis=1)
        self.length = _side(self._spread + np.abs(self._stretch))
        self.thickness = _side(self._spread - np.abs(self._stretch))

    def heights(self, angle: float) -> Numbers:
        """Each blob's height across lines that run at that angle."""
        return _side(self._spread - (self._stretch * cmath.exp(-2j * angle)).real)

    def ink(self, chosen: Flags) -> Points:
        return self._points.compress(chosen[self._owners], axis=0)


def _side(variance: Numbers) -> Numbers:
    """The length of an even bar whose pixels have that variance."""
    return np.asarray(np.sqrt(12 * variance.clip(0) + 1))


def _darkness(gray: Gray) -> Gray:
    """How much darker than the paper around it each pixel is, in 255ths of the paper's level."""
    paper = cv2.morphologyEx(gray, cv2.MORPH_CLOSE, np.ones((_WIDEST_STROKE, _WIDEST_STROKE), np.uint8))
    return cv2.divide(cv2.subtract(paper, gray), np.maximum(paper, _DARKEST_PAPER), scale=255)


def _ink(darkness: Gray, region: Gray) -> Gray:
    """A mask that is 1 where a pixel stands out of the noise, and is about as dark as the darkest near it."""
    samples = darkness[::7, ::7][region[::7, ::7] > 0]
    noise = float(np.percentile(samples, 40)) if len(samples) else 0
    darkest = cv2.dilate(darkness, np.ones((9, 9), np.uint8))
    stands_out = darkest > round(max(_FAINTEST_INK, _NOISE_MULTIPLE * noise))
    is_dark = darkness > cv2.convertScaleAbs(darkest, alpha=_SHARE_OF_DARKEST)
    return np.asarray((stands_out & is_dark).view(np.uint8) & region)


def _line_angle(ink: Points, thickness: float) -> tuple[float, float]:
    """The angle at which the ink falls most unevenly into rows, and how clearly so, from 0 to 1."""
    random = np.random.default_rng(0)
    # On whole pixels, any picture would seem to have level lines.
    sample = random.choice(ink, _DIRECTION_SAMPLE) + random.random((_DIRECTION_SAMPLE, 2))
    rows = np.stack([-np.sin(_ANGLES), np.cos(_ANGLES)], axis=1) @ sample.T / max(thickness / 2, 3)
    profiles = (np.bincount((each - each.min()).astype(int), minlength=3) for each in rows)
    sharpness = np.array([((profile[2:] - profile[:-2]) ** 2).sum() for profile in profiles])
    return _ANGLES[sharpness.argmax()], 1 - (np.median(sharpness) + 1) / (sharpness.max() + 1)


def _typical_height(blobs: _Blobs, chosen: Flags, angle: float) -> float:
    heights = blobs.heights(angle)[chosen]
    thickness = blobs.thickness[chosen]
    length = blobs.length[chosen]
    # A whole word is as high as it is thick, even where it doesn't quite lie at the angle.
    is_word = (length > 2 * thickness) & (thickness > np.median(heights) / 2)
    # Specks count for little, and so does a faint pattern behind the print.
    weights = np.minimum(length, 2 * np.percentile(length, 90)) * blobs.darkness[chosen] ** 2
    return weighted_median(np.where(is_word, thickness, heights), weights)


def _have_neighbours(centres: Points, length: Numbers, size: float) -> Flags:
    second_nearest, _ = KDTree(centres).query(centres, [3])
    return np.asarray(second_nearest[:, 0] < _NEIGHBOURHOOD * size + length)
