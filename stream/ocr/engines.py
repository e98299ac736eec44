"""The OCR engines. A new one is a module with the three functions of `Engine`, and a line in `ENGINES`."""

from collections.abc import Callable, Collection, Sequence
from typing import Protocol

from stream.errors import InkstreamError, NoOcrEngine
from stream.image.bitmap import Bitmap
from stream.ocr import tesseract
from stream.ocr.options import Installed, OcrOptions, is_name
from stream.ocr.text import Text


class Engine(Protocol):
    """A way to read pages."""

    def installed_languages(self) -> list[str]:
        """Those that it can read on this machine; none if it is not installed."""

    def how_to_install(self, language: str) -> str:
        """One line for a user who asks for a language that isn't among those."""

    def read(self, page: Bitmap, languages: Sequence[str], check: Callable[[], None]) -> bytes:
        """A two-level page's words in reading order, as hOCR. `check` is called now and then, and may raise."""


ENGINES: dict[str, Engine] = {"tesseract": tesseract}


def installed() -> dict[str, list[str]]:
    """This machine's engines, each with its languages."""
    found = {name: list(filter(is_name, engine.installed_languages())) for name, engine in ENGINES.items()}
    return {name: languages for name, languages in found.items() if languages}


def check_installed(options: OcrOptions, workers: Collection[Installed] | None = None) -> None:
    """Raise unless this machine can read so, or one of those `workers`."""
    machines = [installed(), *(workers or ())]
    if any(map(options.are_met_by, machines)):
        return
    lacking = next(each for each in options.languages if each not in machines[0].get(options.engine, ()))
    advice = ENGINES[options.engine].how_to_install(lacking)
    if workers is not None:
        advice = f"No worker has {options}, and neither has this machine. {advice}"
    raise (InkstreamError if any(options.engine in each for each in machines) else NoOcrEngine)(advice)


def read_text(page: Bitmap, options: OcrOptions, check: Callable[[], None] = lambda: None) -> Text:
    """The second of the two jobs. The same page and options always give the same text."""
    return Text.of(ENGINES[options.engine].read(page, options.languages, check), options.languages)
