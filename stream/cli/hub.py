"""Pass frames from capture nodes to workers, and results to the sink and to viewers."""

import argparse
import logging
from pathlib import Path

from stream.cli.console import stop_on_signal
from stream.cli.settings import add_settings, read_settings
from stream.config import HubSettings

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bind", metavar="ADDRESS", help="Where to listen. Default: tcp://127.0.0.1:5555.")
    add_settings(parser, HubSettings, only=("keys", "insecure"))


def run(arguments: argparse.Namespace) -> int:
    from stream.nodes import hub
    from stream.wire.address import Address
    from stream.wire.sockets import listening

    config = read_settings(arguments)
    keys = Path(config.keys) if config.keys else None
    with (
        stop_on_signal() as stop,
        listening(Address.parse(arguments.bind or config.hub), keys, config.insecure) as (socket, address),
    ):
        log.info("Listening on tcp://%s, %s keys.", address, "with" if keys else "without")
        hub.serve(socket, stop)
    return 0
