"""The sink: it writes what has piled up as one batch, and confirms it only once it is on disk."""

from collections.abc import Container
from dataclasses import dataclass, field

from stream.nodes.wire.messages import Confirm, End, Find, Found, Hello, Message, ResultMessage, Run, Totals, Trouble
from stream.nodes.wire.session import NodeRules
from stream.page.ocr.options import OcrOptions

_RETRY_SECONDS = 0.4
_GATHER_SECONDS = 0.05
_BATCH = 16  # frames; more would make the other streams wait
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
        """Lossless results gather for a moment, since syncing a batch costs little more than syncing one."""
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

    def news(self, last: int, failed: Container[int] = ()) -> list[ResultMessage]:
        """What a folder lacks that reaches to index `last`. After a fault, the hub sends some results again."""
        fresh = {}
        for result in self.results:
            index = result.origin.index
            if index > last or (index in failed and not result.outcome.error):
                fresh[index], last = result, max(last, index)
        return list(fresh.values())


class SinkRules(NodeRules):
    """The results that wait to be written, and the confirmations that wait to be sent."""

    def __init__(self, ocr: OcrOptions | None = None) -> None:
        self._ocr = ocr
        self.sought: list[Find] = []
        self.standing_by = ""
        """What this sink waits for while the hub writes through another."""
        self.trouble = _NO_TROUBLE
        self._queues: dict[str, _RunQueue] = {}
        self._messages: list[Message] = []
        self._told = _NO_TROUBLE

    def begin(self) -> Hello:
        self._queues, self._messages, self._told, self.standing_by, self.sought = {}, [], _NO_TROUBLE, "", []
        return Hello(role="sink", ocr=self._ocr)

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
            case Find():
                self.sought.append(message)
            case Trouble(text=text):
                self.standing_by = text

    def next_batch(self, now: float) -> Batch | None:
        """What to write now. It stays in the queue until it is `stored` or `lost`."""
        queue = next((queue for queue in self._queues.values() if queue.is_due(now)), None)
        closes = bool(queue and queue.ending and not queue.results)
        return Batch(queue.run, queue.results[:_BATCH], queue.confirmed, closes, queue) if queue else None

    def stored(self, batch: Batch, totals: Totals, problem: str = "", note: str = "") -> None:
        """The batch is on disk, and the folder now holds `totals`."""
        key, queue = batch.run.key, batch.queue
        if self._queues.get(key) is not queue:
            return  # it came in an earlier session
        through = max((result.origin.index for result in batch.results), default=-1)
        self._messages.append(
            Confirm(key=key, totals=totals, through=through, closed=batch.closes, problem=problem, note=note)
        )
        del self._queues[key], queue.results[: len(batch.results)]
        queue.trouble = None
        if queue.results or (queue.ending and not batch.closes):
            self._queues[key] = queue

    def lost(self, batch: Batch, problem: str) -> None:
        """The run's folder is gone, and with it frames that were confirmed."""
        self._queues.pop(batch.run.key, None)
        self._messages.append(Confirm(key=batch.run.key, totals=Totals(), lost=True, problem=problem))

    def postpone(self, batch: Batch, trouble: Trouble, now: float) -> None:
        """The batch is to be tried again shortly."""
        batch.queue.trouble, batch.queue.retry_at = trouble, now + _RETRY_SECONDS

    def answer(self, find: Find, found: Found) -> None:
        if find in self.sought:
            self.sought.remove(find)
            self._messages.append(found)

    def outgoing(self, now: float) -> list[Message]:
        messages, self._messages = self._messages, []
        troubles = (queue.trouble for queue in self._queues.values() if queue.trouble)
        self.trouble = min(troubles, key=lambda trouble: trouble.finishing, default=_NO_TROUBLE)
        if self.trouble != self._told:
            self._told = self.trouble
            messages.append(self.trouble)
        return messages
