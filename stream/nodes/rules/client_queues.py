"""The hub's clients that send jobs of their own: `scan`, `binarize`, and whoever wants a page read."""

from itertools import count
from typing import NamedTuple

from stream.nodes.rules.pool import JobQueue, QueuedJob
from stream.nodes.wire.link import Refused
from stream.nodes.wire.messages import (
    MAX_WINDOW,
    WINDOW_BYTES,
    DoneMessage,
    Hello,
    JobMessage,
    Message,
    Outcome,
    Workers,
)
from stream.nodes.wire.session import Peer

MAX_CLIENTS = 256
_MOST_KINDS_OF_WORKER, _MOST_METHODS = 32, 200  # in a message, which must fit a header


class ClientJobs:
    """One client's jobs of one kind. Each answer goes back as soon as it is there."""

    def __init__(self, key: str) -> None:
        self.key = key
        self.last_seconds = 0.0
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


class _Client(NamedTuple):
    frames: ClientJobs
    pages_to_read: ClientJobs


class Clients:
    """Each client's queue of frames, which takes turns with the streams in `frame_queues`, and of pages to read."""

    def __init__(self, frame_queues: dict[str, JobQueue]) -> None:
        self._frame_queues = frame_queues
        self.ocr_queues: dict[str, JobQueue] = {}
        self._clients: dict[Peer, _Client] = {}
        self._numbers = count()
        self._workers = Workers(count=0, installed=())
        self._uninformed: set[Peer] = set()

    @property
    def open_jobs(self) -> int:
        return sum(len(queue.jobs) for client in self._clients.values() for queue in client)

    def join(self, peer: Peer) -> None:
        if len(self._clients) >= MAX_CLIENTS:
            raise Refused(f"the hub already has {MAX_CLIENTS} clients with jobs")
        key = f"client {next(self._numbers)}"
        self._clients[peer] = client = _Client(ClientJobs(key), ClientJobs(key))
        self._frame_queues[key], self.ocr_queues[key] = client
        self._uninformed.add(peer)

    def leave(self, peer: Peer) -> None:
        if client := self._clients.pop(peer, None):
            del self._frame_queues[client.frames.key], self.ocr_queues[client.frames.key]
            self._uninformed.discard(peer)

    def add(self, peer: Peer, job: JobMessage) -> None:
        if peer not in self._clients:
            raise Refused("this client didn't say that it would send jobs")
        frames, pages_to_read = self._clients[peer]
        (pages_to_read if job.ocr else frames).add(job)

    def workers_changed(self, workers: list[Hello]) -> None:
        kinds = list({str(hello.installed): hello.installed for hello in workers if hello.installed}.values())
        methods = sorted({name for hello in workers for name in hello.methods or ()})[:_MOST_METHODS]
        installed = tuple(kinds[:_MOST_KINDS_OF_WORKER])
        self._workers = Workers(count=len(workers), installed=installed, methods=tuple(methods) or None)
        self._uninformed = set(self._clients)

    def outgoing(self, now: float) -> list[tuple[Peer, Message]]:
        """The news and answers for each client. A page that no worker can read goes back, for its client to read."""
        messages: list[tuple[Peer, Message]] = [(peer, self._workers) for peer in self._uninformed]
        self._uninformed = set()
        for peer, client in self._clients.items():
            for job in client.pages_to_read.jobs:
                if job.is_waiting and job.message.ocr and not self._workers.have(job.message.ocr):
                    job.finish(Outcome(declined=True), now)
            messages += [(peer, answer) for queue in client if queue.jobs for answer in queue.answers()]
        return messages
