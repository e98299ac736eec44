"""An open webcam."""

import time
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo.pairing import CameraStamp
from stream.image.pixels import eight_bits
from stream.sources.cameras.feeds import TIMEOUT_SECONDS
from stream.sources.cameras.webcam.backends import Backend
from stream.sources.cameras.webcam.controls import Controls
from stream.sources.cameras.webcam.modes import Mode
from stream.sources.decoder import Damaged, Grabbed, JpegDecoder

# OpenCV would decode half a JPEG without a word, and of 16 bits keep only the upper 8.
_READ_RAW = "MJPG", "JPEG", "Y16"
_SLOW_PERIODS = 3
_WAITED_SECONDS = 0.5  # a grab that fails sooner hasn't timed out
_QUICK_FAILURES = 2  # one may be a signal


class WebcamFeed:
    """Its pictures, whatever the back end's own idea of waiting."""

    stamp: CameraStamp | None = None  # its frames arrive as soon as they are taken

    def __init__(self, capture: cv2.VideoCapture, backend: Backend, mode: Mode, controls: Controls) -> None:
        self._capture, self._backend, self._controls = capture, backend, controls
        self.mode = mode
        self.patience = max(TIMEOUT_SECONDS, _SLOW_PERIODS / mode.fps if mode.fps > 0 else 0)
        self._decoder, self._brightest = JpegDecoder(), 0
        self._read: NDArray[Any] | None = None
        if backend.gives_raw and mode.fourcc in _READ_RAW:
            capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)

    def grab(self) -> bool:
        deadline, failures = time.perf_counter() + self.patience, 0
        while (began := time.perf_counter()) < deadline and failures < _QUICK_FAILURES:
            if self._grab_once():
                return True
            if time.perf_counter() - began < _WAITED_SECONDS:
                failures += 1
        return False

    def retrieve(self, colour: bool) -> Grabbed:
        try:
            pixels = self._capture.retrieve()[1] if self._backend.grab_waits else self._read
        except cv2.error:  # as for an empty buffer
            raise Damaged from None
        if pixels is None or not pixels.size:
            raise Damaged
        if self.mode.fourcc == "Y16" and self._backend.gives_raw:
            return Grabbed(self._from_deep(pixels))
        if pixels.size != max(pixels.shape):
            return Grabbed(pixels)
        return self._decoder.decode(pixels.tobytes(), colour)  # one row of bytes

    def release(self) -> None:
        self._controls.put_back(self._capture)
        self._capture.release()

    def _grab_once(self) -> bool:
        try:
            if self._backend.grab_waits:
                return self._capture.grab()
            is_there, self._read = self._capture.read()
        except cv2.error:
            return False
        return is_there

    def _from_deep(self, raw: NDArray[Any]) -> NDArray[Any]:
        """The brightest level so far tells how many bits the sensor fills, so a dark frame stays dark."""
        if raw.nbytes != 2 * self.mode.pixels:
            raise Damaged
        levels = np.frombuffer(raw.tobytes(), "<u2").reshape(self.mode.size[::-1])
        self._brightest = max(self._brightest, int(levels.max()))
        return eight_bits(levels, self._brightest)
