"""What is made from a run's pages after they are safe on disk: OCR, and one PDF, TIFF or video.

A thread follows the manifest at its own pace, so none of this holds a stream back. It always starts from the first
page, and reads no page twice, so it needs no other state after a restart or a full disk.
"""

import errno
import logging
import shutil
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from stream.errors import InkstreamError, one_line
from stream.image.reading import read_picture
from stream.machine import cores
from stream.settings.groups import OutputSettings
from stream.sinks import ocr
from stream.sinks.durable import write_files
from stream.sinks.runs.manifest import Line, pages_of, read_manifest
from stream.sinks.runs.volumes import PAGE_CACHE, StoredView, Volumes
from stream.text import counted

if TYPE_CHECKING:
    from stream.sinks.formats.video import VideoWriter

log = logging.getLogger(__name__)

_LIVE_BACKLOG = 60  # frames; further behind a live stream, OCR skips some
_LOOK_UP_SECONDS = 0.5
_RETRY_SECONDS = 1.0
_REPORT_SECONDS = 2.0
_NO_ROOM = {errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC)}

StoredPage: TypeAlias = list[StoredView]


class _StoredFrame(NamedTuple):
    pages: list[StoredPage]
    replaces: bool
    """Whether it is a clearer view of the last frame that had pages."""


class _Abandoned(Exception):
    """The binder is to stop where it is."""


def needs_binder(settings: OutputSettings) -> bool:
    """Whether a run is to have more than its pages."""
    return settings.ocr or settings.format in ("pdf", "multipage-tiff", "video")


class DocumentBuilder:
    """Makes the documents of a folder whose manifest has `frames` lines so far. With `may_skip`, OCR may skip."""

    def __init__(self, folder: Path, settings: OutputSettings, frames: int, fps: float, may_skip: bool) -> None:
        self.folder, self._settings, self._fps, self._may_skip = folder, settings, fps, may_skip
        self.problems: list[str] = []
        self.trouble = ""
        """Why nothing can be written for now."""
        self._frames = self._frames_at_start = frames
        self._bound = self._unread = 0
        self._ending = False
        self._news, self._abandoned = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def behind(self) -> int:
        """How many frames the documents lack."""
        return self._frames - self._bound if self._thread.is_alive() else 0

    @property
    def note(self) -> str:
        """What the user should know, though nothing went wrong."""
        skipped = (
            f"OCR skipped {counted(self._unread, 'page')} to keep up. To read them too: inkstream finish {self.folder}"
        )
        return skipped if self._unread else ""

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
            else:
                log.info(
                    "Finishing the documents of %s, with %s to go.", self.folder, counted(max(self.behind, 1), "frame")
                )
        return not self.problems

    def clear_cache(self) -> None:
        """For a run that is over, and whose documents are complete."""
        if not (self.problems or self._unread):
            shutil.rmtree(self.folder / PAGE_CACHE, ignore_errors=True)

    def abandon(self) -> None:
        """Stop at once. The documents stay as they were last saved."""
        self._abandoned.set()
        self._news.set()
        self._thread.join()

    def _work(self) -> None:
        while not self._abandoned.is_set():
            began = time.perf_counter()
            try:
                self._bind_all()
                return
            except _Abandoned:
                return
            except Exception as error:
                if getattr(error, "errno", None) not in _NO_ROOM:
                    self._complain(f"Can't put the pages of {self.folder} together: {one_line(error)}")
                    return
                self.trouble = "No space left on device"
            self._abandoned.wait(min(max(_RETRY_SECONDS, time.perf_counter() - began), 10 * _RETRY_SECONDS))

    def _bind_all(self) -> None:
        settings, high_water = self._settings, self._bound
        self._bound, self._unread, self.problems = 0, 0, []
        volumes = (
            [Volumes(self.folder, "pdf", settings, self._check)] if settings.ocr or settings.format == "pdf" else []
        )
        volumes += [Volumes(self.folder, "tiff", settings, self._check)] if settings.format == "multipage-tiff" else []
        film = self._start_film() if settings.format == "video" else None
        try:
            last: list[StoredView] = []
            for frame in self._read_frames():
                if frame is not None:
                    for each in volumes if frame.replaces else ():
                        each.take_back(last)
                    _add(frame.pages, volumes, film)
                    last = [view for views in frame.pages for view in views] or last
                    self._bound += 1
                if self._bound > high_water:
                    self.trouble = ""
                if self._bound >= self._frames_at_start:  # or a shorter document would replace an earlier sink's
                    for each in volumes:
                        each.save_if_due()
        except BaseException:
            with suppress(Exception):
                if film:
                    film.close()
            raise
        if film:
            film.close()
        for each in volumes:
            each.save()
        self.trouble = ""

    def _start_film(self) -> "VideoWriter":
        from stream.sinks.formats.video import VideoWriter  # PyAV is slow to import

        return VideoWriter(self.folder, self._fps)

    def _read_frames(self) -> Iterator[_StoredFrame | None]:
        """Each frame's pages in order once OCR has read them, and None whenever there is no other."""
        reading: deque[tuple[_StoredFrame, list[Future[None]]]] = deque()
        with ThreadPoolExecutor(cores()) as pool:
            for line in self._lines():
                if line:
                    dpi = tuple(line["dpi"]) if "dpi" in line else None
                    pages = [[StoredView(self.folder, name, dpi) for name in names] for names in pages_of(line)]
                    reads = [pool.submit(self._read, view) for view in self._to_read(pages)]
                    reading.append((_StoredFrame(pages, "replaces" in line), reads))
                while reading and (not line or len(reading) > cores()):
                    frame, reads = reading.popleft()
                    for read in reads:
                        read.result()
                    yield frame
                yield None

    def _to_read(self, pages: list[StoredPage]) -> list[StoredView]:
        """Of a pair, the left view."""
        unread = [views[0] for views in pages if self._settings.ocr and not views[0].text_layer.exists()]
        if self._may_skip and self.behind > _LIVE_BACKLOG:
            self._unread += len(unread)
            return []
        return unread

    def _lines(self) -> Iterator[Line | None]:
        """Each line once it is on disk, and None whenever there is no other."""
        count = offset = 0
        while True:
            ending = self._ending
            self._news.clear()
            for line, end in islice(read_manifest(self.folder, offset), self._frames - count):
                self._check()
                count, offset = count + 1, end
                yield line
            yield None
            self._check()
            if ending:
                return
            self._news.wait(_LOOK_UP_SECONDS)

    def _read(self, view: StoredView) -> None:
        try:
            reading = ocr.read(view.bitmap(), self._settings.language, self._check)
        except InkstreamError as error:
            self._complain(f"No text for {view.file}: {one_line(error)}")
            return
        texts = [(view.file.with_suffix(suffix), data) for suffix, data in reading.texts.items()]
        write_files([*texts, (view.text_layer, reading.layer)])

    def _check(self) -> None:
        if self._abandoned.is_set():
            raise _Abandoned

    def _complain(self, problem: str) -> None:
        log.error("%s", problem)
        self.problems = [*self.problems[:9], problem]


def _add(pages: list[StoredPage], volumes: list[Volumes], film: "VideoWriter | None") -> None:
    for views in pages:
        for each, view in product(volumes, views):
            each.add(view)
        if film:
            film.add(np.hstack([read_picture(view.file).gray for view in views]))  # a pair stands side by side
