"""Files as the engine's source, and each file's pages together as its output: what `binarize` runs."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Protocol

from stream.engine.loop import Task
from stream.engine.reader import FrameReader
from stream.errors import BadFile, one_line
from stream.image.files import opened, stereo_views
from stream.page.config import Config
from stream.page.page import Page
from stream.page.recipe import Recipe
from stream.sinks.archives.inputs import Input
from stream.sources.files.images import Images
from stream.sources.files.pairs import FilePairs
from stream.sources.source import Frames, Source, Wanted, every_frame

log = logging.getLogger(__name__)


class Status(Enum):
    """What became of one input."""

    WRITTEN = "written"
    ALREADY_DONE = "already done"
    FAILED = "failed"
    UNREAD = "written without text"


class Store(Protocol):
    """An archive, or a single file. `data` is the input's content, and None stands for a page that failed."""

    def has(self, given: Input, data: bytes) -> bool: ...

    def store(self, given: Input, data: bytes, pages: Sequence[Page | None]) -> None: ...


@dataclass
class _Open:
    """An input whose frames are on their way."""

    given: Input
    data: bytes
    frames_left: int
    pages: list[Page | None] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


class Batch(Source):
    """`report` is told each input's status and problem. `piped` has the content of an input that is no file."""

    name = "batch"

    def __init__(
        self,
        inputs: Sequence[Input],
        piped: Mapping[Path, bytes],
        config: Config,
        store: Store,
        report: Callable[[Status, str], None],
    ) -> None:
        self._inputs, self._piped, self._config, self._store, self._report = inputs, piped, config, store, report
        self.has_pairs = config.has_pairs
        self._open: deque[_Open] = deque()

    def tasks(self, recipe: Recipe, stop: threading.Event) -> Iterator[Task | None]:
        reader = FrameReader(self, self._config, recipe, stop)
        yield from reader.tasks()
        reader.close()

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        for given in self._inputs:
            try:
                yield from self._frames_of(given)
            except (BadFile, MemoryError) as error:
                problem = str(error) if isinstance(error, BadFile) else f"Can't read {given.file}: {one_line(error)}"
                self._report(Status.FAILED, problem)
            yield None

    def write(self, task: Task, pages: list[Page]) -> None:
        self._open[0].pages += pages
        notes = [*pages[0].findings.warnings, *(page.text.note for page in pages if page.text)]
        for warning in dict.fromkeys(filter(None, notes)):
            log.warning("%s: %s", task.frame.source, warning)
        self._count_frame()

    def fail(self, task: Task, cause: str) -> None:
        first = self._open[0]
        first.pages.append(None)
        first.problems.append(task.frame.error or f"Can't binarize {task.frame.source}: {cause}")
        self._count_frame()

    def _frames_of(self, given: Input) -> Frames:
        contents = {file: self._read(file) for file in given.files}
        data = b"".join(contents.values())
        if self._store.has(given, data):
            self._report(Status.ALREADY_DONE, "")
            return
        sides = [Images(self.name, file.parent, [file], self._config.mpo, contents) for file in given.files]
        source = FilePairs(*sides) if given.right else sides[0]
        source.ask_for(self.channel, self.needs_pixels)
        self._open.append(_Open(given, data, sides[0].count()))
        yield from source.frames()

    def _read(self, file: Path) -> bytes:
        with opened(self._piped.get(file, file), str(file)) as image:  # a file past the limits is not even read
            if file.suffix.lower() == ".mpo" and len(stereo_views(image)) > 1 and not self._config.mpo:
                log.warning("Taking only the left view of %s. For both, pass --mpo.", file)
            return self._piped[file] if file in self._piped else file.read_bytes()

    def _count_frame(self) -> None:
        first = self._open[0]
        first.frames_left -= 1
        if first.frames_left:
            return
        self._open.popleft()
        try:
            if any(first.pages):
                self._store.store(first.given, first.data, first.pages)
        except OSError as error:
            first.problems.append(f"Can't write the result of {first.given.file}: {str(error.strerror).rstrip('.')}.")
        except BadFile as damage:
            first.problems.append(f"Can't binarize {first.given.file}: {damage}")
        if first.problems:
            self._report(Status.FAILED, " ".join(dict.fromkeys(first.problems)))
        elif cause := next((page.why_unread for page in first.pages if page and page.why_unread), ""):
            self._report(Status.UNREAD, f"No text for {first.given.file}: {cause}")
        else:
            self._report(Status.WRITTEN, "")
