"""The rules of nodes that only look or ask: a viewer of results, and a client with one question."""

from stream.wire.messages import Hello, Letter, Message, Ready, Result, Status
from stream.wire.session import NodeRules


class ViewerRules(NodeRules):
    """Keeps the newest result of each stream. However slowly they are taken, nobody else waits."""

    def __init__(self, *, pictures: bool = False, only: str | None = None) -> None:
        self.status: Status | None = None
        self._hello = Hello(role="viewer", pictures=pictures, only=only)
        self._newest: dict[str, Letter] = {}
        self._letters: list[Letter] = []

    def begin(self) -> Hello:
        self.status, self._letters = None, []
        return self._hello

    def receive(self, letter: Letter, now: float) -> None:
        match letter.message:
            case Result(run=run):
                self._newest[run.name] = letter
                self.say(Ready())
            case Status() as status:
                self.status = status

    def take(self) -> Letter | None:
        return self._newest.pop(next(iter(self._newest))) if self._newest else None

    def say(self, message: Message) -> None:
        self._letters.append(Letter(message))

    def outgoing(self, now: float) -> list[Letter]:
        letters, self._letters = self._letters, []
        return letters


class QuestionRules(NodeRules):
    """Asks in each session until it has an answer."""

    def __init__(self, question: Message) -> None:
        self.answer: Letter | None = None
        self._question = question
        self._asked = False

    def begin(self) -> Hello:
        self._asked = False
        return Hello(role="client")

    def receive(self, letter: Letter, now: float) -> None:
        self.answer = letter

    def outgoing(self, now: float) -> list[Letter]:
        asked, self._asked = self._asked, True
        return [] if asked else [Letter(self._question)]
