"""What a scan's events add up to: its pages, in order."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, islice, takewhile, zip_longest
from typing import Any

from stream.scanning.journal import (
    Begun,
    Edited,
    Event,
    Mended,
    PageId,
    PagesFound,
    Placed,
    Renamed,
    Reset,
    Style,
    Taken,
    Undoable,
    Undone,
    Written,
)

AS_FLAGGED = Style()


class PageOrder:
    """The pages as a linked list, so that no change takes longer with more. None stands before and after them all."""

    def __init__(self) -> None:
        self._next: dict[PageId | None, PageId | None] = {None: None}
        self._previous = dict(self._next)

    def __iter__(self) -> Iterator[PageId]:
        return self.beyond(None, forwards=True)

    def beyond(self, page: PageId | None, forwards: bool) -> Iterator[PageId]:
        """The pages after that one, or those before it, from the nearest on."""
        links = self._next if forwards else self._previous
        while page := links[page]:
            yield page

    def put_before(self, page: PageId, other: PageId | None) -> None:
        if page != other:
            self.remove(page)
            previous = self._previous[other]
            self._next[previous], self._previous[page] = page, previous
            self._next[page], self._previous[other] = other, page

    def put_after(self, page: PageId, other: PageId) -> None:
        self.put_before(page, self._next[other])

    def remove(self, page: PageId) -> None:
        if page in self._next:
            previous, following = self._previous.pop(page), self._next.pop(page)
            self._next[previous], self._previous[following] = following, previous


@dataclass(frozen=True)
class Entry:
    """One page of the document."""

    id: PageId
    taken: Taken
    shape: dict[str, Any] | None = None
    """Where it lies in its picture; None until the take has been searched for pages."""
    asked: dict[str, Any] | None = None
    """The settings of that search."""
    warning: str = ""
    quarter_turns: int = 0
    style: Style = AS_FLAGGED
    is_deleted: bool = False
    has_left: bool = False
    """Whether it was deleted by a rerun, and so comes back with its photo."""
    is_reshaped: bool = False
    """Whether the user has set its corners."""
    found_shape: dict[str, Any] | None = None


@dataclass
class Contents:
    """A scan's takes and pages. A deleted page keeps its place, and an event about an unknown one does nothing."""

    begun: Begun | None = None
    entries: dict[PageId, Entry] = field(default_factory=dict)
    order: PageOrder = field(default_factory=PageOrder)
    is_ordered_by_hand: bool = False
    takes: dict[int, Taken] = field(default_factory=dict)
    last_take: int = 0
    by_name: dict[str, int] = field(default_factory=dict)
    """The take that had each name last."""
    deletions: dict[PageId, None] = field(default_factory=dict)
    """The pages that are deleted, the latest last."""
    written: set[str] = field(default_factory=set)
    """The fingerprints of the PDFs that may be replaced."""
    undoable: list[Undoable | Taken] = field(default_factory=list)
    """The user's edits and retakes that still hold, the latest last."""
    replaced: dict[int, list[Entry]] = field(default_factory=dict)
    """The pages that each take has replaced, as they were then."""
    _clearer: dict[int, int] = field(default_factory=dict)
    _never_split: set[int] = field(default_factory=set)
    _in_the_pdf: tuple[int, frozenset[int]] = 0, frozenset()

    @property
    def pages(self) -> list[Entry]:
        return [entry for page in self.order if not (entry := self.entries[page]).is_deleted]

    def of_take(self, take: int) -> list[Entry]:
        """A take's pages, also those that are deleted."""
        return [self.entries[page] for page in takewhile(self.entries.__contains__, ((take, n) for n in count()))]

    def latest(self, page: PageId) -> PageId:
        """The page itself, or its clearer view if the camera has put one in its place."""
        while page[0] in self._clearer and self.entries.get(page) and self.entries[page].is_deleted:
            take = self._clearer[page[0]]
            page = (take, page[1]) if (take, page[1]) in self.entries else (take, 0)
        return page

    def is_corrected(self, take: int) -> bool:
        """Whether the user has made edits that hold only for its pages as they were found."""
        entries = self.of_take(take)
        differ = len({(entry.is_deleted, entry.style) for entry in entries}) > 1
        return differ or any(entry.is_reshaped or entry.quarter_turns for entry in entries)

    def was_in_the_pdf(self, take: int) -> bool:
        last, lacking = self._in_the_pdf
        return take <= last and take not in lacking

    def apply(self, event: Event) -> None:
        match event:
            case Begun():
                if not ((self.begun and self.begun.version >= event.version) or self.undoable):
                    self.undoable = [_as_undoable(page) for page in self.deletions]
                self.begun = event
            case Undoable():
                self.undoable.append(event)
            case Undone():
                del self.undoable[-1:]
            case Mended():
                self.written.clear()
            case Written():
                self.written.add(event.fingerprint)
                if not event.is_incomplete:
                    self._in_the_pdf = self.last_take, frozenset(event.lacks)
            case Taken() if event.take not in self.takes:
                self._add(event)
            case Renamed() if event.take in self.takes:
                self._rename(event.take, event.source)
            case Reset() if event.take in self.takes:
                self._reset(event.take)
            case PagesFound() if event.take in self.takes:
                self._split(event)
            case Placed() if event.before is None or event.before in self.entries:
                self.is_ordered_by_hand |= event.by_hand
                for page in filter(self.entries.__contains__, event.pages):
                    self.order.put_before(page, event.before)
            case Edited() if entry := self.entries.get(event.page):
                self._edit(entry, event)

    def _add(self, taken: Taken) -> None:
        first = taken.take, 0
        replaced = [page for page in taken.instead_of if page in self.entries]
        self.takes[taken.take] = taken
        self.entries[first] = Entry(first, taken)
        self.last_take = max(self.last_take, taken.take)
        self.by_name[taken.source] = taken.take
        if replaced:
            self.order.put_after(first, replaced[-1])
        else:
            self.order.put_before(first, None)
        earlier = self.replaced[taken.take] = [self.entries[page] for page in replaced]
        self._never_split.add(taken.take)
        for entry in (entry for entry in earlier if not entry.is_deleted):
            self._set_deleted(entry, True, has_left=taken.by == "name")
        if taken.or_instead_of:
            self.undoable.append(taken)
        if taken.is_clearer and earlier:
            self._clearer[earlier[0].id[0]] = taken.take
            if all(entry.is_deleted for entry in earlier):
                self._set_deleted(self.entries[first], True, has_left=False)
                self.replaced[taken.take] = [replace(entry, is_deleted=False) for entry in earlier]

    def _rename(self, take: int, source: str) -> None:
        if self.by_name.get(self.takes[take].source) == take:
            del self.by_name[self.takes[take].source]
        self.takes[take] = self.takes[take].model_copy(update={"source": source})
        self.by_name[source] = take
        self.entries |= {entry.id: replace(entry, taken=self.takes[take]) for entry in self.of_take(take)}

    def _reset(self, take: int) -> None:
        first, *others = self.of_take(take)
        self.entries[first.id] = replace(first, shape=None, asked=None, warning="")
        for entry in others:
            self.order.remove(entry.id)
            self.deletions.pop(entry.id, None)
            del self.entries[entry.id]

    def _split(self, found: PagesFound) -> None:
        self._reset(found.take)
        first = self.entries[found.take, 0]
        for number, (shape, warning) in enumerate(zip_longest(found.pages, found.warnings[: len(found.pages)])):
            page = found.take, number
            self.entries[page] = replace(
                first, id=page, shape=shape, found_shape=shape, asked=found.asked, warning=warning or ""
            )
            if number:
                self.order.put_after(page, (found.take, number - 1))
            if first.is_deleted:
                self.deletions[page] = None
        if found.take in self._never_split and not first.is_deleted:
            self._never_split.remove(found.take)
            self._succeed(first.taken, self.of_take(found.take))

    def _succeed(self, taken: Taken, pages: list[Entry]) -> None:
        """Have each of a new picture's pages stand in for its own earlier one, if there are as many of those."""
        earlier = self.replaced[taken.take]
        if len(taken.or_instead_of) == len(pages) > 1 and all(page in self.entries for page in taken.or_instead_of):
            earlier[:] = (
                replace(self.entries[page], is_deleted=False) if page in taken.instead_of else self.entries[page]
                for page in taken.or_instead_of
            )
        if not (taken.is_clearer or taken.or_instead_of) or len(earlier) != len(pages):
            return
        for new, old in zip(pages, earlier, strict=True):
            if len(pages) > 1 and old.id in self.entries:
                self.order.put_after(new.id, old.id)
                self._set_deleted(self.entries[old.id], True, has_left=False)
            if taken.is_clearer:
                new = replace(new, quarter_turns=old.quarter_turns, style=old.style)
                new = replace(new, shape=old.shape, is_reshaped=True) if old.is_reshaped else new
            self._set_deleted(new, old.is_deleted, has_left=False)

    def _edit(self, entry: Entry, edit: Edited) -> None:
        match edit.event:
            case "deleted" | "left" | "restored":
                self._set_deleted(entry, edit.event != "restored", has_left=edit.event == "left")
            case "turned":
                self.entries[entry.id] = replace(entry, quarter_turns=(entry.quarter_turns + edit.by) % 4)
            case "reshaped":
                self.entries[entry.id] = replace(entry, shape=edit.shape or entry.shape, is_reshaped=True)
            case "uncut":
                self.entries[entry.id] = replace(entry, shape=entry.found_shape, is_reshaped=False)
            case "styled":
                self.entries[entry.id] = replace(entry, style=edit.style or AS_FLAGGED)
            case "moved" if not entry.is_deleted:
                self._move(entry.id, edit.by)

    def _set_deleted(self, entry: Entry, is_deleted: bool, has_left: bool) -> None:
        self.entries[entry.id] = replace(entry, is_deleted=is_deleted, has_left=has_left)
        self.deletions.pop(entry.id, None)
        if is_deleted:
            self.deletions[entry.id] = None

    def _move(self, page: PageId, places: int) -> None:
        shown = (each for each in self.order.beyond(page, places > 0) if not self.entries[each].is_deleted)
        if passed := list(islice(shown, min(abs(places), len(self.entries)))):
            (self.order.put_after if places > 0 else self.order.put_before)(page, passed[-1])
            self.is_ordered_by_hand = True


def _as_undoable(page: PageId) -> Undoable:
    """A deletion in a journal of an earlier version, which has no inverses."""
    return Undoable(what="delete", inverse=[Edited(event="restored", page=page)])
