"""The terminal: signals in, progress and summaries out."""

import logging
import os
import signal
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, TypeVar

from stream.machine import handle_stop_signals
from stream.text import counted, printable
from stream.waiting import StopToken, in_background

log = logging.getLogger(__name__)

if TYPE_CHECKING:
    from stream.nodes.capture import Summary
    from stream.nodes.wire.messages import Tally


Value = TypeVar("Value")

_LOG_SECONDS = 10
_GRACE_SECONDS = 0.8
_SKEW_BASES = {"stamps": "time stamps", "setting": "--right-delay-ms"}
_SAME_SIGNAL_SECONDS = 1  # a wrapper that passes a signal on makes it arrive twice


@contextmanager
def stop_on_signal(afterwards: str = "") -> Iterator[StopToken]:
    """A token that Ctrl-C, SIGTERM or SIGHUP sets, for an orderly end. A second ends at once, saying `afterwards`."""
    stop = StopToken()
    signalled_at: list[float] = []
    on_terminal = [file.fileno() for file in (sys.stdout, sys.stderr) if file and file.isatty()]

    def hang_up() -> None:
        for descriptor in on_terminal:
            if not os.isatty(descriptor):  # the terminal is gone, and each write to it would raise
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        try:
            log.warning("Stopping, since SIGHUP came.")
        finally:
            stop.set()

    def handle(number: int, _: object) -> None:
        # Both act on a thread, since the interrupted code may hold the event's lock.
        if signal.Signals(number).name == "SIGHUP":  # it is never the user's impatience, however often it comes
            threading.Thread(target=hang_up).start()
            return
        signalled_at.append(time.perf_counter())
        if signalled_at[-1] - signalled_at[0] > _SAME_SIGNAL_SECONDS:
            raise KeyboardInterrupt(afterwards)
        threading.Thread(target=stop.set).start()

    earlier = handle_stop_signals(handle)
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextmanager
def hang_ups() -> Iterator[threading.Event]:
    """An event that SIGHUP sets in place of stopping the command, unless it comes since the terminal has closed."""
    event = threading.Event()
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield event
        return
    on_terminal = [file.fileno() for file in (sys.stdout, sys.stderr) if file and file.isatty()]

    def handle(number: int, frame: FrameType | None) -> None:
        if all(map(os.isatty, on_terminal)):
            threading.Thread(target=event.set).start()
        elif callable(earlier):
            earlier(number, frame)

    earlier = signal.signal(signal.SIGHUP, handle)
    try:
        yield event
    finally:
        signal.signal(signal.SIGHUP, earlier)


@contextmanager
def progress() -> Iterator[Callable[[int, int | None, str], None]]:
    """A function of (done, total, text): a bar on a terminal, and now and then a line elsewhere."""
    if not (sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        due = time.perf_counter() + _LOG_SECONDS

        def log_line(_done: int, _total: int | None, text: str) -> None:
            nonlocal due
            if time.perf_counter() > due:
                due = time.perf_counter() + _LOG_SECONDS
                log.info(text)

        yield log_line
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    columns = BarColumn(20), TextColumn("{task.description}", markup=False), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda done, total, text: bar.update(task, completed=done, total=total, description=text)


def say(line: str) -> None:
    """Print a line that holds users' text, such as a file's name."""
    print(printable(line))


def tell(line: str) -> None:
    """Print what a command has done, unless it is to be quiet."""
    if log.isEnabledFor(logging.INFO):
        say(line)


def show_address(what: str, address: str, opens_browser: bool) -> None:
    """Print a page's address. For a user at a terminal on a desktop, also open it."""
    print(f"{what}: {address}")
    has_desktop = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if opens_browser and has_desktop and sys.stdout.isatty():
        import webbrowser

        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()


def complain(problem: str) -> None:
    """Print an error as one line."""
    print(f"error: {printable(problem)}", file=sys.stderr)


def in_words(tally: "Tally") -> str:
    """A stream's counts, in words."""
    kept = f"shown {tally.shown}" if tally.shown and not tally.written else f"written {tally.written}"
    kept += f", shown only {tally.shown}" if tally.shown and tally.written else ""
    text = f"captured {tally.captured}, {kept}, dropped {tally.dropped}, failed {tally.failed}"
    if tally.skew_ms is not None or tally.unmatched:
        text += f", unmatched {tally.unmatched}, skew {tally.skew_ms or 0:.1f} ms"
    if tally.skew_basis:
        text += f" by {_SKEW_BASES.get(tally.skew_basis, tally.skew_basis)}"
    if tally.right_delay_ms:
        text += f", right delay {tally.right_delay_ms:.0f} ms"
    if tally.row_error is not None:
        text += f", row error {tally.row_error:.1f} px" + (" (calibrate again)" if tally.is_knocked else "")
    return text


def print_summary(summary: "Summary", out: str = "") -> int:
    """Print how a stream went, and return the exit code."""
    tally = summary.tally
    unconfirmed = tally.captured - tally.settled
    line = f"{in_words(tally)}, unconfirmed {unconfirmed}" if unconfirmed > 0 else in_words(tally)
    line += f"; {summary.fps:.1f} frames a second"
    if summary.delays:
        line += f"; delay {1000 * statistics.median(summary.delays):.0f} ms, at most {1000 * max(summary.delays):.0f}"
    tell(line)
    if out and (folder := Path(out) / summary.run.folder).is_dir():
        tell(f"Results are in {folder}")
        for document in sorted(folder.glob("pages*.*"), key=lambda file: (len(file.name), file)):
            tell(f"Wrote {document}")
        if finished := len(list(folder.glob("documents/*.json"))):
            tell(f"Wrote {counted(finished, 'document')} in {folder / 'documents'}")
        if warned := _frames_with_warnings(folder):
            tell(f"Check {counted(warned, 'frame')}: see the warnings in the manifest.")
    for note in summary.notes:
        say(note)
    if summary.problem:
        complain(summary.problem)
    return int(bool(tally.failed or summary.problem))


def _frames_with_warnings(folder: Path) -> int:
    from stream.image.listing import MANIFEST_NAME

    with suppress(OSError), (folder / MANIFEST_NAME).open("rb") as manifest:
        return sum(b'"warnings":' in line for line in manifest)
    return 0


def interruptible(work: Callable[[], Value], finish: Callable[[], bool], stop: StopToken, advice: str) -> Value:
    """Do work on a thread that is safe on disk at every moment, and answer Ctrl-C at once, whatever it is stuck in.

    The first Ctrl-C calls `finish`. If that declines, or at the second, `stop` is cancelled.
    """
    result: Future[Value] = Future()  # until the work has begun
    try:
        with stop_on_signal() as signalled:
            result = in_background(work)
            is_finishing = False
            while not wait([result], 0.05).done:
                if signalled.is_set() and not is_finishing:
                    if not (is_finishing := finish()):
                        raise KeyboardInterrupt
                    print("Finishing. Ctrl-C again stops at once.", file=sys.stderr)
            return result.result()
    except KeyboardInterrupt:
        stop.cancel()
        finish()
        _end_programs()
        if wait([result], _GRACE_SECONDS).done:
            raise KeyboardInterrupt(advice) from None
        _end_programs()
        print(f"error: Interrupted. {advice}", file=sys.stderr, flush=True)
        os._exit(1)  # an orderly exit would wait for the threads


def _end_programs() -> None:
    if tesseract := sys.modules.get("stream.page.ocr.tesseract_program"):
        tesseract.end_all()
