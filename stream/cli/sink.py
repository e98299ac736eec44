"""Write the results of a hub's streams, each run in a folder of its own. Without --out, only show them."""

import argparse
import logging
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from stream.cli.console import stop_on_signal
from stream.cli.flags import add_settings, dial, read_settings
from stream.cli.streaming import check_sink, how_to_finish, pipe_of, serving_pipe, start_preview
from stream.errors import BadValue
from stream.nodes import sink, window
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.reading import installed
from stream.settings.groups import HubSettings, SinkSettings
from stream.sinks.delivery import delivering
from stream.storage.files import ensure_writable
from stream.waiting import StopToken

log = logging.getLogger(__name__)

COMMON = "--out --hub --keys --format --ocr --language --documents --deliver --keep-gb --preview --config"


class _Settings(SinkSettings, HubSettings):
    """All that `sink` uses."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, _Settings)


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(arguments, _Settings)
    if settings.out and settings.show:
        raise BadValue("A sink either writes or has a window. Start a second one with --show and no --out.")
    check_sink(settings)
    if (options := OcrOptions.asked_by(settings)) and not options.are_met_by(installed(options.models)):
        log.info("This machine lacks %s, so only workers that have it can read the pages.", options)
    hub = dial(settings)
    with pipe_of(settings) as pipe, stop_on_signal(how_to_finish(settings)) as stop, ExitStack() as stack:
        start_preview(stack, hub, settings)
        if pipe:
            _wait(stop, stack.enter_context(serving_pipe(pipe, hub)))
        elif settings.out:
            ensure_writable(Path(settings.out))
            log.info("Writing the results of the hub at %s to %s.", hub, settings.out)
            with delivering(Path(settings.out), settings.deliver):
                return int(not sink.serve(hub, settings, stop))
        elif settings.show:
            window.serve(hub, stop)
        else:
            _wait(stop)
    return 0


def _wait(stop: StopToken, check: Callable[[], None] = lambda: None) -> None:
    while not stop.wait(0.5):  # an endless wait ignores Ctrl-C on Windows
        check()
