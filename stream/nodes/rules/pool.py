"""The hub's workers: who gets which frame, and what becomes of the frames of one that is lost."""

import logging
from collections.abc import Callable
from itertools import count

from stream.nodes.rules.backlog import Backlog, Entry
from stream.wire.link import Refused
from stream.wire.messages import Job, Letter
from stream.wire.session import Peer

log = logging.getLogger(__name__)

MAX_TRIES = 5
_SLOTS = 2  # one frame to work on, and the next on its way
_PREFETCH_BYTES = 16 << 20  # a larger frame is better left for whichever worker is free first


class Pool:
    def __init__(self) -> None:
        self._jobs: dict[Peer, dict[int, Entry]] = {}
        self._tickets = count()

    def __len__(self) -> int:
        return len(self._jobs)

    def join(self, worker: Peer) -> None:
        self._jobs[worker] = {}

    def leave(self, worker: Peer, orderly: bool) -> None:
        for entry in self._jobs.pop(worker).values():
            entry.assigned = False
            entry.tries += not orderly
            if entry.tries >= MAX_TRIES and entry.letter:
                log.warning("Gave up on frame %d of %s.", entry.frame.origin.index, entry.run.name)
                entry.fail(f"{MAX_TRIES} workers were lost while working on this frame.", now=0)

    def finish(self, worker: Peer, done: Letter, now: float) -> None:
        entry = self._jobs[worker].pop(done.message.ticket, None)
        if entry is None:
            raise Refused("a result came for a frame that this worker doesn't have")
        entry.finish(done.message.outcome, now, done)

    def dispatch(self, streams: dict[str, Backlog], watched: Callable[[Backlog], bool]) -> list[tuple[Peer, Letter]]:
        """Hand out frames, one from each stream in turn. `streams` keeps the turn in its order."""
        sent: list[tuple[Peer, Letter]] = []
        while turn := next(((s, entry) for s in streams.values() if (entry := s.next_for_worker())), None):
            stream, entry = turn
            worker = self._worker_for(entry)
            if worker is None:
                break
            assert entry.letter
            ticket = next(self._tickets)
            entry.assigned = True
            # Both go to the back of their line.
            self._jobs[worker] = self._jobs.pop(worker) | {ticket: entry}
            streams[stream.run.key] = streams.pop(stream.run.key)
            job = Job(ticket=ticket, recipe=entry.frame.recipe, pictures=watched(stream), parts=entry.frame.parts)
            sent.append((worker, Letter(job, entry.letter.body)))
        return sent

    def _worker_for(self, entry: Entry) -> Peer | None:
        """The least busy one. A frame that may have killed a worker runs alone, so no other shares the blame."""
        slots = 1 if entry.tries or (entry.letter and entry.letter.size > _PREFETCH_BYTES) else _SLOTS
        free = (w for w, jobs in self._jobs.items() if len(jobs) < slots and not any(e.tries for e in jobs.values()))
        return min(free, key=lambda worker: len(self._jobs[worker]), default=None)
