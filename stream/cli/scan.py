"""Scan from a camera, a film or photos to one PDF with flat, clean, searchable pages.

inkstream scan 0 -o book.pdf
inkstream scan photos -o book.pdf
inkstream scan -o book.pdf --preview

The pictures and every edit are kept in book.scan, so the same command carries on later. With --preview, the
pages can be mended in the browser, and photos dropped there.
"""

import argparse
import io
import logging
import socket
import sys
from contextlib import ExitStack, closing, nullcontext, suppress
from functools import partial
from pathlib import Path

from stream.cli.config import read_config
from stream.cli.console import complain, interruptible, progress, show_address, tell
from stream.cli.executors import add_cluster, open_executor
from stream.cli.flags import add_settings, add_source, read_settings
from stream.engine.executor import Executor
from stream.errors import BadValue, InkstreamError, NoOcrEngine, one_line
from stream.page.ocr.options import OcrOptions
from stream.page.recipe import SCAN_DEFAULTS
from stream.scanning.document import Document, is_written_by
from stream.scanning.plan import Plan, ScanSettings, is_pdf_page
from stream.scanning.session import ScanOutcome, ScanSession, Terminal
from stream.settings.groups import ExecutorSettings
from stream.sinks.delivery import delivering
from stream.sinks.formats.text import is_text
from stream.sources.opening import is_camera, open_source
from stream.sources.source import Purpose, Source
from stream.text import counted, listed
from stream.waiting import StopToken

log = logging.getLogger(__name__)

_ANY_OTHER_HOST = "192.0.2.1", 9  # a range that is kept for examples
_MOST_NAMED = 12
_CARRY_ON = "The same command carries on."

COMMON = (
    "-o --preview --sync --language --ocr --ocr-engine --tone --deblur --crop --split --method --paper --pdfa --hub"
)
DEFAULTS = SCAN_DEFAULTS | {"tone": "auto", "ocr": True}


class _Settings(ExecutorSettings, ScanSettings):
    """All that `scan` uses."""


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
    add_settings(parser, _Settings)


def run(arguments: argparse.Namespace) -> int:
    target = arguments.target
    if target.suffix.lower() not in (".pdf", ".txt"):
        raise BadValue(f"-o names a PDF or a text, such as book.pdf or book.txt, and not {target.name}.")
    folder = Document.folder_for(target)
    settings = read_settings(arguments, _Settings, **DEFAULTS, preview="auto")
    settings = settings.replace(flatten=getattr(arguments, "flatten", bool(settings.calibration)))
    is_reviewed = "preview" in arguments
    specs = [each for each in arguments.sources if Path(each) != target] or arguments.sources  # a shell's * names it
    if not specs and (arguments.sync or not (is_reviewed or folder.is_dir())):
        raise BadValue(
            "Give a SOURCE." if arguments.sync else "Give a SOURCE, or --preview to add photos in the browser."
        )
    session = ScanSession(Terminal(_show_address, progress, lambda result: _report(result, target)), is_reviewed)

    def scan() -> ScanOutcome:
        with ExitStack() as stack:
            frames = None if not source else 1 if source.realtime else source.total
            executor = stack.enter_context(open_executor(arguments, settings, settings.method, frames))
            settled = _with_ocr_settled(settings, arguments, executor, session.stop)
            plan = Plan.of(settled, arguments.redo or settings.pdfa)  # another program's page need not be fit for PDF/A
            document = stack.enter_context(Document(target, plan, executor))
            return session.run(document, source, specs, arguments.sync)

    source = _open(specs, settings, target, arguments.sync)
    with closing(source) if source else nullcontext(), delivering(folder, settings.deliver):
        result = interruptible(scan, session.finish, session.stop, _CARRY_ON)
    if settings.pdfa and not arguments.redo and any(is_pdf_page(page.entry.taken) for page in result.pages):
        log.warning("For --pdfa, every page of a PDF is drawn and read anew, even if it has text of its own.")
    return int(bool(result.problems))


def _open(specs: list[str], settings: _Settings, target: Path, sync: bool) -> Source | None:
    """The scan's source; None if there is none, or if the camera of an earlier scan is away."""
    try:
        source = (
            open_source(specs, settings, Purpose.of(settings, partial(is_written_by, target), is_for_pages=True))
            if specs
            else None
        )
    except InkstreamError as error:
        if isinstance(error, BadValue) or not (
            is_camera(specs[0]) and (Document.folder_for(target) / "originals").is_dir()
        ):
            raise
        log.warning("%s The scan goes on with the pictures that it has.", one_line(error))
        return None
    if source and source.realtime and sync:
        source.close()
        raise BadValue("--sync is for photos and films, and not for a camera.")
    return source


def _with_ocr_settled(
    settings: _Settings, arguments: argparse.Namespace, executor: Executor, stop: StopToken
) -> _Settings:
    """The settings without OCR, if there is no engine and the user didn't ask for it. Any other lack is an error."""
    is_for_text = is_text(arguments.target)
    if not (options := OcrOptions.asked_by(settings)):
        if is_for_text:
            raise BadValue(f"{arguments.target} would be empty with --no-ocr.")
        return settings
    try:
        executor.check_ocr(options, stop)
    except NoOcrEngine:
        is_asked_for = "ocr" in arguments or read_config(arguments.config).get("ocr") or settings.ocr_engine != "auto"
        if is_for_text or is_asked_for:
            raise
        log.warning("Tesseract is not installed, so the PDF will have no text to search.")
        return settings.replace(ocr=False)
    return settings


def _show_address(address: str) -> None:
    show_address("Scanning page", address, opens_browser=True)
    can_draw = "▀".encode(sys.stdout.encoding or "ascii", "ignore")  # Windows' code pages may lack the blocks
    if "?token=" in address and can_draw:
        import segno  # slow to import

        code = io.StringIO()
        segno.make_qr(_as_others_reach(address)).terminal(code, compact=True)
        # Its blocks are the light modules, whatever colours the terminal has.
        colours, plain = ("\x1b[97;40m", "\x1b[0m") if sys.stdout.isatty() else ("", "")
        print("\n".join(["For a phone:", *(colours + line + plain for line in code.getvalue().splitlines())]))


def _as_others_reach(address: str) -> str:
    """An address with this machine's number in place of its name, which a phone can seldom look up."""
    if (name := f"//{socket.gethostname()}:") in address:
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect(_ANY_OTHER_HOST)  # this sends nothing, and only picks the route
            return address.replace(name, f"//{probe.getsockname()[0]}:", 1)
    return address


def _report(result: ScanOutcome, target: Path) -> None:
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
