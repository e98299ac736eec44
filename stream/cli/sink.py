"""Write the results of a hub's streams, each run in a folder of its own. Without --out, only show them."""

import argparse
import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from stream.cli.console import stop_on_signal
from stream.cli.settings import add_settings, dial, read_settings
from stream.errors import BadValue
from stream.settings.groups import HubSettings, OutputSettings, PreviewSettings, StorageSettings

log = logging.getLogger(__name__)

COMMON = "--out --hub --keys --format --ocr --language --keep-gb --preview --config"


def configure(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, HubSettings, OutputSettings, StorageSettings, PreviewSettings)


def run(arguments: argparse.Namespace) -> int:
    from stream.cli.pipe import output_of
    from stream.cli.pipeline import check_outputs, how_to_finish, start_preview
    from stream.nodes import sink
    from stream.sinks.durable import ensure_writable
    from stream.web import window

    config = read_settings(arguments)
    if config.out and config.show:
        raise BadValue("A sink either writes or has a window. Start a second one with --show and no --out.")
    check_outputs(config)
    _say_if_only_workers_can_read(config)
    hub = dial(config)
    with output_of(config) as pipe, stop_on_signal(how_to_finish(config)) as stop, ExitStack() as stack:
        start_preview(stack, hub, config)
        if pipe:
            _wait(stop, stack.enter_context(pipe.serving(hub)))
        elif config.out:
            ensure_writable(Path(config.out))
            log.info("Writing the results of the hub at %s to %s.", hub.address, config.out)
            return int(not sink.serve(hub, config, config.keep_gb, stop))
        elif config.show:
            window.serve(hub, stop)
        else:
            _wait(stop)
    return 0


def _say_if_only_workers_can_read(settings: OutputSettings) -> None:
    from stream.page.ocr.engines import installed
    from stream.page.ocr.options import OcrOptions

    if (options := OcrOptions.asked_by(settings)) and not options.are_met_by(installed(options.models)):
        log.info("This machine lacks %s, so only workers that have it can read the pages.", options)


def _wait(stop: threading.Event, check: Callable[[], None] = lambda: None) -> None:
    while not stop.wait(0.5):  # an endless wait ignores Ctrl-C on Windows
        check()
