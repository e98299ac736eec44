"""A camera as a scan's source. While it is read, other threads may watch it and ask for pages."""

import threading
from contextlib import suppress

from stream.engine.loop import Task
from stream.errors import BadFile
from stream.page.frame import Frame
from stream.scanning.document import Document
from stream.scanning.events import PageId
from stream.scanning.importer import Importer
from stream.sources.picking.new_sheet import NewSheet
from stream.sources.source import Source


class Camera:
    """It is read until `stop` is set."""

    def __init__(self, document: Document, source: Source, stop: threading.Event) -> None:
        self.source, self._document = source, document
        self._importer = Importer(document, source, stop, self._take)
        self._importer.reader.watch = self._watch
        self.newest: Frame | None = None
        self.is_automatic = True
        self.retaking: list[PageId] = []
        """The pages that the next picture is to replace."""
        self._new_sheet: NewSheet | None = None

    def run(self) -> None:
        if pages := self._document.contents.pages:
            with suppress(BadFile):  # at worst, the sheet that still lies there is taken again
                self._importer.reader.last_page = self._document.originals.best_shot(pages[-1].taken)
        self._importer.run()

    def take_now(self) -> None:
        self._new_sheet = None
        self._importer.reader.request_page()

    def retake(self, pages: list[PageId]) -> None:
        """Once a sheet has been laid down again. With no pages, that is called off."""
        self.retaking, self._new_sheet = pages, NewSheet() if pages else None

    def _watch(self, frame: Frame) -> None:
        self.newest = frame
        self._importer.reader.is_automatic = self.is_automatic and not self.retaking
        if (sheet := self._new_sheet) and sheet.lies_in(frame):
            self.take_now()

    def _take(self, task: Task) -> None:
        if task.frame.error:
            self._document.lose(task.frame.error)
        elif task.is_requested:
            self._importer.add(task, self.retaking)
            self.retaking = []
        else:
            self._importer.add(task, [])
