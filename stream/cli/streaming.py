"""What `run`, `demo`, `capture` and `sink` share: sending streams with progress, and starting what receives them."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import ExitStack, closing, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from stream.cli.config import CaptureSettings, Stream
from stream.cli.console import complain, hang_ups, in_words, print_summary, progress, show_address, tell
from stream.engine.reader import FrameReader
from stream.errors import BadFile, BadValue, InkstreamError, one_line
from stream.image.listing import runs_in
from stream.machine import allow_open_files
from stream.nodes.capture import Summary, capture, listed_as_gone
from stream.nodes.spool import spool_folder
from stream.nodes.wire.connection import HANDSHAKE_SECONDS, Hub
from stream.nodes.wire.messages import Tally
from stream.page.recipe import Recipe
from stream.settings.groups import PIPE, SinkSettings
from stream.sinks.runs.documents import has_documents
from stream.sources.drop_folder import DropFolder
from stream.sources.opening import open_source, warn_of_unused_by
from stream.sources.source import Purpose, Source
from stream.text import stream_name
from stream.waiting import TICK_SECONDS, Cancelled, StopToken, in_background

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2
_FILES_A_STREAM = 17  # an HTTP camera with its connection to the hub holds 16, and its spool opens one more
_FILES_BESIDE_STREAMS = 64


def open_stream(stream: Stream, out: str = "") -> Source:
    """A stream's source. It doesn't read the folder `out`."""
    settings = stream.settings
    if settings.watch:
        if len(stream.sources) > 1 or settings.right or settings.mpo or settings.mode == "live":
            raise BadValue("--watch takes one folder, of single pictures, in lossless mode.")
        return DropFolder(Path(stream.sources[0]).expanduser(), runs_in(out))
    return open_source(stream.sources, settings, Purpose.of(settings, runs_in(out), settings.keep == "pages"))


def reader_of(source: Source, settings: CaptureSettings, stop: StopToken) -> FrameReader:
    """The reader of a stream. It names the settings that are for another kind of source."""
    recipe = Recipe.of(settings, stills=not source.continuous)
    reader = FrameReader(source, settings, settings, recipe, stop, fuses=settings.fuse)
    warn_of_unused_by(source, settings)
    if not source.realtime:
        settings.warn_of_unused(["buffer_mb"], "that is for cameras")
    if not reader.picks_pages:
        settings.warn_of_unused(["fuse"], "it needs --keep pages, and a camera or a film")
    return reader


@dataclass(frozen=True)
class Dispatch:
    """Where and how a command sends its streams."""

    hub: Hub
    stop: StopToken
    destination: str | None
    """The hub or the folder that waiting frames are spooled for; None if nothing is kept."""
    resume: bool = False
    out: str = ""
    """The output folder, if it is on this machine."""
    checks: list[Callable[[int], None]] = field(default_factory=list)
    """Each is told now and then how many frames have got through, and may raise."""

    def send(self, reader: FrameReader, waits_for_viewer: bool = False) -> Summary:
        """Send one stream with a progress bar, and see its frames through."""
        stream = reader.stream
        with progress() as show:

            def report(tally: Tally) -> None:
                self.check(self.got_through(tally))
                total = min(filter(None, [stream.frames, stream.keep == "all" and reader.source.total]), default=None)
                show(tally.settled, total, f"{in_words(tally)}; {tally.fps:.0f}/s, {tally.delay_ms:.0f} ms")

            return self.capture(reader, report, waits_for_viewer)

    def send_all(self, streams: list[Stream], read_again: Callable[[], list[Stream]]) -> int:
        """Send several streams until none is running any more. Prints their summaries, and returns the exit code.

        At SIGHUP they are read again, and those that have changed are started again.
        """
        _check_open_files(len(streams))
        threads = [_StreamThread(stream, self) for stream in streams]
        try:
            with progress() as show, hang_ups() as hung_up:
                while any(thread.is_busy for thread in threads):
                    if self.stop.is_set():
                        for thread in threads:
                            thread.stop.set()
                    elif hung_up.is_set():
                        hung_up.clear()
                        threads = self._renewed(threads, read_again)
                    settled = sum(self.got_through(thread.tally) for thread in threads)
                    self.check(settled)
                    rates = ", ".join(f"{thread.name} {thread.tally.fps:.0f}/s" for thread in threads)
                    show(settled, None, f"{rates}; dropped {sum(thread.tally.dropped for thread in threads)}")
                    time.sleep(TICK_SECONDS)
        finally:
            for stop in (self.stop, *(thread.stop for thread in threads)):
                stop.set()
        return max(thread.report() for thread in threads)

    def _renewed(self, threads: list["_StreamThread"], read_again: Callable[[], list[Stream]]) -> list["_StreamThread"]:
        try:
            streams = read_again()
            _check_open_files(len(streams))
        except (InkstreamError, OSError) as error:
            log.error("The streams stay as they are. %s", one_line(error))
            return threads
        kept = [thread for thread in threads if thread.stream in streams and not thread.stop.is_set()]
        ending = [thread for thread in threads if thread not in kept and thread.is_busy]
        for thread in ending:
            thread.stop.set()
        new = [stream for stream in streams if stream not in [thread.stream for thread in kept]]
        log.info("Read the config again: %d streams go on, %d end and %d start.", len(kept), len(ending), len(new))
        return [*kept, *ending, *(_StreamThread(stream, self, after=ending) for stream in new)]

    def capture(self, reader: FrameReader, report: Callable[[Tally], None], waits_for_viewer: bool = False) -> Summary:
        spool = spool_folder(reader.stream.spool, self.destination) if self.destination else None
        return capture(
            reader, self.hub, self.stop, report, resume=self.resume, spool=spool, waits_for_viewer=waits_for_viewer
        )

    def check(self, settled: int) -> None:
        for check in self.checks:
            check(settled)

    def got_through(self, tally: Tally) -> int:
        return tally.written + tally.failed + (0 if self.out else tally.shown)


def _check_open_files(streams: int) -> None:
    """Raise unless the process may open enough files. ZeroMQ aborts it when there are none left."""
    needed = _FILES_BESIDE_STREAMS + _FILES_A_STREAM * streams
    if (allowed := allow_open_files(needed)) < needed:
        raise InkstreamError(
            f"{streams} streams need about {needed} open files, and the system allows {allowed}. "
            "Raise the hard limit (ulimit -Hn, or systemd's LimitNOFILE), or share them among several commands."
        )


class _StreamThread:
    """One of several streams. Each has a thread, so that one which fails disturbs no other."""

    def __init__(self, stream: Stream, dispatch: Dispatch, after: Sequence["_StreamThread"] = ()) -> None:
        """`after` are streams that are ending, and may still hold this one's camera."""
        self.name = stream.settings.name
        self.tally = Tally()
        self.stream = stream
        self.stop = StopToken()
        self._dispatch = replace(dispatch, stop=self.stop)
        self._after = [each for each in after if {*each.stream.sources, each.name} & {*stream.sources, self.name}]
        self._is_open = False
        self._problem = ""
        self._summary: Summary | None = None
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    @property
    def is_busy(self) -> bool:
        """Whether it keeps the command running. A camera that can't be opened is tried only while another runs."""
        return self._thread.is_alive() and (self._is_open or not (self._problem or self.stop.is_set()))

    def report(self) -> int:
        if not self._summary:
            complain(f"{self.name}: {self._problem or 'No frame came.'}")
            return 1
        tell(f"{self.name}:")
        return print_summary(self._summary, self._dispatch.out)

    def _send(self) -> None:
        stream_name.set(self.name)
        while self._after:
            self._after.pop()._thread.join()
        try:
            with closing(self._open()) as source, suppress(Cancelled):
                self._is_open = True
                self._problem = ""
                reader = reader_of(source, self.stream.settings, self.stop)
                self._summary = self._dispatch.capture(reader, self._note)
        except (InkstreamError, OSError, ValueError) as error:
            self._problem = one_line(error)
            level = logging.DEBUG if self.stop.is_set() else logging.WARNING
            log.log(level, "%s has ended: %s", self.name, self._problem)

    def _open(self) -> Source:
        with ExitStack() as stack:
            while True:
                try:
                    return open_stream(self.stream, self._dispatch.out)
                except (BadValue, BadFile):
                    raise
                except InkstreamError as error:
                    if not self._problem:
                        log.warning("%s Trying again while the others run.", one_line(error))
                        stack.enter_context(listed_as_gone(self._dispatch.hub, self.name))
                    self._problem = one_line(error)
                    if self.stop.wait(_RETRY_SECONDS):
                        raise

    def _note(self, tally: Tally) -> None:
        self.tally = tally


def check_sink(settings: SinkSettings) -> None:
    """Raise now, and not after the work, if the results can't go where the settings say."""
    if not (settings.out or settings.preview or settings.show):
        raise BadValue("Say where the results go: --out DIR, --preview or --show.")
    if settings.ocr and not settings.writes_folder:
        raise BadValue("--ocr needs --out DIR to write to.")
    if settings.sorts and not settings.writes_folder:
        raise BadValue("--documents and --deliver need --out DIR, where the pages are kept.")
    if settings.out == PIPE:
        settings.warn_of_unused(["format", "keep_gb", "depth_files"], "--out - writes the pages as YUV4MPEG2")
    if settings.show:
        from stream.nodes.window import check_display

        check_display()


def how_to_finish(settings: SinkSettings) -> str:
    """What to tell a user who has cut a run's documents short."""
    if settings.writes_folder and has_documents(settings):
        return f"To complete the documents: inkstream finish {settings.out}"
    return ""


def start_preview(
    stack: ExitStack, hub: Hub, settings: SinkSettings, opens_browser: bool = False, streams: Sequence[Stream] = ()
) -> None:
    """Serve the preview until the stack closes, if the settings ask for one."""
    if settings.preview:
        from stream.web.server import serving_preview

        show_address("Preview", stack.enter_context(serving_preview(hub, settings, streams)), opens_browser)


class _ReaderLeft(BaseException):
    """The pipe's reader has left. That ends the command, and is no fault."""


@contextmanager
def pipe_of(settings: SinkSettings) -> Iterator[BinaryIO | None]:
    """Standard output with `--out -`, when all else goes to standard error. The block ends quietly with its reader."""
    if settings.out != PIPE:
        yield None
        return
    if sys.stdout.isatty():
        raise BadValue("--out - writes video, so pipe it on: inkstream run 0 --out - | ffplay -")
    # A file of our own, since Python would flush its own again at the end, and complain.
    file = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    with redirect_stdout(sys.stderr), suppress(_ReaderLeft):
        yield file


@contextmanager
def serving_pipe(pipe: BinaryIO, hub: Hub, in_colour: bool = False) -> Iterator[Callable[[], None]]:
    """Be the hub's sink, on a thread. What is given out must be called now and then, and raises once that ends."""
    from stream.nodes.sink import serve_pipe

    stop = StopToken()
    joined = threading.Event()
    outcome = in_background(partial(serve_pipe, hub, pipe, stop, joined, in_colour))

    def check() -> None:
        if outcome.done() and not outcome.result():
            raise _ReaderLeft

    joined.wait(HANDSHAKE_SECONDS)  # a live stream wouldn't wait for it
    try:
        yield check
    finally:
        stop.set()
        wait([outcome], 5 * TICK_SECONDS)  # it may be held up by a reader that takes nothing
