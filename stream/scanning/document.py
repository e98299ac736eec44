"""A scan in progress. Pictures and edits are on disk before a call returns; pages are made in the background."""

import threading
from pathlib import Path
from typing import Self

from stream.engine.executor import Executor
from stream.errors import InkstreamError
from stream.image.identity import fingerprint
from stream.ocr.options import OcrOptions
from stream.pipeline.config import Config
from stream.pipeline.recipe import Recipe
from stream.scanning.contents import Contents, Entry
from stream.scanning.journal import Begun, Edited, Event, Journal, Taken, Written
from stream.scanning.originals import Originals
from stream.scanning.renderer import PageRenderer, PageState, cached_page
from stream.sinks.durable import remove_partials, write_files
from stream.sinks.formats import pdf, text

_JOURNAL = "journal.jsonl"


class Document:
    """The PDF or the text at `path`, and its work in a folder beside it. Any thread may call it.

    With `redo`, a PDF's pages that have text of their own are made like any other.
    """

    def __init__(self, path: Path, config: Config, recipe: Recipe, executor: Executor, redo: bool = False) -> None:
        self.path, self.folder, self.recipe = path, self.folder_for(path), recipe
        self.originals, self.contents = Originals(self.folder / "originals"), Contents()
        self._redo = redo
        self._config, self._executor, self._lock = config, executor, threading.RLock()

    @staticmethod
    def folder_for(path: Path) -> Path:
        return path.with_suffix(".scan")

    def __enter__(self) -> Self:
        if self.path.exists() and not (self.folder / _JOURNAL).exists():
            raise InkstreamError(f"{self.path} exists, and is no scan that can be carried on. Choose another name.")
        self._journal = Journal(self.folder / _JOURNAL)
        try:
            for event in self._journal.read():
                self.contents.apply(event)
        except BaseException:
            self._journal.close()
            raise
        remove_partials(self.folder)
        ocr, cache = OcrOptions.asked_by(self._config), self.folder / "cache"
        self._renderer = PageRenderer(
            self.originals, cache, self.recipe, ocr, not self._redo, self._executor, self.of_take, self.record
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._renderer.close()
        self._journal.close()

    def begin(self, sources: list[str], fingerprints: set[str]) -> None:
        """Carry on only with the same source, or with photos that it has some of."""
        earlier, known = self.contents.begun, {taken.fingerprint for taken in self.contents.takes}
        if earlier and known and sources != earlier.sources and not known & fingerprints:
            raise InkstreamError(f"{self.path} is a scan of {' '.join(earlier.sources)}. Choose another name.")
        if (begun := Begun(sources=sources)) != earlier:
            self.record(begun)
        for entry in self.contents.pages:
            self._renderer.notice(entry.taken.take)

    def add(self, taken: Taken) -> int:
        """A take whose originals are stored. Returns the number that it gets."""
        with self._lock:
            self.record(taken := taken.model_copy(update={"take": len(self.contents.takes) + 1}))
        return taken.take

    def record(self, event: Event) -> None:
        with self._lock:
            self._journal.append(event)
            self.contents.apply(event)
        if isinstance(event, Taken | Edited):
            self._renderer.notice(event.take if isinstance(event, Taken) else event.page[0])

    def of_take(self, take: int) -> list[Entry]:
        with self._lock:
            return self.contents.of_take(take)

    def state_of(self, entry: Entry) -> PageState:
        return self._renderer.state_of(entry)

    def pages(self) -> list[PageState]:
        with self._lock:
            return list(map(self.state_of, self.contents.pages))

    def write(self) -> Path:
        """The PDF, of the pages that are made. One that was changed by anyone else stays, and this goes beside it."""
        pages = [cached_page(state.cached, self.originals.folder) for state in self.pages() if state.cached]
        if not pages:
            raise InkstreamError(f"There is no page to write to {self.path}.")
        settings = self._config.replace(title=self._config.title_of(self.path))
        data = (text if text.is_text(self.path) else pdf).join(pages, settings, "")
        target, copy = self.path, 1
        while target.exists() and fingerprint(target) not in self.contents.written:
            copy += 1
            target = self.path.with_stem(f"{self.path.stem}-{copy}")
        self.record(Written(fingerprint=fingerprint(data)))
        write_files([(target, data)])
        return target
