"""From two cameras' frames, as they arrive, to pairs that each show one moment."""

import logging
import math
from collections.abc import Sequence
from typing import Generic, Literal, NamedTuple, TypeAlias, TypeVar

from stereo.pairing.capture_times import MOST_LAG, CountedTimes, Stamp, StampedTimes
from stereo.pairing.lag import Movement, measured_lag
from stereo.pairing.pairer import Pairer
from stereo.rig import Matrix

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Basis: TypeAlias = Literal["arrival", "stamps", "movement", "setting"]

_MEASURING_SECONDS = 0.5
_UNSURE_SECONDS = 1.6  # after a stall: enough movement to measure by
_FEWEST_WAITING, _MOST_WAITING, _WAITING_BYTES = 8, 200, 256 << 20  # of each side


class Pair(NamedTuple, Generic[Item]):
    left: Item
    right: Item
    skew: float
    """Seconds from the left view to the right one, as far as that is known."""


class MomentPairer(Generic[Item]):
    """`delay` is how much later the right camera's frames arrive; with None that is found out.

    Without `may_burst`, a frame is taken to arrive as soon as it is taken.
    """

    def __init__(self, tolerance: float, delay: float | None, may_burst: Sequence[bool]) -> None:
        self.basis: Basis = "arrival" if delay is None else "setting"
        """What the delay rests on."""
        self._pairer: Pairer[tuple[float, Item]] = Pairer(tolerance)
        self._pairer.delay, self._may_burst = delay or 0, may_burst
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

    def add(self, side: int, arrival: float, stamp: Stamp | None, view: Matrix, item: Item) -> list[Pair[Item]]:
        """Take a frame of the left (0) or right (1) camera, and return the pairs that it completes."""
        most = min(max(_WAITING_BYTES // view.nbytes, _FEWEST_WAITING), _MOST_WAITING)
        self._pairer.most_waiting = self._counted[side].most_held = most
        pairs = []
        for time, (pixels, each) in self._timed(side, arrival, stamp, (view, item)):
            if self.basis != "setting":
                self._movement[side].add(time, pixels)
                self._find_delay(arrival)
            for (left_time, left), (right_time, right) in self._pairer.add(side, time, (time, each)):
                pairs.append(Pair(left, right, right_time - self.delay - left_time))
        if arrival < self._unsure_until and any(movement.is_moving for movement in self._movement):
            self._doubted += 2 * len(pairs)
            return []
        return pairs

    def _timed(
        self, side: int, arrival: float, stamp: Stamp | None, frame: tuple[Matrix, Item]
    ) -> list[tuple[float, tuple[Matrix, Item]]]:
        time, counted = self._stamped[side].time_of(arrival, stamp), self._counted[side]
        if time is not None or not self._may_burst[side]:
            counted.give_up()
            return [(arrival if time is None else time, frame)]
        stalls, timed = counted.stalls, counted.add(arrival, frame)
        if counted.stalls > stalls and self.basis != "setting":
            self._movement[side], self._unsure_until = Movement(), arrival + _UNSURE_SECONDS
        return timed

    def _find_delay(self, now: float) -> None:
        """Movement has the last word, since two cameras' clocks may be set differently."""
        left, right = (times.delay for times in self._stamped)
        by_stamps = None if left is None or right is None or abs(right - left) > MOST_LAG else right - left
        if by_stamps is not None and self._is_believable(by_stamps):
            self._pairer.delay, self.basis, self._is_measured = by_stamps, "stamps", False
        if now - self._measured_at < _MEASURING_SECONDS:
            return
        self._measured_at = now
        lag = measured_lag(self._movement[0], self._movement[1], self.delay, self._pairer.tolerance / 2)
        if lag is not None and lag != self.delay:
            log.info(
                "Movement shows that the %s camera is %.0f ms late.", "right" if lag > 0 else "left", 1000 * abs(lag)
            )
            self._pairer.delay, self._is_measured = lag, True
            self._are_stamps_overruled |= self.basis == "stamps"
        if lag is not None and (self._is_measured or self.basis == "arrival"):
            self.basis = "movement"

    def _is_believable(self, by_stamps: float) -> bool:
        """RTCP may first report after movement was measured. Stamps that agree with that are the more exact."""
        agrees = abs(by_stamps - self.delay) <= self._pairer.tolerance
        return not self._are_stamps_overruled and (agrees or not self._is_measured)
