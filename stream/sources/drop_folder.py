"""`--watch`: a folder as a source that never ends, such as a scanner's."""

import json
import logging
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from stream.errors import BadFile, BadValue, InkstreamError, one_line
from stream.image.files import fingerprint, picture_count
from stream.image.listing import IsTarget, files_below, natural_order, why_left_out
from stream.image.reading import read_picture
from stream.records import as_text
from stream.sources.images import Images
from stream.sources.source import Frames, Identity, Source, Wanted, every_frame
from stream.storage.files import make_private_folder, state_folder
from stream.storage.log import FolderInUse, LockedLog, read_lines
from stream.waiting import TICK_SECONDS

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_STILL_SECONDS = 2  # for which a file must not change
_PATIENCE_SECONDS = 120  # for which one that can't be read may yet be completed
_PAUSE_FACTOR = 10  # so that looking takes a tenth of the time at most
_UNFINISHED = ".part", ".partial", ".tmp", ".temp", ".crdownload", ".filepart"


class _Sighting(NamedTuple):
    state: tuple[int, int]
    """The file's size, and when it was changed."""
    since: float
    due: float
    """When to look into it, which is never once it is dealt with."""


class DropFolder(Source):
    """Each picture of each file, once. The user's state folder lists what has been taken, by name and content."""

    endless = True
    can_be_read_again = False
    forgets = True

    def __init__(self, folder: Path, is_target: IsTarget) -> None:
        if not folder.is_dir():
            raise BadValue(f"--watch needs one folder as its SOURCE, and {folder} is none.")
        self._folder = folder.resolve()
        self.name = self._folder.name
        self._is_target = is_target
        self._sightings: dict[Path, _Sighting] = {}
        state = state_folder() / "watched" / fingerprint(bytes(self._folder))[:12]
        make_private_folder(state)
        try:
            self._log = LockedLog(state / f"taken-{FORMAT_VERSION}.jsonl")
        except FolderInUse:
            raise InkstreamError(f"Another inkstream is watching {folder}.") from None
        self._taken: set[Identity] = set()
        for line, _ in read_lines(self._log.path):
            with suppress(ValueError, TypeError):  # a damaged line only has its picture taken again
                self._taken.add(Identity(*json.loads(line)))

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        while True:
            began = time.perf_counter()
            due = sorted(self._due(began), key=natural_order)
            next_look = time.perf_counter() + _PAUSE_FACTOR * (time.perf_counter() - began)
            for file in due:
                yield from self._frames_of(file)
            while True:
                yield None
                time.sleep(TICK_SECONDS)
                if time.perf_counter() > next_look:
                    break

    def note_taken(self, frames: Iterable[Identity]) -> None:
        new = [each for each in frames if each not in self._taken and Path(each.source).is_relative_to(self._folder)]
        self._log.append(json.dumps(each).encode() for each in new)
        self._taken.update(new)

    def close(self) -> None:
        self._log.close()

    def _due(self, now: float) -> Iterator[Path]:
        """The files that have lain still for long enough, and haven't been dealt with as they are."""
        try:
            files = list(files_below(self._folder, self._is_target))
        except BadFile as error:  # a share may be away for a while
            self.trouble = f"its folder: {one_line(error).rstrip('.')}"
            return
        self.trouble = ""
        earlier, self._sightings = self._sightings, {}
        for file in files:
            with suppress(OSError):
                status = file.stat()
                state = status.st_size, status.st_mtime_ns
                is_unchanged = file in earlier and earlier[file].state == state
                self._sightings[file] = seen = (
                    earlier[file] if is_unchanged else _Sighting(state, now, now + _STILL_SECONDS)
                )
                if seen.due <= now and file.suffix.lower() not in _UNFINISHED:
                    yield file

    def _frames_of(self, file: Path) -> Frames:
        seen, now = self._sightings[file], time.perf_counter()
        is_patient = now - seen.since < _PATIENCE_SECONDS
        try:
            if seen.state[0] and (reason := why_left_out(file)):
                self._sightings[file] = seen._replace(due=math.inf)
                log.info("Left out %s: %s.", file, reason)
                return
            data = file.read_bytes()
            if (len(data), file.stat().st_mtime_ns) != seen.state:
                return
        except OSError as error:
            self._sightings[file] = seen._replace(due=now + _STILL_SECONDS if is_patient else now + _PATIENCE_SECONDS)
            log.log(logging.DEBUG if is_patient else logging.WARNING, "Can't read %s.", one_line(error).rstrip("."))
            return
        images = Images(self.name, self._folder, [file], contents={file: data})
        images.ask_for(**vars(self.demand))
        content = fingerprint(data)
        missing = [Identity(as_text(label), content) not in self._taken for label in images.labels(file)]
        if any(missing) and is_patient and not _is_whole(data):
            self._sightings[file] = seen._replace(due=now + _STILL_SECONDS)
            return
        self._sightings[file] = seen._replace(due=math.inf)
        for frame in filter(None, images.frames(missing.__getitem__)):
            yield replace(frame, fingerprint=content)


def _is_whole(data: bytes) -> bool:
    try:
        read_picture(data, number=picture_count(data) - 1)
    except (BadFile, MemoryError):
        return False
    return True
