"""The Tesseract program as an OCR engine."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

from stream.errors import InkstreamError, brief
from stream.image.bitmap import Bitmap
from stream.ocr.hocr import Hocr
from stream.ocr.languages import three_letter_names
from stream.ocr.options import NICENESS
from stream.ocr.preprocess import has_letters, legible, without

WHOLE_PAGE, SPARSE_TEXT = 3, 11  # its page segmentation modes: columns and paragraphs, and words anywhere

_NOT_INSTALLED = (
    "OCR needs the Tesseract program. Install it with apt install tesseract-ocr, brew install tesseract, "
    "or winget install UB-Mannheim.TesseractOCR."
)
_NOMINAL_DPI = 300  # with none it guesses, and with a photo's own it takes small print for specks
_SURE = 88  # its confidence, below which a word is tried again
_SECONDS_A_PAGE = 600
_CHECK_SECONDS = 0.2


class _Killed(InkstreamError):
    """The program was ended by a signal, which need not be the page's fault."""


def installed_languages() -> list[str]:
    if not (program := _program()):
        return []
    listing = subprocess.run([program, "--list-langs"], capture_output=True, text=True, errors="replace")
    return listing.stdout.replace("\\", "/").splitlines()[1:]


def how_to_install(language: str) -> str:
    if not _program():
        return _NOT_INSTALLED
    return (
        f"Tesseract has no language {brief(language)}, only {', '.join(installed_languages()) or 'none'}. Install it "
        f"with apt install tesseract-ocr-{language.replace('_', '-')}, or brew install tesseract-lang."
    )


def read(page: Bitmap, languages: Sequence[str], check: Callable[[], None]) -> bytes:
    """It reads twice: for the paragraphs, and then for what those left over, such as a column of figures."""
    picture = legible(page.pixels())
    hocr = _hocr(Bitmap.of(picture), languages, WHOLE_PAGE, check)
    rest = without(picture, hocr.boxes(_SURE))
    if has_letters(rest):
        hocr.take_words_of(_hocr(Bitmap.of(rest), languages, SPARSE_TEXT, check))
    return hocr.data()


def read_text(page: Bitmap, language: str = "eng", layout: int = WHOLE_PAGE) -> str:
    """What plain Tesseract reads, to measure a method by."""
    return _run(page, ["-l", three_letter_names(language), "--psm", str(layout)], lambda: None).decode(errors="replace")


def _hocr(page: Bitmap, languages: Sequence[str], layout: int, check: Callable[[], None]) -> Hocr:
    options = ["-l", "+".join(languages), "--psm", str(layout), "--dpi", str(_NOMINAL_DPI)]
    options += ["-c", "tessedit_create_hocr=1"]
    with suppress(_Killed):
        return Hocr(_run(page, options, check))
    return Hocr(_run(page, options, check))


def _run(page: Bitmap, options: list[str], check: Callable[[], None]) -> bytes:
    if not (program := _program()):
        raise InkstreamError(_NOT_INSTALLED)
    pipe, command = subprocess.PIPE, [program, "stdin", "stdout", *options]
    # Pages run in parallel, which is faster than Tesseract's own threads.
    environment = os.environ | {"OMP_THREAD_LIMIT": "1"}
    with (
        # A group of its own keeps Ctrl-C away. A session of its own would, on Linux, undo its low priority.
        subprocess.Popen(
            command,
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            env=environment,
            process_group=0 if os.name == "posix" else None,
            creationflags=getattr(subprocess, "IDLE_PRIORITY_CLASS", 0),
        ) as process,
        ThreadPoolExecutor(1) as helper,
    ):
        with suppress(AttributeError, OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, NICENESS)
        exchange, deadline = helper.submit(process.communicate, page.png()), time.perf_counter() + _SECONDS_A_PAGE
        try:
            while not wait([exchange], _CHECK_SECONDS).done:
                check()
                if time.perf_counter() > deadline:
                    raise InkstreamError(f"Tesseract took more than {_SECONDS_A_PAGE} s over one page.")
        finally:
            process.kill()
    printed, errors = exchange.result()
    if process.returncode:
        cause = " ".join(errors.decode(errors="replace").split())[:300] or f"its exit code was {process.returncode}"
        raise (_Killed if process.returncode < 0 else InkstreamError)(f"Tesseract failed: {cause}")
    return printed


def _program() -> str | None:
    usual_on_windows = Path(os.environ.get("PROGRAMFILES", "/nowhere"), "Tesseract-OCR")
    return shutil.which("tesseract") or shutil.which("tesseract", path=usual_on_windows)
