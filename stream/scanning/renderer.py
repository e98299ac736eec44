"""From a scan's originals to finished pages. What it makes is kept in a cache, and can be made again at any time."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from enum import Enum
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import msgpack

from stream.engine import loop
from stream.engine.dispatcher import Dispatcher
from stream.engine.executor import Executor
from stream.engine.loop import Task
from stream.errors import one_line
from stream.image.pixels import Pixels, size_within
from stream.ocr.options import OcrOptions
from stream.pipeline.frame import Frame
from stream.pipeline.page import Page
from stream.pipeline.recipe import Recipe
from stream.pipeline.work import Work
from stream.scanning.contents import Entry
from stream.scanning.journal import Found
from stream.scanning.originals import Originals
from stream.scanning.shapes import recipe_for, shapes_found
from stream.sinks.durable import write_files
from stream.sinks.formats import pdf
from stream.sinks.formats.encoded import EncodedPage, Layer

_THUMBNAIL_SIDE = 360
_LOOK_UP_SECONDS = 0.02


class Status(Enum):
    """Of a page."""

    IN_THE_MAKING = "in the making"
    DONE = "done"
    FAILED = "failed"


class PageState(NamedTuple):
    """A page as it is now."""

    entry: Entry
    status: Status
    note: str = ""
    """Why it failed, or what it may lack, or what makes it hard to read."""
    cached: Path | None = None
    """Its file in the cache, once it is done. Its thumbnail has the suffix .jpg."""


@dataclass
class _Making:
    """One take's pages, as they were when the work began."""

    entries: list[Entry]
    status: Status = Status.IN_THE_MAKING
    key_or_cause: str = ""

    def is_of(self, entries: list[Entry]) -> bool:
        return [(e.shape, e.quarter_turns) for e in entries] == [(e.shape, e.quarter_turns) for e in self.entries]


class PageRenderer:
    """A thread runs the engine on the takes that it is told of. A take's pages are made together, as a frame's are.

    `entries_of` gives a take's pages, and `record` is told where they were found.
    """

    def __init__(
        self,
        originals: Originals,
        cache: Path,
        recipe: Recipe,
        ocr: OcrOptions | None,
        executor: Executor,
        entries_of: Callable[[int], list[Entry]],
        record: Callable[[Found], None],
    ) -> None:
        self._originals, self._cache, self._recipe, self._ocr = originals, cache, recipe, ocr
        self._entries_of, self._record = entries_of, record
        self._changed: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._makings: dict[int, _Making] = {}
        self._at_work: deque[_Making] = deque()
        self._failure: BaseException | None = None
        self._closing = threading.Event()
        self._dispatcher = Dispatcher(executor, self, ocr, self._closing)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def notice(self, take: int) -> None:
        """It is new, or one of its pages was edited."""
        self._changed.put(take)

    def state_of(self, entry: Entry) -> PageState:
        if self._failure:
            raise self._failure
        take, number = entry.id
        making = self._makings.get(take)
        if not (making and making.is_of(self._entries_of(take))) or making.status is Status.IN_THE_MAKING:
            return PageState(entry, Status.IN_THE_MAKING)
        if making.status is Status.FAILED:
            return PageState(entry, Status.FAILED, making.key_or_cause)
        return PageState(entry, Status.DONE, entry.warning, self._file(making.key_or_cause, number))

    def close(self) -> None:
        self._dispatcher.is_open = False
        self._closing.set()
        self._thread.join()

    def write(self, task: Task, pages: list[Page]) -> None:
        making, findings = self._at_work.popleft(), pages[0].findings
        first, entries, found = making.entries[0], making.entries, None
        if first.shape is None:
            shapes = shapes_found(task.recipe, findings, len(pages))
            found = Found(take=first.taken.take, pages=shapes, warnings=findings.warnings)
            entries = [replace(first, shape=shape) for shape in shapes]
        try:
            key = self._key(entries)
            files = [(self._file(key, number), page) for number, page in enumerate(pages)]
            write_files(
                (file.with_suffix(".jpg"), small_jpeg(page.shown[0].pixels(), _THUMBNAIL_SIDE)) for file, page in files
            )
            write_files((file, msgpack.packb(astuple(pdf.encode(page)))) for file, page in files)
            if found:
                self._record(found)
        except (OSError, ValueError, MemoryError) as error:
            making.key_or_cause, making.status = one_line(error), Status.FAILED
        else:
            making.entries, making.key_or_cause, making.status = entries, key, Status.DONE

    def fail(self, task: Task, cause: str) -> None:
        making = self._at_work.popleft()
        making.key_or_cause, making.status = cause, Status.FAILED

    def _run(self) -> None:
        try:
            loop.run(self._tasks(), self._dispatcher, self._closing)
        except BaseException as error:
            self._failure = error

    def _tasks(self) -> Iterator[Task | None]:
        while not self._closing.is_set():
            task = None
            with suppress(queue.Empty):
                task = self._task_for(self._changed.get(timeout=_LOOK_UP_SECONDS))
            yield task

    def _task_for(self, take: int) -> Task | None:
        entries, earlier = self._entries_of(take), self._makings.get(take)
        if all(entry.is_deleted for entry in entries) or (earlier and earlier.is_of(entries)):
            return None
        making = self._makings[take] = _Making(entries)
        try:
            key, recipe = self._key(entries), recipe_for(entries, self._recipe)
            if entries[0].shape is not None and all(self._file(key, n).exists() for n in range(len(entries))):
                making.key_or_cause, making.status = key, Status.DONE
                return None
            task = Task(self._originals.frame(entries[0].taken, recipe.channel), recipe, edit=partial(_edited, entries))
        except ValueError as error:
            task = Task(Frame((), error=one_line(error)), self._recipe)
        self._at_work.append(making)
        return task

    def _key(self, entries: list[Entry]) -> str:
        pictures = entries[0].taken.model_dump(include={"files", "picture", "right_picture", "layout", "shots"})
        edits = {"turns": [entry.quarter_turns for entry in entries], "ocr": str(self._ocr)}
        return Work.of(recipe_for(entries, self._recipe)).key(pictures | edits)

    def _file(self, key: str, number: int) -> Path:
        return self._cache / f"{key}-{number}.page"


def cached_page(file: Path) -> EncodedPage:
    """As a PDF takes it."""
    page = EncodedPage(*msgpack.unpackb(file.read_bytes(), use_list=False))
    return replace(page, layers=tuple(Layer(*layer) for layer in page.layers))


def small_jpeg(picture: Pixels, side: int) -> bytes:
    """No larger than that, either way."""
    small = cv2.resize(picture, size_within(picture, side), interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", small)[1].tobytes()


def _edited(entries: list[Entry], pages: list[Page]) -> list[Page]:
    """Each view of a pair that isn't flattened is a page of the document."""
    turns = {entry.id[1]: entry.quarter_turns for entry in entries}
    views = (view for page in pages for view in page.each_view())
    return [view.turned(turns.get(number, 0)) for number, view in enumerate(views)]
