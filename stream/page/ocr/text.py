"""A page's text, from any engine: words with their boxes, and hOCR, in which they travel and are stored."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, ParseError, SubElement

from stream.errors import BadFile
from stream.page.ocr.options import OcrOptions

Box: TypeAlias = tuple[int, int, int, int]
"""Left, top, right and bottom, in pixels."""

TEXT_SUFFIXES = ".txt", ".hocr"
MISREAD = "The text was misread."
"""How the note of a misread page begins. Stored hOCR has no other mark of that, so these words can't change."""

_NAMESPACE = "http://www.w3.org/1999/xhtml"
_PROLOGUE = b'<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE html>\n'
_CAPABILITIES = "ocr_page ocr_carea ocr_par ocr_line ocrx_word ocrp_dir ocrp_wconf"
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
# Thai, Lao, Myanmar, Khmer; and Chinese and Japanese with their punctuation.
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff\uf900-\ufaff\uff00-\uffef]")


class Word(NamedTuple):
    """A word that OCR has read on a page.

    Attributes:
        text: Its letters, in the order in which they are read. In a script without spaces, it is a whole phrase.
        box: Its left, top, right and bottom, in the page's pixels. `page.image[top:bottom, left:right]` shows it.
        confidence: How sure the engine is of it, from 0 to 1.
    """

    text: str
    box: Box
    confidence: float = 1.0

    @property
    def width(self) -> int:
        return self.box[2] - self.box[0]

    @property
    def height(self) -> int:
        return self.box[3] - self.box[1]


Line: TypeAlias = list[Word]
Paragraph: TypeAlias = list[Line]


def box_around(words: Iterable[Word]) -> Box:
    lefts, tops, rights, bottoms = zip(*(word.box for word in words), strict=True)
    return min(lefts), min(tops), max(rights), max(bottoms)


def overlap(one: Box, other: Box, axis: int) -> float:
    """How far two boxes overlap across (0) or down (1), as a share of the smaller; negative if they lie apart."""
    start, end = one[axis::2]
    other_start, other_end = other[axis::2]
    return (min(end, other_end) - max(start, other_start)) / max(1, min(end - start, other_end - other_start))


def direction(text: str) -> int:
    """How many more of a text's letters run from left to right than the other way."""
    kinds = [unicodedata.bidirectional(letter) for letter in text]
    return kinds.count("L") - kinds.count("R") - kinds.count("AL")


def is_right_to_left(words: Iterable[Word]) -> bool:
    return direction("".join(word.text for word in words)) < 0


def is_unspaced(letter: str) -> bool:
    """Whether a letter's script has no spaces between words."""
    return bool(_UNSPACED.match(letter))


def mean_confidence(lines: Iterable[Line]) -> float:
    """The confidence of the lines' words, weighted by their lengths; 0 if there are none."""
    words = [word for line in lines for word in line]
    letters = sum(len(word.text) for word in words)
    mean = sum(word.confidence * len(word.text) for word in words) / max(1, letters)
    return round(mean, 9)  # so that words of one confidence have exactly that mean


class HocrPage(NamedTuple):
    """A page's width and height, and its words in reading order."""

    size: tuple[int, int]
    paragraphs: list[Paragraph]


@dataclass(frozen=True)
class Text:
    """What OCR has read on one page, and how it was read."""

    page: HocrPage
    engine: str
    languages: tuple[str, ...]
    """The languages that were asked for."""
    note: str = ""
    """What the user should know, such as that it is in another script."""

    @classmethod
    def of(cls, data: bytes) -> Self:
        """The text in a page's hOCR. Raises `BadFile` for anything else."""
        try:
            page, said = parse_hocr(data)
        except (ParseError, ValueError, LookupError, StopIteration):
            raise BadFile("The text of a page is damaged.") from None
        engine = said.get("ocr-system", "").partition(" ")[0]
        return cls(page, engine, tuple(said.get("ocr-langs", "").split()), said.get("inkstream-note", ""))

    @property
    def is_misread(self) -> bool:
        """Whether the page's language was lacking, so that it is worth reading again once that may be installed."""
        return self.note.startswith(MISREAD)

    @property
    def hocr(self) -> bytes:
        return _as_hocr([self])

    @property
    def lines(self) -> list[Line]:
        return [line for paragraph in self.page.paragraphs for line in paragraph]

    @property
    def plain(self) -> str:
        """The words as plain text, with a blank line between paragraphs."""
        return "\n".join(
            "".join(" ".join(word.text for word in line) + "\n" for line in paragraph)
            for paragraph in self.page.paragraphs
        )

    @property
    def legibility(self) -> float:
        """How much of it was read with confidence, as words that lie across. It compares readings of one page."""
        words = (word for line in self.lines for word in line)
        return sum(len(word.text) * word.confidence**2 for word in words if word.width > word.height)

    def was_read_with(self, options: OcrOptions) -> bool:
        return self.languages == options.languages and options.engine in ("auto", self.engine) and not self.is_misread


def text_files(texts: Sequence[Text]) -> dict[str, bytes]:
    """The files that go beside one page or several, by suffix."""
    return {".txt": "\f".join(text.plain for text in texts).encode(), ".hocr": _as_hocr(texts)}


def parse_hocr(data: bytes) -> tuple[HocrPage, dict[str, str]]:
    """The first page of an hOCR document, and the document's metadata."""
    root = ElementTree.fromstring(data.replace(f' xmlns="{_NAMESPACE}"'.encode(), b"", 1))
    page = next(_of_class(root, "ocr_page"))
    paragraphs = []
    for element in _of_class(page, "ocr_par"):
        if lines := [words for line in element if (words := list(_words(line)))]:
            paragraphs.append(lines)
    metadata = {each.get("name", ""): each.get("content", "") for each in root.iter("meta")}
    return HocrPage(_box(page)[2:], paragraphs), metadata


def _as_hocr(texts: Sequence[Text]) -> bytes:
    root = Element("html", xmlns=_NAMESPACE)
    head = SubElement(root, "head")
    SubElement(head, "title")
    SubElement(head, "meta", {"http-equiv": "Content-Type", "content": "text/html;charset=utf-8"})
    metadata = {
        "ocr-capabilities": _CAPABILITIES,
        "ocr-system": texts[0].engine,
        "ocr-langs": " ".join(texts[0].languages),
        "inkstream-note": texts[0].note,
    }
    for name, content in metadata.items():
        if content:
            SubElement(head, "meta", name=name, content=_NOT_IN_XML.sub(" ", content))
    body = SubElement(root, "body")
    for number, text in enumerate(texts):
        page = _add(body, "div", "ocr_page", (0, 0, *text.page.size), f"; ppageno {number}")
        for paragraph in text.page.paragraphs:
            _add_paragraph(page, paragraph)
        for count, element in enumerate(page.iter()):
            kind = element.attrib["class"].partition("_")[2]
            element.set("id", f"{kind}_{number + 1}_{count}" if count else f"{kind}_{number + 1}")
    ElementTree.indent(root, "")
    return _PROLOGUE + ElementTree.tostring(root, "unicode", short_empty_elements=False).encode() + b"\n"


def _add_paragraph(page: Element, paragraph: Paragraph) -> None:
    words = [word for line in paragraph for word in line]
    area = _add(page, "div", "ocr_carea", box_around(words))
    element = _add(area, "p", "ocr_par", box_around(words))
    element.set("dir", "rtl" if is_right_to_left(words) else "ltr")
    for line in paragraph:
        holder = _add(element, "span", "ocr_line", box_around(line))
        for text, box, confidence in line:
            word = _add(holder, "span", "ocrx_word", box, f"; x_wconf {100 * confidence:.0f}")
            word.text = _NOT_IN_XML.sub("", text)


def _add(parent: Element, tag: str, kind: str, box: Box, more: str = "") -> Element:
    return SubElement(parent, tag, {"class": kind, "title": "bbox {} {} {} {}".format(*box) + more})


def _of_class(root: Element, name: str) -> Iterator[Element]:
    return (element for element in root.iter() if element.get("class") == name)


def _words(line: Element) -> Iterator[Word]:
    for word in _of_class(line, "ocrx_word"):
        if text := "".join(word.itertext()).strip().strip("\u200e\u200f"):
            yield Word(text, _box(word), float(_property(word, "x_wconf") or 0) / 100)


def _box(element: Element) -> Box:
    left, top, right, bottom = map(int, _property(element, "bbox").split())
    return left, top, right, bottom


def _property(element: Element, name: str) -> str:
    return element.get("title", "").partition(name)[2].partition(";")[0]
