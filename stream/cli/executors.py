"""Where the jobs of `binarize`, `scan` and `finish` are done: on threads, on a hub's workers, or on Dask."""

import argparse
from typing import TYPE_CHECKING

from stream.cli.settings import dial
from stream.cli.unused import warn_of_unused
from stream.errors import BadValue
from stream.machine import cores
from stream.page.config import Config
from stream.settings.groups import HubSettings, LocalSettings

if TYPE_CHECKING:
    from stream.engine.executor import Executor

EXECUTOR_GROUPS = HubSettings, LocalSettings


def add_cluster(parser: argparse.ArgumentParser) -> None:
    """Beside the flags of `EXECUTOR_GROUPS`."""
    parser.add_argument("--cluster", metavar="ADDRESS", help="A Dask scheduler, whose workers then do the jobs.")


def open_executor(arguments: argparse.Namespace, config: Config, frames: int | None = None) -> "Executor":
    """`frames` is how many there are at a time, if that is known. With fewer than cores, each gets several threads."""
    import cv2

    # A config file may name a hub for the other commands, so only the flag counts.
    if "hub" in arguments and arguments.cluster:
        raise BadValue("--hub and --cluster exclude each other.")
    if "hub" not in arguments:
        warn_of_unused(config, HubSettings.model_fields, "pass --hub to have a hub's workers do the jobs")
    if "hub" in arguments or arguments.cluster:
        warn_of_unused(config, ["workers"], f"the {'cluster' if arguments.cluster else 'hub'} has its own")
    if arguments.cluster:
        from stream.engine.cluster import DaskExecutor

        return DaskExecutor(arguments.cluster)
    if "hub" in arguments:
        from stream.engine.hub import HubExecutor

        return HubExecutor(dial(config))
    from stream.engine.threads import ThreadExecutor
    from stream.page.kernels import ahead, compiling

    if cores() > 1:
        compiling.at_first_compiling(lambda: ahead.start_for(config.method))
    executor = ThreadExecutor(config.workers)
    cv2.setNumThreads(max(1, cores() // min(executor.workers, frames or executor.workers)))
    return executor
