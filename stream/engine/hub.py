"""Jobs on a hub's workers. A page that none of them can read is read on this machine, if that can."""

import threading
import time
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import cache, partial
from typing import Self

from stream.engine.executor import Executor
from stream.engine.threads import ThreadExecutor
from stream.errors import InkstreamError
from stream.nodes.wire.client import ClientRules
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.messages import DoneMessage, JobMessage
from stream.page.ocr.engines import check_installed, installed
from stream.page.ocr.options import OcrOptions
from stream.waiting import Waiting


class HubExecutor(Executor):
    """No job is lost with a worker or with the hub: each is sent again until it has an answer."""

    def __init__(self, hub: Hub) -> None:
        self._rules, self._here = ClientRules(), ThreadExecutor()
        self._connection = Connection(hub, self._rules, quiet=True)
        self._futures: dict[int, Future[DoneMessage]] = {}
        self._at_work_here: set[int] = set()
        self._lacking: OcrOptions | None = None
        self._installed_here = cache(installed)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._hand_out_answers, daemon=True)

    def __enter__(self) -> Self:
        self._connection.__enter__()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._connection.__exit__()
        self._thread.join()
        self._here.__exit__()

    @property
    def workers(self) -> int:
        return max(self._rules.workers.count, self._here.workers if self._at_work_here else 0)

    @property
    def waiting_for(self) -> str:
        if self._lacking:
            return f"a worker that has {self._lacking}, which this machine lacks too"
        if method := self._connection.wait_for(self._rules.lacking_method, 0):
            return f"a worker that has the method {method}"
        if self._rules.workers.count or not self._connection.wait_for(lambda: self._rules.has_frames, 0):
            return ""
        return "a worker" if self._connection.connected else self._connection.absence

    def submit(self, job: JobMessage) -> Future[DoneMessage]:
        future: Future[DoneMessage] = Future()
        with self._connection.editing():
            self._futures[ticket := self._rules.submit(job)] = future
        future.add_done_callback(partial(self._forget, ticket))
        return future

    def check_ocr(self, options: OcrOptions, stop: threading.Event) -> None:
        if options.are_met_by(self._installed_here(options.models)):
            return
        waiting = Waiting()
        while not self._connection.wait_for(lambda: self._rules.workers.count):
            waiting.on("a worker" if self._connection.connected else self._connection.absence)
            if stop.is_set():
                raise KeyboardInterrupt
        check_installed(options, self._rules.workers.installed)

    def _hand_out_answers(self) -> None:
        try:
            while not self._closing.is_set():
                answer = self._connection.wait_for(lambda: self._rules.answers and self._rules.answers.popleft())
                if answer:
                    self._settle(answer)
                self._read_here()
        except InkstreamError as refusal:
            for future in list(self._futures.values()):
                with suppress(InvalidStateError):
                    future.set_exception(refusal)

    def _read_here(self) -> None:
        """A few at a time, so that a worker which comes back gets the rest."""
        unserved, lacking = self._connection.wait_for(lambda: self._rules.unserved(time.perf_counter()), 0), None
        for job in unserved:
            if not (job.ocr and job.ocr.are_met_by(self._installed_here(job.ocr.models))):
                lacking = job.ocr
            elif len(self._at_work_here) < self._here.capacity:
                self._connection.wait_for(partial(self._rules.withdraw, job.ticket), 0)
                self._at_work_here.add(job.ticket)
                self._here.submit(job).add_done_callback(self._settle_own)
        self._lacking = lacking

    def _settle_own(self, answer: Future[DoneMessage]) -> None:
        if not self._closing.is_set():
            self._settle(answer.result())

    def _settle(self, answer: DoneMessage) -> None:
        self._at_work_here.discard(answer.ticket)
        if future := self._futures.get(answer.ticket):
            with suppress(InvalidStateError):  # it was cancelled
                future.set_result(answer)

    def _forget(self, ticket: int, future: Future[DoneMessage]) -> None:
        del self._futures[ticket]
        if future.cancelled():
            with suppress(InkstreamError):
                self._connection.wait_for(partial(self._rules.withdraw, ticket), 0)
