"""The hub's workers: who gets which frame, and what becomes of the frames of one that is lost or stuck."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count, islice

from stream.nodes.rules.backlog import Backlog, QueuedFrame
from stream.wire.link import Refused
from stream.wire.messages import DoneMessage, JobMessage, Message, Run, as_text
from stream.wire.session import Peer

log = logging.getLogger(__name__)

MAX_TRIES = 5
MAX_OVERDUE = 4
_SLOTS = 2  # one frame to work on, and the next on its way
_PREFETCH_BYTES = 16 << 20  # a larger frame is better left for whichever worker is free first
_MOST_SLOTS, _QUEUED_SECONDS = 8, 0.08  # quick frames travel in bursts, which wakes every node less often
_BURST_FRAME_BYTES = _SLOTS * _PREFETCH_BYTES // _MOST_SLOTS  # so that a burst holds no more than two large frames
_RATE_SECONDS = 3
_LEAST_PATIENCE = 6.0  # seconds, and one more for each megapixel
_PATIENCE_GROWTH = 4  # against the stream's last frame, and each time that this one was overdue


@dataclass(eq=False)
class _Worker:
    name: str
    jobs: dict[int, QueuedFrame] = field(default_factory=dict)
    lent: dict[int, JobMessage] = field(default_factory=dict)
    """The same jobs as they were sent, which keeps their shared memory open until the worker has read it."""
    stuck_on: QueuedFrame | None = None
    holdup: str = ""
    """What its streams are waiting for, in its own words."""
    finished_at: deque[float] = field(default_factory=deque)

    def burst(self, now: float) -> int:
        """How many frames it has finished in the last moment, and so may be given for the next."""
        return sum(now - moment < _QUEUED_SECONDS for moment in islice(reversed(self.finished_at), _MOST_SLOTS))


class Pool:
    """The workers, each with the frames that it has been given."""

    def __init__(self) -> None:
        self._workers: dict[Peer, _Worker] = {}
        self._tickets = count()

    def __len__(self) -> int:
        return len(self._workers)

    @property
    def stuck(self) -> list[str]:
        """Each worker that is overdue, with its frame."""
        return [as_text(f"{each.name}, on {each.stuck_on}") for each in self._workers.values() if each.stuck_on]

    def holdup(self, run: Run) -> str:
        """What a worker that has one of this run's frames says it is waiting for."""
        held_up = (worker for worker in self._workers.values() if worker.holdup)
        return next((each.holdup for each in held_up if any(job.run is run for job in each.jobs.values())), "")

    def held_up(self, peer: Peer, text: str) -> None:
        self._workers[peer].holdup = text

    def rate(self, peer: Peer, now: float) -> float:
        """The frames that it has lately finished in a second."""
        return round(sum(now - moment < _RATE_SECONDS for moment in self._workers[peer].finished_at) / _RATE_SECONDS, 1)

    def join(self, peer: Peer, name: str) -> None:
        self._workers[peer] = _Worker(name)

    def leave(self, peer: Peer, orderly: bool) -> None:
        """Its frames go to others."""
        for frame in self._workers.pop(peer).jobs.values():
            frame.assigned = False
            frame.workers_lost += not orderly
            if frame.workers_lost >= MAX_TRIES:
                _give_up(frame, f"{MAX_TRIES} workers were lost while working on this frame.")

    def overdue(self, peer: Peer, ticket: int) -> None:
        """Its frames go to others too. It may be merely slow, so whichever answer comes first counts."""
        worker = self._workers[peer]
        if worker.stuck_on or ticket not in worker.jobs:
            return
        worker.stuck_on = frame = worker.jobs[ticket]
        log.warning("The worker at %s is stuck on %s.", worker.name, frame)
        for job in worker.jobs.values():
            job.assigned = False
        frame.times_overdue += 1
        if frame.times_overdue >= MAX_OVERDUE:
            _give_up(frame, f"{MAX_OVERDUE} workers got stuck on this frame.")

    def finish(self, peer: Peer, done: DoneMessage, now: float) -> Run:
        """Take a worker's answer. Returns the run that it belongs to."""
        worker = self._workers[peer]
        frame, worker.stuck_on = worker.jobs.pop(done.ticket, None), None
        if frame is None:
            raise Refused("a result came for a frame that this worker doesn't have")
        del worker.lent[done.ticket]
        worker.finished_at.append(now)
        while now - worker.finished_at[0] > _RATE_SECONDS:
            worker.finished_at.popleft()
        if done.outcome.out_of_memory:
            log.warning("The worker at %s ran out of memory on %s.", worker.name, frame)
            frame.too_large_for.add(peer)
            frame.assigned = False
        elif frame.size:
            frame.finish(done.outcome, now, done.parts)
        return frame.run

    def dispatch(
        self, streams: dict[str, Backlog], watched: Callable[[Backlog], bool], in_bursts: bool, now: float
    ) -> list[tuple[Peer, Message]]:
        """Hand out frames, one from each stream in turn. `streams` keeps the turn in its order.

        Without `in_bursts`, no frame waits at a worker behind more than one other.
        """
        sent: list[tuple[Peer, Message]] = []
        while turn := next(((s, frame) for s in streams.values() if (frame := s.next_for_worker())), None):
            stream, frame = turn
            if frame.too_large_for and self._has_tried_all(frame):
                _give_up(frame, f"Each worker ran out of memory on this frame ({len(frame.too_large_for)} tried).")
                continue
            peer = self._worker_for(frame, in_bursts and stream.last_seconds < 2 * _QUEUED_SECONDS, now)
            if peer is None:
                break
            job = JobMessage(
                ticket=next(self._tickets),
                recipe=frame.message.recipe,
                dpi=frame.message.origin.dpi,
                pictures=watched(stream),
                stored=stream.run.stored,
                patience=_patience(frame, stream),
                parts=frame.message.parts,
            )
            frame.assigned, frame.assigned_at = True, now
            self._workers[peer].jobs[job.ticket], self._workers[peer].lent[job.ticket] = frame, job
            # Both go to the back of their line.
            self._workers[peer] = self._workers.pop(peer)
            streams[stream.run.key] = streams.pop(stream.run.key)
            sent.append((peer, job))
        return sent

    def _has_tried_all(self, frame: QueuedFrame) -> bool:
        able = {peer for peer, worker in self._workers.items() if not worker.stuck_on}
        return bool(able) and able <= frame.too_large_for

    def _worker_for(self, frame: QueuedFrame, is_quick: bool, now: float) -> Peer | None:
        """The least busy one. A frame that may have killed a worker runs alone, so no other shares the blame."""
        slots = 1 if frame.workers_lost or frame.size > _PREFETCH_BYTES else _SLOTS
        is_quick = is_quick and not frame.workers_lost and frame.size <= _BURST_FRAME_BYTES
        free = (
            peer
            for peer, worker in self._workers.items()
            if (len(worker.jobs) < slots or (is_quick and len(worker.jobs) < worker.burst(now)))
            and not (worker.stuck_on or peer in frame.too_large_for)
            and not any(job.workers_lost or job is frame for job in worker.jobs.values())
        )
        return min(free, key=lambda peer: len(self._workers[peer].jobs), default=None)


def _patience(frame: QueuedFrame, stream: Backlog) -> float:
    megapixels = sum(part.width * part.height for part in frame.message.parts) / 1e6
    usual = max(_LEAST_PATIENCE + megapixels, _PATIENCE_GROWTH * stream.last_seconds)
    return float(usual * _PATIENCE_GROWTH**frame.times_overdue)


def _give_up(frame: QueuedFrame, why: str) -> None:
    if frame.size:
        log.warning("Gave up on %s. %s", frame, why)
        frame.fail(why, now=0)
