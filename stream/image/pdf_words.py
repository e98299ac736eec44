"""The words of a PDF's page, as far as they can be seen on its picture."""

import ctypes
from collections.abc import Iterator
from contextlib import closing

import cv2
import numpy as np
import pypdfium2 as pdfium
from numpy.typing import NDArray
from pypdfium2 import raw

from stream.image.pixels import Gray
from stream.image.words import OwnWords

_HYPHEN_AT_A_BREAK = "\x02"  # PDFium's mark for it; no line break follows
_LEAST_CONTRAST = 16  # gray levels, within the box of a word that shows
_BLACK = 32  # the lightest gray of a bar that hides letters


def words_on(page: pdfium.PdfPage, picture: Gray) -> OwnWords:
    """The page's words on its picture. What is covered or blacked out there is left out, so that it stays secret."""
    size = picture.shape[1], picture.shape[0]
    to_pixels = _to_pixels(page, size)
    texts = []
    corners = []
    with closing(page.get_textpage()) as layer:
        letters = [chr(raw.FPDFText_GetUnicode(layer.raw, at)) for at in range(layer.count_chars())]
        boxes = _boxes(layer, to_pixels)
        for word in _words(letters):
            shown = [at for at in word if not _is_black(picture, boxes[at])]
            if shown and _has_contrast(picture, [boxes[at] for at in shown]):
                texts.append(_text([letters[at] for at in shown]))
                corners.append(_corners(layer, shown[0], shown[-1]))
    places = np.reshape(corners, (-1, 3, 2)) @ to_pixels[:, :2].T + to_pixels[:, 2]
    return OwnWords(texts, places, size)


def _to_pixels(page: pdfium.PdfPage, size: tuple[int, int]) -> NDArray[np.float64]:
    """The affine map from the page's own coordinates, before its /Rotate and its crop, to the picture's."""
    pixels = [(0, 0), (size[0], 0), (0, size[1])]
    converter = pdfium.PdfPosConv(page, (0, 0, *size, 0))
    points = [(*converter.to_page(*pixel), 1) for pixel in pixels]
    return np.asarray(np.linalg.solve(points, pixels).T, np.float64)


def _boxes(layer: pdfium.PdfTextPage, to_pixels: NDArray[np.float64]) -> list[list[int]]:
    """Each letter's left, top, right and bottom in the picture, with a pixel of room for its paper."""
    left, bottom, right, top = (ctypes.c_double() for _ in range(4))
    sides: list[float] = []
    for at in range(layer.count_chars()):
        raw.FPDFText_GetCharBox(layer.raw, at, left, right, bottom, top)  # `get_charbox` takes twice as long
        sides += left.value, bottom.value, right.value, top.value
    ends = np.nan_to_num(np.reshape(sides, (-1, 2, 2)) @ to_pixels[:, :2].T + to_pixels[:, 2])
    around = np.hstack([np.floor(ends.min(axis=1)) - 1, np.ceil(ends.max(axis=1)) + 1])
    return list(around.clip(0, 2**31).astype(np.int64).tolist())


def _words(letters: list[str]) -> Iterator[list[int]]:
    """The numbers of each word's letters."""
    word = []
    for at, letter in enumerate([*letters, " "]):
        if letter != "\0" and not letter.isspace():
            word.append(at)
        if word and (letter.isspace() or letter == _HYPHEN_AT_A_BREAK):
            yield word
            word = []


def _part(picture: Gray, box: list[int]) -> Gray:
    left, top, right, bottom = box
    return picture[top:bottom, left:right]


def _is_black(picture: Gray, box: list[int]) -> bool:
    """Whether a box is all black, or beyond the picture. Its first pixel settles that for most, and quickly."""
    part = _part(picture, box)
    return not part.size or (part.item(0) <= _BLACK and int(part.max()) <= _BLACK)


def _has_contrast(picture: Gray, boxes: list[list[int]]) -> bool:
    lefts, tops, rights, bottoms = zip(*boxes, strict=True)
    darkest, lightest, _, _ = cv2.minMaxLoc(_part(picture, [min(lefts), min(tops), max(rights), max(bottoms)]))
    return lightest - darkest >= _LEAST_CONTRAST


def _text(letters: list[str]) -> str:
    """The letters as text. PDFium gives one beyond the first 65,536 as its two halves in UTF-16."""
    joined = "".join(letters).replace(_HYPHEN_AT_A_BREAK, "-")
    return joined.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _corners(layer: pdfium.PdfTextPage, first: int, last: int) -> list[tuple[float, float]]:
    """The corners of the word between two letters, in the page's coordinates. It is as high as its type."""
    matrix = raw.FS_MATRIX()
    raw.FPDFText_GetMatrix(layer, first, ctypes.byref(matrix))
    direction = complex(matrix.a, matrix.b) or 1
    boxes = [layer.get_charbox(at, loose=True) for at in (first, last)]
    level = [complex(x, y) / direction for box in boxes for x in box[::2] for y in box[1::2]]
    across = [point.real for point in level]
    up = [point.imag for point in level]
    corners = complex(min(across), min(up)), complex(max(across), min(up)), complex(min(across), max(up))
    return [((corner * direction).real, (corner * direction).imag) for corner in corners]
