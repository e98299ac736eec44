"""The capture node: it sends within its credit, and owns each lossless frame until the sink confirms it."""

import logging
from collections import deque
from dataclasses import dataclass
from statistics import median
from typing import Any

from stream.nodes.rules.row_watch import RowWatch
from stream.nodes.wire.messages import (
    WINDOW_BYTES,
    Adjust,
    Counts,
    End,
    Failed,
    FrameMessage,
    Hello,
    Message,
    Outcome,
    Progress,
    Resolved,
    Run,
    Totals,
)
from stream.nodes.wire.session import NodeRules
from stream.text import printable

log = logging.getLogger(__name__)

_COUNTS_SECONDS = 0.5
_RECENT_SECONDS = 2.0
_BURST = 6  # frames that are sent together


@dataclass(frozen=True, slots=True)
class _HeldFrame:
    message: FrameMessage
    index: int
    size: int
    taken_at: float


class CaptureRules(NodeRules):
    """One run's frames on their way out, and its counts."""

    def __init__(self, run: Run, earlier: Totals | None = None, owner: str = "") -> None:
        self.run, self._owner = run, owner
        self.totals = earlier or Totals()
        self.captured = self.totals.last + 1
        self.window = 0
        self.waiting = self.problem = self.note = ""
        self.ending = self.closed = self.watched = self.finishing = False
        self.first_failure = ""
        self.adjustment: Adjust | None = None
        self.step = 0
        """How many photos on viewers have asked to go, since the node last looked."""
        self.details: dict[str, Any] = {}
        """The fields of a `Counts` that only the node knows."""
        self.delays: deque[tuple[float, float]] = deque(maxlen=10_000)
        """When each recent frame was settled, and how long after it was taken."""
        self.resolved: tuple[FrameMessage, Outcome] | None = None
        """The newest frame that a worker has reported on, with the report."""
        self.unreported: int | None = None
        """The index of the last frame whose report is still to come."""
        self.is_awaited = False
        """The node is waiting for that report."""
        self.rows = RowWatch()
        self._unsent: deque[_HeldFrame] = deque()
        self._out: deque[_HeldFrame] = deque()
        # The hub may work on an earlier session's frames until it answers, so their shared memory must stay as it is.
        self._abandoned: list[_HeldFrame] = []
        self._unsettled: deque[tuple[int, float]] = deque()
        self._pending = 0
        # A hub counts these anew in each session.
        self._shown = self._shown_earlier = self._failed_unwritten = self._failed_earlier = 0
        self._end_sent = False
        self._last_failure = "", ""
        self._counts_sent_at = float("-inf")
        self._settings_sent: tuple[object, object] = None, None

    @property
    def in_flight(self) -> int:
        """Frames whose outcome is still open."""
        return len(self._unsent) + len(self._out) + self._pending

    @property
    def held_bytes(self) -> int:
        return sum(held.size for held in (*self._unsent, *self._out))

    @property
    def is_full(self) -> bool:
        """A source that can wait should, since nothing more can be sent."""
        return bool(self._unsent) and self.held_bytes > WINDOW_BYTES

    @property
    def has_room(self) -> bool:
        """Otherwise a source that can wait should."""
        return len(self._unsent) < (_BURST if self._is_far_ahead else 2) and not self.is_full

    @property
    def is_gathering(self) -> bool:
        return self._is_far_ahead and self.has_room and not (self.ending or self.is_awaited)

    @property
    def _is_far_ahead(self) -> bool:
        """So many frames are out that no worker waits for the next."""
        return self.run.mode == "lossless" and 0 < self.window <= 2 * len(self._out)

    def offer(self, frame: FrameMessage, taken_at: float) -> None:
        """Take a frame whose index is `captured` or later, or that failed before. Any that it skips are dropped."""
        while self.run.mode == "live" and self._unsent and len(self._out) + len(self._unsent) >= self.window:
            self._unsent.popleft()  # there is credit for only some, and the newest win
        self._unsent.append(_HeldFrame(frame, frame.origin.index, frame.size, taken_at))
        self.captured = max(self.captured, frame.origin.index + 1)
        if frame.reports:
            self.unreported = frame.origin.index

    def begin(self) -> Hello:
        if self.run.mode == "lossless":
            self._unsent.extendleft(reversed(self._out))
        self._abandoned += self._out
        self._out.clear()
        self._unsettled.clear()
        self.window, self.waiting, self.finishing, self._end_sent, self._pending = 0, "", False, False, 0
        self._shown_earlier, self._failed_earlier = self._shown, self._failed_unwritten
        return Hello(role="capture", run=self.run, owner=self._owner, totals=self.totals)

    def receive(self, message: Message, now: float) -> None:
        match message:
            case Adjust() as adjustment:
                self.adjustment, self.step = adjustment, self.step + adjustment.step
            case Failed(origin=origin, error=error) if (origin.source, error) != self._last_failure:
                self._last_failure = origin.source, error  # a camera would repeat it thirty times a second
                failure = printable(f"Frame {origin.index} failed ({origin.source}): {error}")
                self.first_failure = self.first_failure or failure
                log.error("%s", failure)
            case Resolved(index=index, outcome=outcome):
                self.resolved = next(((held.message, outcome) for held in self._out if held.index == index), None)
                self._note_reported(index)
                if isinstance(row_error := outcome.findings.get("row_error"), float) and 0 <= row_error < 1e6:
                    self.rows.take(row_error)
            case Progress() as progress:
                self._take(progress, now)

    def outgoing(self, now: float) -> list[Message]:
        messages: list[Message] = []
        while self._unsent and self._has_credit_for(self._unsent[0]):
            held = self._unsent.popleft()
            self._out.append(held)
            self._unsettled.append((held.index, held.taken_at))
            messages.append(held.message)
        if self.run.mode == "live" and len(self._unsettled) > 1024:  # a stalled sink settles nothing
            del self._unsettled[512]
        if self.ending and not (self._unsent or self._unsettled or self._end_sent):
            self._end_sent = True
            messages.append(End(run=self.run))
        # New settings are told at once, or a browser that opens now would take the old ones for the newest.
        settings = self.details.get("method"), self.details.get("parameters")
        if now - self._counts_sent_at >= _COUNTS_SECONDS or settings != self._settings_sent:
            self._counts_sent_at, self._settings_sent = now, settings
            messages.append(self.counts(now))
        return messages

    def counts(self, now: float) -> Counts:
        """The counts so far. A frame that is neither accounted for nor on its way has been dropped."""
        recent = []
        for settled_at, delay in reversed(self.delays):
            if now - settled_at > _RECENT_SECONDS:
                break
            recent.append(delay)
        failed = self.totals.failed + self._failed_unwritten
        accounted = self.totals.written + failed + self._shown + self.in_flight
        return Counts(
            captured=self.captured,
            written=self.totals.written,
            failed=failed,
            shown=self._shown,
            dropped=max(0, self.captured - accounted),
            fps=len(recent) / _RECENT_SECONDS,
            delay_ms=1000 * median(recent or [0]),
            row_error=self.rows.error,
            is_knocked=self.rows.is_knocked,
            **self.details,
        )

    def _take(self, progress: Progress, now: float) -> None:
        self._abandoned.clear()
        self._note_reported(progress.released)
        self.window, self.waiting, self.finishing = progress.window, progress.waiting, progress.finishing
        self.watched, self._pending = progress.watched, progress.pending
        if not self.closed:
            self.closed, self.problem, self.note = progress.closed, progress.problem, progress.note
        self._shown = self._shown_earlier + progress.shown
        self._failed_unwritten = self._failed_earlier + progress.failed_unwritten
        self.totals = max(progress.totals, self.totals, key=lambda totals: (totals.last, totals.written))
        while self._out and self._out[0].index <= progress.released:
            self._out.popleft()
        while self._unsettled and self._unsettled[0][0] <= progress.settled:
            self.delays.append((now, now - self._unsettled.popleft()[1]))

    def _note_reported(self, through: int) -> None:
        if self.unreported is not None and self.unreported <= through:
            self.unreported = None

    def _has_credit_for(self, held: _HeldFrame) -> bool:
        if len(self._out) >= self.window:
            return False
        return not self._out or sum(out.size for out in (*self._out, held)) <= WINDOW_BYTES
