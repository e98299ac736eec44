"""One stream at the hub: its frames from arrival, through a worker, to the sink's confirmation."""

from collections import deque
from dataclasses import dataclass

from stream.wire.link import Refused
from stream.wire.messages import (
    Confirm,
    End,
    Failed,
    Frame,
    Ledger,
    Letter,
    Outcome,
    Progress,
    Result,
    Run,
    Tally,
)
from stream.wire.parts import parts_of, with_parts
from stream.wire.session import Peer

MAX_WINDOW = 256
WINDOW_BYTES = 128 << 20  # a stream's frames at the hub; one frame alone may be larger
RESULT_BYTES = 64 << 20  # a stream's results that wait for the sink
_LIVE_RESULTS = 32
_LIVE_PATIENCE = 0.5  # seconds that a finished live frame waits for an earlier one


@dataclass(eq=False, slots=True)
class Entry:
    run: Run
    frame: Frame
    letter: Letter | None
    """The frame's pixels, until nobody needs them."""
    result: Letter | None = None
    finished_at: float = 0
    assigned: bool = False
    tries: int = 0

    def finish(self, outcome: Outcome, now: float, done: Letter | None = None) -> None:
        result = Result(
            run=self.run, origin=self.frame.origin, outcome=outcome, parts=done.message.parts if done else ()
        )
        self.result, self.letter, self.finished_at = Letter(result, done.body if done else ()), None, now

    def fail(self, error: str, now: float) -> None:
        method, parameters = self.frame.recipe.get("method"), self.frame.recipe.get("parameters")
        known = parameters if isinstance(parameters, dict) else {}
        self.finish(Outcome(method=str(method)[:100], parameters=known, error=error), now)


class Backlog:
    def __init__(self, run: Run, capture: Peer) -> None:
        self.run, self.capture = run, capture
        self.tally = Tally()
        self.ending = False
        self._live = run.mode == "live" or not run.stored
        self._entries: deque[Entry] = deque()
        self._unconfirmed: deque[Letter] = deque()
        self._at_sink = 0  # how many of those the sink has been sent
        self._arrived = self._passed = -1
        self._shown = 0
        self._failures: list[Letter] = []
        self._ledger = Ledger()
        self._end_sent = self._closed = False
        self._problem = ""
        self._told: tuple[object, ...] = ()

    def __len__(self) -> int:
        return len(self._entries) + len(self._unconfirmed)

    def add(self, letter: Letter, now: float) -> None:
        frame: Frame = letter.message
        if frame.origin.index <= self._arrived:
            raise Refused("frames must come in order")
        held = sum(entry.letter.size for entry in self._entries if entry.letter)
        if len(self) >= MAX_WINDOW + _LIVE_RESULTS or (held and held + letter.size > WINDOW_BYTES):
            raise Refused("more frames came than the credit allows")
        self._arrived = frame.origin.index
        self._entries.append(Entry(self.run, frame, letter))
        if frame.error:
            self._entries[-1].fail(frame.error, now)

    def next_for_worker(self) -> Entry | None:
        entry = next((entry for entry in self._entries if entry.letter and not entry.assigned), None)
        return entry if entry and (self._live or not self._sink_is_behind()) else None

    def advance(self, now: float, has_sink: bool) -> Letter | None:
        """Move finished frames on, in order. Returns the newest, for viewers."""
        newest, has_sink = None, has_sink and self.run.stored
        while self._entries and (self._entries[0].result or self._overtaken(now)):
            entry = self._entries.popleft()
            self._passed, entry.letter = entry.frame.origin.index, None
            if entry.result is None:
                continue
            newest = entry.result
            if error := newest.message.outcome.error:
                self._failures.append(Letter(Failed(origin=entry.frame.origin, error=error)))
            if self._live and not has_sink:
                self._shown += 1
            elif not (self._live and self._sink_is_behind()):
                self._unconfirmed.append(with_parts(newest.message, parts_of(newest, "bits", "disparity", "points")))
        if self._live and not has_sink:
            self._unconfirmed.clear()
            self._closed = self.ending and not self._entries
        return newest

    def for_sink(self) -> list[Letter]:
        letters = [self._unconfirmed[position] for position in range(self._at_sink, len(self._unconfirmed))]
        self._at_sink = len(self._unconfirmed)
        if self.ending and self.run.stored and not len(self) and not self._end_sent:
            self._end_sent = True
            letters.append(Letter(End(run=self.run)))
        return letters

    def confirm(self, confirm: Confirm) -> None:
        self._ledger, self._problem = confirm.ledger, confirm.problem
        self._closed |= confirm.closed and self._end_sent
        while self._at_sink and self._unconfirmed[0].message.origin.index <= confirm.ledger.last:
            self._unconfirmed.popleft()
            self._at_sink -= 1

    def sink_left(self) -> None:
        self._at_sink, self._end_sent = 0, False

    def for_capture(self, workers: int, waiting: str, watched: bool) -> list[Letter]:
        letters, self._failures = self._failures, []
        progress = self._progress(workers, waiting, watched)
        return [*letters, Letter(progress)] if progress else letters

    def _progress(self, workers: int, waiting: str, watched: bool) -> Progress | None:
        settled = self._unconfirmed[0].message.origin.index - 1 if self._unconfirmed else self._passed
        # Live frames wait as little as they can. Lossless ones need room for the sink's batches.
        window = min(workers + 2 if self._live else 4 * workers + 24, MAX_WINDOW) if workers else 0
        news = (
            window,
            self._passed if self._live else settled,
            settled,
            self._ledger,
            waiting,
            watched,
            self._closed,
        )
        if news == self._told:
            return None
        self._told = news
        return Progress(
            window=window,
            released=news[1],
            settled=settled,
            ledger=self._ledger,
            shown=self._shown,
            waiting=waiting,
            watched=watched,
            closed=self._closed,
            problem=self._problem,
        )

    def _overtaken(self, now: float) -> bool:
        return self._live and any(e.result and now - e.finished_at > _LIVE_PATIENCE for e in self._entries)

    def _sink_is_behind(self) -> bool:
        if self._live and len(self._unconfirmed) >= _LIVE_RESULTS:
            return True
        return sum(letter.size for letter in self._unconfirmed) > RESULT_BYTES
