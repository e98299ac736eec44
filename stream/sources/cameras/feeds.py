"""What a webcam and a network camera have in common."""

import time
from collections import deque
from typing import Protocol

from stereo.pairing import CameraStamp
from stream.sources.decoder import Grabbed

TIMEOUT_SECONDS = 4
"""A camera that is silent for so long counts as lost, unless it is a slow one."""
SLOWEST_SECONDS = 120
"""How long a network camera may be silent while its pace is unknown."""

_ARRIVALS, _ENOUGH_ARRIVALS, _MISSED_FRAMES = 30, 8, 3


class Pace:
    """How long a silence is usual for one connection to a camera."""

    def __init__(self) -> None:
        self._intervals: deque[float] = deque(maxlen=_ARRIVALS)
        self.arrived_at = time.perf_counter()

    def note_arrival(self) -> None:
        now = time.perf_counter()
        self._intervals.append(now - self.arrived_at)
        self.arrived_at = now

    @property
    def patience(self) -> float:
        intervals = tuple(self._intervals)
        least = TIMEOUT_SECONDS if len(intervals) >= _ENOUGH_ARRIVALS else SLOWEST_SECONDS
        return max(least, _MISSED_FRAMES * max(intervals, default=0))


class Feed(Protocol):
    """An open camera."""

    stamp: CameraStamp | None
    """Of the picture that was grabbed, if the camera sends its own time."""

    @property
    def patience(self) -> float:
        """The seconds after which `grab` should have given up. Not every driver lets it."""

    def grab(self) -> bool:
        """Wait for the next picture. False means that the camera is gone."""

    def retrieve(self, colour: bool) -> Grabbed:
        """Without `colour`, gray will do. Raises `Damaged`."""

    def release(self) -> None: ...


class Device(Protocol):
    """A camera as the user named it. As text, it names itself without any password."""

    spec: str
    is_remote: bool

    def open(self) -> Feed:
        """With a first picture grabbed. Raises `InkstreamError`."""
