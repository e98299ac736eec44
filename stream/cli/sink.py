"""Write the results of a hub's streams, each run in a folder of its own."""

import argparse
import logging
from pathlib import Path

from stream.cli.console import stop_on_signal
from stream.cli.settings import add_settings, read_settings
from stream.config import HubSettings, OutputSettings
from stream.errors import BadValue

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, HubSettings, OutputSettings)


def run(arguments: argparse.Namespace) -> int:
    from stream.nodes import sink
    from stream.sinks.durable import ensure_writable
    from stream.wire.connection import Hub

    config = read_settings(arguments)
    if not config.out:
        raise BadValue("Say where the results go, with --out DIR.")
    hub = Hub.at(config.hub, config.keys)
    ensure_writable(Path(config.out))
    with stop_on_signal() as stop:
        log.info("Writing the results of the hub at %s to %s.", hub.address, config.out)
        sink.serve(hub, config, stop)
    return 0
