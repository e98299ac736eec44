"""The OCR engines. A new one is a module with the three functions of `Engine`, and a line in `ENGINES`."""

from collections.abc import Callable, Collection
from typing import Protocol

from stream.errors import InkstreamError, NoOcrEngine
from stream.page.ocr import tesseract
from stream.page.ocr.options import Installed, OcrOptions, is_name
from stream.page.ocr.ppocr import engine as ppocr
from stream.page.ocr.preprocess import Prepared
from stream.page.ocr.words import Line


class Engine(Protocol):
    """A way to read pages."""

    def installed_languages(self, models: str) -> list[str]:
        """Those that it can read on this machine, with the models in that folder if one is named; or none."""

    def how_to_install(self, language: str) -> str:
        """One line for a user who asks for a language that isn't among those."""

    def read(self, page: Prepared, options: OcrOptions, check: Callable[[], None]) -> list[Line]:
        """Its lines, in any order. `check` is called now and then, and may raise."""


ENGINES: dict[str, Engine] = {"tesseract": tesseract, "ppocr": ppocr}
"""`auto` takes the first that has the languages."""


def installed(models: str = "") -> dict[str, list[str]]:
    """This machine's engines, each with its languages."""
    found = {name: list(filter(is_name, engine.installed_languages(models))) for name, engine in ENGINES.items()}
    return {name: languages for name, languages in found.items() if languages}


def check_installed(options: OcrOptions, workers: Collection[Installed] | None = None) -> None:
    """Raise unless this machine can read so, or one of those `workers`."""
    machines = [installed(options.models), *(workers or ())]
    if any(map(options.are_met_by, machines)):
        return
    name = next(iter(machines[0] or ENGINES)) if options.engine == "auto" else options.engine
    lacking = next(each for each in options.languages if each not in machines[0].get(name, ()))
    advice = ENGINES[name].how_to_install(lacking)
    if workers is not None:
        advice = f"No worker has {options}, and neither has this machine. {advice}"
    has_engine = any(each if options.engine == "auto" else name in each for each in machines)
    raise (InkstreamError if has_engine else NoOcrEngine)(advice)
