"""Whether a camera is well, by its pictures. A covered or a dead camera would otherwise look like an idle one."""

import math
import zlib
from typing import Literal, TypeAlias

import cv2
import numpy as np

from stream.image.pixels import Gray, Pixels, size_within, to_gray

Ailment: TypeAlias = Literal["", "dark", "blurred", "frozen"]

_SECONDS_A_LOOK = 1
_LASTING = {"": 0, "dark": 15, "blurred": 25, "frozen": 40}  # seconds; a hand or a lens that hunts passes sooner
_DARK = 45  # the level that nearly all of a dark picture lies under
_SIDE = 960
_EDGE = 24  # gray levels across `_WIDE`
_NARROW, _WIDE = 3, 9  # pixels
_FEWEST_EDGES = 0.001  # of the picture
_SOFT = 0.36  # of an edge's step lies within `_NARROW`; a sharp one has all of it there, and a ramp a quarter


class HealthWatch:
    """It is shown a camera's pictures, and looks at one a second."""

    def __init__(self, now: float) -> None:
        self.seen_at = now
        self._looked_at = -math.inf
        self._checksum = 0
        self._sign: Ailment = ""
        self._since = now

    @property
    def ailment(self) -> Ailment:
        """What has been wrong with each picture for a while, if anything."""
        return self._sign if self._looked_at - self._since >= _LASTING[self._sign] else ""

    def see(self, views: list[Pixels], now: float) -> None:
        self.seen_at = now
        if now - self._looked_at < _SECONDS_A_LOOK:
            return
        grays = [to_gray(view[:: (step := max(1, max(view.shape) // _SIDE)), ::step]) for view in views]
        checksum = zlib.crc32(b"".join(gray.tobytes() for gray in grays))
        sign = max(map(_sign_in, grays)) or ("frozen" if checksum == self._checksum else "")
        if sign != self._sign:
            self._sign, self._since = sign, now
        self._looked_at, self._checksum = now, checksum


def _sign_in(gray: Gray) -> Ailment:
    if np.percentile(gray[::4, ::4], 99) < _DARK:
        return "dark"
    soft = cv2.blur(cv2.resize(gray, size_within(gray, _SIDE), interpolation=cv2.INTER_AREA), (2, 2))
    narrow, wide = (_steps(soft, side) for side in (_NARROW, _WIDE))
    is_edge = wide > _EDGE
    if is_edge.mean() < _FEWEST_EDGES:  # a bare desk shows no focus
        return ""
    return "blurred" if np.percentile(narrow[is_edge] / wide[is_edge], 90) < _SOFT else ""


def _steps(gray: Gray, side: int) -> Gray:
    """The greatest step within a square of that side near each pixel, less that of the noise."""
    steps = cv2.morphologyEx(gray, cv2.MORPH_GRADIENT, np.ones((side, side), np.uint8))
    steps = cv2.dilate(steps, np.ones((_WIDE, _WIDE), np.uint8))
    return np.asarray(np.maximum(steps, noise := np.percentile(steps[::4, ::4], 10).astype(np.uint8)) - noise)
