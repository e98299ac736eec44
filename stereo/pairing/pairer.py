"""Giving each frame its nearest partner in time."""

from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Pairer(Generic[Item]):
    """No pair is further apart than the tolerance, and every frame is paired, waiting or counted as unmatched."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.delay = 0.0
        """How much later the right camera's times are, for the same moment."""
        self.most_waiting = 8
        """For each side. More means that the other camera has stopped."""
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
        self._period[side], self._last[side] = time - self._last[side], time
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
