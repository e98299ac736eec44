"""Scan from a camera, a film or photos to one PDF with flat, clean, searchable pages.

inkstream scan 0 -o book.pdf
inkstream scan photos -o book.pdf
inkstream scan -o book.pdf --preview

The pictures and every edit are kept in book.scan, so the same command carries on later. With --preview, the
pages can be mended in the browser, and photos dropped there.
"""

import argparse
import logging
import threading
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from stream.cli.console import complain, progress, show_address, tell
from stream.cli.executors import EXECUTOR_GROUPS, add_cluster, open_executor
from stream.cli.interruption import interruptible
from stream.cli.settings import add_settings, add_source, read_settings
from stream.errors import BadValue, InkstreamError, NoOcrEngine, one_line
from stream.page.config import GROUPS, SCAN_DEFAULTS, Config
from stream.settings.groups import CameraSettings, PairSettings
from stream.settings.page import PageSettings
from stream.text import counted, listed

if TYPE_CHECKING:
    from stream.engine.executor import Executor
    from stream.scanning.session import Result
    from stream.sources.source import Source

log = logging.getLogger(__name__)

_FLAGS = (
    *"fps calibration calibration_unit rectify match_focus flatten preview token".split(),
    *"ocr ocr_engine ocr_models language paper dpi pdfa title".split(),
    *(name for group in (CameraSettings, PairSettings, PageSettings, *EXECUTOR_GROUPS) for name in group.model_fields),
)
_MOST_NAMED = 12
_CARRY_ON = "The same command carries on."

COMMON = "-o --preview --sync --language --ocr --ocr-engine --tone --crop --split --method --paper --pdfa --redo --hub"
DEFAULTS = SCAN_DEFAULTS | {"tone": "auto", "ocr": True}


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser, without=" Without one, an earlier scan is finished or reviewed.")
    parser.add_argument(
        "-o", dest="target", type=Path, required=True, metavar="FILE", help="The .pdf or .txt to write."
    )
    help_text = "Clean and read a PDF's pages even if they have text of their own, and don't keep them as they are."
    parser.add_argument("--redo", action="store_true", help=help_text)
    help_text = "Show exactly the photos that are named. Other pages leave, and --preview can bring them back."
    parser.add_argument("--sync", action="store_true", help=help_text)
    add_cluster(parser)
    add_settings(parser, *(group for group in GROUPS if group.model_fields.keys() & set(_FLAGS)), only=_FLAGS)


def run(arguments: argparse.Namespace) -> int:
    from stream.scanning.document import Document
    from stream.scanning.plan import Plan, is_pdf_page
    from stream.scanning.session import Session, Terminal

    target = arguments.target
    if target.suffix.lower() not in (".pdf", ".txt"):
        raise BadValue(f"-o names a PDF or a text, such as book.pdf or book.txt, and not {target.name}.")
    folder = Document.folder_for(target)
    config, is_reviewed = _settings(arguments, folder), "preview" in arguments
    specs = [each for each in arguments.sources if Path(each) != target] or arguments.sources  # a shell's * names it
    if not specs and (arguments.sync or not (is_reviewed or folder.is_dir())):
        raise BadValue(
            "Give a SOURCE." if arguments.sync else "Give a SOURCE, or --preview to add photos in the browser."
        )
    session = Session(Terminal(_show_address, progress, lambda result: _report(result, target)), is_reviewed)

    def scan() -> "Result":
        with ExitStack() as stack:
            frames = None if not source else 1 if source.realtime else source.total
            executor = stack.enter_context(open_executor(arguments, config, frames))
            settled = _with_ocr_settled(config, arguments, executor, session.stop)
            plan = Plan.of(settled, arguments.redo or config.pdfa)  # another program's page need not be fit for PDF/A
            document = stack.enter_context(Document(target, plan, executor))
            return session.run(document, source, specs, arguments.sync)

    source = _open(specs, config, folder, arguments.sync)
    with closing(source) if source else nullcontext():
        result = interruptible(scan, session.finish, session.stop, _CARRY_ON)
    if config.pdfa and not arguments.redo and any(is_pdf_page(page.entry.taken) for page in result.pages):
        log.warning("For --pdfa, every page of a PDF is drawn and read anew, even if it has text of its own.")
    return int(bool(result.problems))


def _open(specs: list[str], config: Config, folder: Path, sync: bool) -> "Source | None":
    """None if there is none, or if the camera of an earlier scan is away."""
    from stream.sources.opening import is_camera, open_source

    try:
        source = open_source(specs, config) if specs else None
    except InkstreamError as error:
        if isinstance(error, BadValue) or not (is_camera(specs[0]) and (folder / "originals").is_dir()):
            raise
        log.warning("%s The scan goes on with the pictures that it has.", one_line(error))
        return None
    if source and source.realtime and sync:
        source.close()
        raise BadValue("--sync is for photos and films, and not for a camera.")
    return source


def _settings(arguments: argparse.Namespace, folder: Path) -> Config:
    """With none but this command's own."""
    given = read_settings(arguments, **DEFAULTS, preview="auto")
    config = Config(**given.model_dump(include=arguments.used_settings))
    # With its own folder as the output, that isn't read as input. For pages, a camera takes its largest mode.
    return config.replace(
        out=str(folder), keep="pages", flatten=getattr(arguments, "flatten", bool(config.calibration))
    )


def _with_ocr_settled(
    config: Config, arguments: argparse.Namespace, executor: "Executor", stop: threading.Event
) -> Config:
    """OCR that wasn't asked for is left out where there is no engine. Whatever else it lacks is an error."""
    from stream.page.config import load
    from stream.page.ocr.options import OcrOptions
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


def _show_address(address: str) -> None:
    from stream.web.qr import as_others_reach, can_draw, qr_code

    show_address("Scanning page", address, opens_browser=True)
    if "?token=" in address and can_draw():
        print(f"For a phone:\n{qr_code(as_others_reach(address))}")


def _report(result: "Result", target: Path) -> None:
    for page in result.pages:
        if page.note and not page.why_unread:
            log.warning("%s: %s", page.entry.taken.source, page.note)
    for problem in result.problems:
        complain(problem)
    tell(f"Wrote {counted(len(result.pages), 'page')} to {result.written}")
    if result.written != target and not result.problems:
        log.warning("%s stays as it is, since it isn't what this scan wrote last.", target)
    numbers = [str(number) for number, page in enumerate(result.pages, 1) if page.note or page.why_unread]
    if numbers:
        tell(f"Check {'page' if len(numbers) == 1 else 'pages'} {listed(numbers, _MOST_NAMED)}.")
