"""Reading a page's text: prepare the page, have an engine read it, and put the words in order."""

from collections.abc import Collection, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Protocol

import numpy as np

from stream.errors import InkstreamError, NoOcrEngine
from stream.image.bitmap import Bitmap
from stream.image.pixels import Binary, Gray
from stream.page.ocr import ppocr, tesseract
from stream.page.ocr.layout import in_reading_order
from stream.page.ocr.options import LANGUAGES_OF_SCRIPTS, Deadline, Installed, OcrOptions, is_name
from stream.page.ocr.preprocess import Prepared
from stream.page.ocr.text import MISREAD, HocrPage, Line, Text, Word, mean_confidence
from stream.waiting import StopToken

_TALLEST_PART = 8000  # pixels; Tesseract takes 32,767
_SECONDS_A_PART = 300
_SURE = 0.9  # this and the next three are confidences
_SURE_ENOUGH = 0.8  # for a reading in another language to be taken
_DOUBTFUL = 0.75
_LIKE_A_CAPTION = 0.65
_MUCH_BETTER = 0.1  # the gain in confidence for which a less sure reading is taken too
_LEAST_INK = 0.04  # of a word's box
_LEAST_READ = 0.2  # of the blots that look like letters
_LEAST_SURE = 0.2  # of the letters
_WORTH_A_WARNING = 0.3  # of the letters are doubted; about a third of the words are then wrong
_MOST_TRIES = 3  # languages
_FEWEST_LETTERS = 20  # that tell a script


class OcrEngine(Protocol):
    """A way to read pages. A new one is a module with these three functions, and a line in `ENGINES`."""

    def installed_languages(self, models: str) -> list[str]:
        """The languages that the engine can read on this machine, with the models in that folder if one is named."""

    def how_to_install(self, language: str) -> str:
        """One line for a user who asks for a language that isn't installed."""

    def read(self, page: Prepared, options: OcrOptions, stop: StopToken) -> list[Line]:
        """The page's lines, in any order. The token is checked now and then."""


ENGINES: dict[str, OcrEngine] = {"tesseract": tesseract, "ppocr": ppocr}
"""`auto` takes the first that has the languages."""


def installed(models: str = "") -> dict[str, list[str]]:
    """This machine's engines, each with its languages."""
    found = {name: list(filter(is_name, engine.installed_languages(models))) for name, engine in ENGINES.items()}
    return {name: languages for name, languages in found.items() if languages}


def check_installed(options: OcrOptions, workers: Collection[Installed] | None = None) -> None:
    """Raise unless this machine or one of the `workers` meets the options."""
    machines = [installed(options.models), *(workers or ())]
    if any(map(options.are_met_by, machines)):
        return
    name = next(iter(machines[0] or ENGINES)) if options.engine == "auto" else options.engine
    lacking = next(each for each in options.languages if each not in machines[0].get(name, ()))
    advice = ENGINES[name].how_to_install(lacking)
    if workers is not None:
        advice = f"No worker has {options}, and neither has this machine. {advice}"
    has_engine = any(each if options.engine == "auto" else name in each for each in machines)
    raise InkstreamError(advice) if has_engine else NoOcrEngine(advice)


def read_text(page: Bitmap, options: OcrOptions, gray: Gray | None = None, stop: StopToken | None = None) -> Text:
    """The text of a two-level page. It reads better with the `gray` page that it was made from."""
    stop = stop or StopToken()
    engine = _engine_for(options)
    binary = page.pixels()
    if gray is not None and gray.shape != binary.shape:
        gray = None
    parts = [(rows.start, Prepared.of(binary[rows], None if gray is None else gray[rows])) for rows in _parts(binary)]
    lines = _read(parts, engine, options, stop)
    if _doubted_share(lines) > 1 / 2 or _may_be_misread(lines, parts[0][1]):
        again = _read([(top, part.in_darkest_ink()) for top, part in parts], engine, options, stop)
        lines = max(lines, again, key=_sure_letters)
    note = ""
    if _may_be_misread(lines, parts[0][1]):
        lines, note = _in_its_own_script(parts, lines, options, stop)
    if not note and _doubted_share(lines) > _WORTH_A_WARNING:
        note = "OCR doubts many of the words. They may be blurred or handwritten."
    return Text(HocrPage((page.width, page.height), in_reading_order(lines)), engine, options.languages, note)


@lru_cache(maxsize=32)
def _engine_for(options: OcrOptions) -> str:
    """The name of the engine to use. Finding it takes a program's start, so the answer is kept."""
    if not (engine := options.engine_among(installed(options.models))):
        check_installed(options)
    return str(engine)


def _parts(binary: Binary) -> Iterator[slice]:
    """The rows of each part that is read by itself. A page that is too tall is cut where it has least ink."""
    cuts = [0]
    while len(binary) - cuts[-1] > _TALLEST_PART:
        first = cuts[-1] + _TALLEST_PART * 3 // 4
        paper = np.count_nonzero(binary[first : cuts[-1] + _TALLEST_PART], axis=1)
        cuts.append(first + 4 + int(np.convolve(paper, np.ones(9), "valid").argmax()))
    return (slice(*ends) for ends in pairwise([*cuts, len(binary)]))


def _read(parts: list[tuple[int, Prepared]], engine: str, options: OcrOptions, stop: StopToken) -> list[Line]:
    seconds = _SECONDS_A_PART * len(parts)
    deadline = Deadline(stop, seconds, f"{engine} took more than {seconds} s over one page.")
    return [
        [_moved_down(word, top) for word in line if _is_inked(word, part)]
        for top, part in parts
        if not part.binary.all()
        for line in ENGINES[engine].read(part, options, deadline)
        if not _is_a_photographs_grain(line, part)
    ]


def _moved_down(word: Word, rows: int) -> Word:
    left, top, right, bottom = word.box
    return word._replace(box=(left, top + rows, right, bottom + rows))


def _is_a_photographs_grain(line: Line, part: Prepared) -> bool:
    """Whether a line is only a row of like blots in a photograph, which looks like a caption but reads badly."""
    return mean_confidence([line]) < _LIKE_A_CAPTION and all(part.is_on_a_photograph(word.box) for word in line)


def _is_inked(word: Word, part: Prepared) -> bool:
    """Whether the two-level page has ink for a word. An engine also reads print that shows through the gray one."""
    left, top, right, bottom = word.box
    box = part.binary[top:bottom, left:right]
    return word.confidence > _SURE or int(np.count_nonzero(box)) < (1 - _LEAST_INK) * box.size


def _may_be_misread(lines: list[Line], page: Prepared) -> bool:
    letters = sum(len(word.text) for line in lines for word in line)
    if mean_confidence(lines) < _DOUBTFUL and letters >= _FEWEST_LETTERS:
        return _sure_letters(lines) < _LEAST_SURE * letters  # else it is only blurred
    return page.letters >= _FEWEST_LETTERS and letters < _LEAST_READ * page.letters


def _doubted_share(lines: list[Line]) -> float:
    doubted = [word.confidence < _DOUBTFUL for line in lines for word in line for _ in word.text]
    return sum(doubted) / len(doubted) if len(doubted) >= _FEWEST_LETTERS else 0


def _sure_letters(lines: list[Line]) -> int:
    return sum(len(word.text) for line in lines for word in line if _is_sure_word(word))


def _is_sure_word(word: Word) -> bool:
    """Whether a word confirms the script. Numbers and short words read alike in many."""
    return word.confidence > _SURE and len(word.text) > 3 and word.text.isalpha()


def _in_its_own_script(
    parts: list[tuple[int, Prepared]], lines: list[Line], options: OcrOptions, stop: StopToken
) -> tuple[list[Line], str]:
    """The page read again in a language of its script, if that is another and one is installed; and what to say."""
    here = installed(options.models)
    if "tesseract" not in here:
        return lines, "Little of the writing could be read. If it is in another script, Tesseract may read it."
    script, is_sure = tesseract.script_of(parts[0][1], stop)
    languages = LANGUAGES_OF_SCRIPTS.get(script, [])
    if not languages or any(name.removesuffix("_vert") in languages for name in options.languages):
        return lines, ""
    readings: dict[str, list[Line]] = {}
    for language in languages:
        other = options.model_copy(update={"languages": (language,), "engine": "auto"})
        if len(readings) < (_MOST_TRIES if is_sure else 1) and (engine := other.engine_among(here)):
            readings[language] = _read(parts, engine, other, stop)
            if mean_confidence(readings[language]) > _SURE:
                break
    if not readings and not is_sure:
        return lines, ""
    if not readings:
        advice = f"Pass its --language, such as {', '.join(languages[:3])}. {tesseract.how_to_install(languages[0])}"
        return lines, f"{MISREAD} Unless it is blurred, it is in {script} script. {advice}"
    best = max(readings, key=lambda language: mean_confidence(readings[language]))
    if mean_confidence(readings[best]) < min(mean_confidence(lines) + _MUCH_BETTER, _SURE_ENOUGH):
        return lines, ""
    return readings[best], f"The text is in {script} script, so it was read with --language {best}."
