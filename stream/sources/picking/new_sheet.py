"""For taking a page again: the moment at which it has been laid down anew."""

from stream.page.frame import Frame
from stream.sources.picking.comparing import shows_a_page
from stream.sources.picking.still_detection import Shot, StillDetector

_MOVED, _REFOCUSED = 0.1, 1.4  # of the detail; and in sharpness
_SETTLED = 0.015, 1.0  # the share of the detail that may change, and for how many seconds, which autofocus needs


class NewSheet:
    """Waits for the sheet under a camera to be moved or taken away, and then for one to lie still."""

    def __init__(self) -> None:
        self._before: Shot | None = None
        self._has_moved = False
        self._still = StillDetector(*_SETTLED)

    def lies_in(self, frame: Frame) -> bool:
        shot = Shot(frame, frame.taken_at)
        self._before = before = self._before or shot
        if not self._has_moved:
            self._has_moved = before.change_to(shot) > _MOVED or shot.sharpness > _REFOCUSED * before.sharpness
        return self._has_moved and bool(self._still.add(shot)) and shows_a_page(shot.gray)
