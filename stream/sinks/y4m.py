"""Pages as YUV4MPEG2, the plain video that ffmpeg and most players take from a pipe."""

import logging
from collections.abc import Sequence
from fractions import Fraction
from typing import BinaryIO

import av
import cv2
import numpy as np

from stream.image.pixels import PAPER, Pixels, side_by_side
from stream.sinks.output import FrameResult

log = logging.getLogger(__name__)

_FULL_RANGE = 2  # FFmpeg's number for levels from 0 to 255


class Y4m:
    """The output of `--out -`. The first page settles the video's size, and its colour unless `in_colour` does."""

    def __init__(self, pipe: BinaryIO, fps: float, in_colour: bool = False) -> None:
        self._pipe = pipe
        self._rate = Fraction(fps).limit_denominator(1001) or Fraction(1, 1000)
        self._in_colour = in_colour
        self._shape: tuple[int, ...] = ()
        self._has_warned = False

    def write(self, results: Sequence[FrameResult]) -> None:
        for page in (page for result in results for page in result.pages):
            picture = _even(side_by_side([view.pixels() for view in page.shown]))
            if not self._shape:
                self._begin(picture)
            self._video.mux(self._stream.encode(self._frame(self._fitted(picture))))
        self._pipe.flush()

    def _begin(self, first: Pixels) -> None:
        height, width = first.shape[:2]
        self._in_colour |= first.ndim == 3
        self._shape = (height, width, 3) if self._in_colour else (height, width)
        self._video = av.open(self._pipe, "w", format="yuv4mpegpipe", options={"flush_packets": "1"})
        self._stream = self._video.add_stream("rawvideo", self._rate, width=width, height=height)
        self._pixel_format = "yuv444p" if self._in_colour else "gray"
        self._stream.pix_fmt = self._pixel_format
        self._stream.color_range = _FULL_RANGE

    def _frame(self, picture: Pixels) -> av.VideoFrame:
        if self._in_colour:
            luma, red, blue = cv2.split(cv2.cvtColor(picture, cv2.COLOR_BGR2YCrCb))
            picture = np.stack([luma, blue, red])
        return av.VideoFrame.from_ndarray(picture, self._pixel_format)

    def _fitted(self, picture: Pixels) -> Pixels:
        """The picture in the video's colours and size. A larger one is shrunk, and a smaller one is laid on white."""
        if picture.ndim != len(self._shape):
            picture = cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR if self._in_colour else cv2.COLOR_BGR2GRAY)
        if picture.shape == self._shape:
            return picture
        height, width = self._shape[:2]
        if not self._has_warned:
            self._has_warned = True
            log.warning("A video has one size, so pages are fitted into the first one's %dx%d.", width, height)
        if (scale := min(height / len(picture), width / picture.shape[1])) < 1:
            size = max(1, int(scale * picture.shape[1])), max(1, int(scale * len(picture)))
            picture = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
        top, left = (height - len(picture)) // 2, (width - picture.shape[1]) // 2
        sheet = np.full(self._shape, PAPER, np.uint8)
        sheet[top : top + len(picture), left : left + picture.shape[1]] = picture
        return sheet


def _even(picture: Pixels) -> Pixels:
    """The picture with a line of paper added to any odd side. Encoders of 4:2:0 video refuse those."""
    below, right = (side % 2 for side in picture.shape[:2])
    if not (below or right):
        return picture
    return cv2.copyMakeBorder(picture, 0, below, 0, right, cv2.BORDER_CONSTANT, value=(PAPER,) * 3)
