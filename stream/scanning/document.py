"""A scan in progress. Pictures and edits are on disk before a call returns; pages are made in the background."""

import logging
import re
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from stream.engine.executor import Executor
from stream.errors import InkstreamError
from stream.image.files import fingerprint
from stream.image.listing import JOURNAL_NAME
from stream.scanning.contents import Contents, Entry
from stream.scanning.journal import Edited, Event, Journal, Mended, PagesFound, Reset, Taken, Written
from stream.scanning.plan import Plan
from stream.scanning.renderer import PageProgress, PageRenderer, PageState
from stream.scanning.store import Cache, CachedPage, Originals
from stream.sinks.formats import pdf, text
from stream.storage.files import make_private_folder, remove_partials, write_files
from stream.text import counted

log = logging.getLogger(__name__)

MOST_TAKES = 10_000
_LAST_WRITTEN = "last-written"  # it shows whether the journal has lost its end


class WrittenFile(NamedTuple):
    """Where a scan was written."""

    path: Path
    is_incomplete: bool
    """Whether it went beside an earlier PDF, which has pages that are missing now."""


class Document:
    """The PDF or the text at `path`, and its work in a folder beside it. Any thread may call it."""

    def __init__(self, path: Path, plan: Plan, executor: Executor) -> None:
        self.path = path
        self.folder = self.folder_for(path)
        self.plan = plan
        self.originals = Originals(self.folder / "originals")
        self._cache = Cache(self.folder / "cache", self.originals.folder)
        self.losses: list[str] = []
        """What went wrong that no page shows."""
        self.lock = threading.RLock()
        """Whoever holds it sees `contents` stand still."""
        self._executor = executor
        self._events = 0

    @staticmethod
    def folder_for(path: Path) -> Path:
        return path.with_suffix(".scan")

    def __enter__(self) -> Self:
        if self.path.exists() and not any(
            each.exists() for each in (self.folder / JOURNAL_NAME, self.originals.folder)
        ):
            raise InkstreamError(f"{self.path} exists, and is no scan that can be carried on. Choose another name.")
        self._open()
        self._renderer = PageRenderer(self.originals, self._cache, self.plan, self._executor, self.of_take, self.record)
        return self

    def __exit__(self, *_: object) -> None:
        self._renderer.close()
        self._journal.close()

    @property
    def to_do(self) -> int:
        """About how many takes have pages in the making."""
        return self._renderer.to_do

    @property
    def revision(self) -> int:
        """A number that grows whenever `pages` may have changed."""
        return self._events + self._renderer.finished

    def set_aside(self) -> Path:
        """Begin anew, before any page is made. Returns the new name of the old folder."""
        self._journal.close()
        aside = self.folder.with_stem(f"{self.folder.stem}-old")
        number = 1
        while aside.exists() or aside.with_suffix(self.path.suffix).exists():
            number += 1
            aside = self.folder.with_stem(f"{self.folder.stem}-old-{number}")
        self.folder.rename(aside)
        self.losses.clear()
        self._open()
        return aside

    def make_pages(self) -> None:
        """Set to work on the pages that it has. Where the flags have changed, they are looked for again."""
        shown = dict.fromkeys(entry.id[0] for entry in self.contents.pages)
        moved = [take for take in self.contents.takes if self.plan.moves(self.of_take(take))]
        again = [take for take in moved if not self.contents.is_corrected(take) and self._has_its_pictures(take)]
        self.record(*(Reset(take=take) for take in again))
        if count := len(shown.keys() & set(again)):
            log.info("The flags have changed, so the pages of %s are looked for again.", counted(count, "picture"))
        if count := len(shown.keys() & (set(moved) - set(again))):
            log.info("The pages of %s stay as they were corrected, whatever the flags.", counted(count, "picture"))
        for take in shown:
            self._renderer.notice(take)

    def add(self, taken: Taken) -> int:
        """Record a take whose originals are stored, and return the number that it gets."""
        with self.lock:
            if len(self.contents.takes) >= MOST_TAKES:
                raise InkstreamError(f"A scan holds at most {MOST_TAKES:,} pictures. Carry on under another name.")
            self.record(taken := taken.model_copy(update={"take": self.contents.last_take + 1}))
        return taken.take

    def record(self, *events: Event) -> None:
        if not events:
            return
        with self.lock:
            self._journal.append(events)
            for event in events:
                self.contents.apply(event)
            self._events += len(events)
        for event in events:
            if isinstance(event, Taken | PagesFound | Edited):  # pages that are found may inherit edits
                self._renderer.notice(event.page[0] if isinstance(event, Edited) else event.take)

    def lose(self, what: str) -> None:
        """Note a loss, which shows in the browser, the summary and the exit code."""
        with self.lock:
            self.losses.append(what)
            self._events += 1

    def of_take(self, take: int) -> list[Entry]:
        with self.lock:
            return self.contents.of_take(take)

    def state_of(self, entry: Entry) -> PageState:
        return self._renderer.state_of(entry)

    def pages(self) -> list[PageState]:
        with self.lock:
            return list(map(self.state_of, self.contents.pages))

    def made(self, state: PageState) -> CachedPage | None:
        """A page from the cache; None if it isn't done, or has to be made again."""
        page = self._cache.get(state.cached) if state.cached else None
        if state.cached and not page:
            self._renderer.forget(state.entry)
        return page

    def write(self, states: list[PageState]) -> WrittenFile | None:
        """Write the PDF of the pages that are done; or return None if one of them has to be made again first."""
        pages = [self.made(state) for state in states if state.progress is not PageProgress.FAILED]
        if not pages:
            raise InkstreamError(f"There is no page to write to {self.path}.")
        if not all(pages):
            return None
        settings = self.plan.settings.for_file(self.path)
        data = (text if text.is_text(self.path) else pdf).join([each.page for each in pages if each], settings, "")
        lacks = sorted({state.entry.id[0] for state in states if state.progress is PageProgress.FAILED})
        is_incomplete = self.path.exists() and any(map(self.contents.was_in_the_pdf, lacks))
        target = self._free_name("-incomplete" if is_incomplete else "", made := fingerprint(data))
        self.record(Written(fingerprint=made, lacks=lacks, is_incomplete=is_incomplete))
        write_files([(self.folder / _LAST_WRITTEN, made.encode()), (target, data)])
        return WrittenFile(target, is_incomplete)

    def _open(self) -> None:
        make_private_folder(self.folder)  # its originals are whole copies, with where each photo was taken
        self._journal = Journal(self.folder / JOURNAL_NAME)
        self.contents = Contents()
        try:
            for event in self._journal.read():
                self.contents.apply(event)
            remove_partials(self.folder)
            if damage := self._damage():
                self.lose(f"{damage}, so edits may be lost. No picture is, and no PDF will be replaced.")
                self.record(Mended())
                (self.folder / _LAST_WRITTEN).unlink(missing_ok=True)
        except BaseException:
            self._journal.close()
            raise

    def _damage(self) -> str:
        if lines := self._journal.damaged:
            more = f", and {counted(len(lines) - 1, 'other')}" if len(lines) > 1 else ""
            return f"Line {lines[0]} of {self._journal.path} is damaged{more}"
        with suppress(OSError), (self.folder / _LAST_WRITTEN).open("rb") as file:
            last = file.read(100).decode(errors="replace")
            if len(last) == len(fingerprint(b"")) and last not in self.contents.written:
                return f"The end of {self._journal.path} is missing"
        return ""

    def _has_its_pictures(self, take: int) -> bool:
        return all(map(self.originals.is_whole, self.contents.takes[take].all_files))

    def _free_name(self, addition: str, content: str) -> Path:
        """The name to write under. A file that anyone else has written or changed stays."""
        wanted = self.path.with_stem(self.path.stem + addition)
        target = wanted
        copy = 1
        while target.exists() and fingerprint(target) not in {*self.contents.written, content}:
            copy += 1
            target = wanted.with_stem(f"{wanted.stem}-{copy}")
        return target


def is_written_by(target: Path, path: Path) -> bool:
    """Whether a path is that of a scan's document, of its folder, or of a PDF that it wrote beside a changed one."""
    if path.parent.resolve() != target.parent.resolve():
        return False
    if path.name in (target.name, Document.folder_for(target).name):
        return True
    is_named_so = re.fullmatch(rf"{re.escape(target.stem)}(-incomplete)?(-[0-9]+)?", path.stem)
    journal = Document.folder_for(target) / JOURNAL_NAME
    if not (is_named_so and path.is_file() and journal.exists()):
        return False
    return f'"written","fingerprint":"{fingerprint(path)}"'.encode() in journal.read_bytes().replace(b" ", b"")
