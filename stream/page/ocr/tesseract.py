"""The Tesseract program as an OCR engine."""

import re
from collections.abc import Sequence
from contextlib import suppress

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.errors import InkstreamError, brief
from stream.image.bitmap import Bitmap
from stream.image.pixels import PAPER, Gray, size_within
from stream.page.geometry.points import shrunk
from stream.page.ocr import tesseract_program
from stream.page.ocr.options import OcrOptions, three_letter_names
from stream.page.ocr.preprocess import Prepared, has_letters, legible, without
from stream.page.ocr.text import Line, Word, box_around, is_unspaced, overlap, parse_hocr
from stream.waiting import StopToken

# Its page segmentation modes.
ONLY_SCRIPT = 0
WHOLE_PAGE = 3
ONE_BLOCK = 6
SPARSE_TEXT = 11

_NOMINAL_DPI = 300  # with none it guesses, and with a photo's own it takes small print for specks
_SURE = 0.88  # its confidence, below which a word is tried again
_DOUBTFUL = 0.3  # below that, a word that stands alone is most likely a speck
_SHORTEST_CODE = 7  # letters; it doubts a serial number too, as no dictionary has that
_SAME_PLACE = 0.4  # of the smaller box, both across and down
_SURE_OF_SCRIPT = 2.5
_EAST_ASIAN = "Han", "Japanese", "Korean", "Hangul", "Hiragana", "Katakana"
_LETTER_HEIGHTS = 16, 22  # pixels: the least and the most that it is given
_ROW_GAP = 2  # letter heights that are left of a blank stretch
_COLUMN_GAP = 4
_DARKER = np.rint(255 * np.linspace(0, 1, 256) ** 1.6).astype(np.uint8)
_PALEST_INK = 110  # levels below the paper; paler ink is brought to that
_CELLS_A_LETTER = 2
_WIDEST_STRIP = 45  # letter heights; a till roll has no columns, and looking for them loses its prices


def installed_languages(models: str = "") -> list[str]:
    if not (program := tesseract_program.find()):
        return []
    return tesseract_program.ask(program, "--list-langs").replace("\\", "/").splitlines()[1:]


def how_to_install(language: str) -> str:
    if not tesseract_program.find():
        return tesseract_program.NOT_INSTALLED
    return (
        f"Tesseract has no language {brief(language)}, only {', '.join(installed_languages()) or 'none'}. Install it "
        f"with apt install tesseract-ocr-{language.replace('_', '-')}, or brew install tesseract-lang."
    )


def read(page: Prepared, options: OcrOptions, stop: StopToken) -> list[Line]:
    """The page's lines, read twice: in gray, and then in two levels for whatever that missed or left in doubt."""
    is_strip = page.gray.shape[1] < _WIDEST_STRIP * page.letter_height and not options.languages[0].endswith("_vert")
    if page.gray.min() == PAPER:
        return []
    layout = ONE_BLOCK if is_strip else WHOLE_PAGE
    lines = _lines(page, _with_dark_ink(page), options.languages, layout, stop)
    # The boxes of single Chinese or Thai letters are too rough to tell which one was read again.
    settled = [box_around(line) for line in lines if any(is_unspaced(word.text[0]) for word in line)]
    sure = [word.box for line in lines for word in line if word.confidence >= _SURE]
    settled += [(left - 1, top - 1, right + 1, bottom + 1) for left, top, right, bottom in sure]
    rest = without(legible(page.binary, page.letter_height), settled)
    if has_letters(rest):
        lines = _with_the_surer(lines, _lines(page, rest, options.languages, SPARSE_TEXT, stop))
    return [kept for line in lines if (kept := [word for word in line if not _is_speck(word, line)])]


def _with_dark_ink(page: Prepared) -> Gray:
    """The gray page with its pale print made darker. Tesseract looks for lines with one threshold for all."""
    depth = ~page.gray
    size = size_within(depth, max(1, round(_CELLS_A_LETTER * max(depth.shape) / max(page.letter_height, 8))))
    sums, ink = (shrunk(each, size).astype(np.float32) for each in (depth & ~page.binary, ~page.binary))
    usual = PAPER * cv2.blur(sums, (7, 1)) / (cv2.blur(ink, (7, 1)) + 1e-3)
    gain = np.where(usual > 0, (_PALEST_INK / usual.clip(1)).clip(1, 4), 1)
    gains = cv2.resize(cv2.convertScaleAbs(cv2.dilate(gain, np.ones((2, 2), np.uint8)), alpha=63), depth.shape[::-1])
    return np.asarray(cv2.LUT(cv2.bitwise_not(cv2.multiply(depth, gains, scale=1 / 63)), _DARKER), np.uint8)


def script_of(page: Prepared, stop: StopToken) -> tuple[str, bool]:
    """The page's likeliest script, which is empty if Tesseract can't tell; and whether Tesseract is sure."""
    with suppress(InkstreamError):
        options = ["--psm", str(ONLY_SCRIPT), "--dpi", str(_NOMINAL_DPI), "-c", "min_characters_to_try=20"]
        file = _Compact(page.gray, page.letter_height).as_file()
        said = tesseract_program.run(file, options, stop).decode(errors="replace")
        if found := re.search(r"Script: (\w+)\s+Script confidence: ([\d.]+)", said):
            if found[1] in _EAST_ASIAN:  # it takes each of these for the others, and so is less sure of any
                return "Han", float(found[2]) > _SURE_OF_SCRIPT / 2
            return found[1], float(found[2]) > _SURE_OF_SCRIPT
    return "", False


def read_text(page: Bitmap, language: str = "eng", layout: int = WHOLE_PAGE) -> str:
    """What plain Tesseract reads, to measure a method by."""
    options = ["-l", three_letter_names(language), "--psm", str(layout)]
    return tesseract_program.run(page.png(), options, StopToken()).decode(errors="replace")


def _lines(page: Prepared, picture: Gray, languages: Sequence[str], layout: int, stop: StopToken) -> list[Line]:
    options = ["-l", "+".join(languages), "--psm", str(layout), "--dpi", str(_NOMINAL_DPI)]
    options += ["-c", "tessedit_do_invert=0"]  # `legible` has turned what is light
    compact = _Compact(picture, page.letter_height)
    printed = tesseract_program.hocr_of(compact.as_file(), options, stop)
    return [list(map(compact.on_the_page, line)) for each in parse_hocr(printed)[0].paragraphs for line in each]


def _with_the_surer(lines: list[Line], others: list[Line]) -> list[Line]:
    """Two readings merged. A word of the second takes the place of those that it lies on, if it is surer."""
    known = [word for line in lines for word in line]
    starts, ends = np.reshape([word.box for word in known], (-1, 2, 2)).swapaxes(0, 1)
    instead: dict[Word, Line] = {}
    added: list[Line] = []
    for line in others:
        added.append([])
        for word in (each for each in line if each.confidence >= _DOUBTFUL):
            is_touched = ((starts < word.box[2:]) & (ends > word.box[:2])).all(axis=1)
            rivals = [known[at] for at in np.flatnonzero(is_touched) if _share_a_place(known[at], word)]
            if all(each.confidence < word.confidence for each in rivals):
                places = [instead.setdefault(each, []) for each in rivals] or added[-1:]
                places[0].append(word)
    return [[each for word in line for each in instead.get(word, [word])] for line in lines] + added


def _share_a_place(one: Word, other: Word) -> bool:
    return min(overlap(one.box, other.box, axis) for axis in (0, 1)) > _SAME_PLACE


def _is_speck(word: Word, line: Line) -> bool:
    letters = sum(map(str.isalnum, word.text))
    return word.confidence < _DOUBTFUL and (letters == 0 or (len(line) == 1 and letters < _SHORTEST_CODE))


class _Compact:
    """A page made as small as Tesseract can read it, since its time goes by the area and most of a page is blank.

    Wide gaps are narrowed, and the letters are scaled. The page must not be wholly blank.
    """

    def __init__(self, page: Gray, letter_height: float) -> None:
        self._scale = float(np.clip(letter_height, *_LETTER_HEIGHTS) / letter_height) if letter_height else 1
        letter_height = letter_height or _LETTER_HEIGHTS[1]
        self._rows = _near_ink(page.min(axis=1) < PAPER, _ROW_GAP * letter_height)
        self._columns = _near_ink(page.min(axis=0) < PAPER, _COLUMN_GAP * letter_height)
        narrowed = page[self._rows].take(self._columns, axis=1)
        size = [max(1, round(side * self._scale)) for side in narrowed.shape[::-1]]
        self._picture = cv2.resize(narrowed, size, interpolation=_interpolation(self._scale))

    def as_file(self) -> bytes:
        """The picture as an image file. Tesseract is much quicker over two levels, if it is told that they are."""
        has_grays = np.any((self._picture[::3, ::3] + 1) > 1)
        if has_grays:
            return cv2.imencode(".tif", self._picture, [cv2.IMWRITE_TIFF_COMPRESSION, 1])[1].tobytes()
        return Bitmap.of(self._picture).png()

    def on_the_page(self, word: Word) -> Word:
        """A word that was read in the picture, with its box on the whole page."""
        left, top, right, bottom = (round(side / self._scale) for side in word.box)
        left, right = self._columns.take([left, right - 1], mode="clip").tolist()
        top, bottom = self._rows.take([top, bottom - 1], mode="clip").tolist()
        return word._replace(box=(left, top, right + 1, bottom + 1))


def _near_ink(has_ink: NDArray[np.bool_], gap: float) -> NDArray[np.intp]:
    """The numbers of the rows or columns that are left when each blank stretch is narrowed to `gap`."""
    reach = round(gap / 2)
    return np.flatnonzero(cv2.dilate(has_ink.view(np.uint8)[None], np.ones((1, 2 * reach + 1), np.uint8)))


def _interpolation(scale: float) -> int:
    if scale > 1:
        return cv2.INTER_CUBIC
    return cv2.INTER_LINEAR if scale > 0.6 else cv2.INTER_AREA
