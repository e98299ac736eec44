"""What a scan's events add up to: its pages, in order."""

from dataclasses import dataclass, field, replace
from itertools import count, takewhile, zip_longest
from typing import Any

from stream.scanning.journal import Begun, Edited, Event, Found, PageId, Taken, Written


@dataclass(frozen=True)
class Entry:
    """One page of the document."""

    id: PageId
    taken: Taken
    shape: dict[str, Any] | None = None
    """None until the take has been searched for pages."""
    warning: str = ""
    quarter_turns: int = 0
    is_deleted: bool = False
    is_reshaped: bool = False
    """The user has set its corners."""


@dataclass
class Contents:
    """A deleted page keeps its place, so that it can come back."""

    begun: Begun | None = None
    entries: dict[PageId, Entry] = field(default_factory=dict)
    order: list[PageId] = field(default_factory=list)
    takes: list[Taken] = field(default_factory=list)
    deletions: list[PageId] = field(default_factory=list)
    """The pages that are deleted, the latest last."""
    written: set[str] = field(default_factory=set)

    @property
    def pages(self) -> list[Entry]:
        return [self.entries[page] for page in self.order if not self.entries[page].is_deleted]

    def of_take(self, take: int) -> list[Entry]:
        """Its pages, also those that are deleted."""
        return [self.entries[page] for page in takewhile(self.entries.__contains__, ((take, n) for n in count()))]

    def apply(self, event: Event) -> None:
        match event:
            case Begun():
                self.begun = event
            case Written():
                self.written.add(event.fingerprint)
            case Taken():
                self._add(event)
            case Found() if first := self.entries.get((event.take, 0)):
                place, pages = self.order.index(first.id), [(event.take, n) for n in range(len(event.pages))]
                self.order[place : place + 1] = pages
                for page, shape, warning in zip_longest(pages, event.pages, event.warnings[: len(pages)]):
                    self.entries[page] = replace(first, id=page, shape=shape, warning=warning or "")
            case Edited() if entry := self.entries.get(event.page):
                self._edit(entry, event)

    def _add(self, taken: Taken) -> None:
        replaced = [page for page in self.order if page in taken.instead_of] if taken.instead_of else []
        self.takes.append(taken)
        self.order.insert(self.order.index(replaced[-1]) + 1 if replaced else len(self.order), (taken.take, 0))
        self.entries[taken.take, 0] = Entry((taken.take, 0), taken)
        for page in replaced:
            self._edit(self.entries[page], Edited(event="deleted", page=page))

    def _edit(self, entry: Entry, edit: Edited) -> None:
        if edit.event in ("deleted", "restored"):
            self.entries[entry.id] = replace(entry, is_deleted=edit.event == "deleted")
            self.deletions = [page for page in self.deletions if page != entry.id]
            if edit.event == "deleted":
                self.deletions.append(entry.id)
        elif edit.event == "turned":
            self.entries[entry.id] = replace(entry, quarter_turns=(entry.quarter_turns + edit.by) % 4)
        elif edit.event == "reshaped":
            self.entries[entry.id] = replace(entry, shape=edit.shape, is_reshaped=True)
        elif not entry.is_deleted:
            pages = [each.id for each in self.pages]
            target = self.order.index(pages[min(max(pages.index(entry.id) + edit.by, 0), len(pages) - 1)])
            self.order.remove(entry.id)
            self.order.insert(target, entry.id)
