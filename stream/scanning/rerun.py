"""Bringing a scan into line with the photos and films that a command names. A first run is a rerun of nothing."""

import logging
import os
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from stream.engine.pipeline import Task
from stream.errors import InkstreamError
from stream.image.files import fingerprint
from stream.records import as_text
from stream.scanning.document import MOST_TAKES, Document
from stream.scanning.importer import Importer, recover
from stream.scanning.journal import Begun
from stream.scanning.matching import Arrangement, Namesakes, Photo, arrange, files_of, match, photos_of, sort
from stream.sources.source import Source
from stream.storage import migrations
from stream.text import counted, listed, without_secrets
from stream.waiting import StopToken

log = logging.getLogger(__name__)

A_CAMERA = Begun(sources=["a camera"])  # every camera counts as the same one


def carry_on(document: Document, begun: Begun | None) -> None:
    """Carry a scan on with a camera, or with no source at all."""
    earlier = document.contents.begun
    if begun and earlier and earlier.sources not in (begun.sources, []) and document.contents.takes:
        raise _of_something_else(document, earlier)
    _begin(
        document, begun or Begun(sources=earlier.sources if earlier else [], films=earlier.films if earlier else None)
    )
    document.make_pages()
    recover(document)


class Rerun:
    """One command's photos and films. With `sync`, the pages of all other pictures leave."""

    def __init__(self, document: Document, source: Source, specs: list[str], sync: bool) -> None:
        self._document = document
        self._source = source
        self._sync = sync
        settings = document.plan.settings
        self._parts = [
            (part, [] if part.continuous else list(islice(photos_of(part, settings), MOST_TAKES + 1)))
            for part in source.in_turn()
        ]
        self._photos = [photo for _, photos in self._parts for photo in photos]
        if len(self._photos) > MOST_TAKES:
            raise InkstreamError(f"That is more than the {MOST_TAKES:,} pictures that a scan can hold. Make several.")
        names = [without_secrets(os.path.abspath(spec)) for spec in specs]  # noqa: PTH100
        files = [Path(spec) for spec in specs] if any(part.continuous for part, _ in self._parts) else []
        self._begun = Begun(sources=list(map(as_text, names)), films=[fingerprint(f) for f in files if f.is_file()])
        self._named: dict[int, str] = {}
        self._added: list[int] = []
        self._unreadable: set[str] = set()
        self._on_added: Callable[[], None] = lambda: None

    def begin(self) -> None:
        """Settle which scan this is, and set to work on the pages that it has."""
        self._choose_the_scan()
        _begin(self._document, self._begun)
        match(self._document.contents, self._photos)
        self._mend_originals()
        self._document.make_pages()

    def run(self, stop: StopToken, show: Callable[[int, int], None]) -> None:
        """Store what is new, telling `show` how many photos of how many. If it is stopped, a rerun does the rest."""
        document = self._document
        had_takes = bool(document.contents.takes)
        new_photos = sum(not photo.take for photo in self._photos)
        self._on_added = lambda: show(len(self._added), new_photos) if new_photos else None
        namesakes = Namesakes(document.contents, self._photos)
        for part, photos in self._parts:
            self._import(part, photos, namesakes, stop)
        if stop.is_set():
            return
        recover(document)
        with document.lock:
            contents = document.contents
            changes = arrange(contents, self._named, self._unreadable, self._sync)
            new = {take for take in self._added if not contents.takes[take].instead_of}
            document.record(*changes.events, *sort(contents, self._named, new))
        if had_takes:
            self._report(changes)

    def _choose_the_scan(self) -> None:
        """Set another document's scan aside if its PDF is gone. If that is there, refuse to mix in another source."""
        document, earlier = self._document, self._document.contents.begun
        known = {taken.fingerprint for taken in document.contents.takes.values()}
        if not (earlier and known) or known & {photo.fingerprint for photo in self._photos}:
            return
        is_same_source = earlier.sources == self._begun.sources
        # Takes that are known only by their pixels can't be told from these before they are read.
        has_pairs = self._source.has_pairs or document.plan.settings.has_pairs
        has_unknown_pairs = has_pairs and migrations.knows_pairs_by_pixels(earlier.films)
        has_unknown_film = not (earlier.films or self._photos)
        is_same_film = bool({*(earlier.films or ())} & {*(self._begun.films or ())})
        if is_same_film or not earlier.sources or (is_same_source and (has_unknown_pairs or has_unknown_film)):
            return
        if not document.path.exists():
            aside = document.set_aside()
            log.warning("%s is gone and these photos are all new, so the old scan is now %s.", document.path, aside)
        elif not (is_same_source or self._sync):
            raise _of_something_else(document, earlier)

    def _mend_originals(self) -> None:
        """Replace damaged originals from the photos themselves."""
        originals, takes = self._document.originals, self._document.contents.takes
        names = {name for photo in self._photos if photo.take for name in takes[photo.take].files}
        if damaged := {name.partition(".")[0]: name for name in names if not originals.is_whole(name)}:
            for file in files_of(self._source):
                with suppress(OSError):  # the page then says what it lacks
                    if name := damaged.pop(fingerprint(file), None):
                        originals.restore(name, file)

    def _import(self, part: Source, photos: list[Photo], namesakes: Namesakes, stop: StopToken) -> None:
        document = self._document
        waiting = deque(photo for photo in photos if not photo.take)
        wanted = {number for number, photo in enumerate(photos) if not photo.take}
        by_pixels = {taken.fingerprint: taken.take for taken in reversed(document.contents.takes.values())}

        def take(task: Task) -> None:
            frame = task.frame
            photo = waiting.popleft() if waiting else Photo(as_text(frame.source), "", 0, {})
            if part.continuous:
                photos.append(photo)
            if frame.error:
                self._unreadable.add(photo.name)
                document.lose(frame.error)
                return
            if by_pixels and (part.continuous or len(frame.views) == 2):  # these may be known by their pixels alone
                photo.take = by_pixels.get(importer.pixels_fingerprint(frame), 0)
            if photo.take:
                importer.last_added = photo.take
                return
            with document.lock:
                replaced = [] if part.continuous else namesakes.of(photo)
            photo.take = importer.add(task, replaced, by="name")
            self._added.append(photo.take)
            self._on_added()

        importer = Importer(document, part, stop, take)
        if part.continuous:
            importer.run()
        elif wanted:
            importer.run(wanted.__contains__)
        self._named |= {photo.take: photo.name for photo in photos if photo.take}

    def _report(self, changes: Arrangement) -> None:
        added = [self._document.contents.takes[take] for take in self._added]
        for what, names in {
            "New": [taken.source for taken in added if not taken.instead_of],
            "In place of the earlier picture, which --preview can bring back": [
                taken.source for taken in added if taken.instead_of
            ],
            "Renamed": changes.renamed,
            "Back again": changes.returned,
            "Taken out, though --preview can bring them back": changes.gone if self._sync else [],
        }.items():
            if names:
                log.info("%s: %s", what, listed(names))
        if changes.gone and not self._sync:
            gone = f"{counted(len(changes.gone), 'photo')} that the command no longer names"
            log.warning("The scan keeps the pages of %s: %s. --sync takes them out.", gone, listed(changes.gone))


def _begin(document: Document, begun: Begun) -> None:
    if begun != document.contents.begun:
        document.record(begun)


def _of_something_else(document: Document, earlier: Begun) -> InkstreamError:
    return InkstreamError(f"{document.path} is a scan of {listed(earlier.sources)}. Choose another name.")
