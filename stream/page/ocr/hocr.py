"""hOCR: the words of pages with their boxes, in lines and paragraphs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from stream.page.ocr.words import Box, Paragraph, Word, box_around, is_right_to_left

_NAMESPACE = "http://www.w3.org/1999/xhtml"
_PROLOGUE = b'<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE html>\n'
_CAPABILITIES = "ocr_page ocr_carea ocr_par ocr_line ocrx_word ocrp_dir ocrp_wconf"
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class HocrPage(NamedTuple):
    """Its words are in reading order."""

    size: tuple[int, int]
    paragraphs: list[Paragraph]


def parse(data: bytes) -> tuple[HocrPage, dict[str, str]]:
    """The first page, and the document's metadata."""
    root = ElementTree.fromstring(data.replace(f' xmlns="{_NAMESPACE}"'.encode(), b"", 1))
    page = next(_of_class(root, "ocr_page"))
    found = ([words for line in paragraph if (words := list(_words(line)))] for paragraph in _of_class(page, "ocr_par"))
    metadata = {each.get("name", ""): each.get("content", "") for each in root.iter("meta")}
    return HocrPage(_box(page)[2:], [paragraph for paragraph in found if paragraph]), metadata


def document(pages: Sequence[HocrPage], metadata: Mapping[str, str]) -> bytes:
    root = Element("html", xmlns=_NAMESPACE)
    head, body = SubElement(root, "head"), SubElement(root, "body")
    SubElement(head, "title")
    SubElement(head, "meta", {"http-equiv": "Content-Type", "content": "text/html;charset=utf-8"})
    for name, content in {"ocr-capabilities": _CAPABILITIES, **metadata}.items():
        SubElement(head, "meta", name=name, content=_NOT_IN_XML.sub(" ", content))
    for number, (size, paragraphs) in enumerate(pages):
        page = _add(body, "div", "ocr_page", (0, 0, *size), f"; ppageno {number}")
        for paragraph in paragraphs:
            _add_paragraph(page, paragraph)
        for count, element in enumerate(page.iter()):
            element.set(
                "id", f"{element.attrib['class'].partition('_')[2]}_{number + 1}" + (f"_{count}" if count else "")
            )
    ElementTree.indent(root, "")
    return _PROLOGUE + ElementTree.tostring(root, "unicode", short_empty_elements=False).encode() + b"\n"


def _add_paragraph(page: Element, paragraph: Paragraph) -> None:
    words = [word for line in paragraph for word in line]
    element = _add(_add(page, "div", "ocr_carea", box_around(words)), "p", "ocr_par", box_around(words))
    element.set("dir", "rtl" if is_right_to_left(words) else "ltr")
    for line in paragraph:
        holder = _add(element, "span", "ocr_line", box_around(line))
        for text, box, confidence in line:
            _add(holder, "span", "ocrx_word", box, f"; x_wconf {confidence:.0f}").text = _NOT_IN_XML.sub("", text)


def _add(parent: Element, tag: str, kind: str, box: Box, more: str = "") -> Element:
    return SubElement(parent, tag, {"class": kind, "title": "bbox {} {} {} {}".format(*box) + more})


def _of_class(root: Element, name: str) -> Iterator[Element]:
    return (element for element in root.iter() if element.get("class") == name)


def _words(line: Element) -> Iterator[Word]:
    for word in _of_class(line, "ocrx_word"):
        if text := "".join(word.itertext()).strip().strip("\u200e\u200f"):
            yield Word(text, _box(word), float(_property(word, "x_wconf") or 0))


def _box(element: Element) -> Box:
    left, top, right, bottom = map(int, _property(element, "bbox").split())
    return left, top, right, bottom


def _property(element: Element, name: str) -> str:
    return element.get("title", "").partition(name)[2].partition(";")[0]
