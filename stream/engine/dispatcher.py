"""The target of a command that takes its pages back: an executor does both jobs, and an output gets the results."""

import threading
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

from stream.engine.executor import Executor
from stream.engine.loop import Task
from stream.errors import BadFile, one_line
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.text import Text
from stream.page.page import Page
from stream.waiting import TICK_SECONDS, Waiting

_BYTES_IN_FLIGHT = 256 << 20

_Job = TypeVar("_Job", bound=Future[Any])


class Output(Protocol):
    """It gets each task once, in the order in which they were put."""

    def write(self, task: Task, pages: list[Page]) -> None: ...

    def fail(self, task: Task, cause: str) -> None: ...


@dataclass
class _Open:
    """A task that the output has yet to get."""

    task: Task
    making: Future[list[Page]] | None = None
    pages: list[Page] = field(default_factory=list)
    reading: list[Future[Text]] = field(default_factory=list)
    error: BaseException | None = None
    may_retry: bool = True

    @property
    def is_at_work(self) -> bool:
        return bool(self.making) or not all(job.done() for job in self.reading)


class Dispatcher:
    """With `ocr`, the output gets pages that have their text, or say why they have none."""

    is_open = True

    def __init__(self, executor: Executor, output: Output, ocr: OcrOptions | None, stop: threading.Event) -> None:
        self._executor, self._output, self._ocr, self._stop = executor, output, ocr, stop
        self._open: deque[_Open] = deque()
        self._news, self._waiting = threading.Event(), Waiting()

    def wait_for_room(self) -> bool:
        self._advance()
        held = sum(each.task.frame.size for each in self._open)
        is_retrying = any(isinstance(each.error, MemoryError) or not each.may_retry for each in self._open)
        if len(self._open) < self._executor.capacity and held < _BYTES_IN_FLIGHT and not is_retrying:
            return True
        self._news.wait(TICK_SECONDS)
        return False

    def put(self, task: Task) -> None:
        self._open.append(opened := _Open(task))
        if task.frame.error:
            opened.error = BadFile(task.frame.error)
        else:
            self._start(opened)

    def drain(self) -> None:
        """Once `stop` is set, it doesn't wait for workers that are away."""
        self._advance()
        while self._open and self.is_open and not (self._stop.is_set() and self._executor.waiting_for):
            self._news.wait(TICK_SECONDS)
            self._advance()

    def _start(self, opened: _Open) -> None:
        task = opened.task
        opened.making = self._watched(self._executor.make_pages(task.frame, task.recipe, for_ocr=bool(self._ocr)))

    def _advance(self) -> None:
        self._news.clear()
        self._waiting.on(self._executor.waiting_for)
        for opened in self._open:
            if opened.making and opened.making.done():
                self._take_pages(opened, opened.making)
        while self._open and not (first := self._open[0]).is_at_work:
            if not (isinstance(first.error, MemoryError) and first.may_retry):
                self._deliver(self._open.popleft())
            elif any(each.is_at_work for each in self._open):
                return
            else:  # memory ran out, so it is tried again with nothing beside it
                first.error, first.may_retry = None, False
                self._start(first)

    def _take_pages(self, opened: _Open, making: Future[list[Page]]) -> None:
        opened.making, opened.error = None, making.exception()
        if not opened.error:
            opened.pages = opened.task.edit(making.result())
        if ocr := self._ocr:
            jobs = (self._executor.read_text(page, ocr, opened.task.frame.source) for page in opened.pages)
            opened.reading = list(map(self._watched, jobs))

    def _deliver(self, done: _Open) -> None:
        if done.error:
            self._output.fail(done.task, one_line(done.error))
        elif self._ocr:
            self._output.write(done.task, list(map(_with_text, done.pages, done.reading)))
        else:
            self._output.write(done.task, done.pages)

    def _watched(self, job: _Job) -> _Job:
        job.add_done_callback(lambda _: self._news.set())
        return job


def _with_text(page: Page, reading: Future[Text]) -> Page:
    if error := reading.exception():
        return replace(page, for_ocr=b"", why_unread=one_line(error))
    return replace(page, for_ocr=b"", text=reading.result())
