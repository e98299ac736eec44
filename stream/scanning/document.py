"""A scan in progress. Pictures and edits are on disk before a call returns; pages are made in the background."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

from stream.errors import InkstreamError, one_line
from stream.image.identity import fingerprint
from stream.machine import cores
from stream.pipeline.config import Config
from stream.pipeline.recipe import Recipe
from stream.pipeline.scanning import Tone
from stream.scanning.contents import Contents, Entry
from stream.scanning.journal import Begun, Event, Found, Journal, PageId, Taken, Written
from stream.scanning.renderer import PageRenderer
from stream.sinks.durable import remove_partials, write_files
from stream.sinks.formats.pdf import Pdf

_JOURNAL = "journal.jsonl"


class Document:
    """The PDF at `path`, and its work in a folder beside it. Any thread may call it."""

    def __init__(self, path: Path, config: Config, tone: Tone) -> None:
        self.path, self.folder, self._config = path, self.folder_for(path), config
        language = config.language if config.ocr else None
        self.press = PageRenderer(self.folder / "originals", self.folder / "cache", Recipe.of(config), tone, language)
        self.contents, self._lock = Contents(), threading.RLock()
        self._jobs: dict[PageId, tuple[Entry, Future[None]]] = {}
        self._pool = ThreadPoolExecutor(config.workers or min(cores(), 8))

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
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._journal.close()

    def begin(self, sources: list[str], fingerprints: set[str]) -> None:
        """Carry on only with the same source, or with photos that it has some of."""
        known = {taken.fingerprint for taken in self.contents.takes}
        if self.contents.takes and sources != self.contents.sources and not known & fingerprints:
            raise InkstreamError(f"{self.path} is a scan of {' '.join(self.contents.sources)}. Choose another name.")
        if sources != self.contents.sources:
            self.record(Begun(sources=sources))
        self._start_jobs()

    def store(self, data: bytes, suffix: str) -> str:
        """Keep an original, and return its name."""
        file = self.press.originals / f"{fingerprint(data)}{suffix}"
        if not file.exists():
            write_files([(file, data)])
        return file.name

    def take(self, **details: Any) -> int:
        """Add the pages of originals that are stored. Returns the take's number."""
        with self._lock:
            self.record(taken := Taken(take=len(self.contents.takes) + 1, **details))
        return taken.take

    def record(self, event: Event) -> None:
        with self._lock:
            self._journal.append(event)
            self.contents.apply(event)
            self._start_jobs()

    def pages(self) -> list[tuple[Entry, str | None]]:
        """Each with None while it is in the making, and then with why it failed, if it did."""
        with self._lock:
            return [(entry, _outcome(self._jobs[entry.id][1])) for entry in self.contents.pages]

    def write(self) -> Path:
        """The PDF, of the pages that are made. One that was changed by anyone else stays, and this goes beside it."""
        pdf = Pdf(self._config)
        for entry in (entry for entry, error in self.pages() if error == ""):
            pdf.add(self.press.pdf_page(entry))
        if not len(pdf):
            raise InkstreamError(f"There is no page to write to {self.path}.")
        data, target, copy = pdf.data(), self.path, 1
        while target.exists() and fingerprint(target) not in self.contents.written:
            copy += 1
            target = self.path.with_stem(f"{self.path.stem}-{copy}")
        self.record(Written(fingerprint=fingerprint(data)))
        write_files([(target, data)])
        return target

    def _start_jobs(self) -> None:
        with self._lock:
            for entry in self.contents.pages:
                if entry.id not in self._jobs or self._jobs[entry.id][0] != entry:
                    self._jobs[entry.id] = entry, self._pool.submit(self._make, entry)

    def _make(self, entry: Entry) -> None:
        if entry.shape is not None:
            self.press.make(entry)
            return
        shapes = self.press.shapes(entry.taken)
        with self._lock:
            if (now := self.contents.find(entry.id)) and now.shape is None:
                self.record(Found(take=entry.taken.take, pages=shapes))


def _outcome(job: Future[None]) -> str | None:
    if not job.done():
        return None
    error = job.exception()
    return one_line(error) if error else ""
