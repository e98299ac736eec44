"""The photos that a command names, and which of a scan's takes each of them is."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stream.nodes.wire.messages import as_text
from stream.page.config import Config
from stream.scanning.contents import Contents
from stream.scanning.events import PageId
from stream.scanning.importer import layout_of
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
    """0 while it has none."""


def photos_of(source: Source, config: Config) -> Iterator[Photo]:
    layout = layout_of(config, is_pair=source.has_pairs or config.has_pairs)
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
        self._contents, self._named = contents, {photo.take for photo in known}
        self._old_folders = {_folder(each.name): _folder(contents.takes[each.take].source) for each in known}

    def of(self, photo: Photo) -> list[PageId]:
        folder, by_name = _folder(photo.name), self._contents.by_name
        old_name = self._old_folders.get(folder, folder) + photo.name.removeprefix(folder)
        take = by_name.get(photo.name) or by_name.get(old_name)
        if not take or take in self._named or self._contents.takes[take].by == "upload":
            return []
        return [entry.id for entry in self._contents.of_take(take)]


def files_of(source: Source) -> Iterator[Path]:
    """Its image files."""
    yield from getattr(source, "files", ())
    for part in source.parts:
        yield from files_of(part)


def _folder(name: str) -> str:
    return name[: max(name.rfind("/"), name.rfind(os.sep)) + 1]
