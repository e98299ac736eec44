"""A run's pages in one PDF or TIFF that can be opened at any moment, also after a crash."""

import time
from contextlib import suppress
from pathlib import Path

from stream.page.page import Page
from stream.settings.groups import OutputSettings
from stream.sinks.durable import write_files
from stream.sinks.formats import Format
from stream.sinks.formats.encoded import EncodedPage

PAGES_A_VOLUME, BYTES_A_VOLUME = 1000, 1 << 30  # a volume is put together in memory

_LEAST_PAUSE = 2.0
_PAUSE_FACTOR = 10  # so that saving takes a tenth of the time at most


def volume_name(number: int, suffix: str) -> str:
    """pages.pdf, then pages-2.pdf and so on."""
    return f"pages{suffix}" if number == 1 else f"pages-{number}{suffix}"


class Volumes:
    """A document in volumes. The growing one is replaced whole every few seconds."""

    def __init__(self, folder: Path, kind: Format, settings: OutputSettings) -> None:
        self._folder, self._format, self._settings = folder, kind, settings.replace(title=settings.title_of(folder))
        self._pages: list[EncodedPage] = []
        self._number, self._is_saved, self._of_last_frame = 1, True, 0
        self._due = time.perf_counter() + _LEAST_PAUSE

    def add(self, pages: list[Page], replaces_last: bool = False) -> None:
        """One frame's pages. They can take the place of the last frame's, as far as those are in the growing volume."""
        if replaces_last and pages:
            del self._pages[max(0, len(self._pages) - self._of_last_frame) :]
        views = [view for page in pages for view in page.each_view()]
        for view in views:
            if len(self._pages) == PAGES_A_VOLUME or sum(page.size for page in self._pages) > BYTES_A_VOLUME:
                self.save()
                self._pages, self._number = [], self._number + 1
            self._pages.append(self._format.codec.encode(view))
            self._is_saved = False
        self._of_last_frame = len(views) or self._of_last_frame

    def save_if_due(self) -> None:
        if (began := time.perf_counter()) >= self._due:
            with suppress(OSError):  # a full disk, or a reader's lock on Windows; the last `save` reports it
                self.save()
            self._due = began + max(_LEAST_PAUSE, _PAUSE_FACTOR * (time.perf_counter() - began))

    def save(self) -> None:
        if not self._is_saved:
            data = self._format.codec.join(self._pages, self._settings, "")
            write_files([(self._folder / volume_name(self._number, self._format.suffix), data)])
            self._is_saved = True
