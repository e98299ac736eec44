"""The two jobs that do all heavy work, and the executors that do them: threads here, or Dask, or a hub's workers."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self, TypeVar

import numpy as np

from stream.errors import InkstreamError, JobFailed, brief, is_out_of_memory, one_line
from stream.image.bitmap import Bitmap
from stream.machine import cores
from stream.page.frame import Frame
from stream.page.making import make_pages
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.reading import check_installed, read_text
from stream.page.ocr.text import Text
from stream.page.page import Page, gray_of
from stream.page.recipe import Recipe
from stream.waiting import StopToken

log = logging.getLogger(__name__)

Answer = TypeVar("Answer", covariant=True)


class Job(Protocol[Answer]):
    """Work that has no state and touches no file, so that every executor gives the same bytes."""

    def run(self, stop: StopToken) -> Answer:
        """Its answer. Raises `JobFailed` or `MemoryError` if there is none."""


@dataclass(frozen=True)
class MakePages:
    """The job of making a frame's pages."""

    frame: Frame
    recipe: Recipe
    keeps_gray: bool = False
    """Whether they will be read, and so need their gray."""
    keeps_views: bool = False
    """Whether a preview shows the pictures that were binarized."""
    sorts: bool = False
    """Whether they will be sorted into documents, and so need their marks."""

    def run(self, stop: StopToken) -> list[Page]:
        with as_job_failure():
            pages = make_pages(self.frame, self.recipe)
            if self.sorts:
                findings = pages[0].findings.replace(marks=[page.marks for page in pages for _ in page.bitmaps])
                pages = [replace(page, findings=findings) for page in pages]
            return [page.compact(self.keeps_gray, self.keeps_views) for page in pages]


@dataclass(frozen=True)
class ReadText:
    """The job of reading one view of a page."""

    bitmap: Bitmap
    gray_jpeg: bytes
    options: OcrOptions
    source: str = ""
    """What names the page in logs."""

    def run(self, stop: StopToken) -> Text:
        with as_job_failure():
            return read_text(self.bitmap, self.options, gray_of(self.gray_jpeg), stop)


@contextmanager
def as_job_failure() -> Iterator[None]:
    """Turn whatever goes wrong into one of the two errors that can travel back from any executor."""
    try:
        yield
    except SystemExit as error:
        raise JobFailed(f"The method called sys.exit({brief(error.code)}).") from error
    except Exception as error:
        log.debug("A job failed.", exc_info=not isinstance(error, InkstreamError))
        if is_out_of_memory(error):
            raise MemoryError from error
        raise JobFailed(one_line(error)) from error


class Executor(ABC):
    """Where jobs are done. Use it in a `with` block, at whose end the jobs that are still open are cancelled."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def submit(self, job: Job[Answer]) -> Future[Answer]: ...

    @abstractmethod
    def check_ocr(self, options: OcrOptions, stop: StopToken) -> None:
        """Raise unless a worker or this machine can read pages so. It may have to wait for a first worker."""

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many jobs it can do at once."""

    @property
    def capacity(self) -> int:
        """How many jobs it should be given at a time, so that no worker waits."""
        return 2 * max(self.workers, 1) + 2

    @property
    def waiting_for(self) -> str:
        """What its jobs wait for, beyond their turn."""
        return ""


class ThreadExecutor(Executor):
    """Jobs on this machine's cores, which threads can all use since decoders and kernels release the GIL."""

    def __init__(self, threads: int = 0) -> None:
        self._threads = threads or cores()
        self._pool = ThreadPoolExecutor(self._threads)
        self._stop = StopToken()

    def close(self) -> None:
        self._stop.cancel()
        self._pool.shutdown(cancel_futures=True)

    def submit(self, job: Job[Answer]) -> Future[Answer]:
        return self._pool.submit(job.run, self._stop)

    def check_ocr(self, options: OcrOptions, stop: StopToken) -> None:
        check_installed(options)

    @property
    def workers(self) -> int:
        return self._threads


def warm_up(recipe: Recipe) -> None:
    """Load or compile the recipe's kernels now, and not while a frame waits."""
    page = np.full((160, 128), 220, np.uint8)
    for stroke in (8, 9, 10):
        page[8:-8, stroke::12] = 30
    page[32:72, 40:96] = 30  # a solid has kernels of its own
    page[96:144, 16:112] = 30
    page[112:128, 32:96:8] = 220  # and so has light print on one
    with suppress(JobFailed), as_job_failure():  # the frames will show what is wrong
        make_pages(Frame((page,)), Recipe(method=recipe.method, parameters=recipe.parameters))
        if recipe.disparity or recipe.flatten:
            _warm_up_matcher("ink" if recipe.flatten else recipe.matcher)
        if recipe.calibration and (size := recipe.calibration[0]["size"]):  # its maps take several frames' time
            black = np.zeros(size[::-1], np.uint8)
            make_pages(Frame((black, black)), Recipe(calibration=recipe.calibration))


def _warm_up_matcher(matcher: Literal["auto", "ink", "gray"]) -> None:
    levels = np.array([0, 255, 255, 255, 255], np.uint8)
    left = np.random.default_rng(0).choice(levels, (40, 160)).repeat(4, 0).repeat(4, 1)
    make_pages(Frame((left, np.roll(left, (1, -5), (0, 1)))), Recipe(disparity=True, matcher=matcher))
