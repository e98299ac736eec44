"""What a scan's events add up to: its pages, in order."""

from dataclasses import dataclass, field, replace
from typing import Any

from stream.scanning.journal import Begun, Edited, Event, Found, PageId, Taken, Written


@dataclass(frozen=True)
class Entry:
    """One page of the document."""

    id: PageId
    taken: Taken
    shape: dict[str, Any] | None = None
    """None until the take has been searched for pages."""
    quarter_turns: int = 0
    is_deleted: bool = False


@dataclass
class Contents:
    """A deleted page keeps its place, so that it can come back."""

    sources: list[str] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    takes: list[Taken] = field(default_factory=list)
    deletions: list[PageId] = field(default_factory=list)
    """The pages that are deleted, the latest last."""
    written: set[str] = field(default_factory=set)

    @property
    def pages(self) -> list[Entry]:
        return [entry for entry in self.entries if not entry.is_deleted]

    def find(self, page: PageId) -> Entry | None:
        return next((entry for entry in self.entries if entry.id == page), None)

    def apply(self, event: Event) -> None:
        match event:
            case Begun():
                self.sources = event.sources
            case Written():
                self.written.add(event.fingerprint)
            case Taken():
                self._add(event)
            case Found() if first := self.find((event.take, 0)):
                place = self.entries.index(first)
                found = [replace(first, id=(event.take, n), shape=shape) for n, shape in enumerate(event.pages)]
                self.entries[place : place + 1] = found
            case Edited() if entry := self.find(event.page):
                self._edit(entry, event)

    def _add(self, taken: Taken) -> None:
        replaced = [entry for entry in self.entries if entry.id in taken.instead_of]
        place = self.entries.index(replaced[-1]) + 1 if replaced else len(self.entries)
        self.takes.append(taken)
        self.entries.insert(place, Entry((taken.take, 0), taken))
        for entry in replaced:
            self._edit(entry, Edited(event="deleted", page=entry.id))

    def _edit(self, entry: Entry, edit: Edited) -> None:
        place = self.entries.index(entry)
        if edit.event in ("deleted", "restored"):
            self.entries[place] = replace(entry, is_deleted=edit.event == "deleted")
            self.deletions = [page for page in self.deletions if page != entry.id]
            if edit.event == "deleted":
                self.deletions.append(entry.id)
        elif edit.event == "turned":
            self.entries[place] = replace(entry, quarter_turns=(entry.quarter_turns + edit.by) % 4)
        elif edit.event == "reshaped":
            self.entries[place] = replace(entry, shape=edit.shape)
        elif not entry.is_deleted:
            pages = self.pages
            other = pages[min(max(pages.index(entry) + edit.by, 0), len(pages) - 1)]
            target = self.entries.index(other)
            self.entries.insert(target, self.entries.pop(place))
