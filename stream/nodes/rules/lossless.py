"""A sink that has no folder: it hands results over one by one, and confirms each when it is done with."""

from collections import deque

from stream.nodes.wire.messages import Confirm, End, Find, Found, Hello, Message, ResultMessage, Trouble
from stream.nodes.wire.session import NodeRules
from stream.page.ocr.options import OcrOptions


class LosslessRules(NodeRules):
    """With `only`, it takes that one stream, and leaves the others to other sinks."""

    def __init__(self, only: str | None = None, ocr: OcrOptions | None = None) -> None:
        self.standing_by = ""
        """What it waits for while the hub writes through another sink."""
        self._only, self._ocr = only, ocr
        self._queue: deque[ResultMessage | End] = deque()
        self._messages: list[Message] = []
        self._done_through: dict[str, int] = {}  # a new session brings results again whose confirmation was lost

    @property
    def has_said_all(self) -> bool:
        return not self._messages

    def begin(self) -> Hello:
        self._queue, self._messages, self.standing_by = deque(), [], ""
        return Hello(role="sink", only=self._only, ocr=self._ocr)

    def receive(self, message: Message, now: float) -> None:
        self.standing_by = message.text if isinstance(message, Trouble) else ""
        if isinstance(message, ResultMessage | End):
            self._queue.append(message)
            self._confirm_what_is_done()
        elif isinstance(message, Find):
            self._messages.append(Found(name=message.name))

    def next_result(self) -> ResultMessage | None:
        """It stays the next until it is `done`."""
        return self._queue[0] if self._queue and isinstance(self._queue[0], ResultMessage) else None

    def done(self, result: ResultMessage) -> None:
        self._done_through[result.run.key] = result.origin.index
        self._confirm_what_is_done()

    def outgoing(self, now: float) -> list[Message]:
        messages, self._messages = self._messages, []
        return messages

    def _confirm_what_is_done(self) -> None:
        while self._queue:
            first, key = self._queue[0], self._queue[0].run.key
            if isinstance(first, End):
                self._done_through.pop(key, None)
                self._messages.append(Confirm(key=key, closed=True))
            elif first.origin.index <= self._done_through.get(key, -1):
                self._messages.append(Confirm(key=key, through=first.origin.index))
            else:
                return
            self._queue.popleft()
