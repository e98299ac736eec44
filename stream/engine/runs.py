"""A run on disk: its folder, and what is made of its pages once they are safe, which is their text and documents.

A thread follows the manifest at its own pace, so no OCR holds a stream back. It always starts from the first page,
and has no page read twice, so it needs no other state after a restart or a full disk.
"""

import errno
import logging
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from stream.engine.executor import Executor
from stream.engine.pipeline import MadePages, process
from stream.errors import one_line
from stream.page.ocr.options import OcrOptions
from stream.page.page import Page
from stream.records import Run
from stream.settings.groups import DocumentSettings, OutputSettings
from stream.sinks.output import FrameResult
from stream.sinks.runs.documents import Documents, has_documents
from stream.sinks.runs.folder import RunFolder, StoredPage
from stream.sinks.runs.manifest import Line, read_manifest, what_is_gone
from stream.sinks.runs.sorted_run import SortedRun
from stream.text import counted
from stream.waiting import Cancelled, StopToken

log = logging.getLogger(__name__)

_LIVE_BACKLOG = 60  # frames; further behind a live stream, OCR leaves some for its end
_LOOK_UP_SECONDS = 0.05
_SHORTEST_RETRY, _LONGEST_RETRY = 1.0, 10.0  # seconds
_REPORT_SECONDS = 2.0
_NO_ROOM = {errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC)}


class RunWriter:
    """The output of a run: its folder, with its documents following. `confirmed` is as for `RunFolder`."""

    def __init__(self, settings: OutputSettings, run: Run, executor: Executor, confirmed: int = -1) -> None:
        self._settings = settings
        self._executor = executor
        self.folder = RunFolder(settings, run, confirmed)
        self.documents = self._start_documents()

    def write(self, results: Sequence[FrameResult]) -> None:
        """Put those on disk that the folder lacks. After a fault, some come again."""
        news = list({result.origin.index: result for result in results if self.folder.lacks(result)}.values())
        # A page that is mended belongs in the middle of the documents, so they are begun again.
        is_mending = any(result.origin.index <= self.folder.summary.last for result in news)
        if self.documents and is_mending:
            self.documents.cancel()
        try:
            self.folder.write(news)
        finally:
            if is_mending:
                self.documents = self._start_documents()
        if self.documents:
            self.documents.notice(self.folder.summary.lines)

    def close(self) -> None:
        """Let another sink have the folder, whatever its documents still lack."""
        if self.documents:
            self.documents.cancel()
        self.folder.close()

    def _start_documents(self) -> "DocumentBuilder | None":
        if not has_documents(self._settings):
            return None
        folder, run = self.folder, self.folder.run
        may_skip = run.mode == "live" and not self._settings.sorts  # a finished document can't get its text later
        return DocumentBuilder(folder.path, self._settings, self._executor, folder.summary.lines, run.fps, may_skip)


class _StoredFrame(NamedTuple):
    files: list[StoredPage]
    pages: list[Page]
    line: Line


class DocumentBuilder:
    """Makes the documents of a folder whose manifest has `frames` lines so far.

    With `may_skip`, OCR keeps up with the newest frames, and goes back for the others once no more will come.
    """

    def __init__(
        self, folder: Path, settings: DocumentSettings, executor: Executor, frames: int, fps: float, may_skip: bool
    ) -> None:
        self.problems: list[str] = []
        self.trouble = ""
        """Why nothing can be written for now."""
        self._folder = folder
        self._settings = settings
        self._executor = executor
        self._fps = fps
        self._ocr = OcrOptions.asked_by(settings)
        self._frames = self._frames_at_start = frames
        self._added = self._furthest = 0
        self.skipped = 0
        """How many pages OCR has passed over, and has yet to read."""
        self._may_skip = self._skips = may_skip
        self._catches_up = True
        self._on_their_way: deque[_StoredFrame] = deque()
        self._said: set[str] = set()
        self._is_ending = self._is_over = False
        self._quiet = -1, 0.0
        self._stop = StopToken()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def behind(self) -> int:
        """How many frames the documents lack."""
        return self._frames - self._added if self._thread.is_alive() else 0

    @property
    def note(self) -> str:
        """What the user should know, though nothing went wrong."""
        if not self.skipped:
            return ""
        skipped = counted(self.skipped, "page")
        return f"OCR skipped {skipped} to keep up. To read them too: inkstream finish {self._folder}"

    def notice(self, frames: int) -> None:
        """Learn that the manifest now has this many lines."""
        self._frames = frames

    def notice_quiet(self, seconds: float) -> None:
        """Learn that the source has had no frame for so long since the last that the manifest has."""
        self._quiet = self._frames, seconds

    def finish(self, seconds: float, is_over: bool) -> bool:
        """Learn that no more frames will come here. Returns whether all is done within so many seconds.

        Unless the run `is_over`, another sink may carry on with it, so its last document stays open.
        """
        self._is_over = is_over
        self._is_ending = True
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def stop_catching_up(self) -> None:
        """Leave the pages that OCR has passed over unread, since the work must end soon."""
        self._catches_up = not self._may_skip

    def complete(self, is_over: bool) -> bool:
        """Finish, for as long as there is progress, and show it. Returns whether the documents are complete."""
        while not self.finish(_REPORT_SECONDS, is_over):
            if self.trouble:
                self.cancel()
                self._complain(f"Can't put the pages of {self._folder} together: {self.trouble}.")
            elif waiting_for := self._executor.waiting_for:
                self.cancel()
                advice = f"To add the text: inkstream finish {self._folder}"
                self._complain(f"Stopped while waiting for {waiting_for}. {advice}")
            else:
                to_go = counted(max(self.behind, 1), "frame")
                log.info("Finishing the documents of %s, with %s to go.", self._folder, to_go)
        return not self.problems

    def cancel(self) -> None:
        """Stop at once. The documents stay as they were last saved."""
        self._stop.cancel()
        self._thread.join()

    def write(self, results: Sequence[FrameResult]) -> None:
        """Take frames back from the pipeline, which has read them."""
        for result in results:
            frame = self._on_their_way.popleft()
            for stored, before, page in zip(frame.files, frame.pages, result.pages, strict=True):
                if not before.ocr:
                    self._keep_text(stored, page)
            self._documents.add(result.pages, "replaces" in frame.line)
            if self._sorted:
                self._sorted.add(frame.line, result.pages)
            self._added += 1
        if self._added > self._furthest:
            self._furthest = self._added
            self.trouble = ""
        self._save_if_due()

    def _work(self) -> None:
        with suppress(Cancelled):
            while not self._stop.is_set():
                began = time.perf_counter()
                try:
                    self._build()
                    if self.skipped and self._catches_up:
                        self._frames_at_start = self._frames
                        self._skips = False
                        self._build()
                    return
                except Exception as error:
                    if getattr(error, "errno", None) not in _NO_ROOM:
                        self._complain(f"Can't put the pages of {self._folder} together: {one_line(error)}")
                        return
                    self.trouble = "No space left on device"
                self._stop.wait(min(max(_SHORTEST_RETRY, time.perf_counter() - began), _LONGEST_RETRY))

    def _build(self) -> None:
        self._added = self.skipped = 0
        self.problems = []
        self._on_their_way.clear()
        self._documents = Documents(self._folder, self._settings, self._fps)
        self._sorted = SortedRun(self._folder, self._settings) if self._settings.sorts else None
        with closing(self._documents):
            process(self._stored_frames(), self._executor, self, self._ocr, self._stop)
        self._stop.check()
        self._documents.save()
        if self._sorted and self._is_over:
            self._sorted.end()
        self.trouble = ""

    def _stored_frames(self) -> Iterator[MadePages | None]:
        taken = offset = 0
        while not (self._is_ending and taken == self._frames):
            if taken == self._frames:
                self._save_if_due()
                frames, quiet_seconds = self._quiet
                if self._sorted and frames == taken == self._added:
                    self._sorted.wait(quiet_seconds)
                self._stop.wait(_LOOK_UP_SECONDS)
                yield None
                continue
            # They are read beforehand, since Windows can't mend a manifest that is open.
            lines = list(islice(read_manifest(self._folder, offset), min(self._frames - taken, _LIVE_BACKLOG)))
            if not lines:
                raise what_is_gone(self._folder)
            offset = lines[-1][1]
            taken += len(lines)
            yield from (self._loaded(line) for line, _ in lines)

    def _loaded(self, line: Line) -> MadePages:
        files = list(StoredPage.all_in(self._folder, line))
        pages = [file.load(self._ocr) for file in files]
        self._on_their_way.append(_StoredFrame(files, pages, line))
        skips_ocr = bool(self._ocr) and (self.behind > _LIVE_BACKLOG if self._skips else not self._catches_up)
        if skips_ocr:
            self.skipped += sum(not page.ocr for page in pages)
        return MadePages(pages, line["source"], skips_ocr)

    def _keep_text(self, stored: StoredPage, page: Page) -> None:
        if page.why_unread:
            self._complain(f"No text for {stored.file}: {page.why_unread}")
        if page.ocr and not stored.save(page.ocr):
            log.warning("%s stays as it is, since it was changed by hand.", stored.file.with_suffix(".txt"))
        if page.ocr and page.ocr.note and page.ocr.note not in self._said:
            self._said.add(page.ocr.note)
            log.warning("%s: %s", stored.file, page.ocr.note)

    def _save_if_due(self) -> None:
        if self._added >= self._frames_at_start:  # or a shorter document would replace an earlier sink's
            self._documents.save_if_due()

    def _complain(self, problem: str) -> None:
        log.error("%s", problem)
        self.problems = [*self.problems[:9], problem]
