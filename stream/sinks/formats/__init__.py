"""The file formats. A new one is a `Codec`, a line in `FORMATS`, and a word in --format."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from stream.image.bitmap import Bitmap
from stream.page.page import Page
from stream.settings.groups import PdfSettings
from stream.sinks.formats import pdf, tiff
from stream.sinks.formats.encoded import EncodedPage
from stream.storage.stamps import Stamp, signed


class Codec(Protocol):
    """The two steps from pages to a file's bytes. A module with these functions is one."""

    def encode(self, page: Page) -> EncodedPage:
        """Compress a page that has one view."""

    def join(self, pages: Sequence[EncodedPage], settings: PdfSettings, note: str) -> bytes:
        """The file, with `note` among its metadata."""


class _Png:
    """PNG, for which a worker has already compressed the rows."""

    def encode(self, page: Page) -> EncodedPage:
        return EncodedPage.of(page.shown[0], page.shown[0].deflated())

    def join(self, pages: Sequence[EncodedPage], settings: PdfSettings, note: str) -> bytes:
        (page,) = pages
        return Bitmap(page.data, page.mode, page.width, page.height, page.dpi).png(note)


class _Pbm:
    """PBM, which has two levels and no place for DPI."""

    def encode(self, page: Page) -> EncodedPage:
        return EncodedPage.of(page.bitmaps[0], (~page.bitmaps[0].rows()).tobytes())

    def join(self, pages: Sequence[EncodedPage], settings: PdfSettings, note: str) -> bytes:
        (page,) = pages
        comment = f"# {note}\n" if note else ""
        return f"P4\n{comment}{page.width} {page.height}\n".encode() + page.data


@dataclass(frozen=True)
class Format:
    """A kind of file that --format can name."""

    suffix: str
    codec: Codec
    holds_many: bool = False
    """All pages go into one file."""
    holds_tones: bool = True

    def file(self, pages: Sequence[Page], settings: PdfSettings, stamp: Stamp | None = None) -> bytes:
        """The bytes of a file of pages that have one view each."""
        return self.join([self.codec.encode(page) for page in pages], settings, stamp)

    def join(self, pages: Sequence[EncodedPage], settings: PdfSettings, stamp: Stamp | None = None) -> bytes:
        """The bytes of a file of pages that are encoded already."""
        data = self.codec.join(pages, settings, str(stamp or ""))
        return signed(data, stamp) if stamp else data


FORMATS = {
    "png": Format(".png", _Png()),
    "tiff": Format(".tiff", tiff),
    "pbm": Format(".pbm", _Pbm(), holds_tones=False),
    "pdf": Format(".pdf", pdf, holds_many=True),
    "multipage-tiff": Format(".tiff", tiff, holds_many=True),
}
"""`video` is not among them: it is written as it grows, and only a run makes one."""
