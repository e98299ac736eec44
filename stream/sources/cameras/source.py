"""Cameras as a source. Each is drained all the time, and reopened when it fails or stalls."""

import logging
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from stereo.pairing import Pairer
from stream.errors import InkstreamError
from stream.pipeline.frame import Frame
from stream.sources.cameras.feeds import TIMEOUT_SECONDS, Device, Feed
from stream.sources.decoder import Damaged
from stream.sources.source import Frames, Source, Wanted, every_frame
from stream.text import without_secrets

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 2.0
_GRACE_SECONDS = 1  # after a feed's own time is up, its driver is taken to be stuck
_OPENING_SECONDS = 90
_GAP_SECONDS, _GAP_PERIODS = 1.5, 8  # a silence longer than both is a gap
_NEWEST_FRAMES = 6  # enough to find a pair among
_WAITING_BYTES = 192 << 20
_PAIRLESS_SECONDS = 3


class _Reader:
    """One camera's thread. Until the source's frames are wanted, what it reads is thrown away."""

    def __init__(self, device: Device, deliver: Callable[[Frame], None], source: "Cameras") -> None:
        self.trouble = ""
        self.device, self._deliver, self._source = device, deliver, source
        self._label = without_secrets(device.spec)
        feed = device.open()  # on the caller's thread: macOS asks for permission only on the main one
        self._grabbed_at = time.perf_counter()
        self._periods: deque[float] = deque(maxlen=10)
        self._start(feed)

    def gap(self, now: float) -> Frame | None:
        """The failed frame that stands for the silence up to now, if that is one."""
        silence, usual = now - self._grabbed_at, max(tuple(self._periods), default=float("inf"))
        if not self.trouble and silence < max(_GAP_SECONDS, _GAP_PERIODS * usual):
            return None
        error = f"Frames are missing here: {self.device} gave none for {silence:.1f} s."
        return Frame((), self._label, error=error, taken_at=self._grabbed_at)

    def replace_if_stuck(self) -> None:
        if time.perf_counter() > self._stuck_at:
            self._stop.set()  # the old thread ends if its call ever returns
            self._lost()
            self._start(None)

    def close(self) -> None:
        self._stop.set()
        self._thread.join(TIMEOUT_SECONDS + 1)

    def _start(self, feed: Feed | None) -> None:
        self._stop, self._stuck_at = threading.Event(), time.perf_counter() + _OPENING_SECONDS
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
                self._stuck_at = time.perf_counter() + _OPENING_SECONDS
            if stop.wait(pause):
                return
            self._lost()
            pause = min(2 * pause, _LONGEST_PAUSE)
            try:
                feed = self.device.open()
            except (InkstreamError, cv2.error):
                feed = None

    def _grab(self, feed: Feed) -> bool:
        self._stuck_at = time.perf_counter() + feed.patience + _GRACE_SECONDS
        return feed.grab()

    def _take(self, feed: Feed) -> None:
        now = time.perf_counter()
        if not (gap := self.gap(now)):
            self._periods.append(now - self._grabbed_at)
        self._grabbed_at, self.trouble = now, ""
        if not self._source.is_wanted:
            return
        if gap:
            self._deliver(gap)
        try:
            self._deliver(Frame((feed.retrieve(self._source.needs_colour),), self._label, taken_at=now))
        except Damaged:
            error = f"The picture that {self.device} sent is damaged or cut off."
            self._deliver(Frame((), self._label, error=error, missed=1, taken_at=now))

    def _lost(self) -> None:
        if not self.trouble:
            log.warning("Lost %s. Trying to open it again.", self.device)
        self.trouble = f"{self.device} to come back"


class Cameras(Source):
    """One camera, or two whose frames are paired by the time they were grabbed."""

    realtime = continuous = endless = True

    def __init__(self, devices: Sequence[Device], tolerance: float) -> None:
        place = without_secrets(devices[0].spec)
        self.name = "camera-" + re.sub(r"\W+", "-", place.split("/")[2] if "://" in place else Path(place).name)[:40]
        self.has_pairs = len(devices) == 2
        self._waiting: deque[tuple[int, Frame]] = deque()
        self._faults: deque[Frame] = deque(maxlen=10_000)
        self._missed = [0] * len(devices)
        self._arrival = threading.Condition()
        self.is_wanted = False
        self._pairer: Pairer[Frame] = Pairer(tolerance)
        self._readers: list[_Reader] = []
        try:
            for side, device in enumerate(devices):
                self._readers.append(_Reader(device, partial(self._deliver, side), self))
        except BaseException:
            self.close()
            raise

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        self.is_wanted = True
        delivered_at = time.perf_counter()
        while True:
            self._look_after_readers(delivered_at)
            fresh = self._next_frames()
            delivered_at = time.perf_counter() if fresh else delivered_at
            yield from fresh
            if not fresh:
                yield None

    @property
    def needs_colour(self) -> bool:
        return self.channel != "luma"

    def open_gap(self) -> Frame | None:
        gaps = (reader.gap(time.perf_counter()) for reader in self._readers)
        return next(filter(None, gaps), None) if self.reports_faults and self.is_wanted else None

    def close(self) -> None:
        for reader in self._readers:
            reader.close()
        self.unmatched, self.why_no_pairs = self._pairer.unmatched + self._pairer.waiting, self._pairer.why_no_pairs()

    def _deliver(self, side: int, frame: Frame) -> None:
        """Called by the readers' threads. When too many frames wait, the oldest gives way."""
        with self._arrival:
            if frame.error and not self.reports_faults:
                self._missed[side] += frame.missed
                return
            self._waiting.append((side, replace(frame, missed=0)))
            size = sum(np.asarray(view).nbytes for view in frame.views)
            most = _NEWEST_FRAMES if self.newest_only else _NEWEST_FRAMES + _WAITING_BYTES // max(size, 1)
            while len(self._waiting) > most:
                old_side, oldest = self._waiting.popleft()
                if oldest.error:
                    self._faults.append(oldest)
                else:
                    self._missed[old_side] += 1
            self._arrival.notify()

    def _next_frames(self) -> list[Frame]:
        with self._arrival:
            self._arrival.wait_for(lambda: self._waiting, 0.2)
            count = len(self._waiting) if self.newest_only else min(len(self._waiting), 1)
            arrived = [self._waiting.popleft() for _ in range(count)]
            faults = [*self._faults, *(frame for _, frame in arrived if frame.error)]
            self._faults.clear()
            whole = list(self._paired([(side, frame) for side, frame in arrived if not frame.error]))
            if not whole:
                return faults
            missed, self._missed = max(self._missed), [0] * len(self._missed)
        if self.newest_only:
            return [*faults, replace(whole[-1], missed=missed + len(whole) - 1)]
        return [*faults, replace(whole[0], missed=missed), *whole[1:]]

    def _paired(self, arrived: list[tuple[int, Frame]]) -> Iterator[Frame]:
        for side, frame in arrived:
            if not self.has_pairs:
                yield frame
                continue
            for left, right in self._pairer.add(side, frame.taken_at, frame):
                skew, label = right.taken_at - left.taken_at, f"{left.source} + {right.source}"
                yield Frame(left.views + right.views, label, skew=skew, taken_at=frame.taken_at)
            self.unmatched = self._pairer.unmatched

    def _look_after_readers(self, delivered_at: float) -> None:
        for reader in self._readers:
            reader.replace_if_stuck()
        self.trouble = next((reader.trouble for reader in self._readers if reader.trouble), "")
        if not self.trouble and self.has_pairs and time.perf_counter() - delivered_at > _PAIRLESS_SECONDS:
            self.trouble = f"a pair: {self._pairer.why_no_pairs()}"
