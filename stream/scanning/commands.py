"""What a browser can ask of a scan's pages."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from stream.errors import InkstreamError
from stream.scanning.contents import Entry
from stream.scanning.document import Document
from stream.scanning.importer import ScanCamera
from stream.scanning.journal import Edited, Event, PageId, Placed, Style
from stream.scanning.plan import uncropped, with_corners

_Share = Annotated[float, Field(ge=-0.5, le=1.5)]
_FOR_THE_CAMERA = "take", "automatic", "retake", "cancel"


class PageCommand(BaseModel):
    """What is posted to /orders. It concerns one `page`, or several `pages`."""

    model_config = ConfigDict(allow_inf_nan=False)

    do: Literal[
        "take", "automatic", "retake", "cancel", "finish",
        "undo", "delete", "restore", "turn", "move", "place", "reshape", "style",
    ]  # fmt: skip
    page: PageId | None = None
    pages: list[PageId] = []
    by: Annotated[int, Field(ge=-100_000, le=100_000)] = 0
    before: PageId | None = None
    corners: Annotated[list[tuple[_Share, _Share]], Field(min_length=4, max_length=4)] | None = None
    style: Style = Style()
    """Only the fields that are given change."""
    wait: bool = False
    """A retake waits for the new sheet even if pages aren't taken automatically."""

    def carry_out(self, document: Document, camera: ScanCamera | None) -> None:
        """Do what it says, unless that is `finish`."""
        if self.do in _FOR_THE_CAMERA:
            self._at_the_camera(document, camera)
        elif self.do == "reshape":
            document.record(self._reshaped(document))
        else:
            with document.lock:
                document.record(*self._edits(document))

    def _at_the_camera(self, document: Document, camera: ScanCamera | None) -> None:
        if not camera:
            raise InkstreamError("This scan has no camera now. Add a photo instead.")
        if self.do == "automatic":
            camera.is_automatic = not camera.is_automatic
        elif self.do == "cancel":
            camera.retake([])
        elif self.do == "retake":
            camera.retake(pages_taken_with(document, self._entries(document)[0].id))
        if self.do == "take" or (self.do == "retake" and not (self.wait or camera.is_automatic)):
            camera.take_now()

    def _edits(self, document: Document) -> Iterator[Event]:
        if self.do == "undo":
            yield from (Edited(event="restored", page=page) for page in list(document.contents.deletions)[-1:])
            return
        entries = self._entries(document)
        if self.do == "place":
            yield Placed(pages=[entry.id for entry in entries], before=self.before, by_hand=True)
        for entry in entries:
            match self.do:
                case "delete" | "restore":
                    yield Edited(event="deleted" if self.do == "delete" else "restored", page=entry.id)
                case "move":
                    yield Edited(event="moved", page=entry.id, by=self.by)
                case "turn":
                    yield Edited(event="turned", page=_found(entry).id, by=self.by)
                case "style":
                    style = entry.style.model_copy(update=self.style.model_dump(exclude_unset=True))
                    document.plan.styled(style)  # it refuses an unknown method
                    yield Edited(event="styled", page=_found(entry).id, style=style)

    def _reshaped(self, document: Document) -> Edited:
        entry = _found(self._entries(document)[0])
        recipe = document.plan.recipe
        size = uncropped(entry, recipe, document.originals)[0].shape[::-1]
        corners = np.array(self.corners or np.zeros((4, 2))) * size - 0.5
        return Edited(event="reshaped", page=entry.id, shape=with_corners(entry, recipe, corners))

    def _entries(self, document: Document) -> list[Entry]:
        pages = [self.page] if self.page else self.pages
        entries = document.contents.entries
        if not pages or not all(page in entries for page in pages):
            raise InkstreamError("There is no such page.")
        return [entries[page] for page in pages]


def pages_taken_with(document: Document, page: PageId) -> list[PageId]:
    """The pages that a new picture replaces, such as both of an open book."""
    return [entry.id for entry in document.of_take(page[0]) if not entry.is_deleted]


def _found(entry: Entry) -> Entry:
    if entry.shape is None:
        raise InkstreamError("That page is not ready yet.")
    return entry
