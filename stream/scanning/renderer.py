"""From a scan's originals to finished pages. What it makes is kept in a cache, and can be made again at any time."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import msgpack

from stream.engine import loop
from stream.engine.dispatcher import Dispatcher
from stream.engine.executor import Executor
from stream.engine.loop import Task
from stream.errors import one_line
from stream.geometry.points import shrunk
from stream.image.pixels import Pixels, size_within
from stream.ocr.options import OcrOptions
from stream.pipeline.findings import Findings
from stream.pipeline.frame import Frame
from stream.pipeline.page import Page
from stream.pipeline.recipe import Recipe
from stream.pipeline.work import Work
from stream.scanning.contents import Entry
from stream.scanning.journal import Found
from stream.scanning.originals import Originals
from stream.scanning.own_text import kept_page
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
    why_unread: str = ""
    """If it is done but for its text. A rerun tries that again."""


@dataclass
class _Making:
    """One take's pages, as they were when the work began."""

    entries: list[Entry]
    status: Status = Status.IN_THE_MAKING
    key_or_cause: str = ""
    why_unread: str = ""
    notes: Sequence[str] = ()
    """What OCR has to say of each page."""
    is_misread: bool = False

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
        keeps_own_text: bool,
        executor: Executor,
        entries_of: Callable[[int], list[Entry]],
        record: Callable[[Found], None],
    ) -> None:
        self._originals, self._cache, self._recipe, self._ocr = originals, cache, recipe, ocr
        self._keeps_own_text, self._entries_of, self._record = keeps_own_text, entries_of, record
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
        note = " ".join(filter(None, [entry.warning, *making.notes[number : number + 1]]))
        return PageState(entry, Status.DONE, note, self._file(making.key_or_cause, number), making.why_unread)

    def close(self) -> None:
        self._dispatcher.is_open = False
        self._closing.set()
        self._thread.join()

    def write(self, task: Task, pages: list[Page]) -> None:
        making = self._at_work.popleft()
        making.why_unread = next((page.why_unread for page in pages if page.why_unread), "")
        making.notes = [page.text.note if page.text else "" for page in pages]
        making.is_misread = any(page.text and page.text.is_misread for page in pages)
        made = ((pdf.encode(page), page.shown[0].pixels()) for page in map(Page.inflated, pages))
        self._store(making, made, shapes_found(task.recipe, pages[0].findings, len(pages)), pages[0].findings.warnings)

    def fail(self, task: Task, cause: str) -> None:
        making = self._at_work.popleft()
        making.key_or_cause, making.status = cause, Status.FAILED

    def _store(
        self,
        making: _Making,
        pages: Iterable[tuple[EncodedPage, Pixels]],
        shapes: list[dict[str, Any]],
        warnings: list[str],
    ) -> None:
        """Each page comes with a picture of it. The shapes and warnings count if the take has none yet."""
        first, entries = making.entries[0], making.entries
        if first.shape is None:
            entries = [replace(first, shape=shape) for shape in shapes]
        try:
            # A page without its text is kept where a rerun won't take it for finished.
            key = self._key(entries) + ("-unread" if making.why_unread or making.is_misread else "")
            for number, (page, picture) in enumerate(pages):
                file = self._file(key, number)
                write_files([(file.with_suffix(".jpg"), small_jpeg(picture, _THUMBNAIL_SIDE))])
                write_files([(file, msgpack.packb(astuple(page)))])
            if first.shape is None:
                self._record(Found(take=first.taken.take, pages=shapes, warnings=warnings))
        except (OSError, ValueError, MemoryError) as error:
            making.key_or_cause, making.status = one_line(error), Status.FAILED
        else:
            making.entries, making.key_or_cause, making.status = entries, key, Status.DONE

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
            if self._may_keep(entries) and (kept := kept_page(self._originals.folder, entries[0])):
                self._store(making, [kept], shapes_found(recipe.replace(crop=False), Findings(), 1), [])
                return None
            task = Task(self._originals.frame(entries[0].taken, recipe.channel), recipe, edit=partial(_edited, entries))
        except ValueError as error:
            task = Task(Frame((), error=one_line(error)), self._recipe)
        self._at_work.append(making)
        return task

    def _may_keep(self, entries: list[Entry]) -> bool:
        """Whether it is a PDF's page, which the user hasn't asked to have cut or turned by the recipe."""
        taken, is_whole = entries[0].taken, len(entries) == 1 and not entries[0].is_reshaped
        is_pdf = len(taken.files) == 1 and taken.files[0].endswith(".pdf")
        return self._keeps_own_text and is_pdf and is_whole and not (taken.layout or self._recipe.rotate)

    def _key(self, entries: list[Entry]) -> str:
        pictures = entries[0].taken.model_dump(include={"files", "picture", "right_picture", "layout", "shots"})
        edits = {"turns": [entry.quarter_turns for entry in entries], "ocr": str(self._ocr)}
        edits |= {"kept": "yes"} if self._may_keep(entries) else {}
        return Work.of(recipe_for(entries, self._recipe)).key(pictures | edits)

    def _file(self, key: str, number: int) -> Path:
        return self._cache / f"{key}-{number}.page"


def cached_page(file: Path, originals: Path) -> EncodedPage:
    """As a PDF takes it."""
    page = EncodedPage(*msgpack.unpackb(file.read_bytes(), use_list=False))
    original = page.original and (str(originals / page.original[0]), *page.original[1:])
    return replace(page, original=original, layers=tuple(Layer(*layer) for layer in page.layers))


def small_jpeg(picture: Pixels, side: int) -> bytes:
    """No larger than that, either way."""
    return cv2.imencode(".jpg", shrunk(picture, size_within(picture, side)))[1].tobytes()


def _edited(entries: list[Entry], pages: list[Page]) -> list[Page]:
    """Each view of a pair that isn't flattened is a page of the document."""
    turns = {entry.id[1]: entry.quarter_turns for entry in entries}
    views = (view for page in pages for view in page.each_view())
    return [view.turned(turns.get(number, 0)) for number, view in enumerate(views)]
