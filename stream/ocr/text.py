"""A page's text, whichever engine has read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self
from xml.etree.ElementTree import ParseError

from stream.errors import BadFile
from stream.ocr.hocr import Hocr, Word

TEXT_SUFFIXES = ".txt", ".hocr"


@dataclass(frozen=True)
class Text:
    """hOCR is the form in which it travels and is stored. The other fields follow from that."""

    hocr: bytes
    plain: str
    words: list[Word]
    languages: tuple[str, ...]

    @classmethod
    def of(cls, hocr: bytes, languages: Sequence[str] = ()) -> Self:
        """`languages` are written into it, if given. Raises `BadFile` unless it is one page's hOCR."""
        try:
            page = Hocr(hocr)
            if languages:
                page.set_languages(languages)
            return cls(page.data() if languages else hocr, page.text(), list(page.words()), page.languages())
        except (ParseError, ValueError, LookupError, StopIteration):
            raise BadFile("The text of a page is damaged.") from None


def text_files(texts: Sequence[Text]) -> dict[str, bytes]:
    """The files that go beside one page or several, by suffix."""
    first, *others = (Hocr(text.hocr) for text in texts)
    return {".txt": "\f".join(text.plain for text in texts).encode(), ".hocr": first.data(*others)}
