"""Noticing that a rig has been knocked, from the row errors that workers report."""

import logging
from collections import deque

log = logging.getLogger(__name__)

_FRAMES_A_CHECK = 60
_MOST_ERROR = 1.5  # pixels, for each 1,000 of the picture's width or less
_GROWTH, _LEAST_GROWTH = 2, 0.5  # against the least so far: times, and pixels
_IN_A_ROW = 2  # checks that must agree, since something that moves quickly can spoil one


class RowWatch:
    """One stream's row error."""

    def __init__(self) -> None:
        self.error: float | None = None
        self.is_knocked = False
        self._errors: deque[float] = deque(maxlen=_IN_A_ROW)
        self._least, self._limit = float("inf"), _MOST_ERROR
        self._due = 0

    def is_due(self, index: int, width: int) -> bool:
        """Whether that frame, which is so many pixels wide, is one to check."""
        if index < self._due:
            return False
        self._due, self._limit = index + _FRAMES_A_CHECK, _MOST_ERROR * max(1, width / 1000)
        return True

    def take(self, error: float) -> None:
        self.error = error
        self._errors.append(error)
        if len(self._errors) < _IN_A_ROW:
            return
        self._least = min(self._least, max(self._errors))
        limit = min(self._limit, max(_GROWTH * self._least, self._least + _LEAST_GROWTH))
        if min(self._errors) > limit and not self.is_knocked:
            self.is_knocked = True
            before = f", and were {self._least:.1f}" if self._least <= limit else ""
            log.warning(
                "The views' rows are %.1f px apart%s. If the rig was knocked, calibrate it again.", error, before
            )
        elif max(self._errors) <= limit and self.is_knocked:
            self.is_knocked = False
            log.info("The views' rows agree again.")
