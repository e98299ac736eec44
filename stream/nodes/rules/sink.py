"""The rules of sinks: the one that writes folders in batches, and the one that hands results to a program."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from stream.nodes.wire.messages import Arrears, Confirm, End, Find, Found, Hello, Message, Quiet, ResultMessage, Trouble
from stream.nodes.wire.session import NodeRules
from stream.page.ocr.options import OcrOptions
from stream.records import Ledger, Run

_RETRY_SECONDS = 0.4
_GATHER_SECONDS = 0.05
_BATCH = 16  # frames; more would make the other streams wait
_RUNS_REMEMBERED = 1024
_NO_TROUBLE = Trouble(text="")


@dataclass
class _RunQueue:
    run: Run
    results: list[ResultMessage] = field(default_factory=list)
    confirmed: int = -1
    ending: bool = False
    trouble: Trouble | None = None
    retry_at: float = float("-inf")
    began_at: float = float("-inf")

    def is_due(self, now: float) -> bool:
        """Whether to write now. Lossless results gather for a moment, since one sync serves a whole batch."""
        gathers = self.run.mode == "lossless" and 0 < len(self.results) < _BATCH * 3 // 4
        return now >= self.retry_at and not (gathers and now < self.began_at + _GATHER_SECONDS)


@dataclass(frozen=True)
class Batch:
    """Results of one run that are written and synced together."""

    run: Run
    results: list[ResultMessage]
    confirmed: int
    """The last index that any sink has confirmed of this run."""
    closes: bool
    queue: _RunQueue


class SinkRules(NodeRules):
    """The results that wait to be written, and the confirmations that wait to be sent."""

    def __init__(self, ocr: OcrOptions | None = None, sorts: bool = False) -> None:
        self._hello = Hello(role="sink", ocr=ocr, sorts=sorts)
        self.quiet: dict[str, Quiet] = {}
        """The latest word on each run that has paused, by its folder's name. The sink takes it from here."""
        self.arrears = self._told_arrears = Arrears()
        self.sought: list[Find] = []
        self.standing_by = ""
        """What this sink waits for while the hub writes through another."""
        self.trouble = _NO_TROUBLE
        self._queues: dict[str, _RunQueue] = {}
        self._messages: list[Message] = []
        self._told = _NO_TROUBLE

    def begin(self) -> Hello:
        self._queues = {}
        self._messages = []
        self._told = _NO_TROUBLE
        self.standing_by = ""
        self.sought = []
        self._told_arrears = Arrears()
        return self._hello

    def receive(self, message: Message, now: float) -> None:
        self.standing_by = ""
        match message:
            case ResultMessage(run=run):
                queue = self._queues.setdefault(run.key, _RunQueue(run, began_at=now))
                queue.results.append(message)
                queue.confirmed = message.confirmed
            case End(run=run):
                queue = self._queues.setdefault(run.key, _RunQueue(run))
                queue.ending, queue.confirmed = True, message.confirmed
            case Quiet(run=run):
                self.quiet[run.folder] = message
            case Find():
                self.sought.append(message)
            case Trouble(text=text):
                self.standing_by = text

    def next_batch(self, now: float) -> Batch | None:
        """What to write now. It stays in the queue until it is `stored` or `lost`."""
        queue = next((queue for queue in self._queues.values() if queue.is_due(now)), None)
        closes = bool(queue and queue.ending and not queue.results)
        return Batch(queue.run, queue.results[:_BATCH], queue.confirmed, closes, queue) if queue else None

    def stored(self, batch: Batch, ledger: Ledger, **remarks: Any) -> None:
        """Confirm that the batch is on disk, and what the folder holds. `remarks` are a `Confirm`'s other fields."""
        key, queue = batch.run.key, batch.queue
        if self._queues.get(key) is not queue:
            return  # it came in an earlier session
        through = max((result.origin.index for result in batch.results), default=-1)
        self._messages.append(Confirm(key=key, ledger=ledger, through=through, closed=batch.closes, **remarks))
        del self._queues[key], queue.results[: len(batch.results)]
        queue.trouble = None
        if queue.results or (queue.ending and not batch.closes):
            self._queues[key] = queue

    def lost(self, batch: Batch, problem: str) -> None:
        """Tell the hub that the run's folder is gone, and with it frames that were confirmed."""
        self._queues.pop(batch.run.key, None)
        self._messages.append(Confirm(key=batch.run.key, ledger=Ledger(), lost=True, problem=problem))

    def postpone(self, batch: Batch, trouble: Trouble, now: float) -> None:
        """Have the batch tried again shortly."""
        batch.queue.trouble = trouble
        batch.queue.retry_at = now + _RETRY_SECONDS

    def answer(self, find: Find, found: Found) -> None:
        if find in self.sought:
            self.sought.remove(find)
            self._messages.append(found)

    def outgoing(self, now: float) -> list[Message]:
        messages, self._messages = self._messages, []
        troubles = (queue.trouble for queue in self._queues.values() if queue.trouble)
        self.trouble = min(troubles, key=lambda trouble: trouble.binding, default=_NO_TROUBLE)
        if self.trouble != self._told:
            self._told = self.trouble
            messages.append(self.trouble)
        if self.arrears != self._told_arrears:
            self._told_arrears = self.arrears
            messages.append(self.arrears)
        return messages


class LosslessRules(NodeRules):
    """Hands results over one by one, and confirms each when it is done with.

    With a `reader`'s name it is a subscriber, of all streams or of `only` one. Without, it is a sink with no folder.
    """

    def __init__(self, reader: str = "", only: str | None = None, ocr: OcrOptions | None = None) -> None:
        self.standing_by = ""
        """What it waits for while the hub writes through another sink."""
        self._hello = Hello(role="sink", reader=reader, only=only, ocr=ocr)
        self._queue: deque[ResultMessage | End] = deque()
        self._messages: list[Message] = []
        self._done_through: dict[str, int] = {}  # a new session brings results again whose confirmation was lost

    @property
    def has_said_all(self) -> bool:
        return not self._messages

    def begin(self) -> Hello:
        self._queue = deque()
        self._messages = []
        self.standing_by = ""
        return self._hello

    def receive(self, message: Message, now: float) -> None:
        self.standing_by = message.text if isinstance(message, Trouble) else ""
        if isinstance(message, ResultMessage | End):
            self._queue.append(message)
            self._confirm_what_is_done()
        elif isinstance(message, Find):
            self._messages.append(Found(name=message.name))

    def next_result(self) -> ResultMessage | None:
        """The oldest result, which stays the next until it is `done`."""
        return self._queue[0] if self._queue and isinstance(self._queue[0], ResultMessage) else None

    def done(self, result: ResultMessage) -> None:
        self._done_through.pop(result.run.key, None)
        self._done_through[result.run.key] = result.origin.index
        if len(self._done_through) > _RUNS_REMEMBERED:
            del self._done_through[next(iter(self._done_through))]
        self._confirm_what_is_done()

    def outgoing(self, now: float) -> list[Message]:
        messages, self._messages = self._messages, []
        return messages

    def _confirm_what_is_done(self) -> None:
        while self._queue:
            first = self._queue[0]
            key = first.run.key
            if isinstance(first, End):
                self._messages.append(Confirm(key=key, closed=True))
            elif first.origin.index <= self._done_through.get(key, -1):
                self._messages.append(Confirm(key=key, through=first.origin.index))
            else:
                return
            self._queue.popleft()
