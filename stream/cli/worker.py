"""Make pages for a hub, and read them if an OCR engine is installed. Start one for each core."""

import argparse
import logging

from stream.cli.console import stop_on_signal
from stream.cli.flags import add_settings, dial, read_settings
from stream.machine import end_if_frozen
from stream.page.recipe import MethodSettings, Recipe
from stream.settings.groups import HubSettings, OcrModelSettings

log = logging.getLogger(__name__)


class _Settings(OcrModelSettings, MethodSettings, HubSettings):
    """All that `worker` uses."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, _Settings, without=["method", "methods"])
    help_text = "A method to load before asking for work. Each frame still names its own."
    parser.add_argument("--method", default=argparse.SUPPRESS, help=help_text)
    help_text = "A Dask scheduler: run a worker on each of its workers. --keys then names a path on them."
    parser.add_argument("--cluster", metavar="ADDRESS", help=help_text)


def run(arguments: argparse.Namespace) -> int:
    import cv2

    from stream.engine.executor import warm_up
    from stream.nodes.wire.connection import Hub
    from stream.nodes.worker import Worker

    settings = read_settings(arguments, _Settings)
    if arguments.cluster:
        from stream.nodes import cluster

        with stop_on_signal() as stop:
            address = ",".join(f"tcp://{each.address}" for each in Hub.at(settings.hub).each())
            cluster.serve(arguments.cluster, address, settings.keys, settings.method, settings.ocr_models, stop)
        return 0
    hub = dial(settings)
    cv2.setNumThreads(1)
    with stop_on_signal() as stop:
        warm_up(Recipe(method=settings.method))
        worker = Worker(settings.ocr_models)
        log.info("Working as soon as the hub at %s sends frames.", hub)
        end_if_frozen()
        worker.serve(hub, stop)
    return 0
