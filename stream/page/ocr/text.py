"""A page's text, whichever engine has read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self
from xml.etree.ElementTree import ParseError

from stream.errors import BadFile
from stream.page.ocr import hocr
from stream.page.ocr.hocr import HocrPage
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.words import Line

TEXT_SUFFIXES = ".txt", ".hocr"
MISREAD = "The text was misread."


@dataclass(frozen=True)
class Text:
    """hOCR is the form in which it travels and is stored."""

    page: HocrPage
    engine: str
    languages: tuple[str, ...]
    """Those that were asked for."""
    note: str = ""
    """What the user should know, such as that it is in another script."""

    @classmethod
    def of(cls, data: bytes) -> Self:
        """Raises `BadFile` unless it is a page's hOCR."""
        try:
            page, said = hocr.parse(data)
        except (ParseError, ValueError, LookupError, StopIteration):
            raise BadFile("The text of a page is damaged.") from None
        engine = said.get("ocr-system", "").partition(" ")[0]
        return cls(page, engine, tuple(said.get("ocr-langs", "").split()), said.get("inkstream-note", ""))

    @property
    def is_misread(self) -> bool:
        """For want of a language, so it is worth reading again once that may be installed."""
        return self.note.startswith(MISREAD)

    @property
    def hocr(self) -> bytes:
        return _as_hocr([self])

    @property
    def lines(self) -> list[Line]:
        return [line for paragraph in self.page.paragraphs for line in paragraph]

    @property
    def plain(self) -> str:
        """With a blank line between paragraphs."""
        return "\n".join(
            "".join(" ".join(word.text for word in line) + "\n" for line in paragraph)
            for paragraph in self.page.paragraphs
        )

    def was_read_with(self, options: OcrOptions) -> bool:
        return self.languages == options.languages and options.engine in ("auto", self.engine) and not self.is_misread


def text_files(texts: Sequence[Text]) -> dict[str, bytes]:
    """The files that go beside one page or several, by suffix."""
    return {".txt": "\f".join(text.plain for text in texts).encode(), ".hocr": _as_hocr(texts)}


def _as_hocr(texts: Sequence[Text]) -> bytes:
    first = texts[0]
    metadata = {"ocr-system": first.engine, "ocr-langs": " ".join(first.languages), "inkstream-note": first.note}
    return hocr.document([text.page for text in texts], {name: value for name, value in metadata.items() if value})
