"""PBM. It has two levels, and no place for DPI."""

from collections.abc import Sequence

from stream.page.page import Page
from stream.settings.groups import PdfSettings
from stream.sinks.formats.encoded import EncodedPage


def encode(page: Page) -> EncodedPage:
    return EncodedPage.of(page.bitmaps[0], (~page.bitmaps[0].rows()).tobytes())


def join(pages: Sequence[EncodedPage], settings: PdfSettings, note: str) -> bytes:
    (page,) = pages
    comment = f"# {note}\n" if note else ""
    return f"P4\n{comment}{page.width} {page.height}\n".encode() + page.data
