"""Opening a webcam in the mode that suits the run, and saying which mode that came to."""

import logging
import sys
from dataclasses import replace

import cv2

from stereo.rig import Size
from stream.errors import InkstreamError
from stream.settings.groups import CameraSettings, SourceSettings
from stream.sources.cameras.webcam import linux
from stream.sources.cameras.webcam.backends import V4L2, backend_named, check_is_built_in
from stream.sources.cameras.webcam.controls import Controls
from stream.sources.cameras.webcam.feed import WebcamFeed
from stream.sources.cameras.webcam.modes import READABLE, Mode, Wish
from stream.sources.source import Purpose

log = logging.getLogger(__name__)

_WHY_DARK = (
    "Beside another camera it may lack USB bandwidth: use --fourcc MJPG, a smaller --size or another port. "
    "A Raspberry Pi ribbon camera needs stream.Publisher."
)


class Webcam:
    """A local camera as the user named it. It can be opened again and again."""

    is_remote = False

    def __init__(self, spec: str, settings: SourceSettings, purpose: Purpose, partner: "Webcam | None" = None) -> None:
        self.spec, self._place, self._settings, self._partner = spec, spec, settings, partner
        self._backend, self._wish = backend_named(settings.backend), Wish.of(settings, purpose)
        self._controls = Controls(str(self), settings, self._backend)
        self._size: Size | None = None

    def __str__(self) -> str:
        return f"camera {self.spec}"

    def open(self) -> WebcamFeed:
        """Open it and read one frame, since some devices open and then give nothing."""
        place, code = self._place, self._backend.code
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
            self._place = str(next(iter(linux.stable_paths(linux.node_of(place))), place))
        return feed

    def _set_mode(self, capture: cv2.VideoCapture) -> Mode:
        wish, fourcc = self._wish, self._settings.fourcc.strip()
        if self._partner and self._partner._size and not self._settings.size:
            wish = replace(wish, sizes=(self._partner._size,))
        listed = linux.list_modes(linux.node_of(self._place)) if self._backend is V4L2 else []
        if best := wish.best([mode for mode in listed if mode.fourcc in READABLE], fourcc):
            return self._ask(capture, best.fourcc, best.size)
        tried: dict[Mode, Size] = {}
        for size in wish.guesses(self._backend.finds_nearest_size):
            tried[mode := self._ask(capture, fourcc, size)] = size
            if wish.is_met_by(mode) and (self._backend.finds_nearest_size or mode.pixels >= size[0] * size[1]):
                return mode
        best = wish.best(list(tried), fourcc) or next(iter(tried))
        return mode if best == mode else self._ask(capture, fourcc, tried[best])

    def _ask(self, capture: cv2.VideoCapture, fourcc: str, size: Size) -> Mode:
        """Returns the mode that the camera has taken."""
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
        settings, missed = self._settings, []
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
