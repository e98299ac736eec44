"""A pile of pages, split into documents at its separators. Each finished one is a PDF and its description in JSON."""

import json
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import PurePath
from typing import Any, NamedTuple

from stream.page.marks import Marks
from stream.settings.groups import PdfSettings, SortingSettings
from stream.sinks.formats import FORMATS
from stream.sinks.formats.encoded import EncodedPage
from stream.storage.stamps import Stamp

FORMAT_VERSION = 1
_MOST_PAGES, _MOST_BYTES = 1000, 1 << 30  # a document is put together in memory
_BETWEEN_FILES = 2  # seconds; the pages of one file follow each other faster


class Sheet(NamedTuple):
    """A page of the pile."""

    page: EncodedPage
    marks: Marks
    warnings: Sequence[str]
    frame: int
    number: int
    """Which of its frame's pages it is, from 0."""
    source: str
    captured_at: str
    seconds: float
    """When it was taken, by any clock that the whole pile shares."""

    @property
    def file(self) -> str:
        """Its source, without the number that it has there."""
        name, _, number = self.source.rpartition("#")
        return name if number.isdigit() else self.source


class FinishedDocument(NamedTuple):
    id: str
    pdf: bytes
    description: bytes


class Pile:
    """Takes pages in their order, and hands each document to `finished`. `name` is the run's or the scan's."""

    def __init__(
        self,
        name: str,
        camera: str,
        rules: SortingSettings,
        pdf: PdfSettings,
        finished: Callable[[FinishedDocument], None],
    ) -> None:
        self._name = name
        self._camera = camera
        self._rules = rules
        self._pdf = pdf
        self._finished = finished
        self._separators = rules.documents.split(",")
        self._sheets: list[Sheet] = []
        self._cover: Sequence[str] = ()
        self._replaced: list[int] = []
        self._losses: list[str] = []

    def add(self, sheet: Sheet) -> None:
        if self._sheets:
            last = self._sheets[-1]
            if "file" in self._separators and sheet.file != last.file:
                self.close("file")
            elif "pause" in self._separators and sheet.seconds - last.seconds >= self._rules.document_pause:
                self.close("pause")
            elif len(self._sheets) == _MOST_PAGES or sum(each.page.size for each in self._sheets) > _MOST_BYTES:
                self.close("size")
        if kind := self._as_separator(sheet.marks):
            self.close(kind)
            self._cover = sheet.marks.codes or self._cover  # the blank back of a separator changes nothing
        else:
            self._sheets.append(sheet)

    def take_back(self, frame: int) -> None:
        """Take out a frame's pages, since a clearer view of them follows."""
        self._sheets = [sheet for sheet in self._sheets if sheet.frame != frame]
        self._replaced.append(frame)

    def note_loss(self, cause: str) -> None:
        """Have the open document, or else the next, say that it may lack a page."""
        self._losses = [*self._losses[:99], cause]

    def wait(self, seconds: float) -> None:
        """Learn that the source has had no page for so long."""
        if "file" in self._separators and seconds >= _BETWEEN_FILES:
            self.close("file")
        elif "pause" in self._separators and seconds >= self._rules.document_pause:
            self.close("pause")

    def close(self, ended_by: str) -> None:
        """Finish the open document, if it has a page."""
        if not self._sheets:
            return
        first = self._sheets[0]
        name = f"{self._name}-{first.frame:06d}" + (f"-{first.number + 1}" if first.number else "")
        settings = self._pdf.for_file(PurePath(f"{name}.pdf"))
        pdf = FORMATS["pdf"].join([sheet.page for sheet in self._sheets], settings, Stamp.of())
        description = json.dumps(self._description(name, ended_by), ensure_ascii=False, indent=2)
        self._finished(FinishedDocument(name, pdf, description.encode(errors="backslashreplace")))
        self._sheets, self._cover, self._replaced, self._losses = [], (), [], []

    def _as_separator(self, marks: Marks) -> str:
        if "barcode" in self._separators and (self._rules.separator in marks.codes or (marks.codes and marks.is_bare)):
            return "barcode"
        return "blank" if "blank" in self._separators and marks.is_bare and not marks.codes else ""

    def _description(self, name: str, ended_by: str) -> dict[str, Any]:
        sheets = self._sheets
        pages = [
            {
                "frame": sheet.frame,
                "page": sheet.number,
                "source": sheet.source,
                "captured_at": sheet.captured_at,
                "codes": sheet.marks.codes,
                "warnings": list(sheet.warnings),
            }
            for sheet in sheets
        ]
        of_pages = (f"Page {number}: {warning}" for number, sheet in enumerate(sheets, 1) for warning in sheet.warnings)
        return {
            "version": FORMAT_VERSION,
            "id": name,
            "camera": self._camera,
            "started_at": sheets[0].captured_at,
            "ended_at": sheets[-1].captured_at,
            "finished_at": datetime.now(UTC).isoformat(timespec="microseconds"),
            "ended_by": ended_by,
            "separator": list(self._cover),
            "codes": list(dict.fromkeys(code for sheet in sheets for code in sheet.marks.codes)),
            "warnings": [*self._losses, *of_pages],
            "text": "\f".join(sheet.page.text for sheet in sheets),
            "pages": pages,
            "replaced_frames": self._replaced,
        }
