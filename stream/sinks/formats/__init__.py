"""The file formats. A new one is a module that is a `Codec`, a line in `FORMATS`, and a word in --format."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from stream.page.page import Page
from stream.settings.groups import PdfSettings
from stream.sinks.formats import pbm, pdf, png, tiff
from stream.sinks.formats.encoded import EncodedPage


class Codec(Protocol):
    """From pages to a file's bytes, in two steps."""

    def encode(self, page: Page) -> EncodedPage:
        """Compress a page that has one view."""

    def join(self, pages: Sequence[EncodedPage], settings: PdfSettings, note: str) -> bytes:
        """The file, with `note` among its metadata."""


@dataclass(frozen=True)
class Format:
    """What --format names."""

    suffix: str
    codec: Codec
    holds_many: bool = False
    """All pages go into one file."""
    holds_tones: bool = True

    def file(self, pages: Sequence[Page], settings: PdfSettings, note: str = "") -> bytes:
        """Of pages that have one view each."""
        return self.codec.join([self.codec.encode(page) for page in pages], settings, note)


FORMATS = {
    "png": Format(".png", png),
    "tiff": Format(".tiff", tiff),
    "pbm": Format(".pbm", pbm, holds_tones=False),
    "pdf": Format(".pdf", pdf, holds_many=True),
    "multipage-tiff": Format(".tiff", tiff, holds_many=True),
}
"""`video` is not among them: it is written as it grows, and only a run makes one."""
