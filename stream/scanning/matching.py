"""The rules of a rerun: which take each photo is that a command names, and what becomes of the scan's pages."""

import os
import re
from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stream.image.listing import natural_order
from stream.records import as_text
from stream.scanning.contents import Contents
from stream.scanning.importer import layout_of
from stream.scanning.journal import Edited, Event, PageId, Placed, Renamed
from stream.settings.groups import PairSettings
from stream.sources.source import Source

_PICTURE = re.compile(r"#([1-9]\d{0,8})(?: \+ |$)")


@dataclass
class Photo:
    """One picture of a file, or a pair of them."""

    name: str
    fingerprint: str
    picture: int
    layout: dict[str, Any]
    take: int = 0
    """The number of its take; 0 while it has none."""


def photos_of(source: Source, settings: PairSettings) -> Iterator[Photo]:
    layout = layout_of(settings, is_pair=source.has_pairs or settings.has_pairs)
    for name, content in source.identities():
        number = _PICTURE.search(name)
        yield Photo(as_text(name), content, int(number[1]) - 1 if number else 0, layout)


def match(contents: Contents, photos: list[Photo]) -> None:
    """Give each photo the take that has its content. Among equal ones, the name decides."""
    takes: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
    for taken in sorted(contents.takes.values(), key=lambda each: contents.entries[each.take, 0].is_deleted):
        takes[taken.fingerprint, taken.picture].append(taken.take)
    for needs_its_name in (True, False):
        for photo in (each for each in photos if not each.take):
            equal = takes[photo.fingerprint, photo.picture]
            for take in equal:
                taken = contents.takes[take]
                layout = {name: value for name, value in taken.layout.items() if name != "mpo"}
                is_cut_alike = layout == photo.layout or contents.is_corrected(take)
                if is_cut_alike and (taken.source == photo.name or not needs_its_name):
                    photo.take = take
                    equal.remove(take)
                    break


class Namesakes:
    """The pages that a photo replaces because it was shot again under their name. The folder may have moved."""

    def __init__(self, contents: Contents, photos: list[Photo]) -> None:
        known = [photo for photo in photos if photo.take]
        self._contents = contents
        self._named = {photo.take for photo in known}
        self._old_folders = {_folder(each.name): _folder(contents.takes[each.take].source) for each in known}

    def of(self, photo: Photo) -> list[PageId]:
        folder, by_name = _folder(photo.name), self._contents.by_name
        old_name = self._old_folders.get(folder, folder) + photo.name.removeprefix(folder)
        take = by_name.get(photo.name) or by_name.get(old_name)
        if not take or take in self._named or self._contents.takes[take].by == "upload":
            return []
        return [entry.id for entry in self._contents.of_take(take)]


def files_of(source: Source) -> Iterator[Path]:
    """A source's image files."""
    yield from getattr(source, "files", ())
    for part in source.parts:
        yield from files_of(part)


def _folder(name: str) -> str:
    return name[: max(name.rfind("/"), name.rfind(os.sep)) + 1]


@dataclass
class Arrangement:
    """The events that bring a scan into line, and the names of the pictures that they concern."""

    events: list[Event] = field(default_factory=list)
    renamed: list[str] = field(default_factory=list)
    returned: list[str] = field(default_factory=list)
    gone: list[str] = field(default_factory=list)
    """The pictures that are no longer named. Their pages stay, unless the scan is synchronized."""


def arrange(contents: Contents, named: dict[int, str], unreadable: Collection[str], sync: bool) -> Arrangement:
    """What brings a scan into line with the stored takes that a command has `named`, in its order."""
    result = Arrangement()
    leaving: set[int] = set()
    retaken = {page[0] for take in named for page in contents.takes[take].instead_of if not contents.takes[take].by}
    for take, name in named.items():
        entries = contents.of_take(take)
        holder = contents.by_name.get(name, take)
        if contents.takes[take].source != name or contents.by_name.get(name) not in named:
            result.events.append(Renamed(take=take, source=name))
        if Path(contents.takes[take].source).name != Path(name).name:
            result.renamed.append(name)
        is_wanted = sync and take not in retaken and all(entry.is_deleted for entry in entries)
        if returning := [entry.id for entry in entries if entry.has_left or is_wanted]:
            result.events += [Edited(event="restored", page=page) for page in returning]
            result.returned.append(name)
            leaving |= {holder} - named.keys()
    for take in dict.fromkeys(entry.id[0] for entry in contents.pages):
        taken = contents.takes[take]
        if take in named or taken.source in unreadable:
            continue
        if take not in leaving and (sync or taken.by != "upload"):
            result.gone.append(taken.source)
        if sync or take in leaving:
            result.events += [
                Edited(event="left", page=each.id) for each in contents.of_take(take) if not each.is_deleted
            ]
    return result


def sort(contents: Contents, named: dict[int, str], new: Collection[int]) -> list[Event]:
    """The events that put the named takes in order. Any other stays behind the one that it follows."""
    if contents.is_ordered_by_hand:
        return []
    pages: list[PageId] = [entry.id for take in _by_name(contents, named, new) for entry in contents.of_take(take)]
    return [] if pages == list(contents.order) else [Placed(pages=pages)]


def _by_name(contents: Contents, named: dict[int, str], new: Collection[int]) -> Iterator[int]:
    def comes_first(other: int, take: int) -> bool:
        if take not in new or len(new) == len(named) or contents.takes[other].by == "upload":
            return True
        return _place_of(contents.takes[other].source) <= _place_of(named[take])

    followers: dict[int | None, list[int]] = {None: []}
    last = None
    for take in dict.fromkeys(page[0] for page in contents.order):
        if take not in named:
            followers.setdefault(last, []).append(take)
        elif take not in new:
            last = take
    waiting = deque(followers[None])
    for take in named:
        while waiting and comes_first(waiting[0], take):
            yield waiting.popleft()
        yield take
        waiting += followers.get(take, ())
    yield from waiting


def _place_of(name: str) -> tuple[Any, ...]:
    """The key that a photo is sorted by. Its folder doesn't count, since that may have moved."""
    return natural_order(Path(Path(name).name))[0]
