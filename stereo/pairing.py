"""Pairing the frames of two free-running cameras by when they were taken, which is not when they arrive."""

import logging
import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, median
from typing import Generic, Literal, NamedTuple, TypeAlias, TypeVar

from stereo.lag import MOST_LAG, Movement, measured_lag
from stereo.rig import Matrix

log = logging.getLogger(__name__)

Item = TypeVar("Item")

_DRIFT = 1e-4  # between two clocks
_FAULTS = 3  # a clock that jumps so often is of no use
_FAULT_SECONDS = 90  # within this time
_CATCHING_UP = 3  # seconds that late frames get to come through
_LATE = 1.4  # periods between two frames, from which the second counts as late
_REGULAR = 0.75  # periods; a shorter interval is part of a burst
_FOLLOWING = 0.25  # of a frame's lateness, so much is taken for a change in the camera's pace
_LONG_GAP = 3.5  # periods
_STALL = 0.5  # seconds
_FEWEST_INTERVALS = 8

Basis: TypeAlias = Literal["arrival", "stamps", "movement", "setting"]

_MEASURING_SECONDS = 0.5
_UNSURE_SECONDS = 1.6  # after a stall: enough movement to measure by
_FEWEST_WAITING = 8  # frames of each side
_MOST_WAITING = 200
_WAITING_BYTES = 256 << 20


class CameraStamp(NamedTuple):
    """A frame's time by its camera's own clock."""

    seconds: float
    epoch: float | None = None
    """What to add to `seconds` for a time that another camera may share."""


class StampedTimes:
    """When a camera took its frames, by its own stamps. The times are this machine's, and late by the least delay."""

    def __init__(self) -> None:
        self.delay: float | None = None
        """This machine's time less the one that another camera may share."""
        self._offset = math.inf
        self._last_stamp = self._last_arrival = self._on_time_at = -math.inf
        self._faults: deque[float] = deque([-math.inf] * _FAULTS, _FAULTS)

    def time_of(self, arrival: float, stamp: CameraStamp | None) -> float | None:
        """When the frame was taken, or None if the stamps are of no use."""
        self.delay = None
        if stamp is None:
            return None
        if arrival - stamp.seconds - self._offset < MOST_LAG:
            self._on_time_at = arrival
        keeps_falling_behind = arrival - self._on_time_at > _CATCHING_UP > arrival - self._last_arrival
        if stamp.seconds <= self._last_stamp or keeps_falling_behind:
            self._faults.append(arrival)
            self._offset = math.inf
            self._on_time_at = arrival
        elif arrival - self._last_arrival >= _CATCHING_UP:
            self._on_time_at = arrival  # what waited during a stall gets time to come through
        self._offset = min(self._offset + _DRIFT * (arrival - self._last_arrival), arrival - stamp.seconds)
        self._last_stamp = stamp.seconds
        self._last_arrival = arrival
        if arrival - self._faults[0] < _FAULT_SECONDS:
            return None
        self.delay = None if stamp.epoch is None else self._offset - stamp.epoch
        return stamp.seconds + self._offset


class CountedTimes(Generic[Item]):
    """When a camera took its frames, by its steady pace. A late frame is held until later ones show what happened.

    If they catch up, none was lost, and each gets its place in the count. If not, only frames at the usual pace can
    be trusted, and the others are discarded.
    """

    def __init__(self) -> None:
        self.discarded = 0
        self.stalls = 0
        """How many stalls there were after which the camera's delay may be another one."""
        self.most_held = 8
        self.held: deque[tuple[float, Item]] = deque()
        self._count = 0  # of the frames since the last one that was on time
        self._last = self._last_arrival = -math.inf
        self._intervals: deque[float] = deque(maxlen=150)

    def add(self, arrival: float, item: Item) -> list[tuple[float, Item]]:
        """Take a frame, and return those whose times are now known."""
        period = self._period()
        if math.isfinite(self._last_arrival) and self._count <= _FEWEST_INTERVALS and self._is_steady(arrival, period):
            self._intervals.append(arrival - self._last_arrival)
        self._last_arrival = arrival
        self._count = self._count + 1
        self.held.append((arrival, item))
        if len(self.held) > self.most_held:
            self.held.popleft()
            self.discarded += 1
        elapsed = arrival - self._last
        if period is None or elapsed <= (self._count - 1 + _LATE) * period:
            excess = max(0, elapsed - self._count * period) if period else 0  # a frame can be late, but never early
            time = arrival - (1 - _FOLLOWING) * excess
            step = (time - self._last) / self._count if self._count > 1 else 0
            return self._release([time - step * number for number in reversed(range(len(self.held)))])
        needed = 1 if elapsed < (self._count - 1 + _LONG_GAP) * period else 3
        arrivals = [time for time, _ in self.held][-needed - 1 :]
        if len(arrivals) <= needed or min(b - a for a, b in pairwise(arrivals)) < _REGULAR * period:
            return []
        self.stalls += elapsed - self._count * period > _STALL
        return self._release(arrivals if self._count == 2 else arrivals[1:])

    def give_up(self) -> None:
        """Discard the frames that are held."""
        self.discarded += len(self.held)
        self.held.clear()

    def _is_steady(self, arrival: float, period: float | None) -> bool:
        """Whether the interval before this frame is no part of a burst, which would pass for the camera's pace."""
        return period is None or not self.held or arrival - self._last_arrival > period / 4

    def _period(self) -> float | None:
        if len(self._intervals) < _FEWEST_INTERVALS:
            return None
        usual = median(self._intervals)
        return fmean([each for each in self._intervals if usual / 2 <= each <= 1.5 * usual] or [usual])

    def _release(self, times: list[float]) -> list[tuple[float, Item]]:
        """Give those times to the last frames that are held, and discard the others."""
        items = [item for _, item in self.held][-len(times) :]
        self.discarded += len(self.held) - len(items)
        self.held.clear()
        self._last = times[-1]
        self._count = 0
        return list(zip(times, items, strict=True))


class Pairer(Generic[Item]):
    """Gives each frame its nearest partner in time.

    No pair is further apart than the tolerance, and every frame is paired, waiting or counted as unmatched.
    """

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.delay = 0.0
        """How much later the right camera's times are, for the same moment."""
        self.most_waiting = 8
        """How many frames of a side may wait. More means that the other camera has stopped."""
        self.unmatched = 0
        self._sides: tuple[deque[tuple[float, Item]], deque[tuple[float, Item]]] = (deque(), deque())
        self._last = [float("-inf")] * 2
        self._period = [float("inf")] * 2
        self._misses: deque[float] = deque(maxlen=60)

    @property
    def waiting(self) -> int:
        return sum(map(len, self._sides))

    def add(self, side: int, time: float, item: Item) -> list[tuple[Item, Item]]:
        """Take a frame of the left (0) or right (1) camera, and return the pairs that it completes."""
        self._period[side] = time - self._last[side]
        self._last[side] = time
        self._sides[side].append((time, item))
        while len(self._sides[side]) > self.most_waiting:
            self._discard(side)
        pairs = []
        left, right = self._sides
        while left and right:
            early = 0 if left[0][0] <= right[0][0] - self.delay else 1
            late_time = self._sides[1 - early][0][0] + (self.delay if early else -self.delay)
            queue = self._sides[early]
            gap = late_time - queue[0][0]
            if gap > self.tolerance:
                self._misses.append(gap)
                self._discard(early)
            elif len(queue) > 1 and abs(queue[1][0] - late_time) < gap:
                self._discard(early)
            elif len(queue) == 1 and gap > 0.6 * self._period[early]:
                break  # that camera's next frame is due, and will be nearer
            else:
                pairs.append((left.popleft()[1], right.popleft()[1]))
                self._misses.clear()
        return pairs

    def why_no_pairs(self) -> str:
        if not self._misses:
            return f"the {'left' if self._last[0] <= self._last[1] else 'right'} camera sends no frames"
        nearest = -(-min(self._misses) * 1000 // 5) * 5  # in steps, so that the message holds still
        return f"the cameras' frames are about {nearest:.0f} ms apart, and --tolerance-ms is {self.tolerance * 1000:g}"

    def _discard(self, side: int) -> None:
        self._sides[side].popleft()
        self.unmatched += 1


class FramePair(NamedTuple, Generic[Item]):
    left: Item
    right: Item
    skew: float
    """Seconds from the left view to the right one, as far as that is known."""


class MomentPairer(Generic[Item]):
    """Makes pairs that each show one moment, from two cameras' frames as they arrive.

    `delay` is how much later the right camera's frames arrive; with None that is found out. A camera for which
    `may_burst` is false is taken to deliver each frame at once.
    """

    def __init__(self, tolerance: float, delay: float | None, may_burst: Sequence[bool]) -> None:
        self.basis: Basis = "arrival" if delay is None else "setting"
        """What the delay rests on."""
        self._pairer: Pairer[tuple[float, Item]] = Pairer(tolerance)
        self._pairer.delay = delay or 0
        self._may_burst = may_burst
        self._stamped = StampedTimes(), StampedTimes()
        self._counted = CountedTimes[tuple[Matrix, Item]](), CountedTimes[tuple[Matrix, Item]]()
        self._movement = [Movement(), Movement()]
        self._is_measured = self._are_stamps_overruled = False
        self._measured_at = self._unsure_until = -math.inf
        self._doubted = 0

    @property
    def delay(self) -> float:
        return self._pairer.delay

    @property
    def unmatched(self) -> int:
        return self._pairer.unmatched + self._doubted + sum(times.discarded for times in self._counted)

    @property
    def waiting(self) -> int:
        return self._pairer.waiting + sum(len(times.held) for times in self._counted)

    def why_no_pairs(self) -> str:
        return self._pairer.why_no_pairs()

    def add(
        self, side: int, arrival: float, stamp: CameraStamp | None, view: Matrix, item: Item
    ) -> list[FramePair[Item]]:
        """Take a frame of the left (0) or right (1) camera, and return the pairs that it completes."""
        most = min(max(_WAITING_BYTES // view.nbytes, _FEWEST_WAITING), _MOST_WAITING)
        self._pairer.most_waiting = self._counted[side].most_held = most
        pairs = []
        for time, (pixels, each) in self._timed(side, arrival, stamp, (view, item)):
            if self.basis != "setting":
                self._movement[side].add(time, pixels)
                self._find_delay(arrival)
            for (left_time, left), (right_time, right) in self._pairer.add(side, time, (time, each)):
                pairs.append(FramePair(left, right, right_time - self.delay - left_time))
        if arrival < self._unsure_until and any(movement.is_moving for movement in self._movement):
            self._doubted += 2 * len(pairs)
            return []
        return pairs

    def _timed(
        self, side: int, arrival: float, stamp: CameraStamp | None, frame: tuple[Matrix, Item]
    ) -> list[tuple[float, tuple[Matrix, Item]]]:
        time = self._stamped[side].time_of(arrival, stamp)
        counted = self._counted[side]
        if time is not None or not self._may_burst[side]:
            counted.give_up()
            return [(arrival if time is None else time, frame)]
        stalls = counted.stalls
        timed = counted.add(arrival, frame)
        if counted.stalls > stalls and self.basis != "setting":
            self._movement[side] = Movement()
            self._unsure_until = arrival + _UNSURE_SECONDS
        return timed

    def _find_delay(self, now: float) -> None:
        """Update the delay. Movement has the last word, since two cameras' clocks may be set differently."""
        left, right = (times.delay for times in self._stamped)
        if left is not None and right is not None and self._is_believable(right - left):
            self._pairer.delay = right - left
            self.basis = "stamps"
            self._is_measured = False
        if now - self._measured_at < _MEASURING_SECONDS:
            return
        self._measured_at = now
        lag = measured_lag(self._movement[0], self._movement[1], self.delay, self._pairer.tolerance / 2)
        if lag is None:
            return
        if lag != self.delay:
            late_side = "right" if lag > 0 else "left"
            log.info("Movement shows that the %s camera is %.0f ms late.", late_side, 1000 * abs(lag))
            self._pairer.delay = lag
            self._is_measured = True
            self._are_stamps_overruled |= self.basis == "stamps"
        if self._is_measured or self.basis == "arrival":
            self.basis = "movement"

    def _is_believable(self, by_stamps: float) -> bool:
        if self._are_stamps_overruled or abs(by_stamps) > MOST_LAG:
            return False
        # RTCP may first report after movement was measured. Stamps that agree with that are the more exact.
        agrees = abs(by_stamps - self.delay) <= self._pairer.tolerance
        return agrees or not self._is_measured
