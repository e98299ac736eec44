"""Where the lines of text are. The network marks the core of each (Liao et al., differentiable binarization)."""

import math
from typing import Any

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray
from stream.page.geometry.points import Points

_STRIDE = 32
_MOST_PIXELS = 6_000_000
_CORE, _SURE = 0.3, 0.5  # the probability at a core's edge, and its mean
_THINNEST_CORE = 2
_GROWTH = 1.6  # a core grows by that many times its area, over its perimeter


def network_input(gray: Gray) -> Floats:
    """One picture of three channels from -1 to 1."""
    return np.repeat((gray / np.float32(127.5) - 1)[None, None], 3, axis=1)


def find_lines(network: Any, gray: Gray, factor: float) -> list[Points]:
    """The corners of each, clockwise from the top left. The page is looked at `factor` times as large."""
    factor = min(factor, math.sqrt(_MOST_PIXELS / gray.size))
    width, height = (max(1, round(side * factor / _STRIDE)) * _STRIDE for side in gray.shape[::-1])
    small = cv2.resize(gray, (width, height), interpolation=cv2.INTER_AREA if factor < 1 else cv2.INTER_CUBIC)
    likelihood = network.run(None, {network.get_inputs()[0].name: network_input(small)})[0][0, 0]
    cores = cv2.dilate((likelihood > _CORE).view(np.uint8), np.ones((2, 2), np.uint8))
    lines = []
    for contour in cv2.findContours(cores, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        middle, (long, thick), angle = cv2.minAreaRect(contour)
        left, top, across, down = cv2.boundingRect(contour)
        window = np.s_[top : top + down, left : left + across]
        if min(long, thick) >= _THINNEST_CORE and cv2.mean(likelihood[window], cores[window])[0] > _SURE:
            growth = _GROWTH * long * thick / (long + thick)
            corners = cv2.boxPoints((middle, (long + growth, thick + growth), angle))
            first = int(corners.sum(axis=1).argmin())
            lines.append(np.roll(corners, -first, axis=0) * np.divide(gray.shape[::-1], (width, height)))
    return lines
