"""A webcam through OpenCV: opening it in the mode that suits the run, its pictures, and its exposure and focus."""

import logging
import sys
import time
from dataclasses import replace
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo.pairing import CameraStamp
from stereo.rig import Size
from stream.errors import InkstreamError
from stream.image.pixels import eight_bits
from stream.settings.groups import CameraSettings, SourceSettings
from stream.sources.cameras import devices
from stream.sources.cameras.devices import V4L2, Backend, backend_named, check_is_built_in
from stream.sources.cameras.feeds import TIMEOUT_SECONDS
from stream.sources.cameras.modes import READABLE, Mode, Wish
from stream.sources.decoder import Damaged, Grabbed, JpegDecoder
from stream.sources.source import Purpose

log = logging.getLogger(__name__)

_WHY_DARK = (
    "Beside another camera it may lack USB bandwidth: use --fourcc MJPG, a smaller --size or another port. "
    "A Raspberry Pi ribbon camera needs stream.Publisher."
)

# OpenCV would decode half a JPEG without a word, and of 16 bits keep only the upper 8.
_READ_RAW = "MJPG", "JPEG", "Y16"
_SLOW_PERIODS = 3
_WAITED_SECONDS = 0.5  # a grab that fails sooner hasn't timed out
_QUICK_FAILURES = 2  # one may be a signal


class Webcam:
    """A local camera as the user named it. It can be opened again and again."""

    is_remote = False

    def __init__(self, spec: str, settings: SourceSettings, purpose: Purpose, partner: "Webcam | None" = None) -> None:
        self.spec = spec
        self._place = spec
        self._settings = settings
        self._partner = partner
        self._backend = backend_named(settings.backend)
        self._wish = Wish.of(settings, purpose)
        self._controls = _Controls(str(self), settings, self._backend)
        self._size: Size | None = None

    def __str__(self) -> str:
        return f"camera {self.spec}"

    def open(self) -> "WebcamFeed":
        """Open it and read one frame, since some devices open and then give nothing."""
        place = self._place
        code = self._backend.code
        capture = cv2.VideoCapture(int(place), code) if place.isdigit() else cv2.VideoCapture(place, code)
        if not capture.isOpened():
            check_is_built_in(self._backend)
            raise InkstreamError(f"Can't open {self}. {_why_closed()}")
        mode = self._set_mode(capture)
        self._controls.apply(capture)
        feed = WebcamFeed(capture, self._backend, mode, self._controls)
        try:
            if not feed.grab():
                raise InkstreamError(f"Opened {self}, but it gives no picture. {_WHY_DARK}")
        except BaseException:
            feed.release()
            raise
        self._report(mode)
        self._size = mode.size
        if place.isdigit() or place.startswith("/dev/video"):
            # After a replug the number may belong to another camera, such as the pair's other one.
            self._place = str(next(iter(devices.stable_paths(devices.node_of(place))), place))
        return feed

    def _set_mode(self, capture: cv2.VideoCapture) -> Mode:
        wish = self._wish
        fourcc = self._settings.fourcc.strip()
        if self._partner and self._partner._size and not self._settings.size:
            wish = replace(wish, sizes=(self._partner._size,))
        listed = devices.list_modes(devices.node_of(self._place)) if self._backend is V4L2 else []
        if best := wish.best([mode for mode in listed if mode.fourcc in READABLE], fourcc):
            return self._ask(capture, best.fourcc, best.size)
        tried: dict[Mode, Size] = {}
        for size in wish.guesses(self._backend.finds_nearest_size):
            mode = self._ask(capture, fourcc, size)
            tried[mode] = size
            if wish.is_met_by(mode) and (self._backend.finds_nearest_size or mode.pixels >= size[0] * size[1]):
                return mode
        best = wish.best(list(tried), fourcc) or next(iter(tried))
        return mode if best == mode else self._ask(capture, fourcc, tried[best])

    def _ask(self, capture: cv2.VideoCapture, fourcc: str, size: Size) -> Mode:
        """Ask for a format and a size. Returns the mode that the camera has taken."""
        code = int.from_bytes(fourcc.ljust(4).encode(), "little")
        if fourcc and self._backend.takes_fourcc == "first":
            capture.set(cv2.CAP_PROP_FOURCC, code)
        capture.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
        capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])
        if self._settings.fps or self._backend is V4L2:  # there, a new size keeps whatever rate the last one had
            capture.set(cv2.CAP_PROP_FPS, self._wish.fps)
        if fourcc and self._backend.takes_fourcc == "last":
            capture.set(cv2.CAP_PROP_FOURCC, code)
        taken = (int(capture.get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF).to_bytes(4, "little").strip()
        width, height = (round(capture.get(side)) for side in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT))
        return Mode(taken.decode() if taken.isalnum() else "", (width, height), capture.get(cv2.CAP_PROP_FPS))

    def _report(self, mode: Mode) -> None:
        settings = self._settings
        missed = []
        if "x" in settings.size and mode.size not in self._wish.sizes:
            missed.append(settings.size)
        if settings.fourcc.strip() not in ("", CameraSettings().fourcc, mode.fourcc):
            missed.append(settings.fourcc)
        if settings.fps and mode.fps > 0 and abs(mode.fps - settings.fps) > 0.5:
            missed.append(f"{settings.fps:g} frames a second")
        if missed:
            log.warning("Opened %s as %s, not the %s asked for.", self, mode, " and ".join(missed))
        else:
            log.info("Opened %s as %s.", self, mode)


def _why_closed() -> str:
    if sys.platform == "darwin":
        return "Allow your terminal under System Settings, Privacy & Security, Camera; or see inkstream cameras."
    return "It may be absent, in use or not yours to open; inkstream cameras lists what there is."


class WebcamFeed:
    """An open webcam, which waits for its pictures whatever the back end's own idea of waiting."""

    stamp: CameraStamp | None = None  # its frames arrive as soon as they are taken
    is_backlog = False

    def __init__(self, capture: cv2.VideoCapture, backend: Backend, mode: Mode, controls: "_Controls") -> None:
        self._capture = capture
        self._backend = backend
        self._controls = controls
        self.mode = mode
        self.patience = max(TIMEOUT_SECONDS, _SLOW_PERIODS / mode.fps if mode.fps > 0 else 0)
        self._decoder = JpegDecoder()
        self._brightest = 0
        self._read: NDArray[Any] | None = None
        if backend.gives_raw and mode.fourcc in _READ_RAW:
            capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)

    def grab(self) -> bool:
        deadline = time.perf_counter() + self.patience
        failures = 0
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
        """A 16-bit picture in 8 bits. The brightest level so far is the measure, so a dark frame stays dark."""
        if raw.nbytes != 2 * self.mode.pixels:
            raise Damaged
        levels = np.frombuffer(raw.tobytes(), "<u2").reshape(self.mode.size[::-1])
        self._brightest = max(self._brightest, int(levels.max()))
        return eight_bits(levels, self._brightest)


class _Control(NamedTuple):
    name: str
    switch: int
    value: int
    """OpenCV's properties for the automatic and for the fixed value."""
    manual: int
    automatics: tuple[int, ...]
    """The switch's positions. The first automatic one that a camera has is taken."""


class _Controls:
    """One camera's exposure and focus. It keeps them after a program has ended, so what we fix, we put back."""

    def __init__(self, camera: str, settings: CameraSettings, backend: Backend) -> None:
        exposure = cv2.CAP_PROP_AUTO_EXPOSURE, cv2.CAP_PROP_EXPOSURE, backend.manual_exposure, backend.auto_exposures
        self._wanted = {
            _Control("exposure", *exposure): settings.exposure,
            _Control("focus", cv2.CAP_PROP_AUTOFOCUS, cv2.CAP_PROP_FOCUS, 0, (1,)): settings.focus,
        }
        self._camera = camera
        self._backend = backend
        self._found: dict[_Control, tuple[float, float]] = {}

    def apply(self, capture: cv2.VideoCapture) -> None:
        for control, wanted in self._wanted.items():
            if wanted == "auto":
                self._switch_on(capture, control)  # the last program may have left it fixed
                continue
            self._found.setdefault(control, (capture.get(control.switch), capture.get(control.value)))
            capture.set(control.switch, control.manual)
            if not capture.set(control.value, wanted):
                log.warning("The %s of %s can't be set.", control.name, self._camera)
            elif abs((taken := capture.get(control.value)) - wanted) >= 1:
                log.warning("The %s of %s is %g, not the %g asked for.", control.name, self._camera, taken, wanted)

    def put_back(self, capture: cv2.VideoCapture) -> None:
        for control, (position, value) in self._found.items():
            capture.set(control.value, value)
            if position != control.manual or not self._backend.tells_automatic:
                self._switch_on(capture, control)

    def _switch_on(self, capture: cv2.VideoCapture, control: _Control) -> None:
        if not self._backend.tells_automatic or capture.get(control.switch) not in control.automatics:
            any(capture.set(control.switch, position) for position in control.automatics)
