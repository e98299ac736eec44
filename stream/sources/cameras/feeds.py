"""What webcams and network cameras have in common."""

import time
from abc import abstractmethod
from collections import deque
from typing import Protocol

from stereo.pairing import CameraStamp
from stream.sources.decoder import Grabbed

TIMEOUT_SECONDS = 4
"""A camera that is silent for so long counts as lost, unless it is a slow one."""
CONNECTING_SECONDS = 2 * TIMEOUT_SECONDS
SLOWEST_SECONDS = 120
"""How long a network camera may be silent while its pace is unknown."""

_ARRIVALS = 30  # that are remembered
_ENOUGH_ARRIVALS = 8  # to know a camera's pace
_MISSED_FRAMES = 3  # after which it counts as lost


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


class CameraFeed(Protocol):
    """An open camera."""

    stamp: CameraStamp | None
    """The camera's own time for the picture that was grabbed, if it sends one."""
    is_backlog: bool = False
    """Whether that picture has long waited in the connection."""

    @property
    def patience(self) -> float:
        """The seconds after which `grab` should have given up. Not every driver lets it."""

    def grab(self) -> bool:
        """Wait for the next picture. False means that the camera is gone, and so does an `InkstreamError`."""

    def retrieve(self, colour: bool) -> Grabbed:
        """The picture that was grabbed, which may be gray without `colour`. Raises `Damaged`."""

    def release(self) -> None: ...


class Device(Protocol):
    """A camera as the user named it. As text, it names itself without any password."""

    spec: str
    is_remote: bool

    def open(self) -> CameraFeed:
        """Open the camera, and grab a first picture. Raises `InkstreamError`."""


class LookingAhead(CameraFeed):
    """A feed whose first `grab` gives the picture that `look_ahead` waited for, as a slow camera's next is far off."""

    stamp: CameraStamp | None = None
    _is_ahead = False

    def look_ahead(self) -> bool:
        self._is_ahead = self._next()
        return self._is_ahead

    def grab(self) -> bool:
        if self._is_ahead:
            self._is_ahead = False
            return True
        return self._next()

    @abstractmethod
    def _next(self) -> bool:
        """Wait for the next picture. False means that the camera is gone."""
