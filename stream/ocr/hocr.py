"""hOCR: the words of a page with their boxes, in lines and paragraphs."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_NAMESPACE = "http://www.w3.org/1999/xhtml"
_PROLOGUE = b'<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE html>\n'
_SAME_LINE = 0.5  # of the lower one's height
_LEVEL_LINE = 3  # times a word's height
_DOUBTFUL = 30  # Tesseract's confidence, below which a word that stands alone is most likely a speck


class Word(NamedTuple):
    """Its box is left, top, right and bottom, in pixels."""

    text: str
    box: tuple[int, int, int, int]
    right_to_left: bool


class Hocr:
    """One page."""

    def __init__(self, data: bytes) -> None:
        self._root = ElementTree.fromstring(data.replace(f' xmlns="{_NAMESPACE}"'.encode(), b"", 1))
        self._page = next(_of_class(self._root, "ocr_page"))

    def languages(self) -> tuple[str, ...]:
        """Those that it was read in, if it says."""
        stated = self._root.find("head/meta[@name='ocr-langs']")
        return () if stated is None else tuple(stated.get("content", "").split())

    def set_languages(self, languages: Sequence[str]) -> None:
        ElementTree.SubElement(next(self._root.iter("head")), "meta", name="ocr-langs", content=" ".join(languages))

    def boxes(self, least_confidence: float) -> list[tuple[int, ...]]:
        """Of the words that were read so surely."""
        words = _of_class(self._page, "ocrx_word")
        return [_box(word) for word in words if _confidence(word) >= least_confidence and _text(word)]

    def take_words_of(self, other: "Hocr") -> None:
        """Each joins the line that it stands beside, unless that has a surer word in its place."""
        lines = list(_lines(self._page))
        for area in other._page:
            for line in _lines(area):
                for word in list(line):
                    hosts = [each for each in lines if _overlap(each, word, 1) > _SAME_LINE]
                    if hosts or _confidence(word) < _DOUBTFUL:
                        line.remove(word)
                    if hosts and _confidence(word) >= _DOUBTFUL:
                        _insert(min(hosts, key=lambda each: -_overlap(each, word, 0)), word)
            if any(map(len, _lines(area))):
                lines += _lines(area)
                self._page.insert(sum(_box(each)[1] <= _box(area)[1] for each in self._page), area)

    def words(self) -> Iterator[Word]:
        """In reading order."""
        for paragraph in _of_class(self._page, "ocr_par"):
            for line, word in ((each, word) for each in paragraph for word in each if _text(word)):
                (left, top, right, bottom), (_, line_top, _, line_bottom) = _box(word), _box(line)
                if line_bottom - line_top < _LEVEL_LINE * (bottom - top):
                    top, bottom = line_top, line_bottom  # so that readers of the PDF see one line
                yield Word(_text(word), (left, top, right, bottom), word.get("dir", paragraph.get("dir")) == "rtl")

    def text(self) -> str:
        """With a blank line after each paragraph."""
        paragraphs = (
            "\n".join(filter(None, (" ".join(filter(None, map(_text, line))) for line in paragraph)))
            for paragraph in _of_class(self._page, "ocr_par")
        )
        return "\n".join(f"{paragraph}\n" for paragraph in paragraphs if paragraph)

    def data(self, *more: "Hocr") -> bytes:
        """The document, with any further pages after this one. Pages and ids are numbered anew."""
        body = next(self._root.iter("body"))
        body.extend(each._page for each in more)
        for number, page in enumerate(body):
            page.set("title", re.sub(r"ppageno \d+", f"ppageno {number}", page.get("title", "")))
            for count, element in enumerate(each for each in page.iter() if each.get("id")):
                kind = element.get("id", "").partition("_")[0]
                element.set("id", f"{kind}_{number + 1}_{count}" if count else f"{kind}_{number + 1}")
        self._root.set("xmlns", _NAMESPACE)
        text = ElementTree.tostring(self._root, "unicode", short_empty_elements=False)
        return _PROLOGUE + text.encode() + b"\n"


def _insert(line: Element, word: Element) -> None:
    rivals = [each for each in line if _overlap(each, word, 0) > _SAME_LINE]
    if all(_confidence(each) < _confidence(word) for each in rivals):
        line[:] = sorted([word, *(each for each in line if each not in rivals)], key=_box)
        boxes = list(map(_box, line))
        around = [way(box[side] for box in boxes) for side, way in enumerate((min, min, max, max))]
        line.set("title", re.sub(r"bbox[ \d]+", "bbox {} {} {} {}".format(*around), line.get("title", "")))


def _of_class(root: Element, name: str) -> Iterator[Element]:
    return (element for element in root.iter() if element.get("class") == name)


def _lines(root: Element) -> list[Element]:
    return [line for paragraph in _of_class(root, "ocr_par") for line in paragraph]


def _box(element: Element) -> tuple[int, ...]:
    return tuple(map(int, element.get("title", "").partition("bbox")[2].partition(";")[0].split()))


def _confidence(word: Element) -> float:
    return float(word.get("title", "").partition("x_wconf")[2].partition(";")[0] or 0)


def _text(word: Element) -> str:
    return "".join(word.itertext()).strip()


def _overlap(one: Element, other: Element, axis: int) -> float:
    """Across (0) or down (1), as a share of the smaller one. It is negative by their distance."""
    (start, end), (other_start, other_end) = _box(one)[axis::2], _box(other)[axis::2]
    return (min(end, other_end) - max(start, other_start)) / max(1, min(end - start, other_end - other_start))
