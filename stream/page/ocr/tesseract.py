"""The Tesseract program as an OCR engine."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import cv2
import numpy as np

from stream.errors import InkstreamError, brief
from stream.image.bitmap import Bitmap
from stream.image.pixels import PAPER, Gray
from stream.page.ocr import hocr, tesseract_program
from stream.page.ocr.compact import Compact
from stream.page.ocr.languages import three_letter_names
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.preprocess import Prepared, has_letters, legible, without
from stream.page.ocr.words import Line, Word, box_around, is_unspaced, overlap

# Its page segmentation modes: only the script; columns and paragraphs; one block; and words anywhere.
SCRIPT, WHOLE_PAGE, ONE_BLOCK, SPARSE_TEXT = 0, 3, 6, 11

_NOMINAL_DPI = 300  # with none it guesses, and with a photo's own it takes small print for specks
_SURE = 88  # its confidence, below which a word is tried again
_DOUBTFUL = 30  # below that, a word that stands alone is most likely a speck
_SAME_PLACE = 0.4
_SURE_OF_SCRIPT = 2.5
_EAST_ASIAN = "Han", "Japanese", "Korean", "Hangul", "Hiragana", "Katakana"
_LETTER_HEIGHTS = 16, 22  # pixels
_DARKER = np.rint(255 * np.linspace(0, 1, 256) ** 1.6).astype(np.uint8)  # it looks for lines with one threshold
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


def read(page: Prepared, options: OcrOptions, check: Callable[[], None]) -> list[Line]:
    """It reads twice: the gray page as it is, and then in two levels what that left over or in doubt."""
    is_strip = page.gray.shape[1] < _WIDEST_STRIP * page.letter_height and not options.languages[0].endswith("_vert")
    if page.gray.min() == PAPER:
        return []
    lines = _lines(page, cv2.LUT(page.gray, _DARKER), options.languages, ONE_BLOCK if is_strip else WHOLE_PAGE, check)
    # The boxes of single Chinese or Thai letters are too rough to tell which one was read again.
    settled = [box_around(line) for line in lines if any(is_unspaced(word.text[0]) for word in line)]
    sure = [word.box for line in lines for word in line if word.confidence >= _SURE]
    rest = without(
        legible(page.binary, page.letter_height), [*settled, *((a - 1, b - 1, c + 1, d + 1) for a, b, c, d in sure)]
    )
    if has_letters(rest):
        lines = _with_the_surer(lines, _lines(page, rest, options.languages, SPARSE_TEXT, check))
    return [kept for line in lines if (kept := [word for word in line if not _is_speck(word, line)])]


def script_of(page: Prepared, check: Callable[[], None]) -> tuple[str, bool]:
    """Its likeliest script, which is empty if it can't tell; and whether it is sure."""
    with suppress(InkstreamError):
        options = ["--psm", str(SCRIPT), "--dpi", str(_NOMINAL_DPI), "-c", "min_characters_to_try=20"]
        picture = Compact.of(page.gray, page.letter_height, _LETTER_HEIGHTS).picture
        said = tesseract_program.run(_as_file(picture), options, check).decode(errors="replace")
        if found := re.search(r"Script: (\w+)\s+Script confidence: ([\d.]+)", said):
            if found[1] in _EAST_ASIAN:  # it takes each of these for the others, and so is less sure of any
                return "Han", float(found[2]) > _SURE_OF_SCRIPT / 2
            return found[1], float(found[2]) > _SURE_OF_SCRIPT
    return "", False


def read_text(page: Bitmap, language: str = "eng", layout: int = WHOLE_PAGE) -> str:
    """What plain Tesseract reads, to measure a method by."""
    options = ["-l", three_letter_names(language), "--psm", str(layout)]
    return tesseract_program.run(page.png(), options, lambda: None).decode(errors="replace")


def _lines(
    page: Prepared, picture: Gray, languages: Sequence[str], layout: int, check: Callable[[], None]
) -> list[Line]:
    options = ["-l", "+".join(languages), "--psm", str(layout), "--dpi", str(_NOMINAL_DPI)]
    options += ["-c", "tessedit_do_invert=0"]  # `legible` has turned what is light
    compact = Compact.of(picture, page.letter_height, _LETTER_HEIGHTS)
    printed = tesseract_program.hocr_of(_as_file(compact.picture), options, check)
    return [list(map(compact.on_the_page, line)) for each in hocr.parse(printed)[0].paragraphs for line in each]


def _with_the_surer(lines: list[Line], others: list[Line]) -> list[Line]:
    """Each of the other words takes the place of those that it lies on, if it is surer than they are."""
    known, added = [word for line in lines for word in line], list[Line]()
    starts, ends = np.reshape([word.box for word in known], (-1, 2, 2)).swapaxes(0, 1)
    instead: dict[Word, Line] = {}
    for line in others:
        added.append([])
        for word in (each for each in line if each.confidence >= _DOUBTFUL):
            touched = (known[at] for at in np.flatnonzero(((starts < word.box[2:]) & (ends > word.box[:2])).all(1)))
            rivals = [each for each in touched if min(overlap(each.box, word.box, way) for way in (1, 0)) > _SAME_PLACE]
            if all(each.confidence < word.confidence for each in rivals):
                places = [instead.setdefault(each, []) for each in rivals] or added[-1:]
                places[0].append(word)
    return [[each for word in line for each in instead.get(word, [word])] for line in lines] + added


def _is_speck(word: Word, line: Line) -> bool:
    return word.confidence < _DOUBTFUL and (len(line) == 1 or not any(map(str.isalnum, word.text)))


def _as_file(picture: Gray) -> bytes:
    """It is much quicker over two levels, if it is told that they are."""
    if not np.any((picture[::3, ::3] + 1) > 1):
        return Bitmap.of(picture).png()
    return cv2.imencode(".tif", picture, [cv2.IMWRITE_TIFF_COMPRESSION, 1])[1].tobytes()
