"""One stream at the hub: its frames from arrival, through a worker, to the confirmations of its sink and readers."""

import math
from collections import deque
from itertools import takewhile
from typing import NamedTuple

from stream.nodes.rules.pool import QueuedJob
from stream.nodes.rules.readers import LOST_SECONDS, Reader, Reading
from stream.nodes.wire.link import Refused
from stream.nodes.wire.messages import (
    MAX_WINDOW,
    PAGE_PARTS,
    WINDOW_BYTES,
    Confirm,
    End,
    Failed,
    FrameMessage,
    Hello,
    JobMessage,
    Message,
    Progress,
    Resolved,
    ResultMessage,
    Tally,
    Trouble,
)
from stream.nodes.wire.session import Peer
from stream.records import Ledger, Origin, Run

RESULT_BYTES = 64 << 20  # a stream's results that wait for the sink
_LIVE_RESULTS, _FEWEST_LIVE_RESULTS = 32, 2  # that may wait for the sink
_LIVE_WRITING = 0.4  # seconds of work that they may be for it
_PACES = 8  # the sink's last batches. Its best pace in them counts, so that a hiccup drops nothing.
_LIVE_PATIENCE = 0.5  # seconds that a finished live frame waits for an earlier one
_LIVE_SLACK = 0.14  # seconds of a fast stream that may be out, so that a hiccup drops nothing
_SINK_PATIENCE = 10  # seconds that a live run's end waits for a lost sink, which alone knows what was written


class _Frame(NamedTuple):
    origin: Origin
    reports: bool
    job: QueuedJob


class Backlog:
    """One stream's frames at the hub, and what has become of those before them."""

    def __init__(self, run: Run, capture: Peer, hello: Hello, reading: Reading) -> None:
        self.run = run
        self.reading = reading
        self.capture = capture
        self.hello = hello
        self.tally = Tally()
        self.ended_at: float | None = None
        self.loss = ""
        """What the sink found to be gone, which ends the run."""
        self.newest: ResultMessage | None = None
        self.last_seconds = 0.0
        """How long a worker took over the last frame."""
        self._live = run.mode == "live" or not run.stored
        self._frames: deque[_Frame] = deque()
        self._blank_job = JobMessage(stored=run.stored)
        self._resolved: Resolved | None = None
        self._unconfirmed: deque[ResultMessage] = deque()
        self._unconfirmed_bytes = 0
        self._last_second: deque[float] = deque()  # when its frames were finished
        self._at_sink = 0  # how many of those the sink has been sent
        self._sink_began_at = 0.0
        self._seconds_a_result: deque[float] = deque(maxlen=_PACES)
        self._arrived = self._passed = -1
        self._shown = self._failed_unwritten = 0
        self._failures: list[Message] = []
        self._ledger = hello.ledger
        self._has_folder = bool(hello.audience and hello.audience.has_sink)  # and so the ledger is a sink's
        self._had_sink = self._has_folder
        self._missed: dict[str, str] = {}
        self._recorded_shortfall = ""
        self._end_sent = self._closed = False
        self._remarks: dict[str, object] = {"problem": ""}
        self._told: dict[str, object] = {}

    def __len__(self) -> int:
        return len(self._frames) + len(self._unconfirmed)

    @property
    def is_idle(self) -> bool:
        """Whether nothing will happen to it until a message comes."""
        is_waiting = self.reading.is_awaiting_one or (self._unconfirmed and not self._had_sink)
        return not (self._frames or is_waiting) and self.ended_at is None

    @property
    def needs_sink(self) -> bool:
        """Whether it can't go on without one. A run stays with its sink, once it has had one."""
        return not self._live and (self._had_sink or not self.reading.has_readers)

    def add(self, message: FrameMessage, now: float) -> None:
        """Take a frame from the capture node."""
        if message.origin.index <= self._arrived:
            raise Refused("frames must come in order")
        held = sum(frame.job.size for frame in self._frames)
        if len(self) >= MAX_WINDOW + _LIVE_RESULTS or (held and held + message.size > WINDOW_BYTES):
            raise Refused("more frames came than the credit allows")
        self._arrived = message.origin.index
        if self.loss:
            return
        origin = message.origin
        source = f"frame {origin.index} of {self.run.name}"
        # Its fields were checked as the frame's.
        fields = {"recipe": message.recipe, "dpi": origin.dpi, "parts": message.parts}
        job = QueuedJob(self.run.key, self._blank_job.model_copy(update=fields | {"source": source}), message.size)
        self._frames.append(_Frame(origin, message.reports, job))
        if message.error or not message.parts:
            job.fail(message.error or "The frame has no picture.", now)

    def next_for_worker(self) -> QueuedJob | None:
        """The oldest frame that no worker has, unless the sink has too much to write already."""
        job = next((frame.job for frame in self._frames if frame.job.is_waiting), None)
        return job if job and (self._live or not self._sink_is_behind()) else None

    def advance(self, now: float, has_sink: bool) -> ResultMessage | None:
        """Move finished frames on, in order. Returns the newest, for viewers."""
        newest = None
        has_sink = has_sink and self.run.stored
        while self._frames and (self._frames[0].job.outcome or self._overtaken(now)):
            origin, reports, job = self._frames.popleft()
            self._passed = origin.index
            job.let_go()
            if job.outcome:
                newest = self.newest = ResultMessage(run=self.run, origin=origin, outcome=job.outcome, parts=job.parts)
                self.last_seconds = job.seconds
                if reports:
                    self._resolved = Resolved(index=origin.index, outcome=job.outcome)
                self._pass_on(newest, has_sink)
                self._last_second.append(now)
                while now - self._last_second[0] > 1:
                    self._last_second.popleft()
        if self._live and not has_sink:
            self._forget(len(self._unconfirmed))
            if self.ended_at is not None and not self._frames:
                self._closed |= not self._had_sink or now - self.ended_at > _SINK_PATIENCE
        return newest

    def seat(self, readers: list[Reader], now: float) -> None:
        """Let the lossless subscribers that are there read, and go on without those that stay away."""
        self.reading.seat(readers if self.run.stored else [], self._unconfirmed, now)
        for reader, index in self.reading.give_up(now, needs_one=not (self._live or self._had_sink)):
            missed = f"so it lacks the frames of {self.run.name} from {index} on."
            if reader.said_goodbye:
                self._missed["departure"] = f"A lossless subscriber left, {missed}"
            else:
                self._missed["shortfall"] = f"A lossless subscriber was lost for {LOST_SECONDS} s, {missed}"

    def do_without_sink(self) -> None:
        """Take the subscribers' word for what is done, unless the run needs a sink."""
        if self._live or self.needs_sink:
            return
        while self._unconfirmed and self._unconfirmed[0].origin.index < self.reading.first_unread:
            self._ledger = _with_one_more(self._ledger, self._unconfirmed[0])
            self._forget(1)
        self._closed |= self.ended_at is not None and not len(self)

    def for_sink(self, now: float) -> list[Message]:
        """The results that the sink has yet to be sent, and after the last of them the run's end.

        It gets no further than the page in a subscriber's hand, since --resume carries on from the sink's last.
        """
        furthest = math.inf if self._live else self.reading.first_unread
        waiting = (self._unconfirmed[position] for position in range(self._at_sink, len(self._unconfirmed)))
        fresh = takewhile(lambda result: result.origin.index <= furthest, waiting)
        confirmed = self._ledger.last if self._has_folder else -1
        messages: list[Message] = [self._as_the_sink_gets(result, confirmed) for result in fresh]
        if not self._at_sink:
            self._sink_began_at = now
        self._at_sink += len(messages)
        self._had_sink |= bool(messages)
        if self.ended_at is not None and self.run.stored and not (len(self) or self._end_sent or self.loss):
            self._end_sent = True
            messages.append(End(run=self.run, confirmed=confirmed))
        return messages

    def _as_the_sink_gets(self, result: ResultMessage, confirmed: int) -> ResultMessage:
        origin = result.origin
        if (shortfall := self._missed.get("shortfall", "")) != self._recorded_shortfall:
            self._recorded_shortfall = shortfall
            origin = origin.model_copy(update={"shortfall": shortfall})
        return result.model_copy(update={"confirmed": confirmed, "origin": origin})

    def confirm(self, confirm: Confirm, now: float) -> None:
        """Take the sink's word for what is on disk."""
        if self.loss:
            return
        self._remarks = confirm.model_dump(include={"problem", "note", "unread", "roll_frames"})
        if confirm.lost:
            self.loss = confirm.problem or "The run's folder is gone."
            self._closed = True
            self._at_sink = 0
            self._frames.clear()
            self._forget(len(self._unconfirmed))
            self.reading.clear()
            return
        self._closed |= confirm.closed and self._end_sent
        if not self._has_folder:
            self._note_first_confirmation(confirm)
        before = self._at_sink
        while self._at_sink and self._unconfirmed[0].origin.index <= confirm.through:
            if confirm.ledger is None:
                self._ledger = _with_one_more(self._ledger, self._unconfirmed[0])
            self._forget(1)
            self._at_sink -= 1
        self._ledger = confirm.ledger or self._ledger
        if written := before - self._at_sink:
            self._seconds_a_result.append((now - self._sink_began_at) / written)
            self._sink_began_at = now

    def sink_left(self) -> None:
        """Get ready to send the next sink all that this one didn't confirm."""
        self._at_sink = 0
        self._end_sent = False

    def for_capture(self, workers: int, trouble: Trouble, watched: bool) -> list[Message]:
        """Each frame that failed, what it wanted reported, and the stream's progress if there is any news in it."""
        messages = [*self._failures, self._resolved] if self._resolved else self._failures
        self._failures = []
        self._resolved = None
        settled = self._unconfirmed[0].origin.index - 1 if self._unconfirmed else self._passed
        first_unread = self.reading.first_unread
        news: dict[str, object] = {
            "window": min(self._credit(workers), MAX_WINDOW) if workers else 0,
            "released": self._passed if self._live else min(settled, first_unread - 1),
            "settled": settled,
            "ledger": self._ledger,
            "pending": len(self._unconfirmed) if self._live else 0,
            "shown": self._shown,
            "failed_unwritten": self._failed_unwritten,
            "waiting": trouble.text,
            "binding": trouble.binding and self._end_sent,
            "watched": watched,
            "closed": self._closed and first_unread == math.inf,
            "audience": self.reading.audience(self._has_folder),
            **self._missed,
            **self._remarks,
        }
        if news != self._told:
            self._told = news
            messages.append(Progress.model_validate(news))
        return messages

    def _credit(self, workers: int) -> int:
        """How many frames may be out. Lossless ones need room for bursts and batches; live ones must not wait."""
        if not self._live:
            return 8 * workers + 32
        return max(workers + 2, int(len(self._last_second) * _LIVE_SLACK))

    def _pass_on(self, result: ResultMessage, has_sink: bool) -> None:
        error = result.outcome.error
        if error:
            self._failures.append(Failed(origin=result.origin, error=error))
        is_kept = self.reading.size <= RESULT_BYTES and not (has_sink and self._sink_is_behind())
        if self._live and not is_kept:
            return
        pages = result.with_parts(result.holding(*PAGE_PARTS))
        self.reading.add(pages)
        if self._live and not has_sink and error:
            self._failed_unwritten += 1
        elif self._live and not has_sink:
            self._shown += 1
        else:
            self._unconfirmed.append(pages)
            self._unconfirmed_bytes += pages.size

    def _note_first_confirmation(self, confirm: Confirm) -> None:
        self._has_folder = True
        held = confirm.ledger or Ledger()
        if not self._live and self._ledger.last >= 0 and held.written + held.failed <= max(held.last, 0):
            late = f"The sink came after frame {self._ledger.last} of {self.run.name}"
            self._missed["shortfall"] = f"{late}. Only lossless subscribers have the frames before it."

    def _forget(self, results: int) -> None:
        """Drop so many of the oldest unconfirmed results."""
        self._unconfirmed_bytes -= sum(self._unconfirmed.popleft().size for _ in range(results))

    def _overtaken(self, now: float) -> bool:
        return self._live and any(job.outcome and now - job.finished_at > _LIVE_PATIENCE for _, _, job in self._frames)

    def _sink_is_behind(self) -> bool:
        waiting = len(self._unconfirmed)
        is_too_much = waiting >= _LIVE_RESULTS or waiting * min(self._seconds_a_result, default=0) > _LIVE_WRITING
        if self._live and waiting >= _FEWEST_LIVE_RESULTS and is_too_much:
            return True
        return self._unconfirmed_bytes > RESULT_BYTES


def _with_one_more(ledger: Ledger, result: ResultMessage) -> Ledger:
    if result.outcome.error:
        return Ledger(last=result.origin.index, written=ledger.written, failed=ledger.failed + 1)
    return Ledger(last=result.origin.index, written=ledger.written + 1, failed=ledger.failed)
