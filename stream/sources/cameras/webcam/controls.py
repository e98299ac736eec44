"""Exposure and focus. A camera keeps them after a program has ended, so what we fix, we put back."""

import logging
from typing import NamedTuple

import cv2

from stream.settings.groups import CameraSettings
from stream.sources.cameras.webcam.backends import Backend

log = logging.getLogger(__name__)


class _Control(NamedTuple):
    name: str
    switch: int
    value: int
    """OpenCV's properties for the automatic and for the fixed value."""
    manual: int
    automatics: tuple[int, ...]
    """The switch's positions. The first automatic one that a camera has is taken."""


class Controls:
    """One camera's, through all the times that it is opened."""

    def __init__(self, camera: str, settings: CameraSettings, backend: Backend) -> None:
        exposure = cv2.CAP_PROP_AUTO_EXPOSURE, cv2.CAP_PROP_EXPOSURE, backend.manual_exposure, backend.auto_exposures
        self._wanted = {
            _Control("exposure", *exposure): settings.exposure,
            _Control("focus", cv2.CAP_PROP_AUTOFOCUS, cv2.CAP_PROP_FOCUS, 0, (1,)): settings.focus,
        }
        self._camera, self._backend = camera, backend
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
