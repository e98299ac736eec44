"""Only the text, in UTF-8, with a form feed between pages. It is what -o writes to a .txt file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from stream.page.page import Page
from stream.settings.groups import PdfSettings
from stream.sinks.formats.encoded import EncodedPage


def is_text(target: Path) -> bool:
    return target.suffix.lower() == ".txt"


def encode(page: Page) -> EncodedPage:
    return replace(EncodedPage.of(page.bitmaps[0], b""), text=page.text or "")


def join(pages: Sequence[EncodedPage], settings: PdfSettings, note: str) -> bytes:
    return "\f".join(page.text for page in pages).encode(errors="replace")
