"""What `Engine` asks for."""

from collections.abc import Callable

from stream.errors import brief
from stream.page.ocr.languages import LANGUAGES_OF_SCRIPTS
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.ppocr.detection import find_lines
from stream.page.ocr.ppocr.models import can_be_had, networks_in
from stream.page.ocr.ppocr.recognition import read_line
from stream.page.ocr.preprocess import Prepared
from stream.page.ocr.words import Line

_LANGUAGES = [*(name for name in LANGUAGES_OF_SCRIPTS["Latin"] if name != "vie"), "chi_sim", "chi_tra", "jpn"]
_LETTER_HEIGHT, _SIDE = 11, 1500  # pixels, at which lines are looked for; and of a page that seems to have no letters


def installed_languages(models: str) -> list[str]:
    """One network reads them all."""
    return _LANGUAGES if can_be_had(models) else []


def how_to_install(language: str) -> str:
    if language not in _LANGUAGES:
        return f"PP-OCR reads Latin script, Chinese and Japanese, and not {brief(language)}. Use Tesseract for that."
    return 'PP-OCR needs the extra: pip install ".[ppocr]". Offline, it also needs --ocr-models.'


def read(page: Prepared, options: OcrOptions, check: Callable[[], None]) -> list[Line]:
    networks, lines = networks_in(options.models), []
    factor = _LETTER_HEIGHT / page.letter_height if page.letter_height else _SIDE / max(page.gray.shape)
    for corners in find_lines(networks.detection, page.gray, factor):
        check()
        lines.append(read_line(networks, page.gray, corners))
    return lines
