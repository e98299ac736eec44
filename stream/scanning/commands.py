"""What a browser can ask of a scan's pages."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from stream.errors import InkstreamError
from stream.scanning.contents import AS_FLAGGED, Contents, Entry
from stream.scanning.document import Document
from stream.scanning.importer import ScanCamera
from stream.scanning.journal import Edited, Event, PageId, Placed, Style, Taken, Undoable, Undone
from stream.scanning.plan import uncropped, with_corners

_Share = Annotated[float, Field(ge=-0.5, le=1.5)]
_UNMOVED = 0.0005  # of the picture; corners travel to the browser rounded
_FOR_THE_CAMERA = "take", "automatic", "retake", "cancel"


class PageCommand(BaseModel):
    """What is posted to /orders. It concerns one `page`, or several `pages`."""

    model_config = ConfigDict(allow_inf_nan=False)

    do: Literal[
        "take", "automatic", "retake", "cancel", "finish",
        "undo", "delete", "restore", "turn", "move", "place", "reshape", "style", "revert",
    ]  # fmt: skip
    page: PageId | None = None
    pages: list[PageId] = []
    by: Annotated[int, Field(ge=-100_000, le=100_000)] = 0
    before: PageId | None = None
    """Where pages are placed, or restored if it is given."""
    corners: Annotated[list[tuple[_Share, _Share]], Field(min_length=4, max_length=4)] | None = None
    style: Style = Style()
    """Only the fields that are given change."""
    wait: bool = False
    """A retake waits for the new sheet even if pages aren't taken automatically."""

    def carry_out(self, document: Document, camera: ScanCamera | None) -> None:
        """Do what it says, unless that is `finish`."""
        if self.do in _FOR_THE_CAMERA:
            self._at_the_camera(document, camera)
            return
        shape = self._shape(document) if self.do == "reshape" else None
        with document.lock:
            contents = document.contents
            if self.do == "undo":
                document.record(*_undoing(contents))
            elif edits := list(self._edits(document, shape)):
                document.record(*edits, Undoable(what=self.do, inverse=_inverse_of(edits, contents)))

    def _at_the_camera(self, document: Document, camera: ScanCamera | None) -> None:
        if not camera:
            raise InkstreamError("This scan has no camera now. Add a photo instead.")
        takes_now = self.do == "take" or (self.do == "retake" and not (self.wait or camera.is_automatic))
        if takes_now and camera.source.trouble:
            raise InkstreamError("No page was taken, since the camera is away.")
        if self.do == "automatic":
            camera.is_automatic = not camera.is_automatic
        elif self.do == "cancel":
            camera.retake([])
        elif self.do == "retake":
            camera.retake([self._entries(document)[0].id])
        if takes_now:
            camera.take_now()

    def _edits(self, document: Document, shape: dict[str, Any] | None) -> Iterator[Edited | Placed]:
        entries = self._entries(document)
        if self.do == "restore":
            yield from (Edited(event="restored", page=entry.id) for entry in entries if entry.is_deleted)
        elif self.do == "delete":
            yield from (Edited(event="deleted", page=entry.id) for entry in entries if not entry.is_deleted)
        elif any(entry.is_deleted for entry in entries):
            raise InkstreamError("That page has been taken out meanwhile.")
        if self.do == "place" or (self.do == "restore" and "before" in self.model_fields_set):
            yield Placed(pages=[entry.id for entry in entries], before=self.before, by_hand=True)
        for entry in entries:
            match self.do:
                case "move":
                    yield Edited(event="moved", page=entry.id, by=self.by)
                case "turn":
                    yield Edited(event="turned", page=_found(entry).id, by=self.by)
                case "reshape" if shape:
                    yield Edited(event="reshaped", page=entry.id, shape=shape)
                case "style":
                    style = entry.style.model_copy(update=self.style.model_dump(exclude_unset=True))
                    document.plan.styled(style)  # it refuses an unknown method
                    yield Edited(event="styled", page=_found(entry).id, style=style)
                case "revert" if entry.is_reshaped or entry.quarter_turns or entry.style != AS_FLAGGED:
                    yield Edited(event="uncut", page=entry.id)
                    yield Edited(event="turned", page=entry.id, by=-entry.quarter_turns)
                    yield Edited(event="styled", page=entry.id)

    def _shape(self, document: Document) -> dict[str, Any] | None:
        """The page between the new corners; None if none has moved, so that it stays flattened."""
        entry = _found(self._entries(document)[0])
        recipe = document.plan.recipe
        view, corners = uncropped(entry, recipe, document.originals)
        shares = np.array(self.corners or np.zeros((4, 2)))
        if np.abs(((corners + 0.5) / view.shape[::-1]).clip(0, 1) - shares.clip(0, 1)).max() < _UNMOVED:
            return None
        return with_corners(entry, recipe, shares * view.shape[::-1] - 0.5)

    def _entries(self, document: Document) -> list[Entry]:
        pages = [self.page] if self.page else self.pages
        contents = document.contents
        if not pages or not all(page in contents.entries for page in pages):
            raise InkstreamError("There is no such page.")
        latest = pages if self.do == "restore" else map(contents.latest, pages)
        return [contents.entries[page] for page in dict.fromkeys(latest)]


def _inverse_of(edits: list[Edited | Placed], contents: Contents) -> list[Edited | Placed]:
    """The events that take back those edits, which have yet to be made."""
    inverse: list[Edited | Placed] = []
    moved: set[PageId] = set()
    for edit in edits:
        if isinstance(edit, Placed) or edit.event == "moved":
            moved.update(edit.pages if isinstance(edit, Placed) else [edit.page])
            continue
        entry = contents.entries[edit.page]
        opposites = {
            "deleted": Edited(event="restored", page=entry.id),
            "restored": Edited(event="left" if entry.has_left else "deleted", page=entry.id),
            "turned": Edited(event="turned", page=entry.id, by=-edit.by),
            "styled": Edited(event="styled", page=entry.id, style=entry.style),
        }
        cut = Edited(event="reshaped", page=entry.id, shape=entry.shape) if entry.is_reshaped else None
        inverse.append(opposites.get(edit.event) or cut or Edited(event="uncut", page=entry.id))
    # From the end, so that each page's follower is in its place already.
    for page in filter(moved.__contains__, contents.order.beyond(None, forwards=False) if moved else ()):
        inverse.append(Placed(pages=[page], before=next(contents.order.beyond(page, forwards=True), None)))
    return inverse


def _undoing(contents: Contents) -> Iterator[Event]:
    """The events that take back the last edit or retake, if there is one."""
    for last in contents.undoable[-1:]:
        if isinstance(last, Taken):
            for entry in contents.of_take(contents.latest((last.take, 0))[0]):
                yield Edited(event="deleted", page=entry.id)
            for entry in contents.replaced[last.take]:
                yield Edited(event="deleted" if entry.is_deleted else "restored", page=entry.id)
        else:
            for event in last.inverse:
                if isinstance(event, Placed):
                    yield event.model_copy(update={"pages": list(map(contents.latest, event.pages))})
                else:
                    yield event.model_copy(update={"page": contents.latest(event.page)})
        yield Undone()


def _found(entry: Entry) -> Entry:
    if entry.shape is None:
        raise InkstreamError("That page is not ready yet.")
    return entry
