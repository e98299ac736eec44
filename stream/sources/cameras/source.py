"""Cameras as a source. Each has a thread that drains it all the time, and reopens it when it fails or stalls."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextvars import copy_context
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from stereo.pairing import CameraStamp, MomentPairer
from stream.errors import BadValue, InkstreamError
from stream.page.frame import Frame, Skew
from stream.settings.groups import SourceSettings
from stream.sources.cameras.feeds import TIMEOUT_SECONDS, CameraFeed, Device
from stream.sources.cameras.network import IsAFilm, NetworkCamera, place_in
from stream.sources.cameras.webcam import Webcam
from stream.sources.decoder import Damaged
from stream.sources.source import Frames, Purpose, Source, Wanted, every_frame
from stream.text import without_secrets

log = logging.getLogger(__name__)

_NEWEST_FRAMES = 6
_WAITING_BYTES = 192 << 20
_PAIRLESS_SECONDS = 3

_FIRST_PAUSE = 0.25  # seconds before a lost camera is opened again
_LONGEST_PAUSE = 2.0
_GRACE_SECONDS = 1  # after a feed's own time is up, its driver is taken to be stuck
_OPENING_SECONDS = 90
_GAP_SECONDS = 1.5  # a silence is a gap if it is longer than this, and than so many frame periods
_GAP_PERIODS = 8
_FEWEST_PERIODS = 3
_SLOW_SECONDS = 0.5
_DAMAGED_SECONDS = 3  # a lost packet spoils video up to the next key frame, which mostly comes sooner


def open_cameras(specs: list[str], settings: SourceSettings, purpose: Purpose) -> Source:
    """A source of one camera, or of the left and the right one, from their numbers, paths or addresses."""
    if len(set(specs)) < len(specs):
        raise BadValue(f"Camera {without_secrets(specs[0])} can't be both the left and the right one.")
    devices: list[Device] = []
    for spec in specs:
        partner = next((each for each in devices if isinstance(each, Webcam)), None)
        devices.append(NetworkCamera(spec, settings) if "://" in spec else Webcam(spec, settings, purpose, partner))
    try:
        return Cameras(devices, settings)
    except IsAFilm as found:
        if len(specs) > 1:
            raise
        return found.film


class _Thinning:
    """A filter that lets through so many frames a second; with 0, all."""

    def __init__(self, fps: float) -> None:
        self._period = 1 / fps if fps else 0
        self._due = -math.inf

    def lets_through(self, now: float) -> bool:
        if now < self._due - 0.6 * self._period:
            return False
        self._due = max(self._due + self._period, now + 0.8 * self._period)
        return True


class Cameras(Source):
    """One camera, or two whose frames are paired by the time they were taken."""

    realtime = True
    continuous = True
    endless = True
    can_be_read_again = False

    def __init__(self, devices: Sequence[Device], settings: SourceSettings) -> None:
        self.name = f"camera-{place_in(devices[0].spec)}"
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
        self._readers: list[_CameraThread] = []
        try:
            for side, device in enumerate(devices):
                self._readers.append(_CameraThread(device, partial(self._deliver, side), self, is_due))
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
            if fresh := self._next_frames():
                delivered_at = time.perf_counter()
                yield from fresh
            else:
                yield None

    def open_gap(self) -> Frame | None:
        if not self._has_begun:
            return None
        if self.demand.reports_faults:
            return next(filter(None, (reader.gap(time.perf_counter()) for reader in self._readers)), None)
        # What is dropped is counted with the next frame, and here none will come.
        with self._arrival:
            damage = next(filter(None, (reader.lasting_damage for reader in self._readers)), None)
            return damage and replace(damage, missed=self._missed)

    def close(self) -> None:
        for reader in self._readers:
            reader.close()
        with self._arrival:
            self.unmatched = self._pairer.unmatched + self._pairer.waiting
            self.why_no_pairs = self._pairer.why_no_pairs()

    def _deliver(self, side: int, frame: Frame, stamp: CameraStamp | None) -> None:
        """Take a frame from a camera's thread. When too many wait, the oldest gives way."""
        with self._arrival:
            if frame.error and not self.demand.reports_faults:
                self._missed += frame.missed
                return
            is_half = self.has_pairs and not frame.error
            self._waiting.extend(self._paired(side, frame, stamp) if is_half else [replace(frame, missed=0)])
            most = _NEWEST_FRAMES
            if not self.demand.newest_only:
                most += _WAITING_BYTES // max(frame.size, 1)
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
                label = f"{left.source} + {right.source}"
                timing = Skew(skew, pairer.delay, pairer.basis)
                jpegs = left.jpegs + right.jpegs
                pair = Frame(left.views + right.views, label, skew=timing, jpegs=jpegs, taken_at=taken_at)
                yield replace(pair, is_backlog=left.is_backlog or right.is_backlog, sensor_time=left.sensor_time)
        self.unmatched = pairer.unmatched

    def _next_frames(self) -> list[Frame]:
        with self._arrival:
            self._arrival.wait_for(lambda: self._waiting, 0.2)
            count = len(self._waiting) if self.demand.newest_only else min(len(self._waiting), 1)
            arrived = [self._waiting.popleft() for _ in range(count)]
            faults = [*self._faults, *(frame for frame in arrived if frame.error)]
            self._faults.clear()
            if not (whole := [frame for frame in arrived if not frame.error]):
                return faults
            missed = self._missed + len(whole) - 1
            self._missed = 0
        return [*faults, replace(whole[-1], missed=missed)]

    def _look_after_readers(self, delivered_at: float) -> None:
        for reader in self._readers:
            reader.replace_if_stuck()
        self.trouble = next(filter(None, (reader.awaited for reader in self._readers)), "")
        period = min(reader.period for reader in self._readers)
        patience = _PAIRLESS_SECONDS + (2 * period if math.isfinite(period) else 0)
        if not self.trouble and self.has_pairs and time.perf_counter() - delivered_at > patience:
            with self._arrival:
                self.trouble = f"a pair: {self._pairer.why_no_pairs()}"


class _CameraThread:
    """The thread that reads one camera.

    Until `begin`, what it reads is thrown away, unless the camera is so slow that each frame counts.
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
        self.device = device
        self.lasting_damage: Frame | None = None
        """The failed frame that stands for a camera which now sends only damaged pictures."""
        self._damaged_since: float | None = None
        self._cause = ""
        self._deliver = deliver
        self._source = source
        self._is_due = is_due
        self._label = without_secrets(device.spec)
        feed = device.open()  # on the caller's thread: macOS asks for permission only on the main one
        self._grabbed_at = time.perf_counter()
        self._periods: deque[float] = deque(maxlen=10)
        self._early: deque[tuple[Frame, CameraStamp | None]] | None = deque(maxlen=32)
        self._lock = threading.Lock()
        self._start(feed)

    @property
    def period(self) -> float:
        """The longest recent interval between two frames, in seconds."""
        periods = tuple(self._periods)
        return max(periods) if len(periods) >= _FEWEST_PERIODS else math.inf

    @property
    def awaited(self) -> str:
        """What this camera keeps the source waiting for, if anything."""
        return self.trouble or (f"an undamaged picture from {self.device}" if self.lasting_damage else "")

    def begin(self) -> None:
        with self._lock:
            for frame, stamp in self._early or ():
                self._deliver(frame, stamp)
            self._early = None

    def gap(self, now: float) -> Frame | None:
        """The failed frame that stands for the silence up to now, if that is one."""
        silence = now - self._grabbed_at
        if not self.trouble and silence < max(_GAP_SECONDS, _GAP_PERIODS * self.period):
            return None
        error = f"Frames are missing here: {self.device} gave none for {silence:.1f} s."
        return Frame((), self._label, error=error, taken_at=self._grabbed_at)

    def replace_if_stuck(self) -> None:
        feed, since = self._busy
        patience = feed.patience + _GRACE_SECONDS if feed else self._opening_seconds
        if time.perf_counter() - since > patience:
            self._stop.set()  # the old thread ends if its call ever returns
            self._lost()
            self._start(None)

    def close(self) -> None:
        """Stop, and wait for a webcam's settings to be put back. A network camera's thread may be blocked for long."""
        self._stop.set()
        self._thread.join(_SLOW_SECONDS if self.device.is_remote else TIMEOUT_SECONDS + 1)

    @property
    def _opening_seconds(self) -> float:
        return math.inf if self.device.is_remote else _OPENING_SECONDS  # that one gives up by itself

    def _start(self, feed: CameraFeed | None) -> None:
        self._stop = threading.Event()
        self._busy: tuple[CameraFeed | None, float] = None, time.perf_counter()
        self._thread = threading.Thread(
            target=copy_context().run, args=(self._keep_reading, feed, self._stop), daemon=True
        )
        self._thread.start()

    def _keep_reading(self, feed: CameraFeed | None, stop: threading.Event) -> None:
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
            except InkstreamError as error:
                self._explain(error)
                feed = None
            except cv2.error:
                feed = None

    def _grab(self, feed: CameraFeed) -> bool:
        self._busy = feed, time.perf_counter()
        try:
            return feed.grab()
        except InkstreamError as error:
            self._explain(error)
            return False

    def _explain(self, error: InkstreamError) -> None:
        """Say why the camera can't be read, once for each cause in a row."""
        if str(error) != self._cause:
            log.warning("%s", error)
        self._cause = str(error)

    def _take(self, feed: CameraFeed) -> None:
        now = time.perf_counter()
        gap = self.gap(now)
        is_slow = not self._periods or now - self._grabbed_at > _SLOW_SECONDS
        if self.trouble:
            self._periods.clear()  # it may have come back with another pace
        elif not gap:
            self._periods.append(now - self._grabbed_at)
        self._grabbed_at = now
        self._cause = ""
        self.trouble = ""
        with self._lock:
            if self._early is None:
                if gap:
                    self._deliver(gap, None)
                if self._is_due(now):
                    self._deliver(self._frame(feed, now, self._source.demand.channel != "luma"), feed.stamp)
            elif is_slow and self.device.is_remote:
                self._early.append((self._frame(feed, now, colour=True), feed.stamp))
            else:
                self._early.clear()

    def _frame(self, feed: CameraFeed, now: float, colour: bool) -> Frame:
        try:
            pixels, jpeg = feed.retrieve(colour)
        except Damaged:
            self._note_damage(now)
            error = f"The picture that {self.device} sent is damaged or cut off."
            return Frame((), self._label, error=error, missed=1, taken_at=now)
        self._damaged_since = None
        self.lasting_damage = None
        own_time = feed.stamp and feed.stamp.seconds + (feed.stamp.epoch or 0)
        return Frame(
            (pixels,), self._label, jpegs=(jpeg,), is_backlog=feed.is_backlog, taken_at=now, sensor_time=own_time
        )

    def _note_damage(self, now: float) -> None:
        self._damaged_since = self._damaged_since or now
        if (seconds := now - self._damaged_since) < _DAMAGED_SECONDS:
            return
        error = f"For {seconds:.0f} s, {self.device} has sent only damaged pictures."
        if not self.lasting_damage:
            log.warning("%s They count as lost. Check its connection and its encoder's settings.", error)
        self.lasting_damage = Frame((), self._label, error=error, taken_at=now)

    def _lost(self) -> None:
        if not self.trouble:
            log.warning("Lost %s. Trying to open it again.", self.device)
        self.trouble = f"{self.device} to come back"
