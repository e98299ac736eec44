"""Pass frames from capture nodes to workers, and results to the sink and to viewers."""

import argparse
import logging
from contextlib import ExitStack
from pathlib import Path

from stream.cli.console import stop_on_signal
from stream.cli.flags import add_settings, read_settings
from stream.settings.groups import HubSettings

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bind", metavar="ADDRESS", help="Where to listen. Default: tcp://127.0.0.1:5555.")
    parser.add_argument("--metrics", metavar="HOST:PORT", help="Serve Prometheus metrics there.")
    add_settings(parser, HubSettings, without=["hub"])


def run(arguments: argparse.Namespace) -> int:
    from stream.nodes import hub
    from stream.nodes.wire.address import Address
    from stream.nodes.wire.sockets import listening

    settings = read_settings(arguments, HubSettings)
    keys = Path(settings.keys) if settings.keys else None
    with stop_on_signal() as stop, ExitStack() as stack:
        socket, address = stack.enter_context(
            listening(Address.parse(arguments.bind or settings.hub), keys, settings.insecure)
        )
        report = None
        if arguments.metrics:
            from stream.nodes.metrics import serving_metrics

            metrics, where = stack.enter_context(serving_metrics(Address.parse(arguments.metrics), settings.insecure))
            log.info("Metrics are at http://%s/metrics", where)
            report = metrics.update
        keyless = "for anyone" if settings.insecure else "for this user only"
        log.info("Listening on tcp://%s, %s.", address, "with keys" if keys else keyless)
        hub.serve(socket, stop, report, settings.insecure)
    return 0
