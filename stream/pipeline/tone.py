"""A page in gray or colour, as if it were evenly lit."""

import cv2
import numpy as np

from stream.image.pixels import PAPER, Binary, Gray, Pixels, size_within

_MAP_SIDE = 128
_REACH = 0.3  # of that side: how far away a place looks for its paper
_AS_BRIGHT = 0.8  # as the paper around it, for a place to count as paper
_WHITE = 262  # a little beyond 255, so that the paper's grain doesn't show


def evenly_lit(picture: Pixels, binary: Binary, blank: Gray | None) -> Pixels:
    """With white paper, and white where `blank` is set. A photograph is given the light of the paper around it."""
    size = size_within(binary, _MAP_SIDE)
    clear = cv2.erode(binary if blank is None else cv2.subtract(binary, blank), np.ones((5, 5), np.uint8))
    share = cv2.resize(clear.astype(np.float32) / 255, size, interpolation=cv2.INTER_AREA)[..., None]
    sums = cv2.resize(cv2.copyTo(picture, clear).astype(np.float32), size, interpolation=cv2.INTER_AREA)
    levels = sums.reshape(*share.shape[:2], -1) / np.maximum(share, 1e-6)
    brightness, side = levels.mean(axis=2), round(_REACH * _MAP_SIDE) | 1
    around = cv2.morphologyEx(brightness, cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))
    is_paper = (brightness >= _AS_BRIGHT * around) & (share[..., 0] > 0.1)
    light = cv2.resize(_spread(levels, is_paper), binary.shape[::-1])
    lit = cv2.divide(picture, light, scale=_WHITE, dtype=cv2.CV_8U).reshape(picture.shape)
    if blank is not None:
        lit[blank > 0] = PAPER
    return lit


def _spread(levels: Gray, is_known: Gray) -> Gray:
    """The known levels, smoothed a little, and carried on into the gaps."""
    total, weight = np.full(levels.shape, 255e-12), np.full(is_known.shape, 1e-12)
    for sigma in (1, 4, 16, 64):
        total += cv2.GaussianBlur(levels * is_known[..., None], (0, 0), sigma).reshape(levels.shape) / sigma**3
        weight += cv2.GaussianBlur(is_known.astype(np.float32), (0, 0), sigma) / sigma**3
    return np.asarray(np.maximum(total / weight[..., None], 1), np.float32)
