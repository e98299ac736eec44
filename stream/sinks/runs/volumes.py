"""A run's pages in one PDF or TIFF that can be opened at any moment, also after a crash."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from stream.image.bitmap import Bitmap, tiff_pages
from stream.image.pixels import Dpi
from stream.image.reading import read_picture
from stream.settings.groups import OutputSettings
from stream.sinks.durable import write_files
from stream.sinks.formats.pdf import Pdf, PdfPage

PAGE_CACHE = ".pages"
PAGES_A_VOLUME = 1000  # a volume is put together in memory

_LEAST_PAUSE = 2.0
_PAUSE_FACTOR = 10  # so that saving takes a tenth of the time at most


@dataclass(frozen=True)
class StoredView:
    """One view of a page, as a file in a run's folder."""

    folder: Path
    name: str
    dpi: Dpi | None = None
    """From the manifest, for a format that stores none."""

    @property
    def file(self) -> Path:
        return self.folder / self.name

    @property
    def text_layer(self) -> Path:
        """Where what OCR has read waits until the run ends."""
        return self.folder / PAGE_CACHE / "-".join([*Path(self.name).with_suffix("").parts, "text"])

    def bitmap(self) -> Bitmap:
        picture = read_picture(self.file)
        return Bitmap.of(picture.gray, picture.dpi or self.dpi)

    def pdf_page(self) -> PdfPage:
        return PdfPage.of(self.bitmap(), self.text_layer.read_bytes() if self.text_layer.exists() else None)


def volume_name(number: int, suffix: str) -> str:
    """pages.pdf, then pages-2.pdf and so on."""
    return f"pages.{suffix}" if number == 1 else f"pages-{number}.{suffix}"


class Volumes:
    """A document in volumes. The growing one is replaced whole every few seconds.

    `check` is called before each page of a volume is read, and may raise to call the work off.
    """

    def __init__(
        self,
        folder: Path,
        suffix: Literal["pdf", "tiff"],
        settings: OutputSettings,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self._folder, self._suffix, self._settings, self._check = folder, suffix, settings, check
        self._views: list[StoredView] = []
        self._pdf: Pdf | None = None
        self._number, self._is_saved = 1, True
        self._due = time.perf_counter() + _LEAST_PAUSE

    def add(self, view: StoredView) -> None:
        if len(self._views) == PAGES_A_VOLUME:
            self.save()
            self._views, self._number, self._pdf = [], self._number + 1, None
        self._views.append(view)
        self._is_saved = False

    def take_back(self, views: list[StoredView]) -> None:
        """Leave out those of the growing volume, since clearer views of them follow."""
        kept = [view for view in self._views if view not in views]
        if self._pdf and any(view in views for view in self._views[: len(self._pdf)]):
            self._pdf = None
        self._views = kept

    def save_if_due(self) -> None:
        if (began := time.perf_counter()) >= self._due:
            with suppress(OSError):  # a full disk, or a reader's lock on Windows; the last `save` reports it
                self.save()
            self._due = began + max(_LEAST_PAUSE, _PAUSE_FACTOR * (time.perf_counter() - began))

    def save(self) -> None:
        if not self._is_saved:
            data = self._as_pdf() if self._suffix == "pdf" else tiff_pages(view.bitmap() for view in self._checked(0))
            self._check()
            write_files([(self._folder / volume_name(self._number, self._suffix), data)])
            self._is_saved = True

    def _as_pdf(self) -> bytes:
        """Each page is encoded once, however often the volume is saved."""
        pdf = self._pdf = self._pdf or Pdf(self._settings)
        for view in self._checked(len(pdf)):
            pdf.add(view.pdf_page())
        return pdf.data()

    def _checked(self, first: int) -> Iterator[StoredView]:
        for view in self._views[first:]:
            self._check()
            yield view
