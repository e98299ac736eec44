"""One input file's bytes to its results' bytes. It touches no disk, so it can run on any machine."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from stream.image.bitmap import PAGE_SUFFIXES, Bitmap, tiff_pages
from stream.image.reading import read_pictures
from stream.pipeline.process import make_pages
from stream.pipeline.recipe import Recipe
from stream.settings.groups import OutputSettings
from stream.sinks import ocr
from stream.sinks.archives.archive import DOCUMENT_SUFFIXES
from stream.sinks.archives.stamps import Stamp
from stream.sinks.formats.pdf import Pdf, PdfPage


class ReadPage(NamedTuple):
    """A finished page, with its text if OCR was asked for."""

    bitmap: Bitmap
    reading: ocr.Reading | None


def pages_in(data: bytes, name: str, recipe: Recipe, output: OutputSettings) -> list[ReadPage]:
    """Those of each picture in the file."""
    bitmaps = [
        Bitmap.of(page.binaries[0], page.dpi)
        for picture in read_pictures(data, recipe.parameters["gray"], name)
        for page in make_pages([picture.gray], recipe, picture.dpi)
    ]
    return [ReadPage(bitmap, ocr.read(bitmap, output.language) if output.ocr else None) for bitmap in bitmaps]


def convert(data: bytes, name: str, recipe: Recipe, output: OutputSettings, mark: Stamp) -> list[dict[str, bytes]]:
    """The results, one for each page or one for all, each as its files by suffix."""
    pages = pages_in(data, name, recipe, output)
    groups = [pages] if output.format in DOCUMENT_SUFFIXES and pages else [[page] for page in pages]
    return [encoded(group, output, str(replace(mark, files=len(groups)))) for group in groups]


def encoded(pages: Sequence[ReadPage], output: OutputSettings, mark: str) -> dict[str, bytes]:
    """One result's files, by suffix. Only a format for documents takes several pages."""
    files = ocr.joined_texts([page.reading for page in pages if page.reading]) if output.ocr else {}
    if output.format == "multipage-tiff":
        files[".tiff"] = tiff_pages((page.bitmap for page in pages), mark)
    elif output.format in PAGE_SUFFIXES:
        files[PAGE_SUFFIXES[output.format]] = pages[0].bitmap.encoded(output.format, mark)
    if output.ocr or not files:
        document = Pdf(output, mark)
        for bitmap, reading in pages:
            document.add(PdfPage.of(bitmap, reading.layer if reading else None))
        files[".pdf"] = document.data()
    return files
