"""Cameras as a source."""

import math
import re
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from stereo.pairing import CameraStamp, MomentPairer
from stream.page.frame import Frame, Skew
from stream.settings.groups import SourceSettings
from stream.sources.cameras.feeds import Device
from stream.sources.cameras.reader import Reader
from stream.sources.source import Frames, Source, Wanted, every_frame
from stream.text import without_secrets

_NEWEST_FRAMES = 6
_WAITING_BYTES = 192 << 20
_PAIRLESS_SECONDS = 3


class _Thinning:
    """Lets through so many frames a second; with 0, all."""

    def __init__(self, fps: float) -> None:
        self._period, self._due = 1 / fps if fps else 0, -math.inf

    def lets_through(self, now: float) -> bool:
        if now < self._due - 0.6 * self._period:
            return False
        self._due = max(self._due + self._period, now + 0.8 * self._period)
        return True


class Cameras(Source):
    """One camera, or two whose frames are paired by the time they were taken."""

    realtime = continuous = endless = True
    can_be_read_again = False

    def __init__(self, devices: Sequence[Device], settings: SourceSettings) -> None:
        place = without_secrets(devices[0].spec)
        self.name = "camera-" + re.sub(r"\W+", "-", place.split("/")[2] if "://" in place else Path(place).name)[:40]
        self.has_pairs = len(devices) == 2
        self._waiting: deque[Frame] = deque()
        self._faults: deque[Frame] = deque(maxlen=10_000)
        self._missed = 0
        self._arrival = threading.Condition()
        self._has_begun = False
        delay = None if settings.right_delay_ms == "auto" else settings.right_delay_ms / 1000
        self._pairer = MomentPairer[Frame](settings.tolerance_ms / 1000, delay, [each.is_remote for each in devices])
        self._thinning = _Thinning(settings.fps if devices[0].is_remote else 0)  # a webcam is asked for its rate
        is_due = (lambda _: True) if self.has_pairs else self._thinning.lets_through
        self._readers: list[Reader] = []
        try:
            for side, device in enumerate(devices):
                self._readers.append(Reader(device, partial(self._deliver, side), self, is_due))
        except BaseException:
            self.close()
            raise

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        self._has_begun = True
        for reader in self._readers:
            reader.begin()
        delivered_at = time.perf_counter()
        while True:
            self._look_after_readers(delivered_at)
            fresh = self._next_frames()
            delivered_at = time.perf_counter() if fresh else delivered_at
            yield from fresh
            if not fresh:
                yield None

    def open_gap(self) -> Frame | None:
        gaps = (reader.gap(time.perf_counter()) for reader in self._readers)
        return next(filter(None, gaps), None) if self.reports_faults and self._has_begun else None

    def close(self) -> None:
        for reader in self._readers:
            reader.close()
        with self._arrival:
            self.unmatched = self._pairer.unmatched + self._pairer.waiting
            self.why_no_pairs = self._pairer.why_no_pairs()

    def _deliver(self, side: int, frame: Frame, stamp: CameraStamp | None) -> None:
        """Called by the readers' threads. When too many frames wait, the oldest gives way."""
        with self._arrival:
            if frame.error and not self.reports_faults:
                self._missed += frame.missed
                return
            is_half = self.has_pairs and not frame.error
            self._waiting.extend(self._paired(side, frame, stamp) if is_half else [replace(frame, missed=0)])
            most = _NEWEST_FRAMES if self.newest_only else _NEWEST_FRAMES + _WAITING_BYTES // max(frame.size, 1)
            while len(self._waiting) > most:
                if (oldest := self._waiting.popleft()).error:
                    self._faults.append(oldest)
                else:
                    self._missed += 1
            self._arrival.notify()

    def _paired(self, side: int, frame: Frame, stamp: CameraStamp | None) -> Iterator[Frame]:
        pairer = self._pairer
        for left, right, skew in pairer.add(side, frame.taken_at, stamp, np.asarray(frame.views[0]), frame):
            if self._thinning.lets_through(taken_at := min(left.taken_at, right.taken_at)):
                label, timing = f"{left.source} + {right.source}", Skew(skew, pairer.delay, pairer.basis)
                yield Frame(
                    left.views + right.views, label, skew=timing, jpegs=left.jpegs + right.jpegs, taken_at=taken_at
                )
        self.unmatched = pairer.unmatched

    def _next_frames(self) -> list[Frame]:
        with self._arrival:
            self._arrival.wait_for(lambda: self._waiting, 0.2)
            count = len(self._waiting) if self.newest_only else min(len(self._waiting), 1)
            arrived = [self._waiting.popleft() for _ in range(count)]
            faults = [*self._faults, *(frame for frame in arrived if frame.error)]
            self._faults.clear()
            if not (whole := [frame for frame in arrived if not frame.error]):
                return faults
            missed, self._missed = self._missed + len(whole) - 1, 0
        return [*faults, replace(whole[-1], missed=missed)]

    def _look_after_readers(self, delivered_at: float) -> None:
        for reader in self._readers:
            reader.replace_if_stuck()
        self.trouble = next((reader.trouble for reader in self._readers if reader.trouble), "")
        period = min(reader.period for reader in self._readers)
        patience = _PAIRLESS_SECONDS + (2 * period if math.isfinite(period) else 0)
        if not self.trouble and self.has_pairs and time.perf_counter() - delivered_at > patience:
            with self._arrival:
                self.trouble = f"a pair: {self._pairer.why_no_pairs()}"
