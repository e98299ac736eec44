"""PDF: each page at its size on paper, with its text invisible on it."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from stream.image.bitmap import Bitmap, Mode
from stream.image.pixels import MM_AN_INCH
from stream.page.ocr.languages import language_tag
from stream.page.ocr.preprocess import letter_height
from stream.page.page import Page
from stream.settings.groups import PdfSettings
from stream.sinks.formats import pdfa, text_layer
from stream.sinks.formats.encoded import EncodedPage
from stream.sinks.formats.layers import layers_of
from stream.sinks.formats.paper import PaperSizes
from stream.sinks.formats.tiff import group_4

_POINTS_A_MM = 72 / MM_AN_INCH
_JPEG_QUALITY = 85


def encode(page: Page) -> EncodedPage:
    bitmap, binary = page.shown[0], page.binary
    layers = layers_of(page.image, binary) if page.toned and page.findings.is_layered else []
    return replace(
        EncodedPage.of(bitmap, b"" if layers else _whole(replace(bitmap, content=page.image))),
        letter_height=0 if page.dpi else letter_height(binary),
        text_layer=text_layer.text_commands(page.ocr.lines, bitmap.height) if page.ocr else b"",
        text=page.text or "",
        layers=tuple(layers),
    )


def _whole(bitmap: Bitmap) -> bytes:
    if bitmap.mode == "1":
        return group_4(bitmap)
    jpeg = io.BytesIO()
    bitmap.image().save(jpeg, "JPEG", quality=_JPEG_QUALITY)
    return jpeg.getvalue()


def join(pages: Sequence[EncodedPage], settings: PdfSettings, note: str) -> bytes:
    from pypdf import PdfWriter, generic  # slow to import

    writer, sizes, file = PdfWriter(), PaperSizes(settings), io.BytesIO()

    def store(entries: dict[str, Any], data: bytes | None = None) -> Any:
        stored = _as_object(entries)
        if data is not None:
            stored = generic.StreamObject.initialize_from_dictionary(stored | {"__streamdata__": data})
        return writer._add_object(stored)

    fonts = {"Font": {"Text": text_layer.font(store)}} if any(page.text_layer for page in pages) else {}

    def add(page: EncodedPage) -> None:
        paper = sizes.of((page.width, page.height), page.dpi, page.letter_height)
        width, height = (side * _POINTS_A_MM for side in paper)
        contents = [store({}, _drawing(page, width, height))]
        if page.text_layer:
            contents.append(store({"Filter": "/FlateDecode"}, page.text_layer))
        resources = {"XObject": {name: store(entries, data) for name, entries, data in _images(page)}} | fonts
        writer.add_blank_page(width, height).update(_as_object({"Resources": resources, "Contents": contents}))

    for original, run in groupby(pages, lambda page: page.original and page.original[0]):
        if original:
            _take_over(writer, original, [page.original[1:] for page in run if page.original])
        else:
            for page in run:
                add(page)
    about = {"/Producer": note or "inkstream"} | ({"/Title": settings.title} if settings.title else {})
    if settings.pdfa:
        about = pdfa.conform(writer, store, about, language_tag(settings.language))
    writer.add_metadata(about)
    writer.write(file)
    return file.getvalue()


def _take_over(writer: Any, file: str, numbers_and_turns: list[tuple[int, int]]) -> None:
    """Together, so that links among them still lead somewhere."""
    first = len(writer.pages)
    writer.append(file, pages=[number for number, _ in numbers_and_turns], import_outline=False)
    for place, (_, turns) in enumerate(numbers_and_turns, first):
        writer.pages[place].rotate(90 * turns)


def _drawing(page: EncodedPage, width: float, height: float) -> bytes:
    """The picture in the middle of the paper. What follows is in the picture's pixels."""
    across, down = width / page.width, height / page.height
    if not page.dpi:
        across = down = min(across, down)
    left, bottom = (width - across * page.width) / 2, (height - down * page.height) / 2
    place = f"{across:.9f} 0 0 {down:.9f} {left:.6f} {bottom:.6f} cm"
    if not page.layers:
        return f"{place} q {page.width} 0 0 {page.height} 0 0 cm /Picture Do Q\n".encode()
    for number, layer in enumerate(page.layers):
        x, y, wide, high = layer.box
        paint = "".join(f"{level / 255:.3f} " for level in layer.colour) + "rg " if layer.colour else ""
        place += f" q {paint}{wide} 0 0 {high} {x} {page.height - y - high} cm /Layer{number} Do Q"
    return f"{place}\n".encode()


def _images(page: EncodedPage) -> Iterator[tuple[str, dict[str, Any], bytes]]:
    """Each with its name and its dictionary."""
    if not page.layers:
        yield "Picture", _image_entries(page.mode, page.width, page.height), page.data
    for number, layer in enumerate(page.layers):
        entries = _image_entries(layer.mode, *layer.size)
        if layer.mode == "1":
            entries["ImageMask"] = True
            del entries["ColorSpace"]
        else:
            entries["Filter"] = ["/FlateDecode", "/DCTDecode"]
        yield f"Layer{number}", entries, layer.data


def _image_entries(mode: Mode, width: int, height: int) -> dict[str, Any]:
    entries: dict[str, Any] = {"Type": "/XObject", "Subtype": "/Image", "Width": width, "Height": height}
    entries["ColorSpace"] = "/DeviceRGB" if mode == "RGB" else "/DeviceGray"
    if mode != "1":
        return entries | {"BitsPerComponent": 8, "Filter": "/DCTDecode"}
    fax = {"K": -1, "Columns": width, "Rows": height}
    return entries | {"BitsPerComponent": 1, "Filter": "/CCITTFaxDecode", "DecodeParms": fax}


def _as_object(value: Any) -> Any:
    """Plain Python as pypdf's objects. Text that starts with a slash is a name."""
    from pypdf import generic

    match value:
        case dict():
            return generic.DictionaryObject({_as_object(f"/{key}"): _as_object(each) for key, each in value.items()})
        case list():
            return generic.ArrayObject(map(_as_object, value))
        case str():
            return generic.NameObject(value) if value.startswith("/") else generic.TextStringObject(value)
        case bool():
            return generic.BooleanObject(value)
        case int():
            return generic.NumberObject(value)
    return value
