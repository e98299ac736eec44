"""Reading a page twice: for its paragraphs, and then for what those left over, such as a column of figures."""

from collections.abc import Callable
from dataclasses import dataclass

from stream.image.bitmap import Bitmap
from stream.ocr import tesseract
from stream.ocr.hocr import Hocr, joined
from stream.ocr.preprocess import has_letters, legible, without
from stream.sinks.formats.pdf import text_layer

_READ = 88  # Tesseract's confidence, below which a word is tried again


@dataclass(frozen=True)
class Reading:
    """What Tesseract made of one page."""

    text: bytes
    hocr: bytes
    layer: bytes
    """A PDF of the text, invisible and without the picture."""

    @property
    def texts(self) -> dict[str, bytes]:
        """The files that go beside the page, by suffix."""
        return {".txt": self.text, ".hocr": self.hocr}


def read(page: Bitmap, language: str, check: Callable[[], None] = lambda: None) -> Reading:
    """`check` is called now and then, and may raise to call it off."""
    picture = legible(page.pixels())
    data, layer = tesseract.hocr_and_text_layer(Bitmap.of(picture), language, tesseract.WHOLE_PAGE, check)
    hocr = Hocr(data)
    rest = without(picture, hocr.boxes(_READ))
    if has_letters(rest):
        data, _ = tesseract.hocr_and_text_layer(Bitmap.of(rest), language, tesseract.SPARSE_TEXT, check)
        hocr.take_words_of(Hocr(data))
    return Reading(hocr.text().encode(), hocr.data(), text_layer(layer, hocr.words(), (page.width, page.height)))


def joined_texts(readings: list[Reading]) -> dict[str, bytes]:
    """Several pages' files as one of each kind."""
    return {".txt": b"\f".join(each.text for each in readings), ".hocr": joined([each.hocr for each in readings])}
