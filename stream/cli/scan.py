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
from stream.cli.executors import EXECUTOR_GROUPS, add_cluster, open_executor
from stream.cli.settings import add_settings, add_source, read_settings
from stream.errors import BadValue, NoOcrEngine
from stream.pipeline.config import GROUPS, SCAN_DEFAULTS, Config
from stream.settings.groups import CameraSettings, PairSettings
from stream.settings.page import PageSettings
from stream.text import counted, without_secrets

if TYPE_CHECKING:
    from stream.engine.executor import Executor
    from stream.scanning.document import Document
    from stream.sources.source import Source

log = logging.getLogger(__name__)

_FLAGS = (
    *"fps calibration calibration_unit rectify match_focus flatten preview token".split(),
    *"ocr ocr_engine ocr_models language paper dpi pdfa title".split(),
    *(name for group in (CameraSettings, PairSettings, PageSettings, *EXECUTOR_GROUPS) for name in group.model_fields),
)
_MOST_NAMED = 12
_CARRY_ON = "The same command carries on."


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    parser.add_argument(
        "-o", dest="target", type=Path, required=True, metavar="FILE", help="The .pdf or .txt to write."
    )
    help_text = "Clean and read a PDF's pages even if they have text of their own, and don't keep them as they are."
    parser.add_argument("--redo", action="store_true", help=help_text)
    add_cluster(parser)
    add_settings(parser, *(group for group in GROUPS if group.model_fields.keys() & set(_FLAGS)), only=_FLAGS)


def run(arguments: argparse.Namespace) -> int:
    from stream.pipeline.recipe import Recipe
    from stream.scanning.document import Document
    from stream.scanning.importer import Importer
    from stream.sources.opening import open_source

    if arguments.target.suffix.lower() not in (".pdf", ".txt"):
        raise BadValue(f"-o names a PDF or a text, such as book.pdf or book.txt, and not {arguments.target.name}.")
    config = _settings(arguments, Document.folder_for(arguments.target))
    source = open_source(arguments.sources, config)
    with closing(source), stop_on_signal(_CARRY_ON) as stop, ExitStack() as stack:
        recipe = Recipe.of(config)
        executor = stack.enter_context(open_executor(arguments, config, 1 if source.realtime else source.total))
        config = _with_ocr_settled(config, arguments, executor, stop)
        redo = arguments.redo or config.pdfa  # another program's page need not be fit for PDF/A
        document = stack.enter_context(Document(arguments.target, config, recipe, executor, redo))
        document.begin(*_identity(arguments.sources, source))
        importer, server = Importer(document, source, config, stop), None
        if source.realtime:
            from stream.scanning.server import ScanServer  # aiohttp is slow to import

            server = ScanServer(document, importer, stop)
            show_address("Scanning page", stack.enter_context(server.serving(config)), opens_browser=True)
        importer.run()
        if redo and not arguments.redo and any(each.files[0].endswith(".pdf") for each in document.contents.takes):
            log.warning("For --pdfa, every page of a PDF is drawn and read anew, even if it has text of its own.")
        if not _wait_for_pages(document, threading.Event() if source.realtime else stop):
            raise KeyboardInterrupt(_CARRY_ON)
        failed, written = _report(document), document.write()
        tell(f"Wrote {counted(len(document.pages()) - failed, 'page')} to {written}")
        if to_check := _to_check(document):
            tell(to_check)
        is_unread = any(page.why_unread for page in document.pages())
        if server:
            server.hand_over(written)
    if importer.failures:
        complain(f"{importer.failures} of the inputs could not be read.")
    return int(bool(failed or is_unread or importer.failures))


def _settings(arguments: argparse.Namespace, folder: Path) -> Config:
    """With none but this command's own."""
    given = read_settings(arguments, **SCAN_DEFAULTS, tone="auto", ocr=True, preview="auto")
    config = Config(**given.model_dump(include=arguments.used_settings))
    # With its own folder as the output, that isn't read as input. For pages, a camera takes its largest mode.
    return config.replace(
        out=str(folder), keep="pages", flatten=getattr(arguments, "flatten", bool(config.calibration))
    )


def _with_ocr_settled(
    config: Config, arguments: argparse.Namespace, executor: "Executor", stop: threading.Event
) -> Config:
    """OCR that wasn't asked for is left out where there is no engine. Whatever else it lacks is an error."""
    from stream.ocr.options import OcrOptions
    from stream.pipeline.config import load
    from stream.sinks.formats.text import is_text

    is_for_text = is_text(arguments.target)
    if not (options := OcrOptions.asked_by(config)):
        if is_for_text:
            raise BadValue(f"{arguments.target} would be empty with --no-ocr.")
        return config
    try:
        executor.check_ocr(options, stop)
    except NoOcrEngine:
        if is_for_text or config.ocr_engine != "auto" or "ocr" in arguments or load(arguments.config, {}, {}).ocr:
            raise
        log.warning("Tesseract is not installed, so the PDF will have no text to search.")
        return config.replace(ocr=False)
    return config


def _identity(specs: list[str], source: "Source") -> tuple[list[str], set[str]]:
    """The sources' names, and the fingerprints of their photos. Every camera counts as the same one."""
    if source.realtime:
        return ["a camera"], set()
    names = [without_secrets(os.path.abspath(spec)) for spec in specs]  # noqa: PTH100
    photos = (part for part in source.in_turn() if not part.continuous)
    return names, {identity.fingerprint for part in photos for identity in part.identities()}


def _wait_for_pages(document: "Document", stop: threading.Event) -> bool:
    """Returns whether all are made."""
    from stream.scanning.renderer import Status

    with progress() as show:
        while not stop.is_set():
            pages = document.pages()
            made = sum(page.status is not Status.IN_THE_MAKING for page in pages)
            if made == len(pages):
                return True
            show(made, len(pages), f"{made} of {len(pages)} pages")
            time.sleep(0.1)
    return False


def _to_check(document: "Document") -> str:
    """The summary's line about the pages that have a warning, if any has."""
    made = (page for page in document.pages() if page.cached)
    numbers = [str(number) for number, page in enumerate(made, 1) if page.note or page.why_unread]
    if len(numbers) > _MOST_NAMED:
        return f"Check {len(numbers)} of them, as said above."
    return f"Check {'page' if len(numbers) == 1 else 'pages'} {', '.join(numbers)}." if numbers else ""


def _report(document: "Document") -> int:
    """Returns how many pages failed."""
    from stream.scanning.renderer import Status

    pages = document.pages()
    for entry, status, note, _, why_unread in pages:
        if status is Status.FAILED:
            complain(f"No page from {entry.taken.source}: {note}")
        elif why_unread:
            complain(f"No text for {entry.taken.source}: {why_unread.rstrip('.')}. The same command tries it again.")
        elif note:
            log.warning("%s: %s", entry.taken.source, note)
    return sum(page.status is Status.FAILED for page in pages)
