"""The rules of a client that sends jobs to the hub's workers. It owns each job until the answer is back."""

from collections import deque
from itertools import count

from stream.nodes.wire.messages import MAX_WINDOW, WINDOW_BYTES, DoneMessage, Hello, JobMessage, Message, Workers
from stream.nodes.wire.session import NodeRules

_GRACE_SECONDS = 2  # a hub or a worker that is away for less may only be starting


class ClientRules(NodeRules):
    """A page that no worker can read stays here, for the client to read itself or to keep until one can."""

    def __init__(self) -> None:
        self.workers = Workers(count=0, installed=())
        self.answers: deque[DoneMessage] = deque()
        self._tickets = count()
        self._unsent: dict[int, JobMessage] = {}
        self._out: dict[int, JobMessage] = {}
        self._changed_at: float | None = None

    def submit(self, job: JobMessage) -> int:
        """Returns the ticket that its answer will have."""
        ticket = next(self._tickets)
        self._unsent[ticket] = job.model_copy(update={"ticket": ticket})
        return ticket

    def withdraw(self, ticket: int) -> None:
        """Nobody wants the answer any more. If the hub has the job, one comes all the same."""
        self._unsent.pop(ticket, None)

    @property
    def has_frames(self) -> bool:
        """Whether any job is one that only a worker does."""
        return any(not job.ocr for job in (*self._unsent.values(), *self._out.values()))

    def lacking_method(self) -> str:
        """One that a job needs, and that none of the workers has."""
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
        self._unsent, self._out = dict(sorted((self._out | self._unsent).items())), {}
        if self.workers.count:
            self.workers, self._changed_at = Workers(count=0, installed=()), None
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
