"""Make pages for a hub, and read them if an OCR engine is installed. Start one for each core."""

import argparse
import logging

from stream.cli.console import stop_on_signal
from stream.cli.settings import add_settings, dial, read_settings
from stream.settings.groups import HubSettings, OutputSettings

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_settings(
        parser, HubSettings, OutputSettings, only=(*HubSettings.model_fields, "ocr_models"), from_file=["method"]
    )
    help_text = "A method to load before asking for work. Each frame still names its own."
    parser.add_argument("--method", default=argparse.SUPPRESS, help=help_text)
    help_text = "A Dask scheduler: run a worker on each of its workers. --keys then names a path on them."
    parser.add_argument("--cluster", metavar="ADDRESS", help=help_text)


def run(arguments: argparse.Namespace) -> int:
    import cv2

    from stream.engine.jobs import warm_up
    from stream.nodes.wire.connection import Hub
    from stream.nodes.worker import Worker
    from stream.page.recipe import Recipe

    config = read_settings(arguments)
    if arguments.cluster:
        from stream.nodes import cluster

        with stop_on_signal() as stop:
            cluster.serve(arguments.cluster, f"tcp://{Hub.at(config.hub).address}", config, stop)
        return 0
    hub = dial(config)
    cv2.setNumThreads(1)
    with stop_on_signal() as stop:
        warm_up(Recipe(method=config.method))
        worker = Worker(config.ocr_models)
        log.info("Working as soon as the hub at %s sends frames.", hub.address)
        worker.serve(hub, stop)
    return 0
