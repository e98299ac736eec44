"""One run of `scan`: take the pictures in, let the user review them if that is wanted, and write the document."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from stream.scanning.document import Document
from stream.scanning.importer import ScanCamera
from stream.scanning.renderer import PageProgress, PageState
from stream.scanning.rerun import A_CAMERA, Rerun, carry_on
from stream.scanning.sorted_scan import sort_scan
from stream.sources.source import Source
from stream.text import counted
from stream.waiting import StopToken

if TYPE_CHECKING:
    from stream.scanning.server import ScanServer

log = logging.getLogger(__name__)

_LOOK_UP_SECONDS = 0.05


class ScanOutcome(NamedTuple):
    """What a run has come to."""

    written: Path
    pages: list[PageState]
    """The pages that are in the document."""
    problems: list[str]
    """Each loss, as one line."""


@dataclass(frozen=True)
class Terminal:
    """How a run talks to whoever started it."""

    show_address: Callable[[str], None]
    progress: Callable[[], AbstractContextManager[Callable[[int, int | None, str], None]]]
    report: Callable[[ScanOutcome], None]


class ScanSession:
    """One run. Other threads may ask it to `finish`, or cancel `stop`, which ends it without a document."""

    def __init__(self, terminal: Terminal, is_reviewed: bool) -> None:
        self._terminal = terminal
        self._is_reviewed = is_reviewed
        self.stop = StopToken()
        self._finishing = StopToken()
        self._waits_for_the_user = False

    def finish(self) -> bool:
        """End the camera and the review. Returns whether the run was waiting for that."""
        was_waiting = self._waits_for_the_user and not self._finishing.is_set()
        self._finishing.set()
        return was_waiting

    def run(self, document: Document, source: Source | None, specs: list[str], sync: bool) -> ScanOutcome:
        """Take the source in, and write the document. Raises `Cancelled` if `stop` is."""
        camera = ScanCamera(document, source, self._finishing) if source and source.realtime else None
        rerun = Rerun(document, source, specs, sync) if source and not camera else None
        if rerun:
            rerun.begin()
        else:
            carry_on(document, A_CAMERA if camera else None)
        with ExitStack() as stack:
            server = self._serve(document, camera, stack) if camera or self._is_reviewed else None
            if rerun:
                with self._terminal.progress() as show:
                    rerun.run(self.stop, lambda done, total: show(done, total, _stored(done, total)))
            if server and not self.stop.is_set():
                self._waits_for_the_user = True
                if camera:
                    camera.run()
                self._finishing.wait()
                with server.editing:  # an upload may be under way
                    self._waits_for_the_user = False
            result = self._write(document)
            self._terminal.report(result)
            if server:
                server.hand_over(result.written, result.problems, self.stop)
        return result

    def _serve(self, document: Document, camera: ScanCamera | None, stack: ExitStack) -> "ScanServer":
        from stream.scanning.server import ScanServer  # aiohttp is slow to import

        server = ScanServer(document, camera, self._finishing)
        self._terminal.show_address(stack.enter_context(server.serving(document.plan.settings)))
        return server

    def _write(self, document: Document) -> ScanOutcome:
        written = None
        while not written:
            self._wait_for_pages(document)
            pages = document.pages()
            failures = [problem for page in pages if (problem := _problem_of(page))]
            if all(page.progress is PageProgress.FAILED for page in pages):
                for failure in (*document.losses, *failures):  # there will be no report
                    log.error("%s", failure)
            written = document.write(pages)
        if document.plan.settings.sorts:
            sort_scan(document, pages)
        if written.is_incomplete:
            failures.append(
                f"{document.path} stays as it was, since it has pages that are missing now. Give their photos again, "
                "or delete them with --preview."
            )
        return ScanOutcome(written.path, [page for page in pages if page.cached], [*document.losses, *failures])

    def _wait_for_pages(self, document: Document) -> None:
        total = document.to_do
        with self._terminal.progress() as show:
            while not self.stop.is_set() and (left := document.to_do):
                show(total - left, total, f"{counted(left, 'picture')} to go")
                self.stop.wait(_LOOK_UP_SECONDS)
        self.stop.check()


def _problem_of(page: PageState) -> str:
    source = page.entry.taken.source
    if page.progress is PageProgress.FAILED:
        return f"No page from {source}: {page.note}"
    return (
        f"No text for {source}: {page.why_unread.rstrip('.')}. The same command tries it again."
        if page.why_unread
        else ""
    )


def _stored(done: int, total: int) -> str:
    """The progress in words. A film's pages aren't known beforehand, so there may be more than the total."""
    return f"{done} of {total} photos are stored" if done <= total else f"{done} pictures are stored"
