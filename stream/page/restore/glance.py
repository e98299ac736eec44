"""What the light network is shown of a page. tools/restore trains it."""

import math
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray, Pixels, to_gray

AREA = 352 * 256
"""About how many pixels the network sees."""
FINER = 3
"""Writing is told from its ground in a copy of so many times that size."""

_STEP = 32  # the network halves the size five times
_STROKE = 11  # of the fine copy's pixels: what is narrower is writing
_MIXED_IN = 0.15  # of the strongest channel; under coloured light, a weak one holds little but noise
_BLACK = 3  # levels
_FAINT_STEP = 0.03  # in the logarithm of brightness
_FAINT_STROKE = 12  # in 255ths of the ground


def size_for(picture: Pixels) -> tuple[int, int]:
    """The width and height at which the network sees a picture."""
    height, width = picture.shape[:2]
    aspect = math.sqrt(min(max(width / height, 1 / 16), 16))
    across, down = (_STEP * round(math.sqrt(AREA) * factor / _STEP) for factor in (aspect, 1 / aspect))
    return across, down


def without_strokes(fine: Pixels) -> Pixels:
    """The fine copy with all that is narrow and dark painted over by its ground."""
    return cv2.morphologyEx(fine, cv2.MORPH_CLOSE, np.ones((_STROKE, _STROKE), np.uint8))


@dataclass(frozen=True)
class Glance:
    """A page at a low resolution, as its ground and the strokes on that."""

    ground: Floats
    """The levels of blue, green and red."""
    strokes: Gray
    """The mean and the deepest darkness of what was painted over, in 255ths of the ground."""

    @classmethod
    def of(cls, fine: Pixels, ground: Pixels) -> Self:
        """A glance at the fine copy, given that `without_strokes`. Both are in colour."""
        size = fine.shape[1] // FINER, fine.shape[0] // FINER
        level = to_gray(ground)
        depth = cv2.divide(cv2.subtract(level, to_gray(fine)), np.maximum(level, 24), scale=255)
        deepest = cv2.dilate(depth, np.ones((FINER, FINER), np.uint8))[FINER // 2 :: FINER, FINER // 2 :: FINER]
        mean, levels = (cv2.resize(each, size, interpolation=cv2.INTER_AREA) for each in (depth, ground))
        return cls(levels.astype(np.float32), np.stack([mean, deepest]))

    def planes(self) -> Floats:
        """The network's seven inputs. None of them changes with the exposure."""
        logs = to_logs(self.ground)
        blue, green, red = cv2.split(logs - np.median(logs[::4, ::4], axis=(0, 1)))
        brightness = (blue + green + red) / 3
        steps = np.tanh((brightness - cv2.blur(brightness, (7, 7))) / _FAINT_STEP)
        strokes = np.log1p(self.strokes / np.float32(_FAINT_STROKE))
        tones = 4 * (blue - brightness), 4 * (red - brightness)
        return np.stack([2 * brightness, *tones, steps, *strokes, np.ones_like(steps)])


def to_logs(levels: Floats) -> Floats:
    """Colours in the measure in which light and print add up."""
    return np.asarray(np.log((1 - _MIXED_IN) * levels + _MIXED_IN * _strongest(levels) + _BLACK))


def from_logs(logs: Floats) -> Floats:
    mixed = np.exp(logs) - _BLACK
    return np.asarray((mixed - _MIXED_IN * _strongest(mixed)) / (1 - _MIXED_IN))


def _strongest(levels: Floats) -> Floats:
    blue, green, red = cv2.split(levels)
    return np.asarray(cv2.merge([cv2.max(cv2.max(blue, green), red)] * 3), np.float32)
