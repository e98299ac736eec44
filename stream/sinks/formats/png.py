"""PNG. A worker has already compressed the rows as it wants them."""

from collections.abc import Sequence

from stream.image.bitmap import Bitmap
from stream.page.page import Page
from stream.settings.groups import PdfSettings
from stream.sinks.formats.encoded import EncodedPage


def encode(page: Page) -> EncodedPage:
    return EncodedPage.of(page.shown[0], page.shown[0].deflated())


def join(pages: Sequence[EncodedPage], settings: PdfSettings, note: str) -> bytes:
    (page,) = pages
    return Bitmap(page.data, page.mode, page.width, page.height, page.dpi).png(note)
