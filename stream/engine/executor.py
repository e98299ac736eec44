"""Where jobs are done. A subclass only gets a job to `jobs.work`, and its answer back."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Self, TypeVar

from stream.errors import BadFile, InkstreamError
from stream.nodes.wire.messages import DoneMessage, JobMessage, as_text
from stream.nodes.wire.packing import pack_bitmap, pack_for_ocr, pack_frame, unpack_pages
from stream.nodes.wire.parts import content
from stream.page.frame import Frame
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.text import Text
from stream.page.page import Page
from stream.page.recipe import Recipe

Value = TypeVar("Value")


class Executor(ABC):
    """Use it in a `with` block. A job that fails raises `InkstreamError` or `MemoryError` from its future."""

    def __enter__(self) -> Self:
        return self

    @abstractmethod
    def __exit__(self, *_: object) -> None:
        """Jobs that are still open are called off."""

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many jobs it can do at once."""

    @abstractmethod
    def submit(self, job: JobMessage) -> Future[DoneMessage]: ...

    @abstractmethod
    def check_ocr(self, options: OcrOptions, stop: threading.Event) -> None:
        """Raise unless a worker or this machine can read pages so. It may have to wait for a first worker."""

    @property
    def capacity(self) -> int:
        """How many jobs it should be given at a time, so that no worker waits."""
        return 2 * max(self.workers, 1) + 2

    @property
    def waiting_for(self) -> str:
        """What its jobs wait for, beyond their turn."""
        return ""

    def make_pages(self, frame: Frame, recipe: Recipe, for_ocr: bool = False) -> Future[list[Page]]:
        table, parts = recipe.model_dump(mode="json", exclude_none=True), tuple(pack_frame(frame))
        job = JobMessage(source=as_text(frame.source), recipe=table, dpi=frame.dpi, for_ocr=for_ocr, parts=parts)
        return _unpacked(self.submit(job), _pages_in)

    def read_text(self, page: Page, options: OcrOptions, source: str) -> Future[Text]:
        """Of its first view. `source` names the page in logs."""
        parts = pack_bitmap("image", page.bitmaps[0]), *pack_for_ocr(page)
        job = JobMessage(source=as_text(source), ocr=options, parts=parts)
        return _unpacked(self.submit(job), lambda done: Text.of(b"".join(map(content, done.holding("hocr")))))


def _pages_in(done: DoneMessage) -> list[Page]:
    if not (pages := unpack_pages(done)):
        raise BadFile("A worker sent no page.")
    return pages


def _unpacked(answer: Future[DoneMessage], unpack: Callable[[DoneMessage], Value]) -> Future[Value]:
    result: Future[Value] = Future()

    def pass_on(_: object) -> None:
        with suppress(InvalidStateError):  # it was cancelled
            try:
                outcome = answer.result().outcome
                if outcome.error:
                    raise MemoryError if outcome.out_of_memory else InkstreamError(outcome.error)
                value = unpack(answer.result())
            except BaseException as error:
                result.set_exception(error)
            else:
                result.set_result(value)

    result.add_done_callback(lambda _: answer.cancel())
    answer.add_done_callback(pass_on)
    return result
