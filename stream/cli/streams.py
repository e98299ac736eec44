"""Several sources in one command. Each has a thread, so that one which fails disturbs no other."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from stream.cli.console import complain, print_summary, progress, stop_on_signal, tell
from stream.cli.pipe import PIPE
from stream.cli.pipeline import checked_for_running, destination_of, how_to_finish, start_nodes
from stream.cli.unused import warn_of_unused_by
from stream.errors import BadFile, BadValue, InkstreamError, one_line
from stream.nodes.capture import Summary, capture
from stream.nodes.spool import spool_folder
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.messages import Counts
from stream.page.config import Config, Stream
from stream.page.recipe import Recipe
from stream.sources.opening import open_source
from stream.sources.source import Source
from stream.waiting import TICK_SECONDS

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2


def run_all_here(streams: list[Stream], config: Config, resume: bool) -> int:
    """With the whole pipeline on this machine. Returns the exit code."""
    if config.out == PIPE:
        raise BadValue("--out - holds one stream. For several, use --preview and its /streams/NAME.mjpg.")
    streams = [Stream(sources, checked_for_running(own, resume)) for sources, own in streams]
    recipes = [Recipe.of(own) for _, own in streams]
    with stop_on_signal(how_to_finish(config)) as stop, ExitStack() as stack:
        nodes = start_nodes(stack, config, recipes, stop)
        hub, destination = Hub.at(nodes.address), destination_of(config)
        return send_all(streams, hub, stop, destination, resume, lambda settled: nodes.check(stop, settled))


def send_all(
    streams: list[Stream],
    hub: Hub,
    stop: threading.Event,
    destination: str | None,
    resume: bool,
    check: Callable[[int], None] = lambda _: None,
) -> int:
    """As `send`, until no stream is running any more. Prints their summaries, and returns the exit code."""
    senders = [_Sender(stream, hub, stop, destination, resume) for stream in streams]
    try:
        with progress() as show:
            while any(sender.is_busy for sender in senders):
                counts = [sender.counts for sender in senders]
                check(settled := sum(each.written + each.failed + each.shown * (not destination) for each in counts))
                rates = (f"{sender.name} {sender.counts.fps:.0f}/s" for sender in senders)
                show(settled, None, f"{', '.join(rates)}; dropped {sum(each.dropped for each in counts)}")
                time.sleep(TICK_SECONDS)
    finally:
        stop.set()
    return max(sender.report() for sender in senders)


class _Sender:
    def __init__(self, stream: Stream, hub: Hub, stop: threading.Event, destination: str | None, resume: bool) -> None:
        self.name, self.counts = stream.config.name, Counts()
        self._stream, self._stop = stream, stop
        self._is_open, self._problem = False, ""
        self._summary: Summary | None = None
        self._thread = threading.Thread(target=self._send, args=(hub, destination, resume), daemon=True)
        self._thread.start()

    @property
    def is_busy(self) -> bool:
        """A camera that can't be opened is tried for only as long as another stream runs."""
        return self._thread.is_alive() and (self._is_open or not (self._problem or self._stop.is_set()))

    def report(self) -> int:
        if not self._summary:
            complain(f"{self.name}: {self._problem or 'No frame came.'}")
            return 1
        tell(f"{self.name}:")
        return print_summary(self._summary, self._stream.config.out)

    def _send(self, hub: Hub, destination: str | None, resume: bool) -> None:
        config = self._stream.config
        try:
            with closing(self._open()) as source:
                self._is_open, self._problem = True, ""
                warn_of_unused_by(source, config)
                recipe = Recipe.of(config, stills=not source.continuous)
                spool = spool_folder(config.spool, destination) if destination else None
                self._summary = capture(source, config, recipe, hub, self._stop, self._note, resume, spool)
        except (InkstreamError, OSError, ValueError) as error:
            self._problem = one_line(error)
            log.log(
                logging.DEBUG if self._stop.is_set() else logging.WARNING, "%s has ended: %s", self.name, self._problem
            )

    def _open(self) -> Source:
        while True:
            try:
                return open_source(*self._stream)
            except (BadValue, BadFile):
                raise
            except InkstreamError as error:
                if not self._problem:
                    log.warning("%s: %s Trying again while the others run.", self.name, one_line(error))
                self._problem = one_line(error)
                if self._stop.wait(_RETRY_SECONDS):
                    raise

    def _note(self, counts: Counts) -> None:
        self.counts = counts
