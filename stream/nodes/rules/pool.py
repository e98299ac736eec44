"""The hub's jobs and workers: who gets which job, and what becomes of the jobs of one that is lost or stuck."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Protocol

from stream.nodes.wire.link import Refused
from stream.nodes.wire.messages import DoneMessage, Hello, JobMessage, Message, Outcome, Part
from stream.nodes.wire.session import Peer
from stream.records import as_text

log = logging.getLogger(__name__)


MAX_TRIES = 5
MAX_OVERDUE = 2
_MAX_OCR_OVERDUE = 4
_SLOTS = 2  # one frame to work on, and the next on its way
_PREFETCH_BYTES = 16 << 20  # a larger frame is better left for whichever worker is free first
# Quick frames travel in bursts, which wakes every node less often. At 640×480 that gains a sixth.
_MOST_SLOTS = 8
_QUEUED_SECONDS = 0.08
_BURST_FRAME_BYTES = _SLOTS * _PREFETCH_BYTES // _MOST_SLOTS  # so that a burst holds no more than two large frames
_RATE_SECONDS = 3
_LEAST_PATIENCE = 6.0  # seconds, and one more for each megapixel
_LEAST_OCR_PATIENCE = 120.0  # it gets only the time that frames leave over
_PATIENCE_GROWTH = 4  # against the queue's last job, and each time that a page to be read was overdue
_LAST_PATIENCE = 32.0  # seconds more for a frame's second try, which keeps that within a minute


@dataclass(eq=False, slots=True)
class QueuedJob:
    """A job at the hub, until its answer has moved on."""

    queue: str
    """The key of the stream or the client that it belongs to."""
    message: JobMessage
    size: int
    """The bytes of its pixels; 0 once they are let go, because no worker need see them any more."""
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
        """The method that it needs. It is empty for OCR, and where the recipe leaves it to the worker."""
        return str(self.message.recipe.get("method", ""))

    @property
    def is_waiting(self) -> bool:
        return bool(self.size) and not self.assigned

    @property
    def is_suspect(self) -> bool:
        """Whether a worker was lost or stuck while it had this job."""
        return bool(self.workers_lost or self.times_overdue)

    @property
    def seconds(self) -> float:
        """How long a worker took over it."""
        return 0 if self.assigned_at is None else self.finished_at - self.assigned_at

    def finish(self, outcome: Outcome, now: float, parts: tuple[Part, ...] = ()) -> None:
        self.outcome = outcome
        self.parts = parts
        self.finished_at = now
        self.let_go()

    def fail(self, error: str, now: float) -> None:
        self.finish(Outcome.failure(self.message.recipe, error), now)

    def let_go(self) -> None:
        if self.size:
            self.message = self.message.with_parts(())
            self.size = 0


class JobQueue(Protocol):
    """A stream's frames, or a client's jobs."""

    last_seconds: float
    """How long a worker took over the last job."""

    def next_for_worker(self) -> QueuedJob | None: ...


@dataclass(eq=False)
class _Worker:
    hello: Hello
    jobs: dict[int, QueuedJob] = field(default_factory=dict)
    stuck_on: QueuedJob | None = None
    waiting_for: str = ""
    """What its streams are waiting for, in its own words."""
    finished_at: deque[float] = field(default_factory=deque)

    def burst(self, now: float) -> int:
        """How many frames it has finished in the last moment, and so may be given for the next."""
        return sum(now - moment < _QUEUED_SECONDS for moment in islice(reversed(self.finished_at), _MOST_SLOTS))

    def can_do(self, job: QueuedJob) -> bool:
        ocr = job.message.ocr
        return not self.stuck_on and (ocr.are_met_by(self.hello.installed) if ocr else self.has_method_for(job))

    def has_method_for(self, job: QueuedJob) -> bool:
        return self.hello.methods is None or not job.method or job.method in self.hello.methods


class Pool:
    """The workers for one kind of job, each with the jobs that it has been given."""

    def __init__(self) -> None:
        self._workers: dict[Peer, _Worker] = {}
        self._tickets = count()

    def __len__(self) -> int:
        return len(self._workers)

    @property
    def stuck(self) -> list[str]:
        """Each worker that is overdue, with its job."""
        return [as_text(f"{each.hello.place}, on {each.stuck_on}") for each in self._workers.values() if each.stuck_on]

    def waiting_for(self, queue: str) -> str:
        """What a worker that has one of this queue's jobs says it is waiting for."""
        held_up = (worker for worker in self._workers.values() if worker.waiting_for)
        return next((each.waiting_for for each in held_up if any(job.queue == queue for job in each.jobs.values())), "")

    def has_method_for(self, job: QueuedJob) -> bool:
        return any(worker.has_method_for(job) for worker in self._workers.values())

    def held_up(self, peer: Peer, text: str) -> None:
        self._workers[peer].waiting_for = text

    def rate(self, peer: Peer, now: float) -> float:
        """The jobs that it has lately finished in a second."""
        return round(sum(now - moment < _RATE_SECONDS for moment in self._workers[peer].finished_at) / _RATE_SECONDS, 1)

    def join(self, peer: Peer, hello: Hello) -> None:
        self._workers[peer] = _Worker(hello)

    def leave(self, peer: Peer, orderly: bool) -> None:
        """Let a worker go, and give its jobs to others."""
        for job in self._workers.pop(peer).jobs.values():
            job.assigned = False
            if not orderly:
                job.workers_lost += 1
            if job.workers_lost >= MAX_TRIES:
                _give_up(job, f"{MAX_TRIES} workers were lost while working on this frame.")

    def overdue(self, peer: Peer, ticket: int) -> None:
        """Give an overdue worker's jobs to others too. It may be merely slow, so the first answer counts."""
        worker = self._workers[peer]
        if worker.stuck_on or ticket not in worker.jobs:
            return
        worker.stuck_on = late = worker.jobs[ticket]
        log.warning("The worker at %s is stuck on %s.", worker.hello.place, late)
        for job in worker.jobs.values():
            job.assigned = False
        late.times_overdue += 1
        if late.times_overdue >= (_MAX_OCR_OVERDUE if late.message.ocr else MAX_OVERDUE):
            _give_up(
                late, f"A worker got stuck on this frame each of the {late.times_overdue} times that it was tried."
            )

    def finish(self, peer: Peer, done: DoneMessage, now: float) -> str:
        """Take a worker's answer. Returns the key of the queue that it belongs to."""
        worker = self._workers[peer]
        job = worker.jobs.pop(done.ticket, None)
        was_ended = (
            job is worker.stuck_on and done.outcome.error
        )  # the fault may be the worker's, so it has its next try
        worker.stuck_on = None
        if job is None:
            raise Refused("a result came for a frame that this worker doesn't have")
        worker.finished_at.append(now)
        while now - worker.finished_at[0] > _RATE_SECONDS:
            worker.finished_at.popleft()
        if done.outcome.out_of_memory:
            log.warning("The worker at %s ran out of memory on %s.", worker.hello.place, job)
            job.too_large_for.add(peer)
            job.assigned = False
        elif job.size and not was_ended:
            job.finish(done.outcome, now, done.parts)
        return job.queue

    def dispatch(
        self, queues: dict[str, JobQueue], wanted: Callable[[str], dict[str, bool]], in_bursts: bool, now: float
    ) -> list[tuple[Peer, Message]]:
        """Hand out jobs, one from each queue in turn. `queues` keeps the turn in its order.

        Without `in_bursts`, no frame waits at a worker behind more than one other.
        """
        sent: list[tuple[Peer, Message]] = []
        passed_over: set[str] = set()
        while job := _next_job(queues, passed_over):
            queue = queues[job.queue]
            if job.too_large_for and self._has_tried_all(job):
                _give_up(job, f"Each worker ran out of memory on this frame ({len(job.too_large_for)} tried).")
                continue
            peer = self._worker_for(job, in_bursts and queue.last_seconds < 2 * _QUEUED_SECONDS, now)
            if peer is None and not all(worker.can_do(job) for worker in self._workers.values()):  # others may be free
                passed_over.add(job.queue)
                continue
            if peer is None:
                break
            ticket = next(self._tickets)
            details = {"ticket": ticket, "patience": _patience(job, queue), **wanted(job.queue)}
            job.assigned = True
            job.assigned_at = now
            self._workers[peer].jobs[ticket] = job
            sent.append((peer, job.message.model_copy(update=details)))
            # Both go to the back of their line.
            self._workers[peer] = self._workers.pop(peer)
            queues[job.queue] = queues.pop(job.queue)
        return sent

    def _has_tried_all(self, job: QueuedJob) -> bool:
        able = {peer for peer, worker in self._workers.items() if worker.can_do(job)}
        return bool(able) and able <= job.too_large_for

    def _worker_for(self, job: QueuedJob, is_quick: bool, now: float) -> Peer | None:
        """The least busy worker. A job that may have killed or stalled one runs alone, so no other shares its fate."""
        runs_alone = bool(job.is_suspect or job.message.ocr or job.size > _PREFETCH_BYTES)
        is_quick = is_quick and not runs_alone and job.size <= _BURST_FRAME_BYTES
        free = (
            peer
            for peer, worker in self._workers.items()
            if (len(worker.jobs) < (1 if runs_alone else _SLOTS) or (is_quick and len(worker.jobs) < worker.burst(now)))
            and worker.can_do(job)
            and peer not in job.too_large_for
            and not any(other.is_suspect or other is job for other in worker.jobs.values())
        )
        return min(free, key=lambda peer: len(self._workers[peer].jobs), default=None)


def _next_job(queues: dict[str, JobQueue], passed_over: set[str]) -> QueuedJob | None:
    return next(
        filter(None, (queue.next_for_worker() for key, queue in queues.items() if key not in passed_over)), None
    )


def _patience(job: QueuedJob, queue: JobQueue) -> float:
    least = _LEAST_OCR_PATIENCE if job.message.ocr else _LEAST_PATIENCE
    megapixels = sum(part.width * part.height for part in job.message.parts) / 1e6
    first = max(least + megapixels, _PATIENCE_GROWTH * queue.last_seconds)
    if job.message.ocr:
        return float(first * _PATIENCE_GROWTH**job.times_overdue)
    return first + _LAST_PATIENCE * job.times_overdue


def _give_up(job: QueuedJob, why: str) -> None:
    if job.size:
        log.warning("Gave up on %s. %s", job, why)
        job.fail(why, now=0)
