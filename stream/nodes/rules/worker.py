"""The worker: jobs in, results out, and nothing remembered."""

from collections import deque

from stream.wire.messages import Hello, Job, Letter
from stream.wire.session import NodeRules


class WorkerRules(NodeRules):
    def __init__(self) -> None:
        self._jobs: deque[Letter] = deque()
        self._done: list[Letter] = []

    def begin(self) -> Hello:
        self._jobs.clear()  # the hub has given them to others
        self._done.clear()
        return Hello(role="worker")

    def receive(self, letter: Letter, now: float) -> None:
        if isinstance(letter.message, Job):
            self._jobs.append(letter)

    def next_job(self) -> Letter | None:
        return self._jobs[0] if self._jobs else None

    def finish(self, job: Letter, done: Letter) -> None:
        # A ticket means nothing outside the session that it came in.
        if job is self.next_job():
            self._jobs.popleft()
            self._done.append(done)

    def outgoing(self, now: float) -> list[Letter]:
        letters, self._done = self._done, []
        return letters
