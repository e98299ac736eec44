"""When a network camera took its frames, as opposed to when they arrived.

The times are on this machine's clock, and late by the camera's least delay.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import fmean, median
from typing import Generic, NamedTuple, TypeVar

Item = TypeVar("Item")

MOST_LAG = 2.5  # seconds between two cameras

_DRIFT = 1e-4  # between two clocks
_FAULTS, _FAULT_SECONDS = 3, 90  # a clock that jumps so often is of no use
_LATE, _REGULAR = 1.4, 0.75  # intervals, in periods
_FOLLOWING = 0.25  # of a frame's lateness, so much is taken for a change in the camera's pace
_LONG_GAP = 3.5  # periods
_STALL = 0.5  # seconds
_FEWEST_INTERVALS = 8


class Stamp(NamedTuple):
    """A frame's time by its camera's own clock."""

    seconds: float
    epoch: float | None = None
    """Added to `seconds`, it gives a time that another camera may share."""


class StampedTimes:
    """From the camera's stamps."""

    def __init__(self) -> None:
        self.delay: float | None = None
        """This machine's time less the one that another camera may share."""
        self._offset = math.inf
        self._last_stamp = self._last_arrival = self._on_time_at = -math.inf
        self._faults: deque[float] = deque([-math.inf] * _FAULTS, _FAULTS)

    def time_of(self, arrival: float, stamp: Stamp | None) -> float | None:
        """None if the stamps are of no use."""
        self.delay = None
        if stamp is None:
            return None
        if arrival - stamp.seconds - self._offset < MOST_LAG:
            self._on_time_at = arrival
        keeps_falling_behind = arrival - self._on_time_at > 3 > arrival - self._last_arrival
        if stamp.seconds <= self._last_stamp or keeps_falling_behind:
            self._faults.append(arrival)
            self._offset, self._on_time_at = math.inf, arrival
        elif arrival - self._last_arrival >= 3:
            self._on_time_at = arrival  # what waited during a stall gets time to come through
        self._offset = min(self._offset + _DRIFT * (arrival - self._last_arrival), arrival - stamp.seconds)
        self._last_stamp, self._last_arrival = stamp.seconds, arrival
        if arrival - self._faults[0] < _FAULT_SECONDS:
            return None
        self.delay = None if stamp.epoch is None else self._offset - stamp.epoch
        return stamp.seconds + self._offset


class CountedTimes(Generic[Item]):
    """From the camera's steady pace. A late frame is held until those after it show what happened.

    If they catch up, none was lost, and each gets its place in the count. If not, only frames at the usual pace can
    be trusted, and the others are discarded.
    """

    def __init__(self) -> None:
        self.discarded = 0
        self.stalls = 0
        """Those after which the camera's delay may be another one."""
        self.most_held = 8
        self.held: deque[tuple[float, Item]] = deque()
        self._count = 0  # of the frames since the last one that was on time
        self._last = self._last_arrival = -math.inf
        self._intervals: deque[float] = deque(maxlen=150)

    def add(self, arrival: float, item: Item) -> list[tuple[float, Item]]:
        """The frames whose times are now known."""
        period = self._period()
        if math.isfinite(self._last_arrival) and self._count <= _FEWEST_INTERVALS and self._is_steady(arrival, period):
            self._intervals.append(arrival - self._last_arrival)
        self._last_arrival, self._count = arrival, self._count + 1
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
        """A burst would pass for the camera's pace."""
        return period is None or not self.held or arrival - self._last_arrival > period / 4

    def _period(self) -> float | None:
        if len(self._intervals) < _FEWEST_INTERVALS:
            return None
        usual = median(self._intervals)
        return fmean([each for each in self._intervals if usual / 2 <= each <= 1.5 * usual] or [usual])

    def _release(self, times: list[float]) -> list[tuple[float, Item]]:
        """The last frames that are held get those times."""
        items = [item for _, item in self.held][-len(times) :]
        self.discarded += len(self.held) - len(items)
        self.held.clear()
        self._last, self._count = times[-1], 0
        return list(zip(times, items, strict=True))
