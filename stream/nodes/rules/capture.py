"""The capture node: it sends within its credit, and owns each lossless frame until the sink confirms it."""

import logging
from collections import deque
from dataclasses import dataclass
from statistics import median
from typing import Any, NamedTuple

from stream.nodes.wire.messages import (
    WINDOW_BYTES,
    Adjust,
    Audience,
    End,
    Failed,
    FrameMessage,
    Hello,
    Message,
    Outcome,
    Progress,
    Resolved,
    Tally,
)
from stream.nodes.wire.session import NodeRules
from stream.records import Ledger, Run
from stream.text import printable

log = logging.getLogger(__name__)

_COUNTS_SECONDS = 0.5
_RECENT_SECONDS = 2.0
_BURST = 6  # frames that are sent together
_FRAMES_A_CHECK = 60
_FRAMES_A_SECOND_LOOK = 5  # while a rig that once fitted seems not to
_MOST_ERROR = 1.5  # pixels, for each 1,000 of the picture's width or less
_GROWTH = 2  # times the least error so far
_LEAST_GROWTH = 0.5  # pixels
_IN_A_ROW = 2  # checks that must agree, since something that moves quickly can spoil one


@dataclass(frozen=True, slots=True)
class _HeldFrame:
    message: FrameMessage
    index: int
    size: int
    taken_at: float


class RunState(NamedTuple):
    """How a run stands at one moment."""

    captured: int
    ledger: Ledger
    in_flight: int
    """How many frames' outcome is still open."""
    waiting: str
    """What holds it up at the hub, if anything."""
    is_watched: bool
    is_binding: bool
    """Whether every frame is safe, and the sink is at work on the documents."""
    is_closed: bool
    problem: str
    note: str
    unread: int
    roll_frames: int
    """How many frames the sink lets a run have; 0 is any number."""
    first_failure: str
    audience: Audience | None


class CaptureRules(NodeRules):
    """One run's frames on their way out, and its counts."""

    def __init__(
        self, run: Run, earlier: Ledger | None = None, owner: str = "", audience: Audience | None = None
    ) -> None:
        self.run = run
        self.audience = audience
        self.released = -1
        """The last index that no reader of the run can need again."""
        self._shortfall = self._departure = ""
        self._owner = owner
        self.ledger = earlier or Ledger()
        self.captured = self.ledger.last + 1
        self.window = 0
        self.waiting = self.problem = self.note = ""
        self.ending = self.closed = self.watched = self.binding = False
        self.unread = self.roll_frames = 0
        self.first_failure = ""
        self._adjustment: Adjust | None = None
        self.details: dict[str, Any] = {}
        """The fields of a `Tally` that only the node knows."""
        self.delays: deque[tuple[float, float]] = deque(maxlen=10_000)
        """When each recent frame was settled, and how long after it was taken."""
        self.resolved: tuple[FrameMessage, Outcome] | None = None
        """The newest frame that a worker has reported on, with the report."""
        self.unreported: int | None = None
        """The index of the last frame whose report is still to come."""
        self.is_awaited = False
        """Whether the node is waiting for that report."""
        self.rows = RowWatch()
        self._unsent: deque[_HeldFrame] = deque()
        self._out: deque[_HeldFrame] = deque()
        self._unsettled: deque[tuple[int, float]] = deque()
        self._pending = 0
        # A hub counts these anew in each session.
        self._shown = self._shown_earlier = self._failed_unwritten = self._failed_earlier = 0
        self._end_sent = False
        self._last_failure = "", ""
        self._tally_sent_at = float("-inf")
        self._settings_sent: tuple[object, object] = None, None

    def state(self) -> RunState:
        return RunState(
            captured=self.captured,
            ledger=self.ledger,
            in_flight=self.in_flight,
            waiting=self.waiting,
            is_watched=self.watched,
            is_binding=self.binding,
            is_closed=self.closed,
            problem=self.problem or (self._shortfall if self.closed else ""),
            note=f"{self.note} {self._departure}".strip(),
            unread=self.unread,
            roll_frames=self.roll_frames,
            first_failure=self.first_failure,
            audience=self.audience,
        )

    def take_adjustment(self) -> Adjust | None:
        """What viewers have asked for since the last call: their latest settings, and all of their steps."""
        adjustment, self._adjustment = self._adjustment, None
        return adjustment

    @property
    def in_flight(self) -> int:
        return len(self._unsent) + len(self._out) + self._pending

    @property
    def held_bytes(self) -> int:
        return sum(held.size for held in (*self._unsent, *self._out))

    @property
    def has_room(self) -> bool:
        """Whether it takes another frame now. If not, a source that can wait should."""
        is_full = bool(self._unsent) and self.held_bytes > WINDOW_BYTES
        return len(self._unsent) < (_BURST if self._is_far_ahead else 2) and not is_full

    @property
    def is_gathering(self) -> bool:
        return self._is_far_ahead and self.has_room and not (self.ending or self.is_awaited)

    @property
    def _is_far_ahead(self) -> bool:
        """Whether so many frames are out that no worker waits for the next."""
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
        self._out.clear()
        self._unsettled.clear()
        self.window = self._pending = 0
        self.waiting = ""
        self.binding = self._end_sent = False
        self._shown_earlier = self._shown
        self._failed_earlier = self._failed_unwritten
        return Hello(role="capture", run=self.run, owner=self._owner, ledger=self.ledger, audience=self.audience)

    def receive(self, message: Message, now: float) -> None:
        match message:
            case Adjust() as adjustment:
                earlier_steps = self._adjustment.step if self._adjustment else 0
                self._adjustment = adjustment.model_copy(update={"step": earlier_steps + adjustment.step})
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
        if now - self._tally_sent_at >= _COUNTS_SECONDS or settings != self._settings_sent:
            self._tally_sent_at = now
            self._settings_sent = settings
            messages.append(self.tally(now))
        return messages

    def tally(self, now: float) -> Tally:
        """The counts so far. A frame that is neither accounted for nor on its way has been dropped."""
        recent = []
        for settled_at, delay in reversed(self.delays):
            if now - settled_at > _RECENT_SECONDS:
                break
            recent.append(delay)
        failed = self.ledger.failed + self._failed_unwritten
        accounted = self.ledger.written + failed + self._shown + self.in_flight
        return Tally(
            captured=self.captured,
            written=self.ledger.written,
            failed=failed,
            shown=self._shown,
            dropped=max(0, self.captured - accounted),
            fps=len(recent) / _RECENT_SECONDS,
            delay_ms=1000 * median(recent or [0]),
            row_error=self.rows.error,
            is_knocked=self.rows.is_knocked,
            **{**self.details, "quiet": 0} if self.in_flight else self.details,
        )

    def _take(self, progress: Progress, now: float) -> None:
        self._note_reported(progress.released)
        self.released = max(self.released, progress.released)
        self.audience = progress.audience
        if progress.shortfall and not self._shortfall:
            log.error("%s", progress.shortfall)
        self._shortfall = self._shortfall or progress.shortfall
        self._departure = self._departure or progress.departure
        self.window = progress.window
        self.waiting = progress.waiting
        self.binding = progress.binding
        self.watched = progress.watched
        self._pending = progress.pending
        if not self.closed:
            self.closed = progress.closed
            self.problem = progress.problem
            self.note = progress.note
            self.unread = progress.unread
        self.roll_frames = progress.roll_frames or self.roll_frames
        self._shown = self._shown_earlier + progress.shown
        self._failed_unwritten = self._failed_earlier + progress.failed_unwritten
        self.ledger = max(progress.ledger, self.ledger, key=lambda ledger: (ledger.last, ledger.written))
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


class RowWatch:
    """Notices that a rig has been knocked, from the row errors that workers report."""

    def __init__(self) -> None:
        self.error: float | None = None
        self.is_knocked = False
        self._errors: deque[float] = deque(maxlen=_IN_A_ROW)
        self._least = float("inf")
        self._limit = _MOST_ERROR
        self._checked = -_FRAMES_A_CHECK
        self._is_suspect = False

    @property
    def has_moved(self) -> bool:
        """Whether the rig once fitted its calibration and no longer does. One that was always rough has not."""
        return self.is_knocked and (self._least <= self._limit or min(self._errors) > _GROWTH * self._least)

    def is_due(self, index: int, width: int) -> bool:
        """Whether that frame, which is so many pixels wide, is one to check."""
        if index < self._checked + (_FRAMES_A_SECOND_LOOK if self._is_suspect else _FRAMES_A_CHECK):
            return False
        self._checked = index
        self._limit = _MOST_ERROR * max(1, width / 1000)
        return True

    def take(self, error: float) -> None:
        self.error = error
        self._errors.append(error)
        if len(self._errors) == _IN_A_ROW:
            self._least = min(self._least, max(self._errors))
        limit = min(self._limit, max(_GROWTH * self._least, self._least + _LEAST_GROWTH))
        self._is_suspect = len(self._errors) < _IN_A_ROW or max(self._errors) > limit >= self._least
        if len(self._errors) < _IN_A_ROW:
            return
        if min(self._errors) > limit and not self.is_knocked:
            self.is_knocked = True
            before = f", and were {self._least:.1f}" if self._least <= limit else ""
            log.warning(
                "The views' rows are %.1f px apart%s. If the rig was knocked, calibrate it again.", error, before
            )
        elif max(self._errors) <= limit and self.is_knocked:
            self.is_knocked = False
            log.info("The views' rows agree again.")
