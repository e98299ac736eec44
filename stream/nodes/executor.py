"""The executor that has a hub's workers do the jobs."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple, Self

from stream.engine.executor import Answer, Executor, Job, MakePages, ReadText, ThreadExecutor
from stream.errors import BadFile, HubRefused, InkstreamError, JobFailed
from stream.nodes.rules.client import ClientRules
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.messages import DoneMessage
from stream.nodes.wire.packing import pack_job, unpack_pages
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.reading import check_installed, installed
from stream.page.ocr.text import Text
from stream.page.page import Page
from stream.waiting import Cancelled, StopToken, Waiting


class _Submitted(NamedTuple):
    job: MakePages | ReadText
    future: Future[Any]


class HubExecutor(Executor):
    """Jobs on a hub's workers, each sent again until it has an answer. A page that none can read is read here."""

    def __init__(self, hub: Hub) -> None:
        self._rules = ClientRules()
        self._connection = Connection(hub, self._rules, quiet=True)
        self._here = ThreadExecutor()
        self._submitted: dict[int, _Submitted] = {}
        self._at_work_here: set[int] = set()
        self._lacking: OcrOptions | None = None
        self._installed_here = cache(installed)
        self._stop = StopToken()
        self._thread = threading.Thread(target=self._hand_out_answers, daemon=True)

    def __enter__(self) -> Self:
        self._connection.open()
        self._thread.start()
        return self

    def close(self) -> None:
        self._stop.cancel()
        self._connection.close()
        self._thread.join()
        self._here.close()

    @property
    def workers(self) -> int:
        return max(self._rules.workers.count, self._here.workers if self._at_work_here else 0)

    @property
    def waiting_for(self) -> str:
        if self._lacking:
            return f"a worker that has {self._lacking}, which this machine lacks too"
        if method := self._connection.wait_for(self._rules.lacking_method, 0):
            return f"a worker that has the method {method}"
        if self._rules.workers.count or not self._connection.read(lambda: self._rules.has_frames):
            return ""
        return self._any_worker

    def submit(self, job: Job[Answer]) -> Future[Answer]:
        assert isinstance(job, MakePages | ReadText)
        future: Future[Answer] = Future()
        message = pack_job(job)
        with self._connection.editing():
            ticket = self._rules.submit(message)
            self._submitted[ticket] = _Submitted(job, future)
        future.add_done_callback(partial(self._forget, ticket))
        return future

    def check_ocr(self, options: OcrOptions, stop: StopToken) -> None:
        if options.are_met_by(self._installed_here(options.models)):
            return
        waiting = Waiting()
        while not self._connection.wait_for(lambda: self._rules.workers.count):
            waiting.on(self._any_worker)
            if stop.is_set():
                raise Cancelled
        check_installed(options, self._rules.workers.installed)

    @property
    def _any_worker(self) -> str:
        return "a worker" if self._connection.connected else self._connection.absence

    def _hand_out_answers(self) -> None:
        try:
            while not self._stop.is_set():
                done = self._connection.wait_for(lambda: self._rules.answers and self._rules.answers.popleft())
                if done and (submitted := self._submitted.get(done.ticket)):
                    _settle(submitted.future, partial(_answer_in, done, submitted.job))
                self._read_here()
        except HubRefused as refusal:
            for _, future in list(self._submitted.values()):
                with suppress(InvalidStateError):
                    future.set_exception(refusal)

    def _read_here(self) -> None:
        """Read the pages that no worker can, a few at a time, so that a worker which comes back gets the rest."""
        lacking = None
        for message in self._connection.read(lambda: self._rules.unserved(time.perf_counter())):
            ticket, ocr = message.ticket, message.ocr
            if not (ocr and ocr.are_met_by(self._installed_here(ocr.models))):
                lacking = ocr
            elif len(self._at_work_here) < self._here.capacity and (submitted := self._submitted.get(ticket)):
                self._connection.read(partial(self._rules.withdraw, ticket))
                self._at_work_here.add(ticket)
                self._here.submit(submitted.job).add_done_callback(partial(self._settle_own, submitted.future))
        self._lacking = lacking

    def _settle_own(self, future: Future[Any], reading: Future[Any]) -> None:
        if not self._stop.is_set():
            _settle(future, reading.result)

    def _forget(self, ticket: int, future: Future[Any]) -> None:
        del self._submitted[ticket]
        self._at_work_here.discard(ticket)
        if future.cancelled():
            self._connection.read(partial(self._rules.withdraw, ticket))


def _settle(future: Future[Answer], answer: Callable[[], Answer]) -> None:
    with suppress(InvalidStateError):  # it was cancelled
        try:
            value = answer()
        except (InkstreamError, MemoryError) as error:
            future.set_exception(error)
        else:
            future.set_result(value)


def _answer_in(done: DoneMessage, job: MakePages | ReadText) -> list[Page] | Text:
    if done.outcome.error:
        raise MemoryError if done.outcome.out_of_memory else JobFailed(done.outcome.error)
    try:
        if isinstance(job, ReadText):
            return Text.of(b"".join(part.content for part in done.holding("hocr")))
        if pages := unpack_pages(done):
            return pages
    except BadFile as damage:
        raise JobFailed(str(damage)) from None
    raise JobFailed("A worker sent no page.")
