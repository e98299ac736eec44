"""Scan from a camera, a film or photos to one PDF with flat, clean, searchable pages.

inkstream scan 0 -o book.pdf
inkstream scan photos -o book.pdf

The pictures and every edit are kept in book.scan, so the same command carries on later.
"""

import argparse
import logging
import os
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from stream.cli.console import complain, progress, show_address, stop_on_signal, tell
from stream.cli.settings import add_settings, add_source, read_settings
from stream.errors import BadValue
from stream.pipeline.config import GROUPS, Config
from stream.settings.groups import CameraSettings, PairSettings
from stream.settings.page import PageSettings
from stream.text import counted, without_secrets

if TYPE_CHECKING:
    from stream.scanning.document import Document
    from stream.sources.source import Source

log = logging.getLogger(__name__)

_OWN = (
    "fuse",
    "fps",
    "calibration",
    "calibration_unit",
    "ocr",
    "language",
    "paper",
    "dpi",
    "preview",
    "token",
    "workers",
)
_FLAGS = *_OWN, *CameraSettings.model_fields, *PairSettings.model_fields, *PageSettings.model_fields
_CARRY_ON = "The same command carries on."


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument("-o", dest="target", type=Path, required=True, metavar="FILE", help="The PDF to write.")
    help_text = "Two levels, or the evenly lit page in gray or colour, for photographs. Default: bw."
    parser.add_argument("--tone", choices=["bw", "gray", "colour"], default="bw", help=help_text)
    groups = [group for group in GROUPS if group.model_fields.keys() & set(_FLAGS)]
    add_settings(parser, *groups, only=_FLAGS)


def run(arguments: argparse.Namespace) -> int:
    from stream.scanning.document import Document
    from stream.scanning.importer import Importer
    from stream.sources.opening import open_source

    if arguments.target.suffix.lower() != ".pdf":
        raise BadValue(f"-o names a PDF, such as book.pdf, and not {arguments.target.name}.")
    config = _settings(arguments)
    with stop_on_signal(_CARRY_ON) as stop, ExitStack() as stack:
        # With its own folder as the output, that isn't read as input. For pages, a camera takes its largest mode.
        for_pages = config.replace(out=str(Document.folder_for(arguments.target)), keep="pages")
        sources = [stack.enter_context(closing(open_source(spec, for_pages))) for spec in arguments.sources]
        is_live = any(source.realtime for source in sources)
        if is_live and len(sources) > 1:
            raise BadValue("A camera must be the only SOURCE. For a pair, pass --right.")
        document = stack.enter_context(Document(arguments.target, config, arguments.tone))
        document.begin(*_identity(arguments.sources, sources))
        intake, desk = Importer(document, config, stop), None
        if is_live:
            from stream.scanning.server import ScanServer  # aiohttp is slow to import

            desk = ScanServer(document, intake, stop)
            show_address("Scanning page", stack.enter_context(desk.serving(config)), opens_browser=True)
        for source in sources:
            intake.read(source)
            source.close()
        if not _wait_for_pages(document, threading.Event() if is_live else stop):
            raise KeyboardInterrupt(_CARRY_ON)
        failed, written = _report(document), document.write()
        count = len(document.pages()) - failed
        tell(f"Wrote {counted(count, 'page')} to {written}")
        if desk:
            desk.hand_over(written)
    if intake.failures:
        complain(f"{len(intake.failures)} of the inputs could not be read.")
    return int(bool(failed or intake.failures))


def _settings(arguments: argparse.Namespace) -> Config:
    from stream.ocr import tesseract
    from stream.pipeline.scanning import DEFAULTS

    defaults = DEFAULTS | {"fuse": True, "ocr": tesseract.is_installed(), "preview": "auto"}
    config = read_settings(arguments, **defaults)
    if config.ocr:
        tesseract.check_tesseract(config.language)
    elif not defaults["ocr"]:
        log.warning("Tesseract is not installed, so the PDF will have no text to search.")
    return config.replace(flatten=bool(config.calibration))


def _identity(specs: list[str], sources: list["Source"]) -> tuple[list[str], set[str]]:
    """The sources' names, and the fingerprints of their photos. Every camera counts as the same one."""
    if sources[0].realtime:
        return ["a camera"], set()
    names = [without_secrets(os.path.abspath(spec)) for spec in specs]  # noqa: PTH100
    photos = (source for source in sources if not source.continuous)
    return names, {identity.fingerprint for source in photos for identity in source.identities()}


def _wait_for_pages(document: "Document", stop: threading.Event) -> bool:
    """Returns whether all are made."""
    with progress() as show:
        while not stop.is_set():
            outcomes = [error is not None for _, error in document.pages()]
            if all(outcomes):
                return True
            show(sum(outcomes), len(outcomes), f"{sum(outcomes)} of {len(outcomes)} pages")
            time.sleep(0.1)
    return False


def _report(document: "Document") -> int:
    """Returns how many pages failed."""
    pages = document.pages()
    for entry, error in pages:
        if error:
            complain(f"No page from {entry.taken.source}: {error}")
        elif warning := document.press.warning(entry):
            log.warning("%s: %s", entry.taken.source, warning)
    return sum(bool(error) for _, error in pages)
