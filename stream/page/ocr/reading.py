"""The second of the two jobs: prepare a page, have an engine read it, and put the words in order."""

import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from stream.errors import InkstreamError
from stream.image.bitmap import Bitmap
from stream.image.pixels import Binary, Gray
from stream.page.ocr import tesseract
from stream.page.ocr.engines import ENGINES, check_installed, installed
from stream.page.ocr.hocr import HocrPage
from stream.page.ocr.languages import LANGUAGES_OF_SCRIPTS
from stream.page.ocr.layout import in_reading_order
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.preprocess import Prepared
from stream.page.ocr.text import MISREAD, Text
from stream.page.ocr.words import Line, Word, mean_confidence
from stream.waiting import StopToken

_TALLEST_PART = 8000  # pixels; Tesseract takes 32,767
_SECONDS_A_PART = 300
_SURE, _DOUBTFUL, _LIKE_A_CAPTION, _MUCH_BETTER = 90, 75, 65, 10  # in confidence
_LEAST_INK = 0.04  # of a word's box
_LEAST_READ = 0.2  # of the blots that look like letters
_LEAST_SURE = 0.2  # of the letters
_MOST_TRIES = 3  # languages
_FEWEST_LETTERS = 20  # that tell a script


def read_text(page: Bitmap, options: OcrOptions, gray: Gray | None = None, stop: StopToken | None = None) -> Text:
    """From a two-level page, and better with the `gray` one that it was made from. The same give the same text."""
    check = (stop or StopToken()).check
    engine, binary = _engine_for(options), page.pixels()
    gray = gray if gray is not None and gray.shape == binary.shape else None
    parts = [(rows.start, Prepared.of(binary[rows], None if gray is None else gray[rows])) for rows in _parts(binary)]
    lines, note = _read(parts, engine, options, check), ""
    if _may_be_misread(lines, parts[0][1]):
        lines, note = _in_its_own_script(parts, lines, options, check)
    return Text(HocrPage((page.width, page.height), in_reading_order(lines)), engine, options.languages, note)


@lru_cache(maxsize=32)
def _engine_for(options: OcrOptions) -> str:
    """Asking takes a program's start, so the answer is kept."""
    if not (engine := options.engine_among(installed(options.models))):
        check_installed(options)
    return str(engine)


def _parts(binary: Binary) -> Iterator[slice]:
    """The rows of each. A page that is too tall is cut where it has least ink."""
    cuts = [0]
    while len(binary) - cuts[-1] > _TALLEST_PART:
        first = cuts[-1] + _TALLEST_PART * 3 // 4
        paper = np.count_nonzero(binary[first : cuts[-1] + _TALLEST_PART], axis=1)
        cuts.append(first + 4 + int(np.convolve(paper, np.ones(9), "valid").argmax()))
    return (slice(*ends) for ends in pairwise([*cuts, len(binary)]))


def _read(parts: list[tuple[int, Prepared]], engine: str, options: OcrOptions, check: Callable[[], None]) -> list[Line]:
    deadline = time.perf_counter() + _SECONDS_A_PART * len(parts)

    def checked() -> None:
        check()
        if time.perf_counter() > deadline:
            raise InkstreamError(f"{engine} took more than {_SECONDS_A_PART * len(parts)} s over one page.")

    return [
        [word.placed(1, 0, top) for word in line if _is_inked(word, part)]
        for top, part in parts
        if not part.binary.all()
        for line in ENGINES[engine].read(part, options, checked)
        if not _is_a_photographs_grain(line, part)
    ]


def _is_a_photographs_grain(line: Line, part: Prepared) -> bool:
    """A row of like blots can pass for a caption, but it doesn't read as one."""
    return mean_confidence([line]) < _LIKE_A_CAPTION and all(part.is_on_a_photograph(word.box) for word in line)


def _is_inked(word: Word, part: Prepared) -> bool:
    """The gray page may show the back's print too, and an engine makes something of that."""
    left, top, right, bottom = word.box
    box = part.binary[top:bottom, left:right]
    return word.confidence > _SURE or int(np.count_nonzero(box)) < (1 - _LEAST_INK) * box.size


def _may_be_misread(lines: list[Line], page: Prepared) -> bool:
    letters = sum(len(word.text) for line in lines for word in line)
    in_sure_words = sum(len(word.text) for line in lines for word in line if _is_sure_word(word))
    if mean_confidence(lines) < _DOUBTFUL and letters >= _FEWEST_LETTERS:
        return in_sure_words < _LEAST_SURE * letters  # else it is only blurred
    return page.letters >= _FEWEST_LETTERS and letters < _LEAST_READ * page.letters


def _is_sure_word(word: Word) -> bool:
    """Numbers and short words read alike in many scripts."""
    return word.confidence > _SURE and len(word.text) > 3 and word.text.isalpha()


def _in_its_own_script(
    parts: list[tuple[int, Prepared]], lines: list[Line], options: OcrOptions, check: Callable[[], None]
) -> tuple[list[Line], str]:
    """The page read again in a language of its script, if that is another and one is installed; and what to say."""
    here = installed(options.models)
    if "tesseract" not in here:
        return lines, "Little of the writing could be read. If it is in another script, Tesseract may read it."
    script, is_sure = tesseract.script_of(parts[0][1], check)
    languages = LANGUAGES_OF_SCRIPTS.get(script, ())
    if not languages or any(name.removesuffix("_vert") in languages for name in options.languages):
        return lines, ""
    readings: dict[str, list[Line]] = {}
    for language in languages:
        other = options.model_copy(update={"languages": (language,), "engine": "auto"})
        if len(readings) < (_MOST_TRIES if is_sure else 1) and (engine := other.engine_among(here)):
            readings[language] = _read(parts, engine, other, check)
            if mean_confidence(readings[language]) > _SURE:
                break
    if not readings:
        advice = f"Pass its --language, such as {', '.join(languages[:3])}. {tesseract.how_to_install(languages[0])}"
        return lines, f"{MISREAD} Unless it is blurred, it is in {script} script. {advice}" if is_sure else ""
    best = max(readings, key=lambda language: mean_confidence(readings[language]))
    if mean_confidence(readings[best]) < min(mean_confidence(lines) + _MUCH_BETTER, _SURE - _MUCH_BETTER):
        return lines, ""
    return readings[best], f"The text is in {script} script, so it was read with --language {best}."
