"""The rules of nodes that only ask: a client with jobs or with one question, and a viewer of results."""

from collections import deque
from itertools import count

from stream.nodes.wire.messages import (
    MAX_WINDOW,
    WINDOW_BYTES,
    DoneMessage,
    Hello,
    JobMessage,
    Message,
    Ready,
    ResultMessage,
    Status,
    Workers,
)
from stream.nodes.wire.session import NodeRules
from stream.page.ocr.options import OcrOptions

_GRACE_SECONDS = 2  # a hub or a worker that is away for less may only be starting


class ClientRules(NodeRules):
    """A client owns each job until the answer is back. A page that no worker can read stays here meanwhile."""

    def __init__(self) -> None:
        self.workers = Workers(count=0, installed=())
        self.answers: deque[DoneMessage] = deque()
        self._tickets = count()
        self._unsent: dict[int, JobMessage] = {}
        self._out: dict[int, JobMessage] = {}
        self._changed_at: float | None = None

    def submit(self, job: JobMessage) -> int:
        """Queue a job, and return the ticket that its answer will have."""
        ticket = next(self._tickets)
        self._unsent[ticket] = job.model_copy(update={"ticket": ticket})
        return ticket

    def withdraw(self, ticket: int) -> None:
        """Drop a job whose answer nobody wants any more. If the hub has it, one comes all the same."""
        self._unsent.pop(ticket, None)

    @property
    def has_frames(self) -> bool:
        """Whether any job is one that only a worker does."""
        return any(not job.ocr for job in (*self._unsent.values(), *self._out.values()))

    def lacking_method(self) -> str:
        """A method that a job needs, and that none of the workers has."""
        needed = (str(job.recipe["method"]) for job in self._out.values() if "method" in job.recipe)
        return next((name for name in needed if self.workers.methods and name not in self.workers.methods), "")

    def unserved(self, now: float) -> list[JobMessage]:
        """The jobs that no worker can do."""
        if self._changed_at is None:
            self._changed_at = now
        if now - self._changed_at < _GRACE_SECONDS:
            return []
        return [job for job in self._unsent.values() if job.ocr and not self.workers.have(job.ocr)]

    def begin(self) -> Hello:
        self._unsent = dict(sorted((self._out | self._unsent).items()))
        self._out = {}
        if self.workers.count:
            self.workers = Workers(count=0, installed=())
            self._changed_at = None
        return Hello(role="client", submits=True)

    def receive(self, message: Message, now: float) -> None:
        match message:
            case Workers() as workers:
                if any(each not in workers.installed for each in self.workers.installed):
                    self._changed_at = now
                self.workers = workers
            case DoneMessage() as done if job := self._out.pop(done.ticket, None):
                if done.outcome.declined:
                    self._unsent = dict(sorted((self._unsent | {job.ticket: job}).items()))
                else:
                    self.answers.append(done)

    def outgoing(self, now: float) -> list[Message]:
        sent: list[Message] = []
        for job in list(self._unsent.values()):
            if job.ocr and not self.workers.have(job.ocr):
                continue
            held = sum(each.size for each in self._out.values())
            if len(self._out) >= MAX_WINDOW or (held and held + job.size > WINDOW_BYTES):
                break
            sent.append(job)
            self._out[job.ticket] = self._unsent.pop(job.ticket)
        return sent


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
        self.status = None
        self._messages = []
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
