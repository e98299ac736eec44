"""One camera's thread. It drains the camera all the time, and reopens it when it fails or stalls."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable

import cv2

from stereo.pairing import CameraStamp
from stream.errors import InkstreamError
from stream.page.frame import Frame
from stream.sources.cameras.feeds import TIMEOUT_SECONDS, Device, Feed
from stream.sources.decoder import Damaged
from stream.sources.source import Source
from stream.text import without_secrets

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 2.0
_GRACE_SECONDS = 1  # after a feed's own time is up, its driver is taken to be stuck
_OPENING_SECONDS = 90
_GAP_SECONDS, _GAP_PERIODS = 1.5, 8  # a silence longer than both is a gap
_FEWEST_PERIODS = 3
_SLOW_SECONDS = 0.5


class Reader:
    """Until `begin`, what it reads is thrown away, unless the camera is so slow that each frame counts.

    `is_due` says whether a frame that comes at that time is worth decoding.
    """

    def __init__(
        self,
        device: Device,
        deliver: Callable[[Frame, CameraStamp | None], None],
        source: Source,
        is_due: Callable[[float], bool],
    ) -> None:
        self.trouble = ""
        self.device, self._deliver, self._source, self._is_due = device, deliver, source, is_due
        self._label = without_secrets(device.spec)
        feed = device.open()  # on the caller's thread: macOS asks for permission only on the main one
        self._grabbed_at = time.perf_counter()
        self._periods: deque[float] = deque(maxlen=10)
        self._early: deque[tuple[Frame, CameraStamp | None]] | None = deque(maxlen=32)
        self._lock = threading.Lock()
        self._start(feed)

    @property
    def period(self) -> float:
        """The longest of late."""
        periods = tuple(self._periods)
        return max(periods) if len(periods) >= _FEWEST_PERIODS else float("inf")

    def begin(self) -> None:
        with self._lock:
            early, self._early = self._early, None
            for frame, stamp in early or ():
                self._deliver(frame, stamp)

    def gap(self, now: float) -> Frame | None:
        """The failed frame that stands for the silence up to now, if that is one."""
        silence = now - self._grabbed_at
        if not self.trouble and silence < max(_GAP_SECONDS, _GAP_PERIODS * self.period):
            return None
        error = f"Frames are missing here: {self.device} gave none for {silence:.1f} s."
        return Frame((), self._label, error=error, taken_at=self._grabbed_at)

    def replace_if_stuck(self) -> None:
        feed, since = self._busy
        if time.perf_counter() - since > (feed.patience + _GRACE_SECONDS if feed else self._opening_seconds):
            self._stop.set()  # the old thread ends if its call ever returns
            self._lost()
            self._start(None)

    def close(self) -> None:
        """A webcam's settings are put back by its thread. A network camera's may be waiting for a long time."""
        self._stop.set()
        self._thread.join(_SLOW_SECONDS if self.device.is_remote else TIMEOUT_SECONDS + 1)

    @property
    def _opening_seconds(self) -> float:
        return float("inf") if self.device.is_remote else _OPENING_SECONDS  # that one gives up by itself

    def _start(self, feed: Feed | None) -> None:
        self._stop = threading.Event()
        self._busy: tuple[Feed | None, float] = None, time.perf_counter()
        self._thread = threading.Thread(target=self._keep_reading, args=(feed, self._stop), daemon=True)
        self._thread.start()

    def _keep_reading(self, feed: Feed | None, stop: threading.Event) -> None:
        pause = _FIRST_PAUSE
        while True:
            if feed is not None:
                while not stop.is_set() and self._grab(feed) and not stop.is_set():
                    self._take(feed)
                feed.release()
                pause = _FIRST_PAUSE
            if not stop.is_set():
                self._busy = None, time.perf_counter()
            if stop.wait(pause):
                return
            self._lost()
            pause = min(2 * pause, _LONGEST_PAUSE)
            try:
                feed = self.device.open()
            except (InkstreamError, cv2.error):
                feed = None

    def _grab(self, feed: Feed) -> bool:
        self._busy = feed, time.perf_counter()
        return feed.grab()

    def _take(self, feed: Feed) -> None:
        now = time.perf_counter()
        gap, is_slow = self.gap(now), not self._periods or now - self._grabbed_at > _SLOW_SECONDS
        if self.trouble:
            self._periods.clear()  # it may have come back with another pace
        elif not gap:
            self._periods.append(now - self._grabbed_at)
        self._grabbed_at, self.trouble = now, ""
        with self._lock:
            if self._early is None:
                if gap:
                    self._deliver(gap, None)
                if self._is_due(now):
                    self._deliver(self._frame(feed, now, self._source.channel != "luma"), feed.stamp)
            elif is_slow and self.device.is_remote:
                self._early.append((self._frame(feed, now, colour=True), feed.stamp))
            else:
                self._early.clear()

    def _frame(self, feed: Feed, now: float, colour: bool) -> Frame:
        try:
            pixels, jpeg = feed.retrieve(colour)
            return Frame((pixels,), self._label, jpegs=(jpeg,), taken_at=now)
        except Damaged:
            error = f"The picture that {self.device} sent is damaged or cut off."
            return Frame((), self._label, error=error, missed=1, taken_at=now)

    def _lost(self) -> None:
        if not self.trouble:
            log.warning("Lost %s. Trying to open it again.", self.device)
        self.trouble = f"{self.device} to come back"
