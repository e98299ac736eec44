"""Running the Tesseract program."""

import errno
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

from stream.errors import BadValue, InkstreamError, brief
from stream.image.bitmap import Bitmap
from stream.ocr.languages import tesseract_names

_INSTALL = "apt install tesseract-ocr, brew install tesseract, or winget install UB-Mannheim.TesseractOCR"
_SECONDS_A_PAGE = 600
_CHECK_SECONDS = 0.2
_ROOM_A_PAGE = 1 << 20  # bytes; with less free, a failure is put down to the disk
WHOLE_PAGE, SPARSE_TEXT = 3, 11  # its page segmentation modes: columns and paragraphs, and words anywhere
NOMINAL_DPI = 300  # with none it guesses, and with a photo's own it takes small print for specks


def check_tesseract(language: str) -> None:
    """Say what is missing before any work starts."""
    if not re.fullmatch(r"\w[\w/-]*(\+\w[\w/-]*)*", language):
        raise BadValue(f"language can't be {brief(language)}. Write it like en, deu or eng+fra.")
    listing = subprocess.run([_program(), "--list-langs"], capture_output=True, text=True, errors="replace")
    installed = listing.stdout.replace("\\", "/").splitlines()[1:]
    for wanted in tesseract_names(language).split("+"):
        if wanted not in installed:
            raise InkstreamError(
                f"Tesseract has no language {brief(wanted)}, only {', '.join(installed) or 'none'}. Install it with "
                f"apt install tesseract-ocr-{wanted.replace('_', '-')}, or brew install tesseract-lang."
            )


def hocr_and_text_layer(page: Bitmap, language: str, layout: int, check: Callable[[], None]) -> tuple[bytes, bytes]:
    """The second is a PDF with invisible text and no picture. `check` is called now and then, and may raise."""
    with tempfile.TemporaryDirectory() as folder:
        base = Path(folder, "page")
        settings = ["tessedit_create_hocr=1", "tessedit_create_pdf=1", "textonly_pdf=1"]
        options = [
            "--psm",
            str(layout),
            "--dpi",
            str(NOMINAL_DPI),
            *(word for each in settings for word in ("-c", each)),
        ]
        try:
            _run(page, [str(base), "-l", tesseract_names(language), *options], check)
            hocr, pdf = (base.with_suffix(suffix).read_bytes() for suffix in (".hocr", ".pdf"))
        except (InkstreamError, FileNotFoundError):
            _check_room(folder)
            raise
        # On a full disk Tesseract cuts its files short, and may not say so.
        if not (b"</html>" in hocr and b"%%EOF" in pdf[-16:]):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), folder)
        return hocr, pdf


def read_text(page: Bitmap, language: str = "eng", layout: int = WHOLE_PAGE) -> str:
    """The page's plain text. `layout` is Tesseract's page segmentation mode."""
    return _run(page, ["stdout", "-l", tesseract_names(language), "--psm", str(layout)], lambda: None).decode(
        errors="replace"
    )


def _check_room(folder: str) -> None:
    if shutil.disk_usage(folder).free < _ROOM_A_PAGE:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), folder)


def _run(page: Bitmap, arguments: list[str], check: Callable[[], None]) -> bytes:
    pipe, command = subprocess.PIPE, [_program(), "stdin", *arguments]
    # Pages run in parallel, which is faster than Tesseract's own threads.
    environment = os.environ | {"OMP_THREAD_LIMIT": "1"}
    with (
        subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, start_new_session=True
        ) as process,
        ThreadPoolExecutor(1) as helper,
    ):
        with suppress(AttributeError, OSError):  # a live stream comes first
            os.setpriority(os.PRIO_PROCESS, process.pid, 10)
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
        raise InkstreamError(f"Tesseract failed: {' '.join(errors.decode(errors='replace').split())[:300]}")
    return printed


def is_installed() -> bool:
    """Whether the program can be found."""
    with suppress(InkstreamError):
        return bool(_program())
    return False


def _program() -> str:
    usual_on_windows = Path(os.environ.get("PROGRAMFILES", "/nowhere"), "Tesseract-OCR")
    program = shutil.which("tesseract") or shutil.which("tesseract", path=usual_on_windows)
    if program is None:
        raise InkstreamError(f"OCR needs the Tesseract program. Install it with {_INSTALL}.")
    return program
