"""Jobs at the hub, and the queue of a client that sends its own."""

from dataclasses import dataclass, field
from typing import Protocol

from stream.nodes.wire.link import Refused
from stream.nodes.wire.messages import MAX_WINDOW, WINDOW_BYTES, DoneMessage, JobMessage, Message, Outcome, Part
from stream.nodes.wire.session import Peer


@dataclass(eq=False, slots=True)
class QueuedJob:
    """A job at the hub, until its answer has moved on."""

    queue: str
    """The key of the stream or the client that it belongs to."""
    message: JobMessage
    size: int
    """Of its pixels; 0 once they are let go, because no worker need see them any more."""
    outcome: Outcome | None = None
    parts: tuple[Part, ...] = ()
    assigned: bool = False
    assigned_at: float | None = None
    finished_at: float = 0
    workers_lost: int = 0
    times_overdue: int = 0
    too_large_for: set[Peer] = field(default_factory=set)
    """The workers that ran out of memory on it."""

    def __str__(self) -> str:
        return self.message.source

    @property
    def method(self) -> str:
        """Empty for OCR, and where the recipe leaves it to the worker."""
        return str(self.message.recipe.get("method", ""))

    @property
    def is_waiting(self) -> bool:
        return bool(self.size) and not self.assigned

    @property
    def seconds(self) -> float:
        """How long a worker took over it."""
        return 0 if self.assigned_at is None else self.finished_at - self.assigned_at

    def finish(self, outcome: Outcome, now: float, parts: tuple[Part, ...] = ()) -> None:
        self.outcome, self.parts, self.finished_at = outcome, parts, now
        self.let_go()

    def fail(self, error: str, now: float) -> None:
        method, parameters = self.message.recipe.get("method"), self.message.recipe.get("parameters")
        known = parameters if isinstance(parameters, dict) else {}
        self.finish(Outcome(method=str(method)[:100], parameters=known, error=error), now)

    def let_go(self) -> None:
        if self.size:
            self.message, self.size = self.message.with_parts(()), 0


class JobQueue(Protocol):
    """A stream's frames, or a client's jobs."""

    last_seconds: float
    """How long a worker took over the last job."""

    def next_for_worker(self) -> QueuedJob | None: ...


class ClientJobs:
    """One client's jobs of one kind. Each answer goes back as soon as it is there."""

    def __init__(self, key: str) -> None:
        self.key, self.last_seconds = key, 0.0
        self.jobs: list[QueuedJob] = []

    def add(self, message: JobMessage) -> None:
        held = sum(job.size for job in self.jobs)
        if len(self.jobs) >= MAX_WINDOW or (held and held + message.size > WINDOW_BYTES):
            raise Refused("more jobs came than a client may have at the hub")
        if not message.parts:
            raise Refused("a job must have a picture")
        self.jobs.append(QueuedJob(self.key, message, message.size))

    def next_for_worker(self) -> QueuedJob | None:
        return next((job for job in self.jobs if job.is_waiting), None)

    def answers(self) -> list[Message]:
        answers: list[Message] = []
        for job in self.jobs:
            if job.outcome:
                answers.append(DoneMessage(ticket=job.message.ticket, outcome=job.outcome, parts=job.parts))
                self.last_seconds = job.seconds
        self.jobs = [job for job in self.jobs if not job.outcome]
        return answers
