"""The bands that a flickering lamp leaves in a picture. They cross desk and paper alike, and would pass for edges."""

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray
from stream.page.geometry.points import shrunk

_SIDE = 480  # of the copy in which they are looked for
_STRIPS = 24
_STROKE = np.ones((5, 5), np.uint8)
_BLACK = 8  # keeps the noise of the darkest pixels out of the logarithm
_FAINTEST = 0.004  # their usual slope, in the logarithm of brightness
_ALIKE = 0.6  # the share of the bands' depth that nearly every strip shows


def without_flicker(gray: Gray) -> Gray:
    """The picture without any such bands. A rolling shutter lays them exactly along its rows or its columns."""
    small = np.log(cv2.morphologyEx(shrunk(gray, (_SIDE, _SIDE)), cv2.MORPH_CLOSE, _STROKE) + np.float32(_BLACK))
    for axis, lines in enumerate((small, small.T)):
        if (gains := _gains(lines)) is not None:
            gains = np.expand_dims(cv2.resize(gains, (1, gray.shape[axis])).ravel(), 1 - axis)
            return cv2.convertScaleAbs(gray * gains)
    return gray


def _gains(levels: Floats) -> Floats | None:
    """The factor that evens each row, if all strips of the picture rise and fall together."""
    slopes = np.diff(levels.reshape(_SIDE, _STRIPS, -1).mean(axis=2), axis=0)
    common = np.median(slopes, axis=1)
    # A sheet's edge crosses most strips too, but not both of the outermost.
    common = np.median([common, slopes[:, 0], slopes[:, -1]], axis=0)
    if np.median(np.abs(common)) < _FAINTEST or np.percentile(common @ slopes, 10) < _ALIKE * (common @ common):
        return None
    bands = np.append(0, common.cumsum()).astype(np.float32)[:, None]
    return np.asarray(np.exp(cv2.blur(bands, (1, _SIDE // 3)) - bands))
