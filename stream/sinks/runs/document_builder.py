"""What is made from a run's pages after they are safe on disk: their text, and one PDF, TIFF or video.

A thread follows the manifest at its own pace, so none of this holds a stream back. It always starts from the first
page, and has no page read twice, so it needs no other state after a restart or a full disk.
"""

import errno
import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Protocol

from stream.errors import InkstreamError, one_line
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.text import Text
from stream.page.page import Page
from stream.settings.groups import OutputSettings
from stream.sinks.formats import FORMATS
from stream.sinks.runs.manifest import Line, read_manifest
from stream.sinks.runs.stored_page import StoredPage
from stream.sinks.runs.volumes import Volumes
from stream.text import counted

log = logging.getLogger(__name__)

_LIVE_BACKLOG = 60  # frames; further behind a live stream, OCR skips some
_LOOK_UP_SECONDS = 0.5
_RETRY_SECONDS = 1.0
_REPORT_SECONDS = 2.0
_NO_ROOM = {errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC)}


class TextReader(Protocol):
    """What this needs of an executor."""

    @property
    def capacity(self) -> int: ...
    @property
    def waiting_for(self) -> str: ...
    def read_text(self, page: Page, options: OcrOptions, source: str) -> Future[Text]: ...


class _StoredFrame(NamedTuple):
    pages: list[StoredPage]
    texts: list[Text | Future[Text] | None]
    replaces_last: bool

    @property
    def jobs(self) -> list[Future[Text]]:
        return [text for text in self.texts if isinstance(text, Future)]


class _Abandoned(Exception):
    """The work is to stop where it is."""


def has_documents(settings: OutputSettings) -> bool:
    """Whether a run is to have more than its pages."""
    return settings.ocr or settings.format == "video" or FORMATS[settings.format].holds_many


class DocumentBuilder:
    """Makes the documents of a folder whose manifest has `frames` lines so far. With `may_skip`, OCR may skip."""

    def __init__(
        self, folder: Path, settings: OutputSettings, reader: TextReader, frames: int, fps: float, may_skip: bool
    ) -> None:
        self.folder, self._settings, self._reader, self._fps, self._may_skip = folder, settings, reader, fps, may_skip
        self._ocr = OcrOptions.asked_by(settings)
        self.problems: list[str] = []
        self.trouble = ""
        """Why nothing can be written for now."""
        self._frames = self._frames_at_start = frames
        self._added = self._unread = 0
        self._ending, self._said = False, set[str]()
        self._news, self._abandoned = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def behind(self) -> int:
        """How many frames the documents lack."""
        return self._frames - self._added if self._thread.is_alive() else 0

    @property
    def note(self) -> str:
        """What the user should know, though nothing went wrong."""
        if not self._unread:
            return ""
        return (
            f"OCR skipped {counted(self._unread, 'page')} to keep up. To read them too: inkstream finish {self.folder}"
        )

    def notice(self, frames: int) -> None:
        """The manifest now has this many lines."""
        self._frames = frames
        self._news.set()

    def finish(self, seconds: float) -> bool:
        """No more frames will come. Returns whether all is done by then."""
        self._ending = True
        self._news.set()
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def see_through(self) -> bool:
        """Finish, for as long as there is progress, and show it. Returns whether the documents are complete."""
        while not self.finish(_REPORT_SECONDS):
            if self.trouble:
                self.abandon()
                self._complain(f"Can't put the pages of {self.folder} together: {self.trouble}.")
            elif waiting_for := self._reader.waiting_for:
                self.abandon()
                self._complain(
                    f"Stopped while waiting for {waiting_for}. To add the text: inkstream finish {self.folder}"
                )
            else:
                to_go = counted(max(self.behind, 1), "frame")
                log.info("Finishing the documents of %s, with %s to go.", self.folder, to_go)
        return not self.problems

    def abandon(self) -> None:
        """Stop at once. The documents stay as they were last saved."""
        self._abandoned.set()
        self._news.set()
        self._thread.join()

    def _work(self) -> None:
        while not self._abandoned.is_set():
            began = time.perf_counter()
            try:
                self._build()
                return
            except _Abandoned:
                return
            except Exception as error:
                if getattr(error, "errno", None) not in _NO_ROOM:
                    self._complain(f"Can't put the pages of {self.folder} together: {one_line(error)}")
                    return
                self.trouble = "No space left on device"
            self._abandoned.wait(min(max(_RETRY_SECONDS, time.perf_counter() - began), 10 * _RETRY_SECONDS))

    def _build(self) -> None:
        settings, furthest = self._settings, self._added
        self._added, self._unread, self.problems = 0, 0, []
        names = {settings.format, "pdf"} if settings.ocr else {settings.format}
        formats = (kind for name, kind in FORMATS.items() if name in names and kind.holds_many)
        documents, video = [Volumes(self.folder, kind, settings) for kind in formats], None
        with ExitStack() as stack:
            if settings.format == "video":
                from stream.sinks.runs.video import VideoWriter  # PyAV is slow to import

                stack.callback((video := VideoWriter(self.folder, self._fps)).close)
            reading: deque[_StoredFrame] = deque()
            stack.callback(lambda: [job.cancel() for frame in reading for job in frame.jobs])
            for frame in self._read_frames(reading):
                if frame:
                    pages = list(map(self._loaded, frame.pages, frame.texts))
                    for document in documents:
                        document.add(pages, frame.replaces_last)
                    if video:
                        video.add(pages)
                    self._added += 1
                if self._added > furthest:
                    self.trouble = ""
                if self._added >= self._frames_at_start:  # or a shorter document would replace an earlier sink's
                    for document in documents:
                        document.save_if_due()
        for document in documents:
            document.save()
        self.trouble = ""

    def _read_frames(self, reading: deque[_StoredFrame]) -> Iterator[_StoredFrame | None]:
        """Each frame in order once OCR has read it, and None whenever there is no other."""
        count = offset = 0
        while True:
            ending, frames = self._ending, self._frames
            self._news.clear()
            if self._abandoned.is_set():
                raise _Abandoned
            room = max(0, min(frames - count, self._reader.capacity - len(reading)))
            for line, end in islice(read_manifest(self.folder, offset), room):
                count, offset = count + 1, end
                reading.append(self._start_reading(line))
            if reading and all(job.done() for job in reading[0].jobs):
                yield reading.popleft()
            elif ending and not reading:
                return
            else:
                yield None
                self._news.wait(_LOOK_UP_SECONDS)

    def _start_reading(self, line: Line) -> _StoredFrame:
        pages = StoredPage.all_in(self.folder, line)
        return _StoredFrame(pages, list(map(self._text_of, pages)), "replaces" in line)

    def _text_of(self, page: StoredPage) -> Text | Future[Text] | None:
        """Of a pair, the left view is read."""
        if not self._ocr:
            return None
        if text := page.text(self._ocr):
            return text
        if self._may_skip and self.behind > _LIVE_BACKLOG:
            self._unread += 1
            return None
        job = self._reader.read_text(page.to_read(), self._ocr, str(page.file))
        job.add_done_callback(lambda _: self._news.set())
        return job

    def _loaded(self, page: StoredPage, text: Text | Future[Text] | None) -> Page:
        if not isinstance(text, Future):
            return page.page(text)
        try:
            page.save(text.result())
        except (InkstreamError, MemoryError) as error:
            self._complain(f"No text for {page.file}: {one_line(error)}")
            return page.page()
        if (note := text.result().note) and note not in self._said:
            self._said.add(note)
            log.warning("%s: %s", page.file, note)
        return page.page(text.result())

    def _complain(self, problem: str) -> None:
        log.error("%s", problem)
        self.problems = [*self.problems[:9], problem]
