"""The pipeline, from top to bottom.

    source ──Frame──▶ make pages ──Page──▶ edit ──Page──▶ OCR ──Page──▶ output, in order

An executor does the two jobs, for several frames at a time. `binarize`, `scan`, a `run` of photos, a run's documents
and the library all come through `process`, and nothing else asks for OCR. A stream has the same steps, spread over
the nodes: a worker makes the pages, and the sink writes them and then reads them here.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any

from stream.engine.executor import Answer, Executor, Job, MakePages, ReadText
from stream.errors import BadFile, ExecutorLost, InkstreamError, JobFailed, one_line
from stream.page.frame import Frame
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.text import Text
from stream.page.own_words import with_own_words
from stream.page.page import Page
from stream.page.recipe import Recipe
from stream.records import Origin
from stream.sinks.output import FrameResult, Output
from stream.waiting import TICK_SECONDS, StopToken, Waiting

_BYTES_IN_FLIGHT = 256 << 20


@dataclass(frozen=True)
class Task:
    """A frame, with the recipe for its pages."""

    frame: Frame
    recipe: Recipe
    is_continuous: bool = False
    """Whether it shows the scene of the frame before, a moment later."""
    is_requested: bool = False
    """Whether the user asked for it, so that it was not picked."""
    origin: Origin | None = None
    """What is recorded of it, if it has a place in a run."""
    keeps_gray: bool = False
    """Whether its pages will be read later."""
    sorts: bool = False
    """Whether they will be sorted into documents."""
    edit: Callable[[list[Page]], list[Page]] = list
    """What is done to its pages before they are read."""


@dataclass(frozen=True)
class MadePages:
    """Pages that were made earlier, and come only to be read."""

    pages: Sequence[Page]
    source: str
    skips_ocr: bool = False


def process(
    tasks: Iterable[Task | MadePages | None],
    executor: Executor,
    output: Output,
    ocr: OcrOptions | None,
    stop: StopToken,
) -> None:
    """Take each task through to the output. With `ocr`, each page gets its text or says why it has none.

    `tasks` gives None while it has nothing yet. Once `stop` is set, it must give only what it still holds, and end.
    Raises `ExecutorLost` when the turn comes of a task that was lost with its executor.
    """
    flight = _InFlight(executor, output, ocr, stop)
    try:
        for task in tasks:
            if task:
                flight.start(task)
            flight.advance()
            while flight.is_full and not stop.is_set():
                flight.wait_and_advance()
        while not (flight.is_empty or (stop.is_set() and executor.waiting_for)):
            flight.wait_and_advance()
    finally:
        flight.cancel()


@dataclass
class _Slot:
    """A task on its way, with the jobs that it waits for."""

    task: Task
    making: Future[list[Page]] | None = None
    pages: list[Page] = field(default_factory=list)
    reading: dict[tuple[int, bool], Future[Text]] = field(default_factory=dict)
    error: BaseException | None = None
    is_retried: bool = False

    @property
    def is_at_work(self) -> bool:
        return bool(self.making) or not all(job.done() for job in self.reading.values())

    @property
    def loss(self) -> ExecutorLost | None:
        """The error of a job that ended with its executor, which is no fault of this task's."""
        errors = [self.error, *(job.exception() for job in self.reading.values() if job.done())]
        return next((error for error in errors if isinstance(error, ExecutorLost)), None)

    @property
    def needs_retry(self) -> bool:
        """Whether memory ran out, so that it is worth trying again with nothing beside it."""
        return isinstance(self.error, MemoryError) and not self.is_retried

    @property
    def is_settled(self) -> bool:
        """Whether the output can have it."""
        return not (self.is_at_work or self.needs_retry or self.loss)


class _InFlight:
    """The tasks that have been started and that the output has yet to get, in their order."""

    def __init__(self, executor: Executor, output: Output, ocr: OcrOptions | None, stop: StopToken) -> None:
        self._executor = executor
        self._output = output
        self._ocr = ocr
        self._stop = stop
        self._slots: deque[_Slot] = deque()
        self._news = threading.Event()
        self._waiting = Waiting()

    @property
    def is_empty(self) -> bool:
        return not self._slots

    @property
    def is_full(self) -> bool:
        is_short_of_memory = any(slot.needs_retry or slot.is_retried for slot in self._slots)
        held = sum(slot.task.frame.size for slot in self._slots)
        return is_short_of_memory or held >= _BYTES_IN_FLIGHT or len(self._slots) >= self._executor.capacity

    def start(self, task: Task | MadePages) -> None:
        if isinstance(task, MadePages):
            slot = _Slot(Task(Frame((), task.source), Recipe()), pages=list(task.pages))
            if not task.skips_ocr:
                self._read(slot)
        elif task.frame.error:
            slot = _Slot(task, error=BadFile(task.frame.error))
        else:
            slot = _Slot(task)
            self._make(slot)
        self._slots.append(slot)

    def advance(self) -> None:
        """Move each task on as far as its jobs allow, and hand the first ones to the output if they are done."""
        self._news.clear()
        self._stop.check()
        self._waiting.on(self._executor.waiting_for)
        for slot in self._slots:
            if slot.making and slot.making.done():
                self._edit(slot, slot.making)
                self._read(slot)
        done = []
        while self._slots and self._slots[0].is_settled:
            done.append(_result_of(self._slots.popleft()))
        if done:
            self._output.write(done)
        if self._slots and (loss := self._slots[0].loss):
            raise loss
        if self._slots and self._slots[0].needs_retry and not any(slot.is_at_work for slot in self._slots):
            self._slots[0].is_retried = True
            self._make(self._slots[0])

    def wait_and_advance(self) -> None:
        self._news.wait(TICK_SECONDS)
        self.advance()

    def cancel(self) -> None:
        for slot in self._slots:
            jobs: list[Future[Any] | None] = [slot.making, *slot.reading.values()]
            for job in filter(None, jobs):
                job.cancel()

    def _make(self, slot: _Slot) -> None:
        task = slot.task
        slot.making = self._submit(
            MakePages(task.frame, task.recipe, task.keeps_gray or bool(self._ocr), sorts=task.sorts)
        )

    def _edit(self, slot: _Slot, making: Future[list[Page]]) -> None:
        slot.making = None
        slot.error = making.exception()
        if not slot.error:
            task = slot.task
            slot.pages = task.edit(with_own_words(making.result(), task.frame.own_words, task.recipe.rotate))

    def _read(self, slot: _Slot) -> None:
        for number, page in enumerate(slot.pages):
            if self._ocr and not page.ocr:
                # A user turns a page to set its print upright, or to lay it sideways.
                for way in [page, page.turned(-page.quarter_turns)][: 2 if page.quarter_turns else 1]:
                    job = ReadText(way.bitmaps[0], way.for_ocr, self._ocr, slot.task.frame.source)
                    slot.reading[number, way is not page] = self._submit(job)

    def _submit(self, job: Job[Answer]) -> Future[Answer]:
        future = self._executor.submit(job)
        future.add_done_callback(lambda _: self._news.set())
        return future


def _result_of(slot: _Slot) -> FrameResult:
    task, pages = slot.task, slot.pages
    origin = task.origin or task.frame.origin(0)
    if slot.error:
        error = slot.error if isinstance(slot.error, InkstreamError) else JobFailed(one_line(slot.error))
        return FrameResult(origin, task.recipe.method, task.recipe.parameters, error=error)
    for (number, is_unturned), reading in slot.reading.items():
        page = pages[number]
        if failure := reading.exception():
            pages[number] = replace(page, for_ocr=b"", ocr_error=failure)
        elif not page.ocr or reading.result().legibility > page.ocr.legibility:
            pages[number] = replace(page, for_ocr=b"", ocr=reading.result(), is_read_unturned=is_unturned)
    return FrameResult(origin, task.recipe.method, pages[0].parameters if pages else {}, pages)


class Collected(list[FrameResult]):
    """The output of a caller who wants the results themselves."""

    def write(self, results: Sequence[FrameResult]) -> None:
        self.extend(results)
