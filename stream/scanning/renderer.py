"""The renderer makes finished pages of a scan's originals, and keeps them in its cache."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stream.engine.executor import Executor
from stream.engine.pipeline import Task, process
from stream.errors import BadFile, one_line
from stream.image.files import opened
from stream.image.pixels import Pixels, to_gray
from stream.image.reading import decode
from stream.page.frame import Frame
from stream.page.marks import marks_of
from stream.page.page import Page
from stream.page.recipe import Findings
from stream.scanning.contents import Entry
from stream.scanning.journal import PagesFound, Style
from stream.scanning.plan import Plan, recipe_for, shapes_found
from stream.scanning.store import Cache, CachedPage, Originals
from stream.sinks.formats import pdf
from stream.sinks.formats.encoded import EncodedPage
from stream.sinks.output import FrameResult
from stream.waiting import Cancelled, StopToken

_LOOK_UP_SECONDS = 0.02


class PageProgress(Enum):
    """How far a page has come."""

    IN_THE_MAKING = "in the making"
    DONE = "done"
    FAILED = "failed"


class PageState(NamedTuple):
    """A page as it is now."""

    entry: Entry
    progress: PageProgress
    note: str = ""
    """Why it failed, or what it may lack, or what makes it hard to read."""
    cached: str = ""
    """Its name in the cache, once it is done."""
    why_unread: str = ""
    """The cause, if it is done but for its text. A rerun tries that again."""


@dataclass
class _Making:
    """One take's pages in one style, as they were when the work began."""

    entries: list[Entry]
    style: Style
    progress: PageProgress = PageProgress.IN_THE_MAKING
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
        record: Callable[[PagesFound], None],
    ) -> None:
        self._originals = originals
        self._cache = cache
        self._plan = plan
        self._executor = executor
        self._entries_of = entries_of
        self._record = record
        self._changed: queue.Queue[int] = queue.Queue()
        self._makings: dict[tuple[int, Style], _Making] = {}
        self._at_work: deque[_Making] = deque()
        self.finished = 0
        """How many makings have come to an end."""
        self._failure: BaseException | None = None
        self._stop = StopToken()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def to_do(self) -> int:
        """About how many takes are left; 0 only if none is."""
        if self._failure:
            raise self._failure
        return self._changed.unfinished_tasks + len(self._at_work)

    def notice(self, take: int) -> None:
        """Learn that a take is new, or that one of its pages was edited."""
        self._changed.put(take)

    def forget(self, entry: Entry) -> None:
        """Make a page again whose file in the cache has turned out to be damaged."""
        self._makings.pop((entry.id[0], entry.style), None)
        self.notice(entry.id[0])

    def state_of(self, entry: Entry) -> PageState:
        take, number = entry.id
        making = self._makings.get((take, entry.style))
        if not (making and making.is_of(self._entries_of(take))) or making.progress is PageProgress.IN_THE_MAKING:
            return PageState(entry, PageProgress.IN_THE_MAKING)
        if making.progress is PageProgress.FAILED:
            return PageState(entry, PageProgress.FAILED, making.key_or_cause)
        if number >= len(making.notes):
            return PageState(entry, PageProgress.FAILED, "The journal lists a page that its picture doesn't give.")
        note = " ".join(filter(None, [entry.warning, making.notes[number]]))
        return PageState(entry, PageProgress.DONE, note, f"{making.key_or_cause}-{number}", making.why_unread)

    def close(self) -> None:
        self._stop.cancel()
        self._thread.join()

    def write(self, results: Sequence[FrameResult]) -> None:
        """Take pages back from the pipeline."""
        for result in results:
            making = self._at_work[0]
            if result.error:
                self._end(making, PageProgress.FAILED, str(result.error))
            else:
                self._keep(making, result.pages)
            self._at_work.popleft()

    def _keep(self, making: _Making, pages: Sequence[Page]) -> None:
        findings = pages[0].findings
        making.why_unread = next((page.why_unread for page in pages if page.why_unread), "")
        is_final = not (making.why_unread or any(page.ocr and page.ocr.is_misread for page in pages))
        shapes = shapes_found(recipe_for(making.entries, self._plan.styled(making.style)), findings, len(pages))
        self._store(
            making,
            (_for_the_cache(page, self._plan.settings.sorts) for page in pages),
            shapes,
            findings.warnings,
            is_final,
        )

    def _store(
        self,
        making: _Making,
        pages: Iterable[CachedPage],
        shapes: list[dict[str, Any]],
        warnings: list[str],
        is_final: bool = True,
    ) -> None:
        """Cache a take's pages, and record their shapes if it has none yet. A rerun finds only final ones."""
        entries = making.entries
        first = entries[0]
        notes = []
        if first.shape is None:
            entries = [replace(first, shape=shape) for shape in shapes]
        try:
            key = self._plan.key(entries, making.style) + ("" if is_final else "-unread")
            for number, page in enumerate(pages):
                self._cache.put(f"{key}-{number}", page)
                notes.append(page.note)
            if first.shape is None:
                asked = self._plan.asked(first.taken)
                self._record(PagesFound(take=first.taken.take, pages=shapes, warnings=warnings, asked=asked))
        except (OSError, ValueError, MemoryError) as error:
            self._end(making, PageProgress.FAILED, one_line(error))
        else:
            making.entries = entries
            making.notes = notes
            self._end(making, PageProgress.DONE, key)

    def _end(self, making: _Making, progress: PageProgress, key_or_cause: str) -> None:
        making.key_or_cause = key_or_cause
        making.progress = progress
        self.finished += 1

    def _run(self) -> None:
        try:
            with suppress(Cancelled):
                process(self._tasks(), self._executor, self, self._plan.ocr, self._stop)
        except BaseException as error:
            self._failure = error

    def _tasks(self) -> Iterator[Task | None]:
        while not self._stop.is_set():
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
        """The task that makes a take's pages in that style; None if the engine isn't needed."""
        taken = entries[0].taken
        if (earlier := self._makings.get((taken.take, style))) and earlier.is_of(entries):
            return None
        making = self._makings[taken.take, style] = _Making(entries, style)
        try:
            if entries[0].shape is not None and self._is_cached(making, self._plan.key(entries, style)):
                return None
            try:
                self._originals.check(taken)
            except BadFile:
                if self._is_cached(making, self._plan.key(entries, style, of_an_earlier_release=True)):
                    return None
                raise
            recipe = recipe_for(entries, self._plan.styled(style))
            if self._plan.may_keep(entries) and (kept := kept_page(self._originals.folder, entries[0])):
                marks = marks_of(gray := to_gray(kept.picture), gray) if self._plan.settings.sorts else None
                self._store(
                    making,
                    [CachedPage.of(*kept, marks=marks)],
                    shapes_found(recipe.replace(crop=False), Findings(), 1),
                    [],
                )
                return None
            task = Task(
                self._originals.frame(taken, recipe.channel),
                recipe,
                sorts=self._plan.settings.sorts,
                edit=partial(_edited, entries),
            )
        except (ValueError, MemoryError) as error:
            task = Task(Frame((), error=one_line(error)), self._plan.recipe)
        self._at_work.append(making)
        return task

    def _is_cached(self, making: _Making, key: str) -> bool:
        pages = list(filter(None, (self._cache.get(f"{key}-{number}") for number in range(len(making.entries)))))
        if len(pages) < len(making.entries) or (self._plan.settings.sorts and not all(page.marks for page in pages)):
            return False
        if pages[0].page.original:  # the PDF will take it from there
            self._originals.check(making.entries[0].taken)
        making.notes = [page.note for page in pages]
        self._end(making, PageProgress.DONE, key)
        return True


def _for_the_cache(page: Page, sorts: bool) -> CachedPage:
    return CachedPage.of(pdf.encode(page), page.image, page.ocr.note if page.ocr else "", page.marks if sorts else None)


def _edited(entries: list[Entry], pages: list[Page]) -> list[Page]:
    """A frame's pages as the user has turned them. Each view of a pair that isn't flattened is a page."""
    turns = {entry.id[1]: entry.quarter_turns for entry in entries}
    views = (view for page in pages for view in page.each_view())
    return [view.turned(turns.get(number, 0)) for number, view in enumerate(views)]


class KeptPage(NamedTuple):
    """A PDF's page with exact text of its own, which a scan takes over as it is, with its links."""

    page: EncodedPage
    picture: Pixels


def kept_page(originals: Path, entry: Entry) -> KeptPage | None:
    """A PDF's page as it is kept; None if it is to be made like any other. Raises `BadFile`."""
    from stream.image.pdf import PdfPages, pages_that_can_be_copied

    name, number = entry.taken.files[0], entry.taken.picture
    with opened(originals / name) as image:
        if not isinstance(image, PdfPages):
            return None
        image.seek(number)
        if not (text := image.own_text()) or pages_that_can_be_copied(originals / name) != image.n_frames:
            return None
        picture = np.rot90(decode(image, originals / name, "colour", number).pixels, -entry.quarter_turns)
    original = name, number, entry.quarter_turns
    return KeptPage(
        EncodedPage(b"", "RGB", picture.shape[1], len(picture), None, text=text, original=original), picture
    )
