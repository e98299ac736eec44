"""PDF's pages: each compressed, with its invisible text. `pdf_file` puts them together."""

import io
from collections.abc import Sequence
from dataclasses import replace

from stream.image.bitmap import Bitmap
from stream.page.ocr.preprocess import letter_height
from stream.page.page import Page
from stream.settings.groups import PdfSettings
from stream.sinks.formats.encoded import EncodedPage
from stream.sinks.formats.layers import layers_of
from stream.sinks.formats.text_layer import own_text_commands, text_commands
from stream.sinks.formats.tiff import group_4

_JPEG_QUALITY = 85


def encode(page: Page) -> EncodedPage:
    bitmap = page.shown[0]
    binary = page.binary
    layers = layers_of(page.image, binary) if page.toned and page.findings.is_layered else []
    return replace(
        EncodedPage.of(bitmap, b"" if layers else _whole(replace(bitmap, content=page.image))),
        letter_height=0 if page.dpi else letter_height(binary),
        text_layer=_text_layer(page),
        text=page.text or "",
        layers=tuple(layers),
    )


def join(pages: Sequence[EncodedPage], settings: PdfSettings, note: str) -> bytes:
    from stream.sinks.formats.pdf_file import pdf_file  # pikepdf is slow to import

    return pdf_file(pages, settings, note)


def _text_layer(page: Page) -> bytes:
    if page.ocr:
        return text_commands(page.ocr.lines, page.ocr.page.size, page.quarter_turns * page.is_read_unturned)
    return own_text_commands(page.own_words) if page.own_words and page.own_words.texts else b""


def _whole(bitmap: Bitmap) -> bytes:
    if bitmap.mode == "1":
        return group_4(bitmap)
    jpeg = io.BytesIO()
    bitmap.image().save(jpeg, "JPEG", quality=_JPEG_QUALITY)
    return jpeg.getvalue()
