"""Pages as YUV4MPEG2, the plain video that ffmpeg and most players take from a pipe."""

import logging
from collections.abc import Sequence
from fractions import Fraction
from typing import BinaryIO

import cv2
import numpy as np

from stream.image.pixels import PAPER, Pixels, side_by_side
from stream.sinks.output import FrameResult

log = logging.getLogger(__name__)


class Y4m:
    """The output of `--out -`. The first page settles the video's size, and its colour unless `in_colour` does."""

    def __init__(self, pipe: BinaryIO, fps: float, in_colour: bool = False) -> None:
        self._pipe = pipe
        self._fps = fps
        self._in_colour = in_colour
        self._shape: tuple[int, ...] = ()
        self._has_warned = False

    def write(self, results: Sequence[FrameResult]) -> None:
        for page in (page for result in results for page in result.pages):
            self._pipe.write(self._frame([view.pixels() for view in page.shown]))
        self._pipe.flush()

    def _frame(self, views: Sequence[Pixels]) -> bytes:
        """The views side by side, after the video's header if they are the first."""
        picture, header = side_by_side(views), ""
        if not self._shape:
            picture = np.dstack([picture] * 3) if self._in_colour and picture.ndim == 2 else picture
            self._shape, rate = picture.shape, Fraction(self._fps).limit_denominator(1001) or Fraction(1, 1000)
            size, planes = f"W{picture.shape[1]} H{len(picture)}", "C444" if picture.ndim == 3 else "Cmono"
            header = f"YUV4MPEG2 {size} F{rate.numerator}:{rate.denominator} Ip A1:1 {planes} XCOLORRANGE=FULL\n"
        picture = self._fitted(picture)
        if picture.ndim == 3:
            picture = cv2.cvtColor(picture, cv2.COLOR_BGR2YCrCb).transpose(2, 0, 1)[[0, 2, 1]]
        return f"{header}FRAME\n".encode() + picture.tobytes()

    def _fitted(self, picture: Pixels) -> Pixels:
        if picture.ndim != len(self._shape):
            picture = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY if picture.ndim == 3 else cv2.COLOR_GRAY2BGR)
        if picture.shape == self._shape:
            return picture
        (height, width), sheet = self._shape[:2], np.full(self._shape, PAPER, np.uint8)
        if not self._has_warned:
            self._has_warned = True
            log.warning("A video has one size, so pages are fitted into the first one's %dx%d.", width, height)
        if (scale := min(height / len(picture), width / picture.shape[1])) < 1:
            size = max(1, int(scale * picture.shape[1])), max(1, int(scale * len(picture)))
            picture = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
        top, left = (height - len(picture)) // 2, (width - picture.shape[1]) // 2
        sheet[top : top + len(picture), left : left + picture.shape[1]] = picture
        return sheet
