"""The terminal: signals in, progress and summaries out."""

import logging
import os
import signal
import statistics
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from stream.text import counted, printable

if TYPE_CHECKING:
    from stream.nodes.capture import Summary
    from stream.nodes.wire.messages import Counts

log = logging.getLogger(__name__)

_LOG_SECONDS = 10
_SKEW_BASES = {"stamps": "time stamps", "setting": "--right-delay-ms"}
_SAME_SIGNAL_SECONDS = 1  # a wrapper that passes a signal on makes it arrive twice


@contextmanager
def stop_on_signal(afterwards: str = "") -> Iterator[threading.Event]:
    """One Ctrl-C or SIGTERM asks for an orderly end. A second ends at once, saying `afterwards`."""
    stop, first_at = threading.Event(), []

    def handle(*_: object) -> None:
        first_at.append(time.perf_counter())
        if first_at[-1] - first_at[0] > _SAME_SIGNAL_SECONDS:
            raise KeyboardInterrupt(afterwards)
        # The interrupted code may hold the event's lock.
        threading.Thread(target=stop.set).start()

    earlier = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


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


def in_words(counts: "Counts") -> str:
    """A stream's counts, in words."""
    kept = f"shown {counts.shown}" if counts.shown and not counts.written else f"written {counts.written}"
    kept += f", shown only {counts.shown}" if counts.shown and counts.written else ""
    text = f"captured {counts.captured}, {kept}, dropped {counts.dropped}, failed {counts.failed}"
    if counts.skew_ms is not None or counts.unmatched:
        text += f", unmatched {counts.unmatched}, skew {counts.skew_ms or 0:.1f} ms"
    if counts.skew_basis:
        text += f" by {_SKEW_BASES.get(counts.skew_basis, counts.skew_basis)}"
    if counts.right_delay_ms:
        text += f", right delay {counts.right_delay_ms:.0f} ms"
    if counts.row_error is not None:
        text += f", row error {counts.row_error:.1f} px" + (" (calibrate again)" if counts.is_knocked else "")
    return text


def print_summary(summary: "Summary", out: str = "") -> int:
    """Returns the exit code."""
    counts = summary.counts
    unconfirmed = counts.captured - counts.settled
    line = f"{in_words(counts)}, unconfirmed {unconfirmed}" if unconfirmed > 0 else in_words(counts)
    line += f"; {summary.fps:.1f} frames a second"
    if summary.delays:
        line += f"; delay {1000 * statistics.median(summary.delays):.0f} ms, at most {1000 * max(summary.delays):.0f}"
    tell(line)
    if out and (folder := Path(out) / summary.run.folder).is_dir():
        tell(f"Results are in {folder}")
        for document in sorted(folder.glob("pages*.*"), key=lambda file: (len(file.name), file)):
            tell(f"Wrote {document}")
        if warned := _frames_with_warnings(folder):
            tell(f"Check {counted(warned, 'frame')}: see the warnings in the manifest.")
    for note in summary.notes:
        say(note)
    if summary.problem:
        complain(summary.problem)
    return int(bool(counts.failed or summary.problem))


def _frames_with_warnings(folder: Path) -> int:
    from stream.image.listing import MANIFEST_NAME

    with suppress(OSError), (folder / MANIFEST_NAME).open("rb") as manifest:
        return sum(b'"warnings":' in line for line in manifest)
    return 0
