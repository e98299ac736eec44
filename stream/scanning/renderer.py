"""From a scan's originals to finished pages, which are kept in its cache."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

from stream.engine import loop
from stream.engine.dispatcher import Dispatcher
from stream.engine.executor import Executor
from stream.engine.loop import Task
from stream.errors import one_line
from stream.page.findings import Findings
from stream.page.frame import Frame
from stream.page.page import Page
from stream.scanning.cache import Cache, CachedPage
from stream.scanning.contents import Entry
from stream.scanning.events import Found, Style
from stream.scanning.originals import Originals
from stream.scanning.own_text import kept_page
from stream.scanning.plan import Plan
from stream.scanning.shapes import recipe_for, shapes_found
from stream.sinks.formats import pdf

_LOOK_UP_SECONDS = 0.02


class Progress(Enum):
    """Of a page."""

    IN_THE_MAKING = "in the making"
    DONE = "done"
    FAILED = "failed"


class PageState(NamedTuple):
    """A page as it is now."""

    entry: Entry
    progress: Progress
    note: str = ""
    """Why it failed, or what it may lack, or what makes it hard to read."""
    cached: str = ""
    """Its name in the cache, once it is done."""
    why_unread: str = ""
    """If it is done but for its text. A rerun tries that again."""


@dataclass
class _Making:
    """One take's pages in one style, as they were when the work began."""

    entries: list[Entry]
    style: Style
    progress: Progress = Progress.IN_THE_MAKING
    key_or_cause: str = ""
    why_unread: str = ""
    notes: Sequence[str] = ()
    """What OCR has to say of each page."""

    def is_of(self, entries: list[Entry]) -> bool:
        return [(e.shape, e.quarter_turns) for e in entries] == [(e.shape, e.quarter_turns) for e in self.entries]


class PageRenderer:
    """A thread runs the engine on the takes that it is told of. A take's pages are made together, as a frame's are.

    `entries_of` gives a take's pages, and `record` is told where they were found.
    """

    def __init__(
        self,
        originals: Originals,
        cache: Cache,
        plan: Plan,
        executor: Executor,
        entries_of: Callable[[int], list[Entry]],
        record: Callable[[Found], None],
    ) -> None:
        self._originals, self._cache, self._plan = originals, cache, plan
        self._entries_of, self._record = entries_of, record
        self._changed: queue.Queue[int] = queue.Queue()
        self._makings: dict[tuple[int, Style], _Making] = {}
        self._at_work: deque[_Making] = deque()
        self.finished = 0
        """How many makings have come to an end."""
        self._failure: BaseException | None = None
        self._closing = threading.Event()
        self._dispatcher = Dispatcher(executor, self, plan.ocr, self._closing)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def to_do(self) -> int:
        """About how many takes are left; 0 only if none is."""
        if self._failure:
            raise self._failure
        return self._changed.unfinished_tasks + len(self._at_work)

    def notice(self, take: int) -> None:
        """It is new, or one of its pages was edited."""
        self._changed.put(take)

    def forget(self, entry: Entry) -> None:
        """Its file in the cache has turned out to be damaged."""
        self._makings.pop((entry.id[0], entry.style), None)
        self.notice(entry.id[0])

    def state_of(self, entry: Entry) -> PageState:
        take, number = entry.id
        making = self._makings.get((take, entry.style))
        if not (making and making.is_of(self._entries_of(take))) or making.progress is Progress.IN_THE_MAKING:
            return PageState(entry, Progress.IN_THE_MAKING)
        if making.progress is Progress.FAILED:
            return PageState(entry, Progress.FAILED, making.key_or_cause)
        if number >= len(making.notes):
            return PageState(entry, Progress.FAILED, "The journal lists a page that its picture doesn't give.")
        note = " ".join(filter(None, [entry.warning, making.notes[number]]))
        return PageState(entry, Progress.DONE, note, f"{making.key_or_cause}-{number}", making.why_unread)

    def close(self) -> None:
        self._dispatcher.is_open = False
        self._closing.set()
        self._thread.join()

    def write(self, task: Task, pages: list[Page]) -> None:
        making, findings = self._at_work[0], pages[0].findings
        making.why_unread = next((page.why_unread for page in pages if page.why_unread), "")
        is_final = not (making.why_unread or any(page.text and page.text.is_misread for page in pages))
        shapes = shapes_found(task.recipe, findings, len(pages))
        self._store(making, map(_for_the_cache, pages), shapes, findings.warnings, is_final)
        self._at_work.popleft()

    def fail(self, task: Task, cause: str) -> None:
        self._end(self._at_work[0], Progress.FAILED, cause)
        self._at_work.popleft()

    def _store(
        self,
        making: _Making,
        pages: Iterable[CachedPage],
        shapes: list[dict[str, Any]],
        warnings: list[str],
        is_final: bool = True,
    ) -> None:
        """The shapes and warnings count if the take has none yet. A rerun doesn't find a page that isn't final."""
        first, entries, notes = making.entries[0], making.entries, list[str]()
        if first.shape is None:
            entries = [replace(first, shape=shape) for shape in shapes]
        try:
            key = self._plan.key(entries, making.style) + ("" if is_final else "-unread")
            for number, page in enumerate(pages):
                self._cache.put(f"{key}-{number}", page)
                notes.append(page.note)
            if first.shape is None:
                asked = self._plan.asked(first.taken)
                self._record(Found(take=first.taken.take, pages=shapes, warnings=warnings, asked=asked))
        except (OSError, ValueError, MemoryError) as error:
            self._end(making, Progress.FAILED, one_line(error))
        else:
            making.entries, making.notes = entries, notes
            self._end(making, Progress.DONE, key)

    def _end(self, making: _Making, progress: Progress, key_or_cause: str) -> None:
        making.key_or_cause, making.progress = key_or_cause, progress
        self.finished += 1

    def _run(self) -> None:
        try:
            loop.run(self._tasks(), self._dispatcher, self._closing)
        except BaseException as error:
            self._failure = error

    def _tasks(self) -> Iterator[Task | None]:
        while not self._closing.is_set():
            try:
                take = self._changed.get(timeout=_LOOK_UP_SECONDS)
            except queue.Empty:
                yield None
                continue
            entries = self._entries_of(take)
            for style in dict.fromkeys(entry.style for entry in entries if not entry.is_deleted):
                yield self._task_for(entries, style)
            self._changed.task_done()

    def _task_for(self, entries: list[Entry], style: Style) -> Task | None:
        """None if the engine isn't needed."""
        taken = entries[0].taken
        if (earlier := self._makings.get((taken.take, style))) and earlier.is_of(entries):
            return None
        making = self._makings[taken.take, style] = _Making(entries, style)
        try:
            if entries[0].shape is not None and self._is_cached(making):
                return None
            self._originals.check(taken)
            recipe = recipe_for(entries, self._plan.styled(style))
            if self._plan.may_keep(entries) and (kept := kept_page(self._originals.folder, entries[0])):
                self._store(making, [CachedPage.of(*kept)], shapes_found(recipe.replace(crop=False), Findings(), 1), [])
                return None
            task = Task(self._originals.frame(taken, recipe.channel), recipe, edit=partial(_edited, entries))
        except (ValueError, MemoryError) as error:
            task = Task(Frame((), error=one_line(error)), self._plan.recipe)
        self._at_work.append(making)
        return task

    def _is_cached(self, making: _Making) -> bool:
        key = self._plan.key(making.entries, making.style)
        pages = list(filter(None, (self._cache.get(f"{key}-{number}") for number in range(len(making.entries)))))
        if len(pages) < len(making.entries):
            return False
        if pages[0].page.original:  # the PDF will take it from there
            self._originals.check(making.entries[0].taken)
        making.notes = [page.note for page in pages]
        self._end(making, Progress.DONE, key)
        return True


def _for_the_cache(page: Page) -> CachedPage:
    page = page.inflated()
    return CachedPage.of(pdf.encode(page), page.shown[0].pixels(), page.text.note if page.text else "")


def _edited(entries: list[Entry], pages: list[Page]) -> list[Page]:
    """Each view of a pair that isn't flattened is a page of the document."""
    turns = {entry.id[1]: entry.quarter_turns for entry in entries}
    views = (view for page in pages for view in page.each_view())
    return [view.turned(turns.get(number, 0)) for number, view in enumerate(views)]
