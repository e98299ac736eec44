"""The worker: jobs in, results out, and nothing remembered."""

from collections import deque
from collections.abc import Callable

from stream.nodes.wire.messages import DoneMessage, Hello, JobMessage, Message, Overdue, Trouble
from stream.nodes.wire.session import NodeRules

_JOBS_IN_RESERVE = 2
_GRACE_SECONDS = 8  # in which an overdue job may still be first with its answer


class WorkerRules(NodeRules):
    """The jobs of this session, in the order that they came."""

    def __init__(self, hello: Hello | None = None, is_compiling: Callable[[], bool] = lambda: False) -> None:
        self._hello = hello or Hello(role="worker")
        self._is_compiling = is_compiling
        self._said_compiling = False
        self._is_overdue = False
        self.hopeless: JobMessage | None = None
        """The job in hand, once it has been overdue for so long that it should be ended."""
        self._jobs: deque[JobMessage] = deque()
        self._messages: list[Message] = []
        self._began_at: float | None = None

    def begin(self) -> Hello:
        self._jobs.clear()  # the hub has given them to others
        self._messages = []
        self._began_at = self.hopeless = None
        self._is_overdue = False
        self._said_compiling = False
        return self._hello

    def receive(self, message: Message, now: float) -> None:
        if isinstance(message, JobMessage):
            self._jobs.append(message)

    @property
    def is_gathering(self) -> bool:
        """Whether results can wait, since there is enough to do until the hub has answered them with more."""
        return len(self._jobs) > _JOBS_IN_RESERVE

    def next_job(self) -> JobMessage | None:
        return self._jobs[0] if self._jobs else None

    def finish(self, job: JobMessage, done: DoneMessage) -> None:
        # A ticket means nothing outside the session that it came in.
        if job is self.next_job():
            self._jobs.popleft()
            self._messages += [Trouble(text=""), done] if self._said_compiling else [done]
            self._said_compiling = False
            self._began_at = self.hopeless = None
            self._is_overdue = False

    def outgoing(self, now: float) -> list[Message]:
        messages, self._messages = self._messages, []
        if self.next_job() and not self._said_compiling and self._is_compiling():
            self._said_compiling = True
            messages.append(Trouble(text="a worker to compile code for its processor, which it keeps"))
        # Timed here and not at the hub, so that a slow link doesn't look like a stuck worker. Nor does compiling.
        if job := self.next_job():
            if self._began_at is None or self._is_compiling():
                self._began_at = now
            if now - self._began_at > job.patience and not self._is_overdue:
                self._is_overdue = True
                messages.append(Overdue(ticket=job.ticket))
            if now - self._began_at > job.patience + _GRACE_SECONDS:
                self.hopeless = job
        return messages
