"""Pages as a PDF, each at its size on paper, with its text invisible on it."""

import io
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, cast

from numpy.typing import NDArray
from PIL import Image

from stream.image.bitmap import Bitmap
from stream.image.pixels import MM_AN_INCH, Dpi
from stream.ocr.hocr import Word
from stream.ocr.preprocess import letter_height
from stream.settings.groups import OutputSettings
from stream.sinks.formats.paper import PaperSizes

_POINTS_A_MM = 72 / MM_AN_INCH
_GLYPH_WIDTH = 0.5  # of each letter in Tesseract's font, against its height
_JPEG_QUALITY = 85


@dataclass(frozen=True)
class PdfPage:
    """A page that is encoded, and has yet to get its size."""

    layers: list[bytes]
    """One-page PDFs that each cover the picture exactly."""
    size: tuple[int, int]
    dpi: Dpi | None
    letter_height: float

    @classmethod
    def of(cls, page: Bitmap, text_layer: bytes | None, toned: NDArray[Any] | None = None) -> Self:
        """`toned` is the same page in gray or BGR, to be shown in its place."""
        file = io.BytesIO()
        if toned is None:
            page.image().save(file, "PDF", creationDate=None, modDate=None)
        else:
            image = Image.fromarray(toned[..., ::-1] if toned.ndim == 3 else toned)
            image.save(file, "PDF", quality=_JPEG_QUALITY, creationDate=None, modDate=None)
        layers = [file.getvalue(), text_layer] if text_layer else [file.getvalue()]
        return cls(layers, (page.width, page.height), page.dpi, 0 if page.dpi else letter_height(page.pixels()))


class Pdf:
    """A document that grows, with `note` among its metadata."""

    def __init__(self, settings: OutputSettings, note: str = "") -> None:
        from pypdf import PdfWriter  # slow to import

        self._writer, self._sizes = PdfWriter(), PaperSizes(settings)
        self._note = note or "inkstream"

    def __len__(self) -> int:
        return len(self._writer.pages)

    def add(self, page: PdfPage) -> None:
        from pypdf import PdfReader

        width, height = (side * _POINTS_A_MM for side in self._sizes.of(page.size, page.dpi, page.letter_height))
        fit = min(width / page.size[0], height / page.size[1])
        across, down = (width, height) if page.dpi else (fit * page.size[0], fit * page.size[1])
        sheet = self._writer.add_blank_page(width, height)
        for layer in (PdfReader(io.BytesIO(data)).pages[0] for data in page.layers):
            box = layer.mediabox
            place = across / float(box.width), 0, 0, down / float(box.height), (width - across) / 2, (height - down) / 2
            sheet.merge_transformed_page(layer, place)
        sheet.compress_content_streams()

    def data(self) -> bytes:
        file = io.BytesIO()
        self._writer.add_metadata({"/Producer": self._note})
        self._writer.write(file)
        return file.getvalue()


def text_layer(tesseracts: bytes, words: Iterable[Word], size: tuple[int, int]) -> bytes:
    """Tesseract's own text layer with other words, on a picture of that size. Its font has every letter, and no ink."""
    from pypdf import PdfWriter
    from pypdf.generic import ContentStream

    writer, file = PdfWriter(io.BytesIO(tesseracts)), io.BytesIO()
    page, commands = writer.pages[0], []
    font = next(iter(cast(Any, page["/Resources"])["/Font"]))
    for text, (left, top, right, bottom), right_to_left in words:
        height, codes = max(bottom - top, 1), text.encode("utf-16-be")
        stretch = (right - left) / (_GLYPH_WIDTH * len(codes) / 2) * (-1 if right_to_left else 1)
        start = right if right_to_left else left
        commands.append(f"{stretch:.2f} 0 0 {height} {start} {size[1] - bottom} Tm <{codes.hex()}0020> Tj")
    scale, content = float(page.mediabox.width) / size[0], ContentStream(None, writer)
    content.set_data("\n".join([f"{scale:.6f} 0 0 {scale:.6f} 0 0 cm BT 3 Tr {font} 1 Tf", *commands, "ET"]).encode())
    page.replace_contents(content)
    writer.write(file)
    return file.getvalue()
