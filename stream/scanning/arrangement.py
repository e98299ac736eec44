"""The rules of a rerun: what becomes of a scan's pages, given the photos that the command names now."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from stream.image.listing import natural_order
from stream.scanning.contents import Contents
from stream.scanning.events import Edited, Event, PageId, Placed, Renamed


@dataclass
class Arrangement:
    """The events that bring a scan into line, and the names of the pictures that they concern."""

    events: list[Event] = field(default_factory=list)
    renamed: list[str] = field(default_factory=list)
    returned: list[str] = field(default_factory=list)
    gone: list[str] = field(default_factory=list)
    """Their pages stay, unless the scan is synchronized."""


def arrange(contents: Contents, named: dict[int, str], unreadable: Collection[str], sync: bool) -> Arrangement:
    """`named` has the takes that the command names, in its order, each with its name. All of them are stored."""
    result, leaving = Arrangement(), set[int]()
    retaken = {page[0] for take in named for page in contents.takes[take].instead_of if not contents.takes[take].by}
    for take, name in named.items():
        entries, holder = contents.of_take(take), contents.by_name.get(name, take)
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
    """The named takes in their order. Any other stays behind the one that it follows, and `new` ones go among those."""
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


def _place_of(name: str) -> list[list[str | int]]:
    """Without its folder, which may have moved."""
    return natural_order(Path(Path(name).name))[0]
