"""The rules of nodes that only look or ask: a viewer of results, and a client with one question."""

from stream.nodes.wire.messages import Hello, Message, Ready, ResultMessage, Status
from stream.nodes.wire.session import NodeRules
from stream.page.ocr.options import OcrOptions


class ViewerRules(NodeRules):
    """Keeps the newest result of each stream. However slowly they are taken, nobody else waits."""

    def __init__(
        self, *, pictures: bool = False, only: str | None = None, newest: bool = False, ocr: OcrOptions | None = None
    ) -> None:
        self.status: Status | None = None
        self._hello = Hello(role="viewer", pictures=pictures, only=only, newest=newest, ocr=ocr)
        self._newest: dict[str, ResultMessage] = {}
        self._messages: list[Message] = []

    def begin(self) -> Hello:
        self.status, self._messages = None, []
        return self._hello

    def receive(self, message: Message, now: float) -> None:
        match message:
            case ResultMessage(run=run):
                self._newest[run.name] = message
                self.say(Ready())
            case Status() as status:
                self.status = status

    def take(self) -> ResultMessage | None:
        return self._newest.pop(next(iter(self._newest))) if self._newest else None

    def say(self, message: Message) -> None:
        self._messages.append(message)

    def outgoing(self, now: float) -> list[Message]:
        messages, self._messages = self._messages, []
        return messages


class QuestionRules(NodeRules):
    """Asks in each session until it has an answer."""

    def __init__(self, question: Message) -> None:
        self.answer: Message | None = None
        self._question = question
        self._asked = False

    def begin(self) -> Hello:
        self._asked = False
        return Hello(role="client")

    def receive(self, message: Message, now: float) -> None:
        self.answer = message

    def outgoing(self, now: float) -> list[Message]:
        asked, self._asked = self._asked, True
        return [] if asked else [self._question]
