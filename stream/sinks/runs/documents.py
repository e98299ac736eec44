"""A run's pages as one PDF, TIFF or video, which can be opened at any moment, also after a crash."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from stream.page.page import Page
from stream.settings.groups import DocumentSettings
from stream.sinks.formats import FORMATS, Format
from stream.sinks.formats.encoded import EncodedPage
from stream.storage.files import write_file
from stream.storage.stamps import Stamp, is_untouched

PAGES_A_VOLUME, BYTES_A_VOLUME = 1000, 1 << 30  # a volume is put together in memory

_LEAST_PAUSE = 2.0
_PAUSE_FACTOR = 10  # so that saving takes a tenth of the time at most


def volume_path(folder: Path, number: int, suffix: str, is_ours: Callable[[Path], bool] = is_untouched) -> Path:
    """A volume's file: pages.pdf, then pages-2.pdf. Beside one that the user has changed, it is "pages (2).pdf"."""
    stem = "pages" if number == 1 else f"pages-{number}"
    names = (f"{stem}{suffix}" if copy == 1 else f"{stem} ({copy}){suffix}" for copy in count(1))
    return next(path for name in names if not (path := folder / name).exists() or is_ours(path))


def has_documents(settings: DocumentSettings) -> bool:
    """Whether a run is to have more than its pages."""
    return settings.ocr or settings.sorts or settings.format == "video" or FORMATS[settings.format].holds_many


class Documents:
    """All that the settings ask for, of one run. It must be closed, or its video lacks an end."""

    def __init__(self, folder: Path, settings: DocumentSettings, fps: float) -> None:
        names = {settings.format, "pdf"} if settings.ocr else {settings.format}
        kinds = [kind for name, kind in FORMATS.items() if name in names and kind.holds_many]
        self._volumes = [Volumes(folder, kind, settings) for kind in kinds]
        self._video = None
        if settings.format == "video":
            from stream.sinks.runs.video import VideoWriter  # PyAV is slow to import

            self._video = VideoWriter(folder, fps)

    def add(self, pages: Sequence[Page], replaces_last: bool) -> None:
        for volumes in self._volumes:
            volumes.add(pages, replaces_last)
        if self._video:
            self._video.add(pages)

    def save_if_due(self) -> None:
        for volumes in self._volumes:
            volumes.save_if_due()

    def save(self) -> None:
        for volumes in self._volumes:
            volumes.save()

    def close(self) -> None:
        if self._video:
            self._video.close()


class Volumes:
    """A document in volumes. The growing one is replaced whole every few seconds."""

    def __init__(self, folder: Path, kind: Format, settings: DocumentSettings) -> None:
        self._folder = folder
        self._format = kind
        self._settings = settings.for_file(folder)
        self._pages: list[EncodedPage] = []
        self._number = 1
        self._is_saved = True
        self._of_last_frame = 0
        self._due = time.perf_counter() + _LEAST_PAUSE

    def add(self, pages: Sequence[Page], replaces_last: bool = False) -> None:
        """Add a frame's pages. They can replace the last frame's, as far as those are in the growing volume."""
        if replaces_last and pages:
            del self._pages[max(0, len(self._pages) - self._of_last_frame) :]
        views = [view for page in pages for view in page.each_view()]
        for view in views:
            if len(self._pages) == PAGES_A_VOLUME or sum(page.size for page in self._pages) > BYTES_A_VOLUME:
                self.save()
                self._pages = []
                self._number += 1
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
            data = self._format.join(self._pages, self._settings, Stamp.of())
            write_file(volume_path(self._folder, self._number, self._format.suffix), data)
            self._is_saved = True
